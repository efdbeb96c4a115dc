"""Dense linear algebra that several methods share.

It is bootpca's own, but for the retries of a failed SVD: Fisher et al. (2016), supplement 5.2.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError

# The least residual that products with a Gram matrix can reach, as a share of its first eigenvalue.
GRAM_ROUNDING = 50 * np.finfo(np.float64).eps
FLOAT32_ROUNDING = 5e-7  # of a long product in float32, as a share of its size
_ROTATION_ATTEMPTS = 5
_DESIGN_TOLERANCE = 1e-9  # a direction of a design with a smaller singular value is dropped
_SMALL_DESIGN = 2e6  # n q^2, below which a design is decomposed by SVD


def robust_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the thin SVD. If it fails, try another LAPACK driver, and then random rotations."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.svd(matrix, full_matrices=False)
    with suppress(np.linalg.LinAlgError):
        from scipy.linalg import svd

        left, values, right = svd(matrix, full_matrices=False, lapack_driver="gesvd")
        return left, values, right
    width = matrix.shape[1]
    for seed in range(_ROTATION_ATTEMPTS):
        with suppress(np.linalg.LinAlgError):
            noise = np.random.default_rng(seed).standard_normal((width, width))
            rotation = np.linalg.qr(noise)[0]
            left, values, right = np.linalg.svd(matrix @ rotation, full_matrices=False)
            return left, values, right @ rotation.T
    raise BootpcaError("A decomposition failed with every solver. Check for extreme values.")


def leading_eigenpairs(matrices: Array, k: int) -> tuple[Array, Array]:
    """Return the k largest eigenvalues (..., k), largest first, and their vectors (..., m, k).

    The matrices (..., m, m) are symmetric, and only their lower triangles are read.
    """
    values, vectors = np.linalg.eigh(matrices)
    return values[..., ::-1][..., :k], vectors[..., ::-1][..., :k]


def column_basis(matrix: Array) -> Array:
    """Return an orthonormal basis (n, rank) of the columns of (n, q), whatever their units."""
    if matrix.shape[1] == 0:
        return matrix
    left, values, _ = robust_svd(divide(matrix, np.linalg.norm(matrix, axis=0)))
    return left[:, values > _DESIGN_TOLERANCE]


def weighted_basis(weighted_design: Array) -> Array:
    """Return orthonormal bases (..., m, q) of weighted designs of that shape.

    A level of which a resample drew nothing gives a column of zeros.
    """
    if weighted_design.shape[-1] <= 1:
        return divide(weighted_design, np.linalg.norm(weighted_design, axis=-2, keepdims=True))
    left, values, _ = np.linalg.svd(weighted_design, full_matrices=False)
    return np.asarray(left * (values > _DESIGN_TOLERANCE)[..., None, :])


def project_out(basis: Array, values: Array) -> Array:
    """Return (I - Q Q') values, for an orthonormal basis Q (..., n, q) and values (..., n, m)."""
    return np.asarray(values - basis @ (basis.mT @ values))


@dataclass(frozen=True)
class Reweighting:
    """The regression on an orthonormal design in one resample, whose counts are its weights."""

    design: Array  # (n, q)
    root_counts: Array  # (n,): the square roots of the counts
    directions: Array  # (q, seen): the weighted design times these is orthonormal
    unseen: Array  # (q, q - seen): levels of which the resample drew nothing

    @classmethod
    def of(cls, design: Array, counts: Array) -> "Reweighting":
        """Factorise the design (n, q) for a resample that draws the images `counts` (n,) times."""
        n, q = design.shape
        root_counts = np.sqrt(counts, dtype=np.float64)
        weighted = root_counts[:, None] * design
        if q <= 1:
            lengths = np.linalg.norm(weighted, axis=0)
            axes = np.eye(q)
        elif weighted.size * q < _SMALL_DESIGN:
            # With fewer than q rows, rows of zeros make the thin SVD give all q axes.
            _, lengths, right = robust_svd(np.pad(weighted, ((0, max(q - n, 0)), (0, 0))))
            axes = right.T
        else:
            # This is ten times as fast. Squaring leaves 1e-8 of a missed level, so that is cut too.
            squares, axes = np.linalg.eigh(weighted.T @ weighted)
            lengths = np.sqrt(squares * (squares > 1e-12))
        seen = lengths > _DESIGN_TOLERANCE
        return cls(design, root_counts, axes[:, seen] / lengths[seen], axes[:, ~seen])

    def coefficients(self, values: Array) -> Array:
        """Return the regression coefficients (q, m) of values (n, m)."""
        products = self.design.T @ (self.root_counts[:, None] ** 2 * values)
        return np.asarray(self.directions @ (self.directions.T @ products))

    def residuals(self, rows: Array) -> Array:
        """Subtract their fit from rows (m, n) that are already weighted by `root_counts`."""
        coefficients = (rows * self.root_counts) @ self.design @ self.directions @ self.directions.T
        return np.asarray(rows - (coefficients @ self.design.T) * self.root_counts)


def predictable(rows: Array, unseen: Array, n: int) -> Array:
    """Say which design rows (t, q) need none of the levels that a resample of n images missed."""
    return np.asarray(np.linalg.norm(rows @ unseen, axis=1) <= 1e-6 / np.sqrt(n))


def refit(design: Array, counts: Array, values: Array, rows: Array) -> Array:
    """Regress values (n, m) on the design (n, q) in a resample, and predict at design rows (t, q).

    A row that the resample cannot predict, because it drew nothing of that level, is NaN.
    """
    fit = Reweighting.of(design, counts)
    is_predictable = predictable(rows, fit.unseen, len(design))
    return np.where(is_predictable[:, None], rows @ fit.coefficients(values), np.nan)


def procrustes(cross: Array) -> Array:
    """Return the orthogonal R that brings X R closest to T, from cross = X'T (..., k, k)."""
    left, _, right = np.linalg.svd(cross)
    return np.asarray(left @ right)


def divide(numerator: Array, denominator: Array) -> Array:
    """Return the quotient in float64, with 0 where the denominator is 0."""
    zeros = np.zeros(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)))
    return np.asarray(np.divide(numerator, denominator, out=zeros, where=denominator != 0))


def wishart(rng: np.random.Generator, size: int, dof: float) -> Array:
    """Draw a standard Wishart matrix (size, size), at a cost that does not grow with `dof`."""
    if dof < size:
        factor = rng.standard_normal((size, round(dof)))
    else:  # Bartlett's decomposition
        factor = np.tril(rng.standard_normal((size, size)), -1)
        np.fill_diagonal(factor, np.sqrt(rng.chisquare(dof - np.arange(size))))
    return factor @ factor.T
