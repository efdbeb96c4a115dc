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
from bootpca_cli.pipeline.mapping.columns import ColumnValues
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
    fit: Fits,
    refits: Fits,
    level: float,
    permutations: int,
) -> str:
    """Add the test and the out-of-bag figures, and return the verdict that follows from them.

    `fit` is the regression in the sample, and `refits` are those in the replicates.
    """
    y = outcome.values
    counts = boot.replicates.counts
    overall = Overall.of(for_inference(boot.sample), boot.replicates.k, y, boot.scheme)
    within_strata = bool(np.ptp(overall.scheme.strata)) and not overall.scheme.block_length
    p = np.nan
    if permutations:
        draft.engine.require(16 * permutations * len(y), f"Holding {permutations:,} permutations")
        orders = overall.draw_permutations(permutations, boot.settings["seed"])
        p = p_values(draft.engine, [overall.test], orders)[0]
    draft.facts |= {"overall_p": p, "overall_within_strata": within_strata}

    # Predictions are validated on the outcome's scale, and within the strata of the test.
    validated = _as_probabilities(refits) if outcome.groups else refits
    if within_strata:
        design = np.hstack([boot.sample.design, indicators(overall.scheme.strata)])
        validated = validated.allowing_for(column_basis(design), counts, y)
    out_of_bag = OutOfBag.of(validated, counts, y)
    _add_predictions(draft, boot, outcome, fit, validated, out_of_bag)
    beats_baseline = out_of_bag.gains_beyond_chance(Units.of(boot.scheme), level)
    if outcome.groups:
        ranked = validated if within_strata else refits
        _add_discrimination(draft, counts, outcome, fit, ranked, level)
        _warn_of_degenerate_fits(counts, y, fit, ranked)
        beats_baseline &= draft.facts["out_of_bag_auc"] > draft.facts["out_of_bag_baseline_auc"]

    if not permutations:
        return "untested"
    if p > 1 - level + 1e-12:
        return "noise"
    return "predicts" if beats_baseline else "associated"


def _add_predictions(
    draft: Draft,
    boot: Bootstrapped,
    outcome: Outcome,
    fit: Fits,
    refits: Fits,
    out_of_bag: OutOfBag,
) -> None:
    """Add predictions.tsv, and the errors in the sample and out of bag."""
    y = outcome.values
    counts = boot.replicates.counts
    labels = boot.store.cohort.labels
    if outcome.groups:
        fit = _as_probabilities(fit)
    columns: ColumnValues = {
        "image": labels,
        "outcome": y,
        "fitted": fit.predictions[0],
        "out_of_bag": out_of_bag.prediction,
        "out_of_bag_replicates": out_of_bag.replicates,
        "expression": fit.expressions[0],
    }
    if outcome.groups:
        is_reference = (y == 0)[None]
        columns["expression_z"] = z_scores(fit.expressions, fit.expressions, is_reference)[0]
        z = z_scores(refits.expressions, refits.expressions, counts * is_reference)
        columns["out_of_bag_z"] = left_out_mean(z, counts)
        columns["group"] = [outcome.groups[int(value)] for value in y]
    draft.table("predictions.tsv", columns)
    if unscored := [labels[row] for row in np.flatnonzero(out_of_bag.replicates == 0)]:
        warn(
            f"No out-of-bag prediction for {listing(unscored, 5)}: every replicate drew it, or "
            "missed its whole run or covariate level."
        )

    rmse, baseline_rmse = np.sqrt([out_of_bag.squared_error, out_of_bag.baseline_squared_error])
    unexplained = np.sum((y - fit.predictions[0]) ** 2) / np.sum((y - fit.baseline[0]) ** 2)
    draft.facts |= {
        "r_squared": 1 - unexplained,
        "out_of_bag_rmse": rmse,
        "out_of_bag_baseline_rmse": baseline_rmse,
        "out_of_bag_r_squared": 1 - (rmse / baseline_rmse) ** 2,
    }


def _as_probabilities(fits: Fits) -> Fits:
    return replace(
        fits, predictions=probability(fits.predictions), baseline=probability(fits.baseline)
    )


def _add_discrimination(
    draft: Draft, counts: Array, outcome: Outcome, fit: Fits, refits: Fits, level: float
) -> None:
    """Add roc.tsv, and the areas under the curve in the sample and out of bag."""
    y = outcome.values
    roc = Roc.out_of_bag(refits.predictions, counts, y)
    baseline_roc = Roc.out_of_bag(refits.baseline, counts, y)
    auc = auc_lower = auc_upper = baseline_auc = np.nan
    if len(roc.areas):
        tails = [(1 - level) / 2, (1 + level) / 2]
        auc = roc.areas.mean()
        auc_lower, auc_upper = np.quantile(roc.areas, tails, method="linear")
        baseline_auc = baseline_roc.areas.mean()
        lower, upper = np.quantile(roc.curves, tails, axis=0, method="linear")
        columns: ColumnValues = {
            "false_positive_rate": discrimination.FALSE_POSITIVE_RATES.round(2),
            "true_positive_rate": roc.curves.mean(axis=0),
            "true_positive_rate_lower": lower,
            "true_positive_rate_upper": upper,
        }
        draft.table("roc.tsv", columns)
    else:
        warn("No replicate left out images of both groups, so there is no out-of-bag AUC.")
    draft.facts |= {
        "out_of_bag_auc": auc,
        "out_of_bag_auc_lower": auc_lower,
        "out_of_bag_auc_upper": auc_upper,
        "out_of_bag_baseline_auc": baseline_auc,
        "groups": outcome.groups,
        "auc": discrimination.area(fit.predictions[0], y),
        "separated": fit.separated[0],
        "separated_replicates": refits.separated.sum(),
    }


def _warn_of_degenerate_fits(counts: Array, y: Array, fit: Fits, refits: Fits) -> None:
    """Warn of groups that a fit separates, and of resamples that drew only one group."""
    if fit.separated[0] or refits.separated.any():
        in_sample = "the sample and in " if fit.separated[0] else ""
        warn(
            f"The groups are separated in {in_sample}"
            f"{refits.separated.sum():,} of {len(counts):,} resamples: some or all images can be "
            "classified without error. Firth's penalty keeps the coefficients finite, but there "
            "it sets the pattern's size, so go by its shape and the out-of-bag AUC."
        )
    if one_group := np.count_nonzero((counts @ y == 0) | (counts @ (1 - y) == 0)):
        warn(
            f"{one_group:,} of {len(counts):,} resamples drew one group alone, and count as zero "
            "maps. Bootstrap with the outcome as --strata."
        )
