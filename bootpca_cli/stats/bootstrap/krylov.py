"""Leading eigenpairs of many symmetric operators at once, by block Lanczos.

The batching is bootpca's own. All the operators advance together, so that a step is one large
matrix product. A block of w vectors finds up to w copies of a tied eigenvalue. Narrow blocks need
fewer products, so a problem starts with two vectors, and is solved again with all k if those two
find a tie.
"""

from collections.abc import Callable

import numpy as np

from bootpca_cli.arrays import Array

# apply(vectors (a, w, m), which (a,)) multiplies the rows of vectors[i] by operator which[i].
Operator = Callable[[Array, Array], Array]

_VECTOR_ERROR = 1e-11
_ROUNDING = 4 * np.finfo(np.float64).eps
_ACCEPTED_RESIDUAL = 1e-10
_TIE = 1e-5
_FIRST_CHECK = 6
_PROBES = 2


def leading_pairs(apply: Operator, start: Array, most: int) -> tuple[Array, Array, Array]:
    """Values (b, k), vectors (b, k, m), and which of the b problems converged.

    `start` is (b, k, m); no basis grows past `most` vectors.
    """
    count, k, _ = start.shape
    values, vectors, every = np.zeros((count, k)), np.zeros_like(start), np.arange(count)
    _iterate(apply, every, start[:, :2], most, values, vectors)
    if k > 2:
        tied = (-np.diff(values[:, :-1]) < _TIE * values[:, :-2]).any(axis=1)
        values[tied], vectors[tied] = 0, 0
        _iterate(apply, every[tied], start[tied], most, values, vectors)
    # The recurrence only estimates the residual, so measure it before trusting a pair.
    residual = apply(vectors, every) - values[:, :, None] * vectors
    small = np.linalg.norm(residual, axis=2).max(axis=1) <= _ACCEPTED_RESIDUAL * values[:, 0]
    orthonormal = np.abs(vectors @ vectors.mT - np.eye(k)).max(axis=(1, 2)) <= _ACCEPTED_RESIDUAL
    return values, vectors, small & orthonormal


def _iterate(
    apply: Operator, active: Array, start: Array, most: int, values: Array, vectors: Array
) -> None:
    """Fill in the values and vectors of those active problems that converge."""
    k, width = values.shape[1], start.shape[1]
    # Laid out by step, so that the room for steps that are never taken is never touched.
    basis = np.empty((most + width, len(start), start.shape[2])).swapaxes(0, 1)
    basis[:, :width], band = _orthonormal(start), np.zeros((len(start), width, width))
    next_check, last = _FIRST_CHECK + k // width, most // width
    for steps in range(1, last + 1 if len(active) else 0):
        size = steps * width
        if size + width > band.shape[1]:
            more = width * max(2 * _FIRST_CHECK, steps // 2)
            band = np.pad(band, ((0, 0), (0, more), (0, more)))
        _advance(apply, active, basis, band, size - width, width)
        if steps < min(next_check, last):
            continue
        next_check = steps + 1 + steps // 10
        # A check costs as much as many steps, so a few problems are tried before all of them.
        if steps < last and not _ritz(band[:_PROBES], size, width, k)[2].all():
            continue
        ritz_values, weights, converged = _ritz(band, size, width, k)
        for index in np.flatnonzero(converged):
            vectors[active[index]] = weights[index].T @ basis[index, :size]
        values[active[converged]] = ritz_values[converged]
        active, band = active[~converged], band[~converged]
        basis[: len(active), : size + width] = basis[~converged, : size + width]
        basis = basis[: len(active)]
        if len(active) == 0:
            return


def _orthonormal(rows: Array) -> Array:
    return np.ascontiguousarray(np.linalg.qr(rows.mT)[0].mT)


def _advance(
    apply: Operator, active: Array, basis: Array, band: Array, at: int, width: int
) -> None:
    """Append the next block to the basis, and its coefficients to the band's lower triangle."""
    end = at + width
    recent = basis[:, max(at - width, 0) : end]
    block = apply(basis[:, at:end], active)
    overlap = block @ recent.mT
    band[:, at:end, at:end] = overlap[:, :, -width:]
    block -= overlap @ recent
    # Normalising before the full sweep keeps the basis orthogonal when a block nearly vanishes.
    fresh = _orthonormal(block)
    for _ in range(3):
        overlap = fresh @ basis[:, :end].mT
        largest = np.abs(overlap).max()
        if largest > _VECTOR_ERROR / 10:
            fresh -= overlap @ basis[:, :end]
        if largest < 1e-9:  # the lengths changed by less than rounding
            break
        fresh = _orthonormal(fresh)
    basis[:, end : end + width] = fresh
    band[:, end : end + width, at:end] = fresh @ block.mT


def _ritz(band: Array, size: int, width: int, k: int) -> tuple[Array, Array, Array]:
    """Ritz values (a, k), their weights on the basis (a, size, k), and which have converged."""
    values, weights = np.linalg.eigh(band[:, :size, :size])
    values, weights = values[:, ::-1][:, : k + 1], weights[:, :, ::-1][:, :, :k]
    link = band[:, size : size + width, size - width : size]
    residual = np.linalg.norm(link @ weights[:, -width:], axis=1)
    gap = -np.diff(values, axis=1)
    gap[:, 1:] = np.minimum(gap[:, 1:], gap[:, :-1])
    # A vector's error is residual / gap. In a tie, no solver does better than rounding.
    allowed = np.maximum(_VECTOR_ERROR * gap, _ROUNDING * values[:, :1])
    return values[:, :k], np.ascontiguousarray(weights), (residual <= allowed).all(axis=1)
