"""Head motion. Framewise displacement is that of Power et al. (2012); the rest is bootpca's own."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide

_HEAD_RADIUS = 50  # mm
_NOTABLE_CORRELATION = 0.3
_BEYOND_CHANCE = 4  # SDs


def framewise_displacement(translations: Array, rotations: Array) -> Array:
    """Return the displacement (T,) in mm, from (T, 3) in mm and (T, 3) in radians.

    That of the first volume is NaN.
    """
    steps = np.abs(np.diff(np.hstack([translations, _HEAD_RADIUS * rotations]), axis=0))
    return np.append(np.nan, steps.sum(axis=1))


def motion_correlations(scores: Array, motion: Array, runs: Array) -> tuple[Array, Array]:
    """Correlate scores (N, K) with displacement (N,) within runs, and say which are notable.

    A jerk may push a score either way, so the score's size counts instead, if it correlates more.
    """
    k = scores.shape[1]
    measured = np.isfinite(motion)
    if not measured.any():
        return np.full(k, np.nan), np.zeros(k, bool)
    runs = np.unique(runs[measured], return_inverse=True)[1]
    series = np.column_stack([motion, scores, np.abs(scores)])[measured]
    for column in series.T:
        run_means = np.bincount(runs, column) / np.bincount(runs)
        column -= run_means[runs]
    series = divide(series, np.linalg.norm(series, axis=0))
    correlations = series[:, 0] @ series[:, 1:]  # of the K scores, and then of their sizes

    # This is Bartlett's variance of a correlation between two series that are each autoregressive.
    autocorrelations = np.einsum("ij,ij->j", series[1:], series[:-1])
    persistence = np.clip(autocorrelations[0] * autocorrelations[1:], 0, 0.99)
    variances = (1 + persistence) / (1 - persistence) / max(len(series), 1)
    limits = np.maximum(_BEYOND_CHANCE * np.sqrt(variances), _NOTABLE_CORRELATION)
    notable = np.abs(correlations) > limits

    size_correlates_more = correlations[k:] > np.abs(correlations[:k])
    chosen = np.arange(k) + np.where(size_correlates_more, k, 0)
    return correlations[chosen], notable[chosen]
