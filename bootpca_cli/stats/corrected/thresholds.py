"""Adjusted p values for the voxels of a component.

The permutation test is bootpca's own. The false discovery rate is Benjamini and Hochberg's, as
`scipy.stats.false_discovery_control` computes it.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme, generator, members
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.linalg import divide, project_out
from bootpca_cli.stats.pca.sample import Sample

_PERMUTATION_STREAM = 1


def exchangeable(scheme: Scheme) -> list[Array]:
    """Sets (units, size) of images. A set's units, of one stratum and size, may trade places."""
    clusters, sets = scheme.cluster_members, []
    for group in scheme.stratum_clusters:
        sizes = np.array([len(clusters[cluster]) for cluster in group])
        sets += [np.array([clusters[c] for c in group[same]]) for same in members(sizes)]
    return sets


@dataclass(frozen=True)
class Shuffles:
    """Each component's scores, with whole units permuted."""

    directions: Array  # (K, count, n)
    # For clusters, each set with the root (K, size, size) of its scores' covariance within a unit.
    roots: list[tuple[Array, Array]]
    freedom: int

    @classmethod
    def of(cls, sample: Sample, k: int, scheme: Scheme, seed: int, count: int) -> "Shuffles":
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
            return cls(directions, [], max(sample.freedom - 2, 1))
        roots = []
        for images in sets:
            scores[:, images] -= scores[:, images].mean(axis=1, keepdims=True)
            root = np.linalg.qr(scores[:, images], mode="r") / np.sqrt(max(len(images) - 1, 1))
            roots.append((images, root))
        for j, score in enumerate(scores):
            directions[j] = score[orders]
        return cls(directions, roots, max(len(scheme.cluster_members) - len(sets) - 1, 1))

    def largest_correlations(self, correction: Correction, tile: Array) -> Array:
        """(K, count): over a tile's voxels, the largest |r| of h with each shuffled score."""
        voxels, largest = correction.split(tile), np.empty(self.directions.shape[:2])
        for k, shuffled in enumerate(self.directions):
            responses = correction.responses(voxels, k)
            responses *= divide(np.ones(1), self._length(responses, k))
            correlations = responses.T.astype(np.float32) @ shuffled.T
            largest[k] = np.abs(correlations, out=correlations).max(axis=0, initial=0)
        largest[~self.directions.any(axis=2)] = 1  # a shuffle that changes nothing is a tie
        return largest

    def _length(self, responses: Array, k: int) -> Array:
        """(w,): what makes a product with a shuffled score a correlation over the units."""
        if not self.roots:
            return np.asarray(np.linalg.norm(responses, axis=0))
        variance = sum(
            np.sum((root[k] @ responses[images]) ** 2, axis=(0, 1)) for images, root in self.roots
        )
        return np.asarray(np.sqrt(variance * (self.freedom + 1)))


def p_values(t: Array, freedom: float) -> Array:
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(freedom, -np.abs(t, dtype=np.float64)))


def family_wise(p: Array, largest: Array, freedom: int) -> Array:
    """Single-step adjusted p values, from the largest |r| (count,) of each permutation."""
    r = np.minimum(largest, 1 - 1e-12)
    smallest = np.sort(p_values(r * np.sqrt(freedom / (1 - r**2)), freedom))
    return np.asarray((1 + np.searchsorted(smallest, p, side="right")) / (1 + len(largest)))


def false_discovery(p: Array) -> Array:
    """Benjamini and Hochberg's adjusted p values."""
    order = np.argsort(p)[::-1]
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted
