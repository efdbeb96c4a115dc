"""Leading eigenpairs of many symmetric operators at once, by block Lanczos.

The batching is bootpca's own. All the operators advance together, so that a step is one large
matrix product. A block of w vectors finds up to w copies of a tied eigenvalue. Narrow blocks need
fewer products, so a problem starts with two vectors, and is solved again with all k if those two
find a tie.
"""

from collections.abc import Callable

import numpy as np

from bootpca_cli.arrays import Array

# apply(vectors (a, w, m), problems (a,)) multiplies the rows of vectors[i] by operator problems[i].
Operator = Callable[[Array, Array], Array]

_VECTOR_ERROR = 1e-11
_ROUNDING = 4 * np.finfo(np.float64).eps
_ACCEPTED_RESIDUAL = 1e-10
_TIE = 1e-5  # the gap between two eigenvalues, as a share of the larger
_FIRST_CHECK = 6  # steps
_PROBED_PROBLEMS = 2


def leading_pairs(apply: Operator, start: Array, most_vectors: int) -> tuple[Array, Array, Array]:
    """Return eigenvalues (b, k), eigenvectors (b, k, m), and which of the b problems converged.

    The starting vectors are (b, k, m), and no basis grows past `most_vectors`.
    """
    batch_size, k, _ = start.shape
    problems = np.arange(batch_size)
    values = np.zeros((batch_size, k))
    vectors = np.zeros_like(start)
    _iterate(apply, problems, start[:, :2], most_vectors, values, vectors)
    if k > 2:
        tied = (-np.diff(values[:, :-1]) < _TIE * values[:, :-2]).any(axis=1)
        values[tied] = 0
        vectors[tied] = 0
        _iterate(apply, problems[tied], start[tied], most_vectors, values, vectors)
    # The recurrence only estimates the residual, so measure it before trusting a pair.
    residual = apply(vectors, problems) - values[:, :, None] * vectors
    accurate = np.linalg.norm(residual, axis=2).max(axis=1) <= _ACCEPTED_RESIDUAL * values[:, 0]
    orthonormal = np.abs(vectors @ vectors.mT - np.eye(k)).max(axis=(1, 2)) <= _ACCEPTED_RESIDUAL
    return values, vectors, accurate & orthonormal


def _iterate(
    apply: Operator, active: Array, start: Array, most_vectors: int, values: Array, vectors: Array
) -> None:
    """Fill in the values and vectors of those active problems that converge."""
    if len(active) == 0:
        return
    k = values.shape[1]
    batch_size, width, length = start.shape
    # It is laid out by step, so that the memory for steps that are never taken is never touched.
    basis = np.empty((most_vectors + width, batch_size, length)).swapaxes(0, 1)
    basis[:, :width] = _orthonormal(start)
    band = np.zeros((batch_size, width, width))  # each operator on its basis: block tridiagonal
    next_check = _FIRST_CHECK + k // width
    last_step = most_vectors // width
    for step in range(1, last_step + 1):
        size = step * width
        if size + width > band.shape[1]:
            growth = width * max(2 * _FIRST_CHECK, step // 2)
            band = np.pad(band, ((0, 0), (0, growth), (0, growth)))
        _advance(apply, active, basis, band, size - width, width)
        if step < min(next_check, last_step):
            continue
        next_check = step + 1 + step // 10
        # A check costs as much as many steps, so a few problems are tried before all of them.
        if step < last_step and not _ritz(band[:_PROBED_PROBLEMS], size, width, k)[2].all():
            continue
        ritz_values, weights, converged = _ritz(band, size, width, k)
        for index in np.flatnonzero(converged):
            vectors[active[index]] = weights[index].T @ basis[index, :size]
        values[active[converged]] = ritz_values[converged]
        active = active[~converged]
        band = band[~converged]
        basis[: len(active), : size + width] = basis[~converged, : size + width]
        basis = basis[: len(active)]
        if len(active) == 0:
            return


def _orthonormal(rows: Array) -> Array:
    return np.ascontiguousarray(np.linalg.qr(rows.mT)[0].mT)


def _advance(
    apply: Operator, active: Array, basis: Array, band: Array, start: int, width: int
) -> None:
    """Append a block to the basis, and its coefficients to the band's lower triangle.

    The last block so far begins at row `start`.
    """
    end = start + width
    last_two_blocks = basis[:, max(start - width, 0) : end]
    block = apply(basis[:, start:end], active)
    overlap = block @ last_two_blocks.mT
    band[:, start:end, start:end] = overlap[:, :, -width:]
    block -= overlap @ last_two_blocks
    # Normalising before the full sweep keeps the basis orthogonal when a block nearly vanishes.
    new_block = _orthonormal(block)
    for _ in range(3):
        overlap = new_block @ basis[:, :end].mT
        largest = np.abs(overlap).max()
        if largest > _VECTOR_ERROR / 10:
            new_block -= overlap @ basis[:, :end]
        if largest < 1e-9:  # the lengths changed by less than rounding
            break
        new_block = _orthonormal(new_block)
    basis[:, end : end + width] = new_block
    band[:, end : end + width, start:end] = new_block @ block.mT


def _ritz(band: Array, size: int, width: int, k: int) -> tuple[Array, Array, Array]:
    """Return Ritz values (a, k), their weights on the basis (a, size, k), and which converged."""
    values, weights = np.linalg.eigh(band[:, :size, :size])
    values = values[:, ::-1][:, : k + 1]  # one more than k, for the last gap
    weights = weights[:, :, ::-1][:, :, :k]
    coupling = band[:, size : size + width, size - width : size]
    residual = np.linalg.norm(coupling @ weights[:, -width:], axis=1)
    gap = -np.diff(values, axis=1)
    gap[:, 1:] = np.minimum(gap[:, 1:], gap[:, :-1])
    # A vector's error is residual / gap. In a tie, no solver does better than rounding.
    allowed = np.maximum(_VECTOR_ERROR * gap, _ROUNDING * values[:, :1])
    return values[:, :k], np.ascontiguousarray(weights), (residual <= allowed).all(axis=1)
