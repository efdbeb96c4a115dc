"""The tables and figures that say how well `regress` predicts.

Two groups get these.

- `expression_z` in `predictions.tsv`: Each person's expression of the pattern, less the reference
  group's mean and over its SD. It overstates the gap between the groups.
- `out_of_bag_z`: The same from the replicates that left the person out, each against the reference
  images that it drew.
- `fitted`, `out_of_bag`: The probability of being in the other group. The RMSE in `regress.json` is
  of these.
- `out_of_bag_auc` in `regress.json`: The area under the ROC curve: the chance that a patient scores
  above a reference person, when both were left out of the same replicate. It includes the
  covariates, and `out_of_bag_baseline_auc` is theirs alone.
- `out_of_bag_auc_lower`, `_upper`: Percentiles of the replicates' AUCs. Each rests on about a third
  of the people.
- `roc.tsv`: The mean out-of-bag ROC curve, with percentiles.
"""

from dataclasses import replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.mapping.columns import Columns
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.resampling.diagnostics import for_inference
from bootpca_cli.pipeline.resampling.permuting import p_values
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import column_basis
from bootpca_cli.stats.regression import discrimination
from bootpca_cli.stats.regression.discrimination import Roc, z_scores
from bootpca_cli.stats.regression.linear import Fits, OutOfBag, left_out_mean
from bootpca_cli.stats.regression.logistic import probability
from bootpca_cli.stats.regression.overall import Overall
from bootpca_cli.steps.regress.outcome import Outcome


def validate(
    draft: Draft,
    boot: Bootstrapped,
    outcome: Outcome,
    own: Fits,
    drawn: Fits,
    level: float,
    permutations: int,
) -> str:
    """Add the test and the out-of-bag figures, and return the verdict that follows from them."""
    y, counts = outcome.values, boot.replicates.counts
    overall = Overall.of(for_inference(boot.sample), boot.replicates.k, y, boot.scheme)
    within = bool(np.ptp(overall.scheme.strata)) and not overall.scheme.block_length
    p = np.nan
    if permutations:
        draft.engine.require(16 * permutations * len(y), f"Holding {permutations:,} permutations")
        shuffled = overall.draw_permutations(permutations, boot.settings["seed"])
        p = p_values(draft.engine, [overall.test], shuffled)[0]
    draft.facts |= {"overall_p": p, "overall_within_strata": within}
    judged = _as_probabilities(drawn) if outcome.groups else drawn
    if within:
        strata = np.hstack([boot.sample.design, indicators(overall.scheme.strata)])
        judged = judged.allowing_for(column_basis(strata), counts, y)
    bag = OutOfBag.of(judged, counts, y)
    _add_predictions(draft, boot, outcome, own, judged, bag)
    better = bag.gains_beyond_chance(Units.of(boot.scheme), level)
    if outcome.groups:
        _add_discrimination(draft, counts, outcome, own, judged if within else drawn, level)
        better &= draft.facts["out_of_bag_auc"] > draft.facts["out_of_bag_baseline_auc"]
    if not permutations:
        return "untested"
    if p > 1 - level + 1e-12:
        return "noise"
    return "predicts" if better else "associated"


def _add_predictions(
    draft: Draft,
    boot: Bootstrapped,
    outcome: Outcome,
    own: Fits,
    drawn: Fits,
    bag: OutOfBag,
) -> None:
    y, counts, labels = outcome.values, boot.replicates.counts, boot.store.cohort.labels
    extra: Columns = {"expression": own.expressions[0]}
    if outcome.groups:
        reference = (y == 0)[None]
        extra["expression_z"] = z_scores(own.expressions, own.expressions, reference)[0]
        z = z_scores(drawn.expressions, drawn.expressions, counts * reference)
        extra["out_of_bag_z"] = left_out_mean(z, counts)
        extra["group"] = [outcome.groups[int(value)] for value in y]
        own = _as_probabilities(own)
    columns: Columns = {"image": labels, "outcome": y, "fitted": own.predictions[0]}
    columns |= {"out_of_bag": bag.prediction, "out_of_bag_replicates": bag.replicates}
    draft.table("predictions.tsv", columns | extra)
    if unscored := [labels[row] for row in np.flatnonzero(bag.replicates == 0)]:
        warn(
            f"No out-of-bag prediction for {listing(unscored, 5)}: every replicate drew it, or "
            "missed its whole run or covariate level."
        )
    error, baseline = np.sqrt([bag.squared_error, bag.baseline_squared_error])
    unexplained = np.sum((y - own.predictions[0]) ** 2) / np.sum((y - own.baseline[0]) ** 2)
    draft.facts |= {
        "r_squared": 1 - unexplained,
        "out_of_bag_rmse": error,
        "out_of_bag_baseline_rmse": baseline,
        "out_of_bag_r_squared": 1 - (error / baseline) ** 2,
    }


def _as_probabilities(fits: Fits) -> Fits:
    return replace(
        fits, predictions=probability(fits.predictions), baseline=probability(fits.baseline)
    )


def _add_discrimination(
    draft: Draft, counts: Array, outcome: Outcome, own: Fits, drawn: Fits, level: float
) -> None:
    y, tails = outcome.values, [(1 - level) / 2, (1 + level) / 2]
    roc, without = (Roc.out_of_bag(each, counts, y) for each in (drawn.predictions, drawn.baseline))
    areas = np.full(4, np.nan)
    if len(roc.areas):
        interval = np.quantile(roc.areas, tails, method="linear")
        areas[:] = roc.areas.mean(), *interval, without.areas.mean()
        lower, upper = np.quantile(roc.curves, tails, axis=0, method="linear")
        columns: Columns = {
            "false_positive_rate": discrimination.FALSE_POSITIVE_RATES.round(2),
            "true_positive_rate": roc.curves.mean(axis=0),
            "true_positive_rate_lower": lower,
            "true_positive_rate_upper": upper,
        }
        draft.table("roc.tsv", columns)
    else:
        warn("No replicate left out images of both groups, so there is no out-of-bag AUC.")
    names = ("auc", "auc_lower", "auc_upper", "baseline_auc")
    draft.facts |= {f"out_of_bag_{name}": value for name, value in zip(names, areas, strict=True)}
    draft.facts |= {
        "groups": outcome.groups,
        "auc": discrimination.area(own.predictions[0], y),
        "separated": own.separated[0],
        "separated_replicates": drawn.separated.sum(),
    }
    if own.separated[0] or drawn.separated.any():
        warn(
            f"The groups are separated in {'the sample and in ' * bool(own.separated[0])}"
            f"{drawn.separated.sum():,} of {len(counts):,} resamples: some or all images can be "
            "classified without error. Firth's penalty keeps the coefficients finite, but there "
            "it sets the pattern's size, so go by its shape and the out-of-bag AUC."
        )
    if lone := np.count_nonzero((counts @ y == 0) | (counts @ (1 - y) == 0)):
        warn(
            f"{lone:,} of {len(counts):,} resamples drew one group alone, and count as zero maps. "
            "Bootstrap with the outcome as --strata."
        )
