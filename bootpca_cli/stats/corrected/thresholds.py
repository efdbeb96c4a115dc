"""Adjusted p values for the voxels of a t map, and null maps for components.

The permutation test is bootpca's own. The false discovery rate is Benjamini and Hochberg's, as
`scipy.stats.false_discovery_control` computes it.

A component's scores are permuted against each voxel's h, within strata and net of the covariates.
The largest correlation over voxels gives the null distribution of the smallest p value of the
corrected t. Clusters trade places whole, with others of their size and stratum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels import maxima
from bootpca_cli.kernels.rounded import RoundedWeights
from bootpca_cli.stats.bootstrap.resampling import Scheme, generator, members
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.linalg import divide, project_out
from bootpca_cli.stats.pca.sample import Sample

_PERMUTATION_STREAM = 1
_LEAST_TAIL = 1e-100


def exchangeable(scheme: Scheme) -> list[Array]:
    """Return sets (units, size) of images, whose units may trade places.

    The units of a set are of one stratum and one size.
    """
    clusters = scheme.cluster_members
    sets = []
    for stratum in scheme.stratum_clusters:
        sizes = np.array([len(clusters[cluster]) for cluster in stratum])
        for same_size in members(sizes):
            sets.append(np.array([clusters[cluster] for cluster in stratum[same_size]]))
    return sets


def _permutations(sets: list[Array], n: int, seed: int, count: int) -> Array:
    """Return orders (count, n) of the images, in which units trade places within their sets."""
    orders = np.empty((count, n), dtype=int)
    for index, order in enumerate(orders):
        rng = generator(seed, index, _PERMUTATION_STREAM)
        for images in sets:
            order[images] = rng.permutation(images)
    return orders


@dataclass(frozen=True)
class ScorePermutations:
    """Each component's scores, with whole units permuted. It is a `maps.Null`.

    The errors that it draws from are the scaled responses of a `Correction`.
    """

    dof: Array  # (K,): the degrees of freedom of the sample's t maps
    directions: Array  # (K, count, n): the permuted scores
    # For clusters, each set with the root (K, size, size) of its scores' covariance within a unit.
    roots: list[tuple[Array, Array]]
    shuffled_dof: int  # the degrees of freedom of the draws

    @classmethod
    def of(
        cls, sample: Sample, correction: Correction, scheme: Scheme, seed: int, count: int
    ) -> "ScorePermutations":
        """Draw `count` permutations, and apply them to each corrected component's scores."""
        sets = exchangeable(scheme)
        orders = _permutations(sets, sample.n, seed, count)
        scores = sample.u[:, : correction.k].T.copy()
        directions = np.empty((correction.k, count, sample.n), dtype=np.float32)
        if not scheme.clustered:
            for j, score in enumerate(scores):
                residuals = project_out(np.column_stack([sample.design, score]), score[orders].T)
                length = np.linalg.norm(residuals, axis=0)
                directions[j] = divide(residuals, length * (length > 1e-6)).T
            return cls(correction.dof, directions, [], max(sample.dof - 2, 1))

        roots = []
        for images in sets:
            scores[:, images] -= scores[:, images].mean(axis=1, keepdims=True)
            root = np.linalg.qr(scores[:, images], mode="r") / np.sqrt(max(len(images) - 1, 1))
            roots.append((images, root))
        for j, score in enumerate(scores):
            directions[j] = score[orders]
        dof = max(len(scheme.cluster_members) - len(sets) - 1, 1)
        return cls(correction.dof, directions, roots, dof)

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
            responses = self._standardised(errors, k)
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
        """Correlate each permuted score with the responses, over the units, giving (draws, w)."""
        correlations: Array = self.directions[k, which] @ self._standardised(responses, k)
        correlations[self._unchanged[k, which]] = 1
        return correlations

    def _standardised(self, responses: Array, k: int) -> Array:
        """Scale responses (n, w), in float32, so that their products are correlations."""
        if self.roots:
            parts = (root[k] @ responses[images] for images, root in self.roots)
            variance = sum(np.sum(part**2, axis=(0, 1)) for part in parts)
            responses = divide(responses, np.sqrt(variance * (self.shuffled_dof + 1)))
        return responses.astype(np.float32, copy=False)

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


def t_of_correlation(r: Array, dof: float) -> Array:
    """Return the t statistics of correlations. They stay finite where r is 1."""
    return np.asarray(r * np.sqrt(dof / np.maximum(1 - r * r, 2e-12)))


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
