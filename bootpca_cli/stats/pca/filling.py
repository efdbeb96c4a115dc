"""Fills the gaps of a variable so that its covariances keep their size. It is bootpca's own.

A gap gets the variable's mean, or its fit on the covariates, from the people who have a value. If
a share f lack it, that alone would shrink its covariances by 1 - f. So the others' deviations are
divided by 1 - f. Write m[i, j] for 1 / (1 - f[j]) where person i lacks variable j, and else 0. If
the gaps have nothing to do with the values, the covariance of j and k is then multiplied, on
average, by 1 + cov(m[:, j], m[:, k]). That is 1 where different people lack the two, and
1 / (1 - f) for a variance, or for two variables that the same people lack.
"""

from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide

_ALPHA = 0.01  # for all the variables together
_NO_INFORMATION = 1e-9  # of a direction of the design, among those who have a value
# A relative error times the root of n is, roughly, that error in standard errors.
MOST_DISTORTION = 0.75
_MOST_INFLATION = 0.7


def filled(values: Array, design: Array) -> Array:
    """Return values (n, w) with no NaN, in float64. The design (n, q) is orthonormal."""
    gaps = np.isnan(values)
    result = values.astype(np.float64)
    columns = np.flatnonzero(gaps.any(axis=0))
    if not len(columns):
        return result
    gaps = gaps[:, columns]
    part = result[:, columns]
    centre = part[gaps.argmin(axis=0), np.arange(len(columns))]  # exact for a constant variable
    centre = np.nan_to_num(centre)
    part = np.where(gaps, 0, part - centre)
    n, q = design.shape
    # Each variable's normal equations lack the rows of its gaps.
    products = (design[:, :, None] * design[:, None, :]).reshape(n, q * q)
    normal = (~gaps.T @ products).reshape(-1, q, q)
    inverse = np.linalg.pinv(normal, _NO_INFORMATION, hermitian=True)
    fit = design @ np.einsum("jab,bj->aj", inverse, design.T @ part)
    result[:, columns] = centre + fit + np.where(gaps, 0, part - fit) / present_shares(gaps)
    return result


def present_shares(gaps: Array) -> Array:
    """Return 1 - f (w,), which is never quite 0."""
    return np.asarray(np.maximum(1 - gaps.mean(axis=0), 1 / len(gaps)))


def weighted_gaps(gaps: Array) -> Array:
    """Return m (n, w)."""
    return np.asarray(gaps / present_shares(gaps))


def distortions(gaps: Array, losses: Array) -> Array:
    """Return about how many standard errors too large the loadings (w,) of these variables are.

    `losses` (n,) is each person's mean of m over all the variables.
    """
    return np.asarray((losses - losses.mean()) @ weighted_gaps(gaps) / np.sqrt(len(losses)))


def loss_weights(maps: Array) -> Array:
    """Return weights (2 K, p) for each person's sum of m: the maps' squares, and then the maps.

    Gaps that come of low values show in the second, even where a map has both signs.
    """
    return np.vstack([divide(maps**2, np.sum(maps**2, axis=1, keepdims=True)), maps])


def inflation(losses: Array) -> Array:
    """Return the share (K,) by which the fill inflates each map's variance, or 0 unless it is much.

    `losses` (n, 2 K) are the sums by `loss_weights`.
    """
    shares = np.hsplit(losses, 2)[0].var(axis=0)
    return np.asarray(shares * (shares * np.sqrt(len(losses)) > _MOST_INFLATION))


def are_unequal(first: Array, second: Array, sizes: Array) -> Array:
    """Say which variables (p,) two groups of these sizes lack in shares that clearly differ."""
    pooled = (sizes[0] * first + sizes[1] * second) / sizes.sum()
    errors = np.sqrt(pooled * (1 - pooled) * np.sum(1 / sizes))
    limit = -NormalDist().inv_cdf(_ALPHA / 2 / max(int(np.count_nonzero(pooled)), 1))
    # The groups' counts are small, so their difference is corrected for continuity.
    return np.asarray(np.abs(first - second) - np.sum(0.5 / sizes) > limit * errors)
