"""The methods paragraph, and its references."""

from collections.abc import Mapping, Sequence
from typing import Any

from bootpca_cli.errors import counted, listing, series
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words import runs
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
    "Smith and Nichols": TFCE_CITATION,
    "Efron, 1987": (
        "Efron B (1987). Better bootstrap confidence intervals. Journal of the American "
        "Statistical Association 82(397), 171-185."
    ),
}


def terms(results: CommandOutput) -> str:
    """Explain the words that a summary's verdicts use. Other commands have no such paragraph."""
    if results.command != "summary":
        return ""
    observation, variable = results.nouns
    return (
        f"A component (PC) is a pattern in which the {observation}s vary, and a loading is one "
        f"{variable}'s weight in it. A resample draws the {observation}s again at random, and a "
        "replicate is the component found in it. The cone is the angle around the component that "
        "holds most replicates: 0° is full agreement, and 90° is none. The noise share is the part "
        "of a component's variance, or eigenvalue, that noise alone would give."
    )


def _exclusions(results: CommandOutput) -> str:
    """Say which images were left out, and why. The volumes of runs are only counted."""
    record = results.record
    by_reason: dict[str, list[str]] = {}
    for entry in record.get("excluded", ()):
        by_reason.setdefault(entry["reason"], []).append(entry["image"])
    count = sum(map(len, by_reason.values()))
    groups = [
        f"{len(images):,} ({reason})" if "runs" in record else f"{listing(images)} ({reason})"
        for reason, images in by_reason.items()
    ]
    observation, _ = results.nouns
    total = counted(record["n"] + count, observation)
    verb = "was" if count == 1 else "were"
    return f"Of {total}, {count:,} {verb} left out: {'; '.join(groups)}."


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
    if share := settings.get("relative_threshold"):
        sentences.append(f"Voxels below {share:g} of an image's global mean were masked out.")
    if steps := _image_steps(settings):
        sentences.append(f"The {observation}s were {series(steps)}.")
    sentences += runs.run_sentences(results)
    if not record.get("runs", {}).get("cleaned"):
        sentences.append(f"The {variable}s were {_centring(settings)}.")
    if covariates := series(settings["covariates"]):
        sentences.append(f"The effects of {covariates} were removed by linear regression.")
    if settings["unit_variance"]:
        sentences.append(
            f"The {variable}s were scaled to unit variance; that scaling was fixed at the sample's "
            "values in all replicates."
        )
    return sentences


def methods(outputs: Sequence[CommandOutput]) -> tuple[str, list[str]]:
    """Write the paragraph for the results of one cohort, and list the references that it cites."""
    sentences = _preparation(outputs[0])
    citations = CITATIONS | runs.CITATIONS
    for results in outputs:
        wording = wording_of(results)
        sentences += wording.sentences(results)
        citations |= wording.citations
    paragraph = " ".join(sentences)
    return paragraph, sorted(entry for words, entry in citations.items() if words in paragraph)
