"""The methods paragraph, and its references."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from bootpca_cli.errors import counted, series
from bootpca_cli.paths import as_list
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words import connectomes, runs
from bootpca_cli.report.words.units import ResampledUnits
from bootpca_cli.report.words.verdicts import TFCE_CITATION
from bootpca_cli.report.words.wording import wording_of

CITATIONS = {
    "Fisher et al.": (
        "Fisher A, Caffo B, Schwartz B, Zipunnikov V (2016). Fast, exact bootstrap principal "
        "component analysis for p > 1 million. Journal of the American Statistical Association "
        "111(514), 846-860."
    ),
    "Tu et al.": (
        "Tu I-P, Chen H, Chen X (2009). An eigenvector variability plot. Statistica Sinica 19."
    ),
    "Josse et al.": (
        "Josse J, Wager S, Husson F (2016). Confidence areas for fixed-effects PCA. Journal of "
        "Computational and Graphical Statistics 25(1), 28-48."
    ),
    "Benjamini and Hochberg": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and "
        "powerful approach to multiple testing. Journal of the Royal Statistical Society B 57(1), "
        "289-300."
    ),
    "Smith and Nichols": TFCE_CITATION,
    "Efron, 1987": (
        "Efron B (1987). Better bootstrap confidence intervals. Journal of the American "
        "Statistical Association 82(397), 171-185."
    ),
}
_MOST_COLUMNS = 3  # that are named as reasons to leave someone out
# How each kind of recorded reason ends the sentence "So many were left out".
_REASONS = {
    r"listed in .*|named by --exclude": "by the investigators",
    r"no row in .*": "for lack of a row in the table",
    r"censored by --denoise .*": "by the denoising strategy's censoring",
    r"marked as not in a steady state": "as they were not in a steady state",
    r"censored by its pipeline|holding only zeros": "as the pipeline had censored them",
    r"moved over (.*)": r"for a framewise displacement above \1",
    r"dropped at the start of its run": "at the start of the runs",
    r"(.*?) is (.*)": r"because \1 was \2",
}


def terms(results: CommandOutput) -> str:
    """Explain the words that a summary's verdicts use. Other commands have no such paragraph."""
    if results.command != "summary":
        return ""
    observation, variable = results.nouns
    units = ResampledUnits.of(results)
    return (
        f"A component (PC) is a pattern in which the {observation}s vary, and a loading is one "
        f"{variable}'s weight in it. A resample draws the {units} again at random, and a "
        "replicate is the component found in it. The cone is the angle around the component that "
        "holds most replicates: 0° is full agreement, and 90° is none. The noise share is the part "
        "of a component's variance, or eigenvalue, that noise alone would give."
    )


def _why_left_out(reason: str) -> str:
    """Turn a recorded reason, which names files and options, into words for a paper."""
    for pattern, words in _REASONS.items():
        if match := re.fullmatch(pattern, reason, re.S):
            return match.expand(words)
    return f"for this reason: {reason}"


def _exclusions(results: CommandOutput) -> str:
    """Say how many images were left out, and why. They are not named, as people could be."""
    record = results.record
    reasons = [entry["reason"] for entry in record["excluded"]]
    if len({reason for reason in reasons if reason.endswith(" is missing")}) > _MOST_COLUMNS:
        reasons = [re.sub(r".* is missing$", "a value is missing", reason) for reason in reasons]
    counts = Counter(map(_why_left_out, reasons))
    observation, _ = results.nouns
    total = counted(record["n"] + counts.total(), observation)
    opening = f"Of {total}, {counts.total():,} {'was' if counts.total() == 1 else 'were'} left out"
    if len(counts) == 1:
        return f"{opening} {next(iter(counts))}."
    return f"{opening}: {series([f'{count:,} {why}' for why, count in counts.items()])}."


def _mask_sentence(settings: Mapping[str, Any], variable: str) -> str:
    """Say how the voxels or vertices were chosen."""
    images = "every image"
    if may_lack := settings.get("fill_missing"):
        images = f"at least {100 * (1 - may_lack):g}% of the images"
    if settings["mask"]:
        return f"The {variable}s were those of a given mask that were finite in {images}."
    share = 1 if settings.get("min_fraction") is None else settings["min_fraction"]
    rules = []
    if settings.get("within"):
        rules.append("lay inside a given mask")
    if settings.get("brain_mask"):
        rules.append("lay inside the brain")
    value = "non-zero"
    if relative := settings.get("relative_threshold"):
        value = f"above {relative:g} times the image's global mean"
    if share == 1:
        rules.append(f"were finite and {value} in {images}")
    else:
        rules.append(f"were finite in {images}")
        if share:
            rules.append(f"were {value} in at least {100 * share:g}% of the images")
    if settings.get("threshold") is not None:
        rules.append(f"had a mean above {settings['threshold']:g}")
    return f"The {variable}s were those that {series(rules)}."


def _image_steps(settings: Mapping[str, Any]) -> list[str]:
    """List what the settings of `svd` did to each image by itself."""
    steps = []
    if settings["smooth"]:
        within = " within the mask" if settings.get("smooth_within_mask") else ""
        steps.append(f"smoothed{within} ({settings['smooth']:g} mm FWHM)")
    if settings["log"]:
        steps.append("log-transformed")
    if settings["image_mean"] == "remove":
        steps.append("centred on their own means")
    if settings["image_mean"] == "divide":
        steps.append("divided by their own means")
    return steps


def _centring(settings: Mapping[str, Any]) -> str:
    if not settings["centre"]:
        return "not centred"
    return "centred within each run" if settings["centre_runs"] else "centred"


def _filling(results: CommandOutput, filled: Mapping[str, Any]) -> str:
    """Say what was filled, and how."""
    record = results.record
    settings = record["svd_settings"]
    observation, variable = results.nouns
    share = filled["cells"] / (record["n"] * record["p"])
    fit = "fit on the covariates" if settings["covariates"] else "mean"
    return (
        f"A {variable} was kept if at most {100 * settings['fill_missing']:g}% of the "
        f"{observation}s lacked it. The {filled['cells']:,} missing values ({share:.1%}, in "
        f"{counted(filled['variables'], variable)}) were filled with the {variable}'s {fit}, and "
        f"the deviations of the other values from that were divided by the share that was present."
    )


def _part(results: CommandOutput) -> str:
    """Say how many an analysis of part of the cohort used, and how they were chosen."""
    record = results.record
    observation, _ = results.nouns
    settings = results.settings
    rules = [f"with {condition}" for condition in as_list(settings["where"])]
    if settings["drop_missing"]:
        rules.append("with no missing value in its columns")
    if settings["exclude"] or settings["exclude_list"]:
        rules.append("not left out by the investigators")
    return (
        f"The following analysis used {record['n']:,} of the {record['part_of']:,} {observation}s "
        f"(those {series(rules)}), on which any covariates and scaling were fitted anew."
    )


def _preparation(results: CommandOutput) -> list[str]:
    """Say what was analysed, and what was done to it before the decomposition."""
    record = results.record
    settings = record["svd_settings"]
    observation, variable = results.nouns
    sentences = []
    if record.get("excluded"):
        sentences.append(_exclusions(results))
    sentences.append(
        f"Principal components of {record['n']:,} {observation}s and {record['p']:,} {variable}s "
        f"were computed with bootpca {record['versions']['bootpca']}."
    )
    if not results.is_table:
        sentences.append(_mask_sentence(settings, variable))
    sentences += connectomes.sentences(results)
    if steps := _image_steps(settings):
        sentences.append(f"The {observation}s were {series(steps)}.")
    sentences += runs.run_sentences(results)
    if not record.get("runs", {}).get("cleaned"):
        sentences.append(f"The {variable}s were {_centring(settings)}.")
    if covariates := series(settings["covariates"]):
        sentences.append(f"The effects of {covariates} were removed by linear regression.")
    if filled := record.get("filled"):
        sentences.append(_filling(results, filled))
    if settings["unit_variance"]:
        sentences.append(
            f"The {variable}s were scaled to unit variance; that scaling was fixed at the sample's "
            "values in all replicates."
        )
    return sentences


def methods(outputs: Sequence[CommandOutput]) -> tuple[str, list[str]]:
    """Write the paragraph for the results of one cohort, and list the references that it cites."""
    sentences = _preparation(outputs[0])
    citations = CITATIONS | runs.CITATIONS | connectomes.CITATIONS
    is_after_part = False
    for results in outputs:
        wording = wording_of(results)
        own = wording.sentences(results)
        if "part_of" in results.record and results is not outputs[0]:
            sentences.append(_part(results))
        elif own and is_after_part:
            sentences.append(f"The following analysis used all {results.record['n']:,}.")
        is_after_part = "part_of" in results.record or (is_after_part and not own)
        sentences += own
        citations |= wording.citations
    if any(name.endswith("_fdr_corrp") for each in outputs for name in each.record.get("maps", ())):
        sentences.append(
            "Within each map, p values were also adjusted for the false discovery rate (Benjamini "
            "and Hochberg, 1995)."
        )
    paragraph = " ".join(sentences)
    return paragraph, sorted(entry for words, entry in citations.items() if words in paragraph)
