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
    coefficients: Array  # (B, K), on the scores
    patterns: Array  # (B, rank): V times this is the voxel pattern
    predictions: Array  # (B, n)
    baseline: Array  # (B, n): predictions from the intercept and covariates alone
    expressions: Array  # (B, n): the pattern's part of the predictions
    separated: Array  # (B,): whether a logistic model can tell the groups apart without error

    def allowing_for(self, design: Array, counts: Array, outcome: Array) -> "Fits":
        """Both predictions, each with its resample's errors fitted on the design (n, q) as well."""
        both = np.stack([self.predictions, self.baseline], axis=2)
        for own, weights in zip(both, counts, strict=True):
            own += refit(design, weights, np.nan_to_num(outcome[:, None] - own), design)
        return replace(self, predictions=both[..., 0], baseline=both[..., 1])


def fit(sample: Sample, a: Array, counts: Array, outcome: Array, ridge: float) -> Fits:
    """Minimise the resample's sum of squares plus ridge |coefficients|^2, for a (B, rank, K)."""
    design = column_basis(np.hstack([np.ones((sample.n, 1)), sample.design]))
    scores = projected(sample, a, counts)
    count, _, k = a.shape
    coefficients = np.empty((count, k))
    predictions, baseline = np.empty((2, count, sample.n))
    for b, weights in enumerate(counts):
        both = np.column_stack([scores[b], outcome])
        fitted = refit(design, weights, np.nan_to_num(both), design)
        residuals = both - fitted
        weighted = (np.sqrt(weights, dtype=np.float64)[:, None] * residuals)[weights > 0]
        penalty = np.sqrt(ridge) * np.eye(k, k + 1)
        system = np.vstack([weighted, penalty])
        rounding = np.finfo(float).eps * max(len(system), k)
        coefficients[b] = np.linalg.lstsq(system[:, :k], system[:, k], rcond=rounding)[0]
        baseline[b] = fitted[:, k]
        predictions[b] = baseline[b] + residuals[:, :k] @ coefficients[b]
    patterns, separated = (a @ coefficients[:, :, None])[:, :, 0], np.zeros(count, bool)
    return Fits(coefficients, patterns, predictions, baseline, predictions - baseline, separated)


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
        def mean(errors: Array) -> float:
            return float(errors[times > 0].mean()) if times.any() else np.nan

        times = np.sum((counts == 0) & ~np.isnan(fits.predictions), axis=0)
        own = left_out_mean((fits.predictions - outcome) ** 2, counts)
        baseline = left_out_mean((fits.baseline - outcome) ** 2, counts)
        predictions = left_out_mean(fits.predictions, counts)
        return cls(times, predictions, mean(own), mean(baseline), baseline - own)

    def gains_beyond_chance(self, units: Units, level: float) -> bool:
        """A one-sided t test of the gains, summed within clusters or stretches of a series."""
        scored = np.isfinite(self.gains)
        if scored.sum() < 3:
            return False
        gain = self.gains[scored].mean()
        sums = units.sums(np.where(scored, self.gains - gain, 0))
        count = max(int(np.count_nonzero(sums)), 2)
        se = np.sqrt(sums @ sums * count / (count - 1)) / scored.sum()
        return bool(gain > se * t_quantile(count - 1, 2 * level - 1))


def left_out_mean(values: Array, counts: Array) -> Array:
    """Each image's mean (n,) of the values (B, n) that it has in replicates that left it out."""
    left_out = (counts == 0) & ~np.isnan(values)
    times = left_out.sum(axis=0)
    return np.asarray(values.sum(axis=0, where=left_out) / np.where(times, times, np.nan))
