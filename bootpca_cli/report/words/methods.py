"""The methods paragraph, and its references."""

from collections.abc import Sequence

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
    """The words that the verdicts use."""
    if results.command != "summary":
        return ""
    thing, place = results.nouns
    return (
        f"A component (PC) is a pattern in which the {thing}s vary, and a loading is one {place}'s "
        f"weight in it. A resample draws the {thing}s again at random, and a replicate is the "
        "component found in it. The cone is the angle around the component that holds most "
        "replicates: 0° is full agreement, and 90° is none. The noise share is the part of a "
        "component's variance, or eigenvalue, that noise alone would give."
    )


def _exclusions(results: CommandOutput) -> str:
    record = results.record
    by_reason: dict[str, list[str]] = {}
    for entry in record.get("excluded", ()):
        by_reason.setdefault(entry["reason"], []).append(entry["image"])
    count = sum(map(len, by_reason.values()))
    groups = [
        f"{len(images):,} ({reason})" if "runs" in record else f"{listing(images)} ({reason})"
        for reason, images in by_reason.items()
    ]
    given = counted(record["n"] + count, results.nouns[0])
    return f"Of {given}, {count:,} {'was' if count == 1 else 'were'} left out: {'; '.join(groups)}."


def _preparation(results: CommandOutput) -> list[str]:
    record, svd = results.record, results.record["svd_settings"]
    things, places = (f"{noun}s" for noun in results.nouns)
    within = " within the mask" * svd.get("smooth_within_mask", False)
    done = {
        f"smoothed{within} ({svd['smooth']:g} mm FWHM)": svd["smooth"],
        "log-transformed": svd["log"],
        "centred on their own means": svd["image_mean"] == "remove",
        "divided by their own means": svd["image_mean"] == "divide",
    }
    centring = "centred" + " within each run" * svd["centre_runs"]
    sentences = [_exclusions(results)] if record.get("excluded") else []
    sentences.append(
        f"Principal components of {record['n']:,} {things} and {record['p']:,} {places} were "
        f"computed with bootpca {record['versions']['bootpca']}."
    )
    if share := svd.get("relative_threshold"):
        sentences.append(f"Voxels below {share:g} of an image's global mean were masked out.")
    if steps := [step for step, applied in done.items() if applied]:
        sentences.append(f"The {things} were {series(steps)}.")
    sentences += runs.run_sentences(results, results.nouns[1])
    if not record.get("runs", {}).get("cleaned"):
        sentences.append(f"The {places} were {centring if svd['centre'] else 'not centred'}.")
    if covariates := series(svd["covariates"]):
        sentences.append(f"The effects of {covariates} were removed by linear regression.")
    if svd["unit_variance"]:
        sentences.append(
            f"The {places} were scaled to unit variance; that scaling was fixed at the sample's "
            "values in all replicates."
        )
    return sentences


def methods(found: Sequence[CommandOutput]) -> tuple[str, list[str]]:
    """Write the paragraph for the results of one cohort, and list the references that it cites."""
    sentences = _preparation(found[0])
    citations = CITATIONS | runs.CITATIONS
    for results in found:
        wording = wording_of(results)
        sentences += wording.sentences(results)
        citations |= wording.citations
    paragraph = " ".join(sentences)
    return paragraph, sorted(entry for words, entry in citations.items() if words in paragraph)
