"""Tests of the largest singular value of W'X, for weights W (n, m) on the images.

The test is bootpca's own. It removes the earlier latent variables before it tests a later one, as
Winkler et al. (2020) do for canonical correlations.

Permuting is right if the images are exchangeable, however skewed they are. Flipping signs is right
if their contributions are symmetric, however their variances differ. Both are done, and the larger
p value is kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.linalg import (
    column_basis,
    divide,
    leading_eigenpairs,
    project_out,
    robust_svd,
)
from bootpca_cli.stats.permutation.noise import noise_gram
from bootpca_cli.stats.permutation.permutations import Permutations

_ROUNDING = 1e-9
_STUCK = 0.5  # the share of a direction that stays in place, on average, under the permutations


@dataclass(frozen=True)
class Association:
    """The hypothesis that W'X is zero in the population. W is basis * sizes, up to a rotation."""

    scores: Array  # (n, rank), less their fit on the nuisance
    removed: Array  # (n, j): the earlier latent variables take removed @ removed' from G
    nuisance: Array  # (n, q), orthonormal, and orthogonal to W
    basis: Array  # (n, m), orthonormal
    sizes: Array  # (m,)
    noise: Any  # sparse (n, n)
    floor: float  # a statistic below this is rounding

    @classmethod
    def of(
        cls,
        scores: Array,
        weights: Array,
        nuisance: Array,
        pairs: tuple[Array, Array],
        removed: Array | None = None,
    ) -> "Association":
        """Set up the test of scores (n, rank) against weights (n, m), given `dependent_pairs`."""
        basis, sizes = _basis_and_sizes(weights)
        residuals = project_out(nuisance, scores)
        floor = (_ROUNDING * sizes[0] * np.linalg.norm(scores)) ** 2
        removed = scores[:, :0] if removed is None else project_out(nuisance, removed)
        noise = noise_gram(residuals, nuisance, pairs, removed)
        return cls(residuals, removed, nuisance, basis, sizes, noise, floor)

    @property
    def observed(self) -> float:
        """The observed statistic is the largest squared singular value of W'X."""
        return float(np.linalg.norm(self.scores.T @ (self.basis * self.sizes), 2) ** 2)

    def statistics(self, bases: Array) -> Array:
        """Return the largest squared singular values (b,), for permuted or flipped bases (b, m, n).

        What the images' own noise adds to each is replaced by what it adds in the sample.
        """
        count, m, n = bases.shape
        rows = bases.reshape(-1, n)
        bases = (rows - rows @ self.nuisance @ self.nuisance.T).reshape(count, m, n)
        # The fit shortens a permuted basis and not the sample's, and may move it on to quieter
        # images. Give it back the sample's size, with each image weighed by its sum of squares.
        squares = np.vecdot(self.scores, self.scores)
        sample_size = _matrix_power((self.basis.T * squares) @ self.basis, 0.5)
        bases = sample_size @ _matrix_power((bases * squares) @ bases.mT, -0.5) @ bases

        rows = bases.reshape(-1, n)
        cross = (rows @ self.scores).reshape(count, m, -1)
        noise = (rows @ self.noise).reshape(count, m, n) @ bases.mT
        earlier = bases @ self.removed
        sample_noise = self.basis.T @ (self.noise @ self.basis)
        products = cross @ cross.mT - earlier @ earlier.mT - noise + sample_noise
        return np.asarray(np.linalg.eigvalsh(products * np.outer(self.sizes, self.sizes))[:, -1])


@dataclass(frozen=True)
class Tally:
    """The counts that give a test's p value. Those of several batches can be added."""

    permuted: int  # how many permutations reached the observed statistic
    flipped: int  # how many sign flips did
    overlap: Array  # (m, m): of the permuted bases with the sample's, summed
    count: int  # the number of permutations, and also of sign flips

    @classmethod
    def of(cls, test: Association, drawn: Permutations) -> "Tally":
        """Apply one batch of permutations and sign flips to the test."""
        threshold = test.observed * (1 - _ROUNDING)

        def reached(bases: Array) -> int:
            if threshold > test.floor:
                return int(np.sum(test.statistics(bases) >= threshold))
            return len(drawn)

        permuted_bases = test.basis[drawn.orders].mT
        return cls(
            permuted=reached(permuted_bases),
            flipped=reached(drawn.signs[:, None] * test.basis.T),
            overlap=permuted_bases.sum(axis=0) @ test.basis,
            count=len(drawn),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            permuted=self.permuted + other.permuted,
            flipped=self.flipped + other.flipped,
            overlap=self.overlap + other.overlap,
            count=self.count + other.count,
        )

    @property
    def stuck(self) -> bool:
        """Permuting is stuck if so few clusters are alike that it hardly changes the design."""
        return bool(np.linalg.eigvalsh(self.overlap + self.overlap.T)[-1] > 2 * _STUCK * self.count)

    @property
    def p(self) -> float:
        """The p value is the larger of the two, or that of the flips if permuting is stuck."""
        reached = self.flipped if self.stuck else max(self.flipped, self.permuted)
        return (1 + reached) / (1 + self.count)


def _matrix_power(matrices: Array, power: float) -> Array:
    """Raise symmetric matrices (..., m, m) to a power, leaving out directions where they vanish."""
    values, vectors = np.linalg.eigh(matrices)
    kept = values > _ROUNDING * values[..., -1:]
    scales = np.power(values, power, out=np.zeros_like(values), where=kept)
    return np.asarray(vectors * scales[..., None, :] @ vectors.mT)


def _basis_and_sizes(weights: Array) -> tuple[Array, Array]:
    """Return the weights' left singular vectors and singular values, as far as their rank."""
    basis, sizes, _ = robust_svd(weights)
    kept = sizes > _ROUNDING * sizes[0]
    return basis[:, kept], sizes[kept]


def within_strata(weights: Array, nuisance: Array, strata: Array) -> tuple[Array, Array] | None:
    """Return the weights and the nuisance once the strata (n,) are fitted too.

    Returns None if the strata are what is tested, so that a direction of the weights would vanish.
    """
    with_strata = column_basis(np.hstack([nuisance, indicators(strata)]))
    basis, _ = _basis_and_sizes(weights)
    if np.linalg.svd(project_out(with_strata, basis), compute_uv=False)[-1] < 1e-6:
        return None
    return project_out(with_strata, weights), with_strata


def stepping_down(
    scores: Array, weights: Array, nuisance: Array, pairs: tuple[Array, Array], k: int
) -> Iterator[Association]:
    """Yield, for j = 1 to k, the hypothesis that the population's W'X has a rank below j."""
    first = Association.of(scores, weights, nuisance, pairs)
    yield first

    weights = first.basis * first.sizes
    n, m = weights.shape
    noise = first.noise
    if k > 1 and 2 * m < n - nuisance.shape[1]:  # room to estimate the noise free of the signal
        model = np.hstack([nuisance, first.basis])
        noise = noise_gram(project_out(model, scores), model, pairs)
    # Noise pulls the sample's own directions towards the behaviours' principal components, and
    # removing those would leave signal behind. W'(G - D)W is free of that pull.
    brain = project_out(nuisance, first.scores @ (first.scores.T @ weights) - noise @ weights)
    values, directions = leading_eigenpairs(weights.T @ brain, m)
    removed = divide(brain @ directions, np.sqrt(np.maximum(values, 0)))
    for j in range(1, min(k, m)):
        # The images lose the earlier saliences, and their fit on the part of W that made them.
        # Both are orthogonal to the weights that remain.
        earlier = column_basis((first.basis / first.sizes) @ directions[:, :j])
        with_earlier = np.hstack([nuisance, earlier])
        remaining = weights @ directions[:, j:]
        yield Association.of(scores, remaining, with_earlier, pairs, removed[:, :j])
