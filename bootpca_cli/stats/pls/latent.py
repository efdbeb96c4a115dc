"""The latent variables M' = U S V', and their replicates, in coordinates that do not grow with p.

The decomposition is that of Krishnan et al. (2011). A replicate's saliences are M_b' V / S, which
is what rotating it to the sample from the design side gives, so they need no SVD.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide, leading_eigenpairs, robust_svd
from bootpca_cli.stats.pls.models import Model, sample_weights

_RANK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Problem:
    """The two sides of a PLS analysis: the model of the design, and the images."""

    model: Model
    scores: Array  # (n, rank): the images that make M, in an orthonormal basis of their span
    images: Array  # (n, rank): those that are scored, in that basis; not standardised
    contrasts: Array | None = None  # (m, K) of length 1, which take the place of V


@dataclass(frozen=True)
class Latent:
    """The sample's K latent variables."""

    weights: Array  # V (m, K)
    singular_values: Array  # (K,)
    saliences: Array  # (rank, K): the coordinates of U
    total: float  # M's sum of squares

    @classmethod
    def of(cls, problem: Problem, k: int) -> "Latent":
        """Find the first k latent variables or contrasts, or as many as there are."""
        weights = sample_weights(problem.model)
        cross = problem.scores.T @ weights  # M'
        rounding = 1e-12 * np.linalg.norm(problem.scores) * np.linalg.norm(weights)
        v = problem.contrasts
        if v is None:
            _, values, right = robust_svd(cross)
            v = _signed(right[values > max(_RANK_TOLERANCE * values[0], rounding)].T)
        v = v[:, :k]
        values = np.linalg.norm(cross @ v, axis=0)
        values[values <= rounding] = 0
        return cls(v, values, divide(cross @ v, values), float(np.sum(cross**2)))

    @property
    def k(self) -> int:
        """This is the number of latent variables, K."""
        return len(self.singular_values)

    @property
    def rotation(self) -> Array:
        """V / S (m, K) takes a resample's M' to its saliences."""
        return np.asarray(self.weights / self.singular_values)


def _signed(v: Array) -> Array:
    """Make the largest weight in each column of V (m, K) positive."""
    # Of weights that tie, as those of two groups do, the last is positive.
    largest = len(v) - 1 - np.argmax(np.abs(v[::-1]).round(9), axis=0)
    return np.asarray(v * np.sign(v[largest, np.arange(v.shape[1])]))


def resample_weights(products: Array, latent: Latent, fixed: bool) -> tuple[Array, Array]:
    """Return the singular values (b, K) and V (b, m, K) of resamples, from their M M' (b, m, m).

    They are signed like the sample's. With `fixed`, V is the sample's, as contrasts are.
    """
    if fixed:
        v = np.broadcast_to(latent.weights, (len(products), *latent.weights.shape))
        squares = np.sum(v * (products @ v), axis=1)
    else:
        squares, v = leading_eigenpairs(products, latent.k)
        v = v * np.where(np.sum(v * latent.weights, axis=1) < 0, -1, 1)[:, None]
    return np.sqrt(np.maximum(squares, 0)), v


def cross_blocks(problem: Problem, counts: Array) -> Array:
    """Return the cross-block matrices M (b, m, rank) of resamples with these counts (b, n)."""
    weights = problem.model.weights(counts).mT
    rows = weights.reshape(-1, counts.shape[1]) @ problem.scores
    return np.asarray(rows.reshape(len(counts), problem.model.width, -1))
