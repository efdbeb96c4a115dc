"""Leading eigenpairs of many symmetric operators at once, by block Lanczos.

All the operators advance together, so that a step is one large matrix product. The block holds
as many vectors as pairs are wanted, which is what lets tied eigenvalues be found.
"""

from collections.abc import Callable

import numpy as np

from bootpca_cli.arrays import Array

# apply(vectors (a, k, m), which (a,)) multiplies the rows of vectors[i] by operator which[i].
Operator = Callable[[Array, Array], Array]

_VECTOR_ERROR = 1e-11
_ROUNDING = 4 * np.finfo(np.float64).eps
_ACCEPTED_RESIDUAL = 1e-10
_FIRST_CHECK = 7
_CHECK_GROWTH = 1.25


def leading_pairs(apply: Operator, start: Array, most: int) -> tuple[Array, Array, Array]:
    """Values (b, k), vectors (b, k, m), and which of the b problems converged.

    `start` is (b, k, m); no basis grows past `most` vectors.
    """
    count, k, _ = start.shape
    values, vectors = np.zeros((count, k)), np.zeros_like(start)
    solved = np.zeros(count, dtype=bool)
    active = np.arange(count)
    basis = np.linalg.qr(start.mT)[0].mT
    band = np.zeros((count, k, k))
    done, steps = 0, min(_FIRST_CHECK, most // k)
    while len(active) and steps > done:
        basis, band = _grown(basis, band, (steps + 1) * k)
        for step in range(done, steps):
            _advance(apply, active, basis, band, step * k, k)
        ritz_values, weights, converged = _ritz(band, steps * k, k)
        for index in np.flatnonzero(converged):
            vectors[active[index]] = weights[index].T @ basis[index, : steps * k]
        values[active[converged]] = ritz_values[converged]
        solved[active[converged]] = True
        if converged.any():
            active, basis, band = active[~converged], basis[~converged], band[~converged]
        done, steps = steps, min(int(steps * _CHECK_GROWTH) + 1, most // k)
    # The recurrence only estimates the residual, so measure it before trusting a pair.
    residual = apply(vectors, np.arange(count)) - values[:, :, None] * vectors
    solved &= np.linalg.norm(residual, axis=2).max(axis=1) <= _ACCEPTED_RESIDUAL * values[:, 0]
    solved &= np.abs(vectors @ vectors.mT - np.eye(k)).max(axis=(1, 2)) <= _ACCEPTED_RESIDUAL
    return values, vectors, solved


def _grown(basis: Array, band: Array, size: int) -> tuple[Array, Array]:
    count, held, length = basis.shape
    longer, wider = np.empty((count, size, length)), np.zeros((count, size, size))
    longer[:, :held], wider[:, :held, :held] = basis, band
    return longer, wider


def _advance(apply: Operator, active: Array, basis: Array, band: Array, at: int, k: int) -> None:
    """Append the next block to the basis, and its coefficients to the band's lower triangle."""
    end = at + k
    recent = basis[:, max(at - k, 0) : end]
    block = apply(basis[:, at:end], active)
    overlap = block @ recent.mT
    band[:, at:end, at:end] = overlap[:, :, -k:]
    block -= overlap @ recent
    # Normalising before the full sweep keeps the basis orthogonal when a block nearly vanishes.
    fresh = np.ascontiguousarray(np.linalg.qr(block.mT)[0].mT)
    for _ in range(3):
        overlap = fresh @ basis[:, :end].mT
        fresh -= overlap @ basis[:, :end]
        if np.abs(overlap).max() < 1e-9:  # the lengths changed by less than rounding
            break
        fresh = np.ascontiguousarray(np.linalg.qr(fresh.mT)[0].mT)
    basis[:, end : end + k] = fresh
    band[:, end : end + k, at:end] = fresh @ block.mT


def _ritz(band: Array, size: int, k: int) -> tuple[Array, Array, Array]:
    """Ritz values (a, k), their weights on the basis (a, size, k), and which have converged."""
    values, weights = np.linalg.eigh(band[:, :size, :size])
    values, weights = values[:, ::-1][:, : k + 1], weights[:, :, ::-1][:, :, :k]
    residual = np.linalg.norm(band[:, size:, size - k : size] @ weights[:, -k:], axis=1)
    gap = -np.diff(values, axis=1)
    gap[:, 1:] = np.minimum(gap[:, 1:], gap[:, :-1])
    # A vector's error is residual / gap. In a tie, no solver does better than rounding.
    allowed = np.maximum(_VECTOR_ERROR * gap, _ROUNDING * values[:, :1])
    return values[:, :k], np.ascontiguousarray(weights), (residual <= allowed).all(axis=1)
