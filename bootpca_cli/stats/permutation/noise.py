"""What the images' own noise adds to their Gram matrix G. bootpca's own.

With many voxels, w'Gw is nearly all sum_i w_i^2 G_ii, which says how noisy the images with large
weights are, and nothing of an association. A test must hold that part still. Before the fit that
leaves residuals R X, the noise adds a matrix D that is zero but for dependent pairs of images.
It is estimated without bias by making R D R equal to the residuals' G at those pairs.
"""

from typing import Any

import numpy as np

from bootpca_cli.arrays import Array

_PANEL = 256
_TOLERANCE = 1e-10
_MOST_STEPS = 200


class _Pairs:
    """Takes a product left @ right' at the pairs alone, a panel of rows at a time."""

    def __init__(self, first: Array, second: Array, n: int) -> None:
        self._panels = []
        for start in range(0, n, _PANEL):
            own = slice(*np.searchsorted(first, [start, start + _PANEL]))
            columns, places = np.unique(second[own], return_inverse=True)
            self._panels.append((slice(start, start + _PANEL), columns, first[own] - start, places))

    def product(self, left: Array, right: Array) -> Array:
        return np.concatenate(
            [(left[rows] @ right[columns].T)[i, j] for rows, columns, i, j in self._panels]
        )


def own_noise(
    residuals: Array, fitted: Array, pairs: tuple[Array, Array], removed: Array | None = None
) -> Any:
    """Sparse D (n, n), from scores (n, rank) less their fit on the orthonormal `fitted` (n, q).

    With `removed` (n, j), G is taken to have lost removed @ removed'.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator, cg

    (first, second), n = pairs, len(residuals)
    at, starts = _Pairs(first, second, n), np.searchsorted(first, np.arange(n + 1))

    def matrix(entries: Array) -> Any:
        return csr_array((entries, second, starts), shape=(n, n))

    def after_fit(entries: Array) -> Array:
        # R D R = D - Q F' - F Q', with F = D Q - Q Q'D Q / 2
        half = matrix(entries) @ fitted
        half -= fitted @ (fitted.T @ half) / 2
        taken = at.product(np.hstack([fitted, half]), np.hstack([half, fitted]))
        return np.asarray(entries - taken)

    operator = LinearOperator((len(first),) * 2, after_fit, dtype=np.float64)
    seen = at.product(residuals, residuals)
    if removed is not None:
        seen -= at.product(removed, removed)
    return matrix(cg(operator, seen, rtol=_TOLERANCE, atol=0, maxiter=_MOST_STEPS)[0])
