"""What the images' own noise adds to their Gram matrix G. bootpca's own.

With many voxels, w'Gw is nearly all sum_i w_i^2 G_ii, which says how noisy the images with large
weights are, and nothing of an association. A test must hold that part still. Before the fit that
leaves residuals R X, the noise adds a matrix D that is zero but for dependent pairs of images.
It is estimated without bias by making R D R equal to the residuals' G at those pairs.
"""

from typing import Any

import numpy as np

from bootpca_cli.arrays import Array

_PANEL = 256  # rows
_TOLERANCE = 1e-10
_MOST_STEPS = 200


class _Pairs:
    """Takes a product left @ right' at the pairs alone, a panel of rows at a time."""

    def __init__(self, first: Array, second: Array, n: int) -> None:
        # Each panel has its rows, the columns that it needs, and its pairs' indices among those.
        self._panels = []
        for start in range(0, n, _PANEL):
            in_panel = slice(*np.searchsorted(first, [start, start + _PANEL]))
            rows = slice(start, start + _PANEL)
            row_indices = first[in_panel] - start
            columns, column_indices = np.unique(second[in_panel], return_inverse=True)
            self._panels.append((rows, columns, row_indices, column_indices))

    def product(self, left: Array, right: Array) -> Array:
        """Return the entries (pairs,) of left @ right', for factors that have n rows."""
        return np.concatenate(
            [(left[rows] @ right[columns].T)[i, j] for rows, columns, i, j in self._panels]
        )


def noise_gram(
    residuals: Array, fitted: Array, pairs: tuple[Array, Array], removed: Array | None = None
) -> Any:
    """Estimate the sparse D (n, n), which is zero but at the dependent pairs.

    The residuals (n, rank) are scores less their fit on the orthonormal `fitted` (n, q). With
    `removed` (n, j), G is taken to have lost removed @ removed'.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator, cg

    first, second = pairs
    n = len(residuals)
    at_pairs = _Pairs(first, second, n)
    row_starts = np.searchsorted(first, np.arange(n + 1))

    def matrix(entries: Array) -> Any:
        return csr_array((entries, second, row_starts), shape=(n, n))

    def after_fit(entries: Array) -> Array:
        # R D R = D - Q F' - F Q', with F = D Q - Q Q'D Q / 2
        f = matrix(entries) @ fitted
        f -= fitted @ (fitted.T @ f) / 2
        taken_by_fit = at_pairs.product(np.hstack([fitted, f]), np.hstack([f, fitted]))
        return np.asarray(entries - taken_by_fit)

    observed = at_pairs.product(residuals, residuals)
    if removed is not None:
        observed -= at_pairs.product(removed, removed)
    operator = LinearOperator((len(first), len(first)), after_fit, dtype=np.float64)
    solution, _ = cg(operator, observed, rtol=_TOLERANCE, atol=0, maxiter=_MOST_STEPS)
    return matrix(solution)
