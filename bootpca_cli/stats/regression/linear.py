"""Principal component regression, fitted again in each replicate.

Fisher et al. (2016) name this use in section 1, and give no equation. The handling of covariates
and the out-of-bag error are bootpca's own.
"""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.scores import projected
from bootpca_cli.stats.corrected.loadings import t_quantile
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import column_basis, refit
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class Fits:
    """The regression of an outcome on K components, in each of B replicates."""

    coefficients: Array  # (B, K), on the scores
    patterns: Array  # (B, rank): V times this is the voxel pattern
    predictions: Array  # (B, n)
    baseline: Array  # (B, n): predictions from the intercept and covariates alone
    expressions: Array  # (B, n): the pattern's part of the predictions
    separated: Array  # (B,): whether a logistic model can tell the groups apart without error

    def allowing_for(self, design: Array, counts: Array, outcome: Array) -> "Fits":
        """Add to the predictions and the baseline the fit of their errors on a design (n, q).

        The errors are fitted in each resample, with its counts (B, n).
        """
        both = np.stack([self.predictions, self.baseline], axis=2)
        for predicted, weights in zip(both, counts, strict=True):
            errors = np.nan_to_num(outcome[:, None] - predicted)
            predicted += refit(design, weights, errors, design)
        return replace(self, predictions=both[..., 0], baseline=both[..., 1])


def fit(sample: Sample, a: Array, counts: Array, outcome: Array, ridge: float) -> Fits:
    """Minimise each resample's sum of squares plus ridge |coefficients|^2.

    The resamples have the counts (B, n), and components with the coordinates a (B, rank, K).
    """
    design = column_basis(np.hstack([np.ones((sample.n, 1)), sample.design]))
    scores = projected(sample, a, counts)
    count, _, k = a.shape
    coefficients = np.empty((count, k))
    predictions, baseline = np.empty((2, count, sample.n))
    penalty = np.sqrt(ridge) * np.eye(k, k + 1)
    for b, weights in enumerate(counts):
        columns = np.column_stack([scores[b], outcome])  # so column k is the outcome
        fitted = refit(design, weights, np.nan_to_num(columns), design)
        residuals = columns - fitted
        weighted = (np.sqrt(weights, dtype=np.float64)[:, None] * residuals)[weights > 0]
        system = np.vstack([weighted, penalty])
        rounding = np.finfo(float).eps * max(len(system), k)
        coefficients[b] = np.linalg.lstsq(system[:, :k], system[:, k], rcond=rounding)[0]
        baseline[b] = fitted[:, k]
        predictions[b] = baseline[b] + residuals[:, :k] @ coefficients[b]
    return Fits(
        coefficients=coefficients,
        patterns=(a @ coefficients[:, :, None])[:, :, 0],
        predictions=predictions,
        baseline=baseline,
        expressions=predictions - baseline,
        separated=np.zeros(count, bool),
    )


@dataclass(frozen=True)
class OutOfBag:
    """Each image is scored by the replicates that left it out (Efron's leave-one-out bootstrap)."""

    replicates: Array  # (n,): how many scored it
    prediction: Array  # (n,): their mean prediction
    squared_error: float
    baseline_squared_error: float
    gains: Array  # (n,): how much smaller its squared error is than the baseline's

    @classmethod
    def of(cls, fits: Fits, counts: Array, outcome: Array) -> "OutOfBag":
        """Score the fits of resamples with these counts (B, n) against the outcome (n,)."""
        replicates = np.sum((counts == 0) & ~np.isnan(fits.predictions), axis=0)

        def mean_over_images(errors: Array) -> float:
            return float(errors[replicates > 0].mean()) if replicates.any() else np.nan

        model_errors = left_out_mean((fits.predictions - outcome) ** 2, counts)
        baseline_errors = left_out_mean((fits.baseline - outcome) ** 2, counts)
        return cls(
            replicates=replicates,
            prediction=left_out_mean(fits.predictions, counts),
            squared_error=mean_over_images(model_errors),
            baseline_squared_error=mean_over_images(baseline_errors),
            gains=baseline_errors - model_errors,
        )

    def gains_beyond_chance(self, units: Units, level: float) -> bool:
        """Return whether the gains, summed within units, pass a one-sided t test."""
        scored = np.isfinite(self.gains)
        if scored.sum() < 3:
            return False
        gain = self.gains[scored].mean()
        sums = units.sums(np.where(scored, self.gains - gain, 0))
        count = max(int(np.count_nonzero(sums)), 2)
        se = np.sqrt(sums @ sums * count / (count - 1)) / scored.sum()
        return bool(gain > se * t_quantile(count - 1, 2 * level - 1))


def left_out_mean(values: Array, counts: Array) -> Array:
    """Return each image's mean (n,) of its values (B, n) in the replicates that left it out."""
    left_out = (counts == 0) & ~np.isnan(values)
    times = left_out.sum(axis=0)
    return np.asarray(values.sum(axis=0, where=left_out) / np.where(times, times, np.nan))
