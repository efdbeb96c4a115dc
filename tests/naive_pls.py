"""PLS and logistic regression the slow way, on whole resampled images. No code is shared."""

import numpy as np
from scipy import optimize, special

from tests.naive import residuals


def behavioural(x, y, cells, covariates, correlation=False):
    """M (cells x behaviours, p)."""
    blocks = []
    for cell in np.unique(cells):
        own = cells == cell
        design = np.column_stack([np.ones(own.sum()), covariates[own]])
        images, scores = residuals(x[own], design), _standard(residuals(y[own], design))
        blocks.append(scores.T @ (_standard(images) if correlation else images) / (own.sum() - 1))
    return np.vstack(blocks)


def _standard(values):
    sd = values.std(axis=0, ddof=1)
    return np.divide(values, sd, out=np.zeros_like(values), where=sd > 1e-9)


def adjusted_means(x, cells, covariates):
    design = np.column_stack([cells[:, None] == np.unique(cells), covariates])
    return np.linalg.lstsq(design, x)[0][: len(np.unique(cells))]


def latent(cross, weights):
    """U (K, p), S and V of M, signed like `weights` (m, K)."""
    k = weights.shape[1]
    v, s, u = np.linalg.svd(cross, full_matrices=False)
    signs = np.sign(np.sum(v[:, :k] * weights, axis=0))
    return u[:k] * signs[:, None], s[:k], v[:, :k] * signs


def firth(columns, y, ridge=0):
    """Coefficients that maximise the penalised likelihood, found by a general optimiser."""
    scale = np.linalg.norm(columns, axis=0)
    x = columns / scale

    def loss(beta):
        eta = x @ beta
        information = (x.T * special.expit(eta) * special.expit(-eta)) @ x
        penalty = np.sum(ridge * (beta / scale) ** 2) - np.linalg.slogdet(information)[1]
        return np.sum(np.logaddexp(0, eta) - y * eta) + penalty / 2

    start = np.zeros(x.shape[1])
    return optimize.minimize(loss, start, method="BFGS", jac="3-point", tol=1e-9).x / scale
