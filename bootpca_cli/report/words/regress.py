"""A regression pattern in words: its verdict, and its part of the methods."""

from bootpca_cli.errors import counted
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.verdicts import (
    Verdict,
    caveat_sentences,
    correction_sentences,
    dependent_verdict,
    map_advice,
    with_caveats,
)
from bootpca_cli.report.words.wording import Wording

# By the verdict in regress.json: its colour, what is said, and how far to trust it.
_WORDS = {
    "predicts": (
        "stable",
        "The components predict {outcome}{tested}.",
        "Report the out-of-bag figure, as the fit to the sample is optimistic. The pattern's Z "
        "values are pointwise, and are not corrected for the number of voxels.",
    ),
    "associated": (
        "rotates",
        "The components are associated with {outcome}{tested}, but are not shown to predict it.",
        "Left-out images are predicted no better than without the components, or by no more than "
        "chance. Do not use the pattern to score new people.",
    ),
    "noise": (
        "noise",
        "There is no evidence that the components predict {outcome}{tested}.",
        "Do not interpret the pattern: chance alone can give it many large Z values.",
    ),
    "untested": (
        "untested",
        "The pattern of {outcome} was not tested.",
        "Run `regress` with --permutations before you interpret its map.",
    ),
}


def pattern_verdicts(results: CommandOutput) -> list[Verdict]:
    """The one verdict on the pattern."""
    return with_caveats([_verdict(results)], results)


def _verdict(results: CommandOutput) -> Verdict:
    record = results.record
    outcome = results.settings["outcome"]
    name = f"Pattern of {outcome}"
    if dependence := results.dependence:
        detail = "Its out-of-bag figures are too good, as like images lie on both sides."
        return dependent_verdict(name, f"The pattern of {outcome}", detail, dependence)
    p = record.get("overall_p")
    verdict = record.get("verdict") or _earlier_verdict(p, results.level)
    kind, headline, trust = _WORDS[verdict]
    within = " within the strata" if record.get("overall_within_strata") else ""
    tested = "" if p is None else f"{within} (p = {p:.2g})"
    if verdict == "predicts" and not results.procedure.caveats[0]:
        trust += f" {map_advice('pattern', results)}"
    effect = _out_of_bag(results)
    headline = headline.format(outcome=outcome, tested=tested)
    return Verdict(name, verdict, kind, headline, effect, trust, effect)


def _earlier_verdict(p: float | None, level: float) -> str:
    """Earlier releases did not test the gain in left-out images."""
    if p is None:
        return "untested"
    return "noise" if p > 1 - level else "associated"


def _out_of_bag(results: CommandOutput) -> str:
    record = results.record
    outcome = results.settings["outcome"]
    if (auc := record.get("out_of_bag_auc")) is not None:
        return (
            f"Out-of-bag AUC for {outcome}: {auc:.2f} ({100 * results.level:g}% of replicates from "
            f"{record['out_of_bag_auc_lower']:.2f} to {record['out_of_bag_auc_upper']:.2f}), "
            f"against {record['out_of_bag_baseline_auc']:.2f} without the components and "
            f"{record['auc']:.2f} in the sample."
        )
    if (error := record["out_of_bag_rmse"]) is None:
        return "No image has an out-of-bag prediction."
    return (
        f"Out-of-bag RMSE for {outcome}: {error:.4g}, against "
        f"{record['out_of_bag_baseline_rmse']:.4g} without the components."
    )


def _sentences(results: CommandOutput) -> list[str]:
    settings, procedure = results.settings, results.procedure
    how = " by penalised logistic regression (Firth, 1993)" if procedure.codings else ""
    if settings["ridge"]:
        how += f" with a ridge penalty of {settings['ridge']:g}"
    scores = counted(results.record["k"], "component score")
    sentences = [
        f"The outcome {settings['outcome']} was regressed on {scores}{how}, in the sample and in "
        "each resample (Fisher et al., 2016)."
    ]
    for coding in procedure.codings:
        sentences.append(
            f"Expression of the pattern was standardised against the group {coding.zero}, and the "
            "area under the ROC curve was averaged over the images that each resample left out."
        )
    if permutations := procedure.test_permutations:
        sentences.append(
            f"The components were tested together by {counted(permutations, 'permutation')} and "
            "as many sign flips, keeping the larger p value."
        )
    sentences += correction_sentences("The pattern was", results)
    return sentences + caveat_sentences([f"the pattern of {settings['outcome']}"], results)


WORDING = Wording(
    _sentences,
    pattern_verdicts,
    {
        "Firth, 1993": "Firth D (1993). Bias reduction of maximum likelihood estimates. Biometrika "
        "80, 27-38."
    },
)
