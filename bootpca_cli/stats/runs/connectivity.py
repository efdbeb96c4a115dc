"""The connectivity of a run's regions, as nilearn's `ConnectivityMeasure` estimates it.

Correlations are Pearson's. Partial correlations come from scikit-learn's covariance with Ledoit and
Wolf's shrinkage, which serves with fewer volumes than regions. Nothing here is bootpca's own.
"""

import numpy as np

from bootpca_cli.arrays import Array


def fisher_z(series: Array, kind: str, covered: Array) -> Array:
    """Return the z values of a run's series (T, R), as the upper triangle row by row.

    `kind` is correlation or partial. The edges of a region are NaN if it is not `covered` (R,), or
    its series is constant or has gaps.
    """
    usable = covered & np.isfinite(series).all(axis=0) & (series != series[0]).any(axis=0)
    correlations = np.full((len(usable), len(usable)), np.nan)
    if np.count_nonzero(usable) > 1:
        estimate = _partial_correlations if kind == "partial" else _correlations
        correlations[np.ix_(usable, usable)] = estimate(series[:, usable])
    with np.errstate(divide="ignore"):
        return np.asarray(np.arctanh(correlations[~np.tri(len(usable), dtype=bool)].clip(-1, 1)))


def _correlations(series: Array) -> Array:
    return np.asarray(np.corrcoef(series.T))


def _partial_correlations(series: Array) -> Array:
    from sklearn.covariance import ledoit_wolf

    covariance, _ = ledoit_wolf(series)
    precision = np.linalg.inv(covariance)
    scales = np.sqrt(np.diag(precision))
    return np.asarray(-precision / np.outer(scales, scales))
