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
from bootpca_cli.stats.bootstrap.resampling import Scheme, generator, members
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.linalg import divide, project_out
from bootpca_cli.stats.pca.sample import Sample

_PERMUTATION_STREAM = 1
_LEAST_TAIL = 1e-100


def exchangeable(scheme: Scheme) -> list[Array]:
    """Sets (units, size) of images. A set's units, of one stratum and size, may trade places."""
    clusters, sets = scheme.cluster_members, []
    for group in scheme.stratum_clusters:
        sizes = np.array([len(clusters[cluster]) for cluster in group])
        sets += [np.array([clusters[c] for c in group[same]]) for same in members(sizes)]
    return sets


@dataclass(frozen=True)
class Shuffles:
    """Each component's scores, with whole units permuted. It is a `maps.Null`."""

    freedom: Array  # (K,), of the sample's t maps
    directions: Array  # (K, count, n)
    # For clusters, each set with the root (K, size, size) of its scores' covariance within a unit.
    roots: list[tuple[Array, Array]]
    shuffled_freedom: int

    @classmethod
    def of(
        cls, sample: Sample, correction: Correction, scheme: Scheme, seed: int, count: int
    ) -> "Shuffles":
        k = correction.k
        sets, orders = exchangeable(scheme), np.empty((count, sample.n), dtype=int)
        for index, order in enumerate(orders):
            rng = generator(seed, index, _PERMUTATION_STREAM)
            for images in sets:
                order[images] = rng.permutation(images)
        directions = np.empty((k, count, sample.n), dtype=np.float32)
        scores = sample.u[:, :k].T.copy()
        if not scheme.clustered:
            for j, score in enumerate(scores):
                left = project_out(np.column_stack([sample.design, score]), score[orders].T)
                length = np.linalg.norm(left, axis=0)
                directions[j] = divide(left, length * (length > 1e-6)).T
            return cls(correction.freedom, directions, [], max(sample.freedom - 2, 1))
        roots = []
        for images in sets:
            scores[:, images] -= scores[:, images].mean(axis=1, keepdims=True)
            root = np.linalg.qr(scores[:, images], mode="r") / np.sqrt(max(len(images) - 1, 1))
            roots.append((images, root))
        for j, score in enumerate(scores):
            directions[j] = score[orders]
        freedom = max(len(scheme.cluster_members) - len(sets) - 1, 1)
        return cls(correction.freedom, directions, roots, freedom)

    @property
    def count(self) -> int:
        return int(self.directions.shape[1])

    def comparable(self, t: Array, k: int) -> Array:
        from scipy.special import stdtrit

        tail = np.maximum(p_values(t, self.freedom[k]) / 2, _LEAST_TAIL)
        return np.asarray(np.copysign(stdtrit(self.shuffled_freedom, tail), t))

    def largest(self, errors: Array, k: int) -> Array:
        found = self._correlations(errors, k, slice(None))
        largest = np.maximum(found.max(axis=1), -found.min(axis=1), dtype=np.float64)
        return t_of_correlation(largest, self.shuffled_freedom)

    def draws(self, errors: Array, k: int, which: slice) -> Array:
        return t_of_correlation(self._correlations(errors, k, which), self.shuffled_freedom)

    def _correlations(self, responses: Array, k: int, which: slice) -> Array:
        """(draws, w): of each shuffled score with the responses, over the units."""
        if self.roots:
            parts = (root[k] @ responses[images] for images, root in self.roots)
            variance = sum(np.sum(part**2, axis=(0, 1)) for part in parts)
            responses = divide(responses, np.sqrt(variance * (self.shuffled_freedom + 1)))
        correlations: Array = self.directions[k, which] @ responses.astype(np.float32, copy=False)
        correlations[self._idle[k, which]] = 1
        return correlations

    @cached_property
    def _idle(self) -> Array:
        """(K, count): the shuffles that change nothing, and so are ties."""
        return np.asarray(~self.directions.any(axis=2))


def p_values(t: Array, freedom: float) -> Array:
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(freedom, -np.abs(t, dtype=np.float64)))


def t_of_correlation(r: Array, freedom: float) -> Array:
    return np.asarray(r * np.sqrt(freedom / np.maximum(1 - r * r, 2e-12)))


def family_wise(values: Array, largest: Array) -> Array:
    """Single-step adjusted p values, from each draw's largest (count,) absolute value."""
    reached = len(largest) - np.searchsorted(np.sort(largest), np.abs(values))
    return np.asarray((1 + reached) / (1 + len(largest)))


def false_discovery(p: Array) -> Array:
    """Benjamini and Hochberg's adjusted p values."""
    order = np.argsort(p)[::-1]
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted
