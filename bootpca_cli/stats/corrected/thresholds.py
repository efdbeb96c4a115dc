"""Adjusted p values for the voxels of a t map, and null maps for components.

The permutation test is bootpca's own. The false discovery rate is Benjamini and Hochberg's, as
`scipy.stats.false_discovery_control` computes it.

A component's scores are permuted against each voxel's h, within strata and net of the covariates.
The largest correlation over voxels gives the null distribution of the smallest p value of the
corrected t. That is for independent images. Clusters and time series have the sign flips of
`flips.py`, which need no two units to be alike, and find more where the units are few.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels import maxima
from bootpca_cli.kernels.rounded import RoundedWeights
from bootpca_cli.stats.bootstrap.resampling import Scheme, generator, members
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import t_of_correlation
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

_PERMUTATION_STREAM = 1
_LEAST_TAIL = 1e-100
_NUMBERS_AT_ONCE = 1 << 22  # of the permuted scores


def direction_length(sample: Sample) -> int:
    """Count the numbers that are kept of each permuted score.

    With full rank, a table's variables all lie in the span of the sample's scores. So for a tall
    table, only the part in that span is kept.
    """
    return sample.rank if sample.rank == sample.p < sample.n / 2 else sample.n


def _permutations(strata: list[Array], n: int, seed: int, draws: range) -> Array:
    """Return orders (draws, n) of the images, which trade places within their strata."""
    orders = np.empty((len(draws), n), dtype=int)
    for index, order in zip(draws, orders, strict=True):
        rng = generator(seed, index, _PERMUTATION_STREAM)
        for images in strata:
            order[images] = rng.permutation(images)
    return orders


def _unit_residuals(fitted: Array, rows: Array) -> Array:
    """Take a basis (n, q) out of each row (draws, n), and scale what is left to a length of 1."""
    residuals = rows - (rows @ fitted) @ fitted.T  # `project_out`, but with each draw contiguous
    lengths = np.sqrt(np.vecdot(residuals, residuals))[:, None]
    scales = divide(np.ones(1), lengths * (lengths > 1e-6))
    return np.asarray(np.multiply(residuals, scales, dtype=np.float32, casting="same_kind"))


@dataclass(frozen=True)
class ScorePermutations:
    """Each component's scores, with the images permuted. It is a `maps.Null`.

    The errors that it draws from are the scaled responses of a `Correction`.
    """

    dof: Array  # (K,): the degrees of freedom of the sample's t maps
    directions: Array  # (K, count, n): the permuted scores, or their coordinates in `basis`
    shuffled_dof: int  # the degrees of freedom of the draws
    basis: Array | None  # (n, rank), orthonormal

    @classmethod
    def of(
        cls, sample: Sample, correction: Correction, scheme: Scheme, seed: int, count: int
    ) -> "ScorePermutations":
        """Draw `count` permutations, and apply them to each corrected component's scores."""
        strata = members(scheme.strata)
        length = direction_length(sample)
        basis = sample.u.astype(np.float32) if length < sample.n else None
        directions = np.empty((correction.k, count, length), dtype=np.float32)
        batch = max(_NUMBERS_AT_ONCE // sample.n, 1)
        for start in range(0, count, batch):
            draws = range(start, min(start + batch, count))
            orders = _permutations(strata, sample.n, seed, draws)
            for j, score in enumerate(sample.u[:, : correction.k].T.copy()):
                permuted = _unit_residuals(np.column_stack([sample.design, score]), score[orders])
                directions[j, start : draws.stop] = permuted if basis is None else permuted @ basis
        return cls(correction.dof, directions, max(sample.dof - 2, 1), basis)

    @property
    def count(self) -> int:
        """This is the number of draws."""
        return int(self.directions.shape[1])

    def comparable(self, t: Array, k: int) -> Array:
        """Return the t map that has the same p values on the draws' degrees of freedom."""
        from scipy.special import stdtrit

        tail = np.maximum(p_values(t, self.dof[k]) / 2, _LEAST_TAIL)
        return np.asarray(np.copysign(stdtrit(self.shuffled_dof, tail), t))

    def as_sample_t(self, largest: Array, k: int) -> Array:
        """Return the values that have the same p on the sample's degrees of freedom."""
        from scipy.special import stdtrit

        tail = p_values(largest, self.shuffled_dof) / 2
        matching = -stdtrit(self.dof[k], np.maximum(tail, _LEAST_TAIL))
        return np.where(tail > _LEAST_TAIL, np.maximum(matching, 0), np.inf)

    def largest(self, errors: Array, k: int) -> Array:
        """Return each draw's largest |t| (count,)."""
        if kernels := maxima.kernels_for(self.directions):
            responses = self._coordinates(errors)
            largest = maxima.largest_products(
                kernels, self._rounded[k], responses, self._unchanged[k]
            )
        else:
            correlations = self._correlations(errors, k, slice(None))
            largest = np.maximum(correlations.max(axis=1), -correlations.min(axis=1))
        return t_of_correlation(largest.astype(np.float64), self.shuffled_dof)

    def draws(self, errors: Array, k: int, which: slice) -> Array:
        """Return the null t maps (draws, w) of the draws `which`."""
        return t_of_correlation(self._correlations(errors, k, which), self.shuffled_dof)

    def _correlations(self, responses: Array, k: int, which: slice) -> Array:
        """Correlate each permuted score with the responses, giving (draws, w)."""
        correlations: Array = self.directions[k, which] @ self._coordinates(responses)
        correlations[self._unchanged[k, which]] = 1
        return correlations

    def _coordinates(self, responses: Array) -> Array:
        """Give responses (n, w) in float32, in the coordinates of the directions."""
        responses = responses.astype(np.float32, copy=False)
        return responses if self.basis is None else np.asarray(self.basis.T @ responses)

    @cached_property
    def _rounded(self) -> list[RoundedWeights]:
        return [RoundedWeights.of(directions) for directions in self.directions]

    @cached_property
    def _unchanged(self) -> Array:
        """These permutations (K, count) change nothing, and so are ties."""
        return np.asarray(~self.directions.any(axis=2))


def p_values(t: Array, dof: float) -> Array:
    """Return the two-sided p values of t statistics."""
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(dof, -np.abs(t, dtype=np.float64)))


def family_wise(values: Array, largest: Array) -> Array:
    """Return single-step adjusted p values, from each draw's largest absolute value (count,)."""
    reached = len(largest) - np.searchsorted(np.sort(largest), np.abs(values))
    return np.asarray((1 + reached) / (1 + len(largest)))


def false_discovery(p: Array) -> Array:
    """Return Benjamini and Hochberg's adjusted p values."""
    order = np.argsort(p)[::-1]
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted


def passes(corrp: Array, level: float) -> Array:
    """Say where a map of 1 - p reaches the level. The map may be in single precision."""
    return np.asarray(corrp >= level - 1e-7)
