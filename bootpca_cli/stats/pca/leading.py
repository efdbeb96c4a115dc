"""The sample's first M components, from products with the Gram matrix G alone.

The method is block Lanczos with thick restarts, and this form of it is bootpca's own. No dense
problem is larger than a few times M.
"""

from collections.abc import Callable

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.stats.linalg import (
    FLOAT32_ROUNDING,
    GRAM_ROUNDING,
    leading_eigenpairs,
    project_out,
)
from bootpca_cli.stats.pca.sample import Sample

Times = Callable[[Array], Array]  # rows (m, n) to rows G

_BLOCK = 32
_MOST_RESTARTS = 200
_FULL_PRECISION = 20  # leading pairs that go on to a hundredth of the residual


def leading_pairs(
    times: Times, design: Array, count: int, residual: float = 1e-10
) -> tuple[Array, Array]:
    """Return the leading eigenvalues (count,) and eigenvectors (n, count) of G.

    G is zero along the design (n, q). `residual` is allowed as a share of each eigenvalue.
    """
    n, q = design.shape
    dof = n - q
    rng = np.random.default_rng(0)
    capacity = min(dof, 4 * count + 10 * _BLOCK)
    basis = np.empty((capacity, n))
    products = np.empty((capacity, n))  # the basis times G
    projected = np.zeros((capacity, capacity))  # G on the basis, in the lower triangle
    size = 0
    block = rng.standard_normal((_BLOCK, n))
    for _ in range(_MOST_RESTARTS):
        # A short last block is taken only if it completes the whole space.
        while size + _BLOCK <= capacity or size < capacity == dof:
            new = slice(size, min(size + _BLOCK, capacity))
            basis[new] = _orthonormal(block[: new.stop - size], basis[:size], design, rng)
            # A G from float32 products is zero along the design only to its own rounding.
            block = project_out(design, times(basis[new]).T).T
            products[new] = block
            size = new.stop
            projected[new, :size] = block @ basis[:size].T
        kept = min(size, count + count // 2 + _BLOCK)
        values, ritz_weights = leading_eigenpairs(projected[:size, :size], kept)
        block = block - (block @ basis[:size].T) @ basis[:size]
        basis[:kept] = ritz_weights.T @ basis[:size]
        products[:kept] = ritz_weights.T @ products[:size]
        residuals = np.linalg.norm(products[:count] - values[:count, None] * basis[:count], axis=1)
        allowed = residual * values[:count] / np.where(np.arange(count) < _FULL_PRECISION, 100, 1)
        if size == dof or (residuals <= np.maximum(allowed, GRAM_ROUNDING * values[0])).all():
            return values[:count], basis[:count].T.copy()
        size = kept
        projected[:kept, :kept] = np.diag(values)
    raise BootpcaError("The leading components did not converge. Lower --leading, or leave it out.")


def _orthonormal(rows: Array, basis: Array, design: Array, rng: np.random.Generator) -> Array:
    """Make rows (m, n) orthonormal, and orthogonal to the basis and the design.

    Where the rows hold nothing new, random ones take their place.
    """

    def new_part(rows: Array) -> Array:
        """Return what lies outside the basis and the design, as columns (n, m)."""
        return project_out(design, (rows - (rows @ basis.T) @ basis).T)

    scale = np.linalg.norm(rows, axis=1).max()
    for _ in range(4):
        columns = new_part(rows)
        squares, axes = np.linalg.eigh(columns.T @ columns)
        if squares[0] > 0.25 * scale**2 > 0:  # little cancelled, so the result is precise
            return np.asarray((axes / np.sqrt(squares)).T @ columns.T)
        if squares[0] > 1e-10 * squares[-1] > 1e-36 * scale**2:
            rows = (axes / np.sqrt(squares)).T @ columns.T
        else:
            left, lengths, _ = np.linalg.svd(columns, full_matrices=False)
            rows = left.T.copy()
            lost = lengths <= 1e-15 * scale
            rows[lost] = rng.standard_normal(rows[lost].shape) / np.sqrt(rows.shape[1])
        scale = 1
    return np.asarray(np.linalg.qr(new_part(rows))[0].T)


def float32_error(sample: Sample) -> float:
    """Estimate how far float32 moves G's product with a unit vector. It is infinite if unknown."""
    if not sample.remainder:
        return np.inf
    # Rounding errors add up like a random walk, over entries of this size.
    typical = np.sqrt((np.sum(sample.d**4) + sample.remainder.fourth_powers) / sample.n)
    return float(FLOAT32_ROUNDING * typical) if 1e-20 < typical < 1e20 else np.inf
