"""Principal component regression, fitted again in each replicate.

Fisher et al. (2016) name this use in section 1, and give no equation. The handling of covariates
and the out-of-bag error are bootpca's own.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.scores import projected
from bootpca_cli.stats.linalg import column_basis, refit
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class Fits:
    coefficients: Array  # (B, K), on the scores
    patterns: Array  # (B, rank): V times this is the voxel pattern
    predictions: Array  # (B, n)
    baseline: Array  # (B, n): predictions from the intercept and covariates alone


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
        coefficients[b] = np.linalg.lstsq(system[:, :k], system[:, k])[0]
        baseline[b] = fitted[:, k]
        predictions[b] = baseline[b] + residuals[:, :k] @ coefficients[b]
    return Fits(coefficients, (a @ coefficients[:, :, None])[:, :, 0], predictions, baseline)


@dataclass(frozen=True)
class OutOfBag:
    """Each image is scored by the replicates that left it out (Efron's leave-one-out bootstrap)."""

    replicates: Array  # (n,): how many scored it
    prediction: Array  # (n,): their mean prediction
    squared_error: float
    baseline_squared_error: float

    @classmethod
    def of(cls, fits: Fits, counts: Array, outcome: Array) -> "OutOfBag":
        left_out = (counts == 0) & ~np.isnan(fits.predictions)
        times = left_out.sum(axis=0)

        def by_image(values: Array) -> Array:
            sums = np.where(left_out, values, 0).sum(axis=0)
            return np.asarray(sums / np.where(times > 0, times, np.nan))

        def error(predictions: Array) -> float:
            scored = by_image((predictions - outcome) ** 2)[times > 0]
            return float(scored.mean()) if len(scored) else np.nan

        return cls(times, by_image(fits.predictions), error(fits.predictions), error(fits.baseline))
