"""Logistic regression on the component scores, fitted again in each replicate.

Its use on resampled components is bootpca's own. The likelihood has the penalty of Firth (1993),
half the log determinant of the information. That keeps the coefficients finite when the groups
are separated, as they often are in a resample even if they are not in the sample.
"""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.scores import projected
from bootpca_cli.stats.linalg import column_basis, divide, refit
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.regression.linear import Fits

_TOLERANCE = 1e-11
_MOST_STEPS = 2000
_LONGEST_STEP = 4.0  # in the log odds of any image
_UNPENALISED_STEPS = 20


def probability(log_odds: Array) -> Array:
    """Return the logistic function of the log odds, in a form that cannot overflow."""
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


def _information(x: Array, weights: Array, added: Array) -> Array:
    """Return x' diag(weights) x + added (b, d, d), for x (b, n, d) and weights (b, n)."""
    return np.asarray((x.mT * weights[:, None]) @ x + added)


def _times(matrices: Array, vectors: Array) -> Array:
    """Multiply each matrix (b, i, j) by its vector (b, j)."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _whitening(columns: Array, counts: Array) -> Array:
    """Return T (b, d, d), which makes columns (b, n, d) orthonormal in each resample, or zero."""
    weighted = np.sqrt(counts)[:, :, None] * columns
    scale = divide(np.ones(1), np.linalg.norm(weighted, axis=1))
    information = _information(weighted * scale[:, None], counts > 0, np.zeros(1))
    values, vectors = np.linalg.eigh(information)
    roots = np.sqrt(np.where(values > 1e-12, values, 0))
    return divide(scale[:, :, None] * vectors, roots[:, None])


def _firth(x: Array, counts: Array, y: Array, penalty: Array, padding: Array) -> Array:
    """Return Firth's coefficients (b, d) of the columns x (b, n, d), with a ridge `penalty`.

    `padding` has a 1 on the diagonal for each column of x that is zero, which keeps the
    information invertible. Both are (b, d, d).
    """
    beta = np.zeros((len(x), x.shape[2]))
    active = np.arange(len(x))  # the resamples that have not converged
    for _ in range(_MOST_STEPS):
        columns = x[active]
        weights = counts[active]
        p = probability(_times(columns, beta[active]))
        variance = p * (1 - p)
        inverse = np.linalg.inv(_information(columns, weights * variance, padding[active]))
        leverage = weights * variance * np.vecdot(columns @ inverse, columns)
        # The penalty acts as if each image were seen `leverage` more times, half in each group.
        score = _times(columns.mT, weights * (y - p) + leverage * (0.5 - p))
        score -= _times(penalty[active], beta[active])
        added = (padding + penalty)[active]
        curvature = _information(columns, (weights + leverage) * variance, added)
        step = np.linalg.solve(curvature, score[..., None])[..., 0]
        largest_change = np.abs(_times(columns, step) * (weights > 0)).max(axis=1)
        beta[active] += step / np.maximum(1, largest_change / _LONGEST_STEP)[:, None]
        active = active[largest_change > _TOLERANCE]
        if not len(active):
            break
    return beta


def _diverges(x: Array, counts: Array, y: Array, beta: Array) -> Array:
    """Return whether the plain likelihood has no maximum (b,), so Newton's steps never shrink."""
    for _ in range(_UNPENALISED_STEPS):
        p = probability(_times(x, beta))
        curvature = _information(x, counts * p * (1 - p), 1e-14 * np.eye(x.shape[2]))
        score = _times(x.mT, counts * (y - p))
        step = np.linalg.solve(curvature, score[..., None])[..., 0]
        beta = beta + step
    return np.asarray(np.abs(_times(x, step) * (counts > 0)).max(axis=1) > 1e-3)


def _solve(columns: Array, counts: Array, y: Array, ridge: Array) -> tuple[Array, Array, Array]:
    """Return the coefficients (b, d) of columns (b, n, d), the whitened columns, and theirs."""
    whitening = _whitening(columns, counts)
    x = columns @ whitening
    is_zero = np.abs(whitening).sum(axis=1, keepdims=True) == 0
    padding = np.eye(x.shape[2]) * is_zero
    beta = _firth(x, counts, y, (whitening.mT * ridge) @ whitening, padding)
    return _times(whitening, beta), x, beta


def fit(sample: Sample, a: Array, counts: Array, outcome: Array, ridge: float) -> Fits:
    """Minimise each resample's deviance plus ridge |coefficients|^2, for an outcome of 0 and 1.

    The arguments are those of `linear.fit`. Predictions are log odds. A resample with one group
    alone has no pattern, so it is zero.
    """
    k = a.shape[2]
    design = column_basis(np.hstack([np.ones((sample.n, 1)), sample.design]))
    scores = projected(sample, a, counts)
    counts = counts.astype(np.float64)
    for resample_scores, weights in zip(scores, counts, strict=True):
        resample_scores -= refit(design, weights, np.nan_to_num(resample_scores), design)
    # An image has no prediction from a resample that drew nothing of its level of a covariate.
    nan_if_unseen = np.where(np.isnan(scores[:, :, 0]), np.nan, 0)
    has_both_groups = (counts @ outcome > 0) & (counts @ (1 - outcome) > 0)
    scores = np.nan_to_num(scores) * has_both_groups[:, None, None]

    designs = np.broadcast_to(design, (len(a), *design.shape))
    penalty = np.append(np.full(k, ridge), np.zeros(design.shape[1]))
    solution, x, beta = _solve(np.concatenate([scores, designs], axis=2), counts, outcome, penalty)
    coefficients = solution[:, :k]
    baseline = _solve(designs, counts, outcome, penalty[k:])[0] @ design.T
    return Fits(
        coefficients=coefficients,
        patterns=_times(a, coefficients),
        predictions=_times(x, beta) + nan_if_unseen,
        baseline=baseline + nan_if_unseen,
        expressions=_times(scores, coefficients) + nan_if_unseen,
        separated=_diverges(x, counts, outcome, beta) & has_both_groups,
    )
