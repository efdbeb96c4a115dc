"""Whether images are more similar than independent ones would be. The tests are bootpca's own.

Groups of many images, such as sites and diagnoses, and trends, as with age, are no dependence. So
each test sets the suspect pairs against the next nearest ones, and not against all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import members
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

_COMPONENTS = 300
# The sign tests
_CERTAIN_Z = 4
_MATERIAL_SHARE = 0.55  # of the comparisons, which the suspect pair must win
_CONTROL_LAG = 3  # volumes
# The test of nearest neighbours
_QUERIES = 512
_QUERIES_AT_ONCE = 32
_NEIGHBOURS = 15
_LARGEST_GAP = 10  # times the usual one, so that a few images cannot decide the test
_FEWEST_FOR_PAIRS = 12


@dataclass(frozen=True)
class Similarity:
    """The images as points whose dot products are their similarities, and tests on those."""

    points: Array  # (n, m) of length 1
    clusters: Array  # (n,): similarity within one of these is already allowed for

    @classmethod
    def of(cls, sample: Sample, clusters: Array, sites: Sequence[Array] = ()) -> "Similarity":
        """Half whiten the scores, so that one large component does not decide every comparison.

        The means of the groups that each of `sites` (n,) makes are taken out.
        """
        points = sample.u[:, :_COMPONENTS] * np.sqrt(sample.d[:_COMPONENTS] / sample.d[0])
        for labels in sites:
            for images in members(labels):
                points[images] -= points[images].mean(axis=0)
        points = divide(points, np.linalg.norm(points, axis=1, keepdims=True))
        return cls(points.astype(np.float32), clusters)

    def _similarity(self, first: Array, second: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.points[first], self.points[second]))

    def _sign_test(self, images: Array, suspects: Array, controls: Array) -> bool:
        """Say whether the images are more like their suspects than like their controls."""
        in_other_cluster = self.clusters[images] != self.clusters[suspects]
        images = images[in_other_cluster]
        to_suspects = self._similarity(images, suspects[in_other_cluster])
        to_controls = self._similarity(images, controls[in_other_cluster])
        net_wins = np.sign(to_suspects - to_controls).sum()
        significant = _CERTAIN_Z * len(images) ** 0.5
        material = (2 * _MATERIAL_SHARE - 1) * len(images)
        return bool(net_wins > max(significant, material))

    def in_series(self, runs: Array) -> bool:
        """Say whether each image is more like the next of its run than like a later one."""
        images = np.flatnonzero(runs[:-_CONTROL_LAG] == runs[_CONTROL_LAG:])
        return self._sign_test(images, images + 1, images + _CONTROL_LAG)

    def in_groups(self, labels: Array) -> bool:
        """Say whether each image is more like one of its group than like one of the next group."""
        order = np.argsort(labels, kind="stable")
        _, firsts, sizes = np.unique(labels[order], return_index=True, return_counts=True)
        group = np.repeat(np.arange(len(sizes)), sizes)
        position = np.arange(len(order)) - firsts[group]
        tested = np.flatnonzero(position + 1 < sizes[group])  # all but each group's last
        # The control has the suspect's position, so that visits or conditions are compared alike.
        next_group = (group[tested] + 1) % len(sizes)
        controls: Array = firsts[next_group] + (position[tested] + 1) % sizes[next_group]
        return self._sign_test(order[tested], order[tested + 1], order[controls])

    def in_pairs(self) -> bool:
        """Say whether images have a few neighbours that are far nearer than their next ones.

        Among independent images, j log(r_(j+1) / r_j) is about exponential, with one mean for all
        j, where r_j is the distance to the j-th nearest. Repeats open a gap at some small j.
        """
        n = len(self.points)
        largest_cluster = int(np.bincount(self.clusters).max())
        n_gaps = min(_NEIGHBOURS, (n - largest_cluster) // 2)
        if min(2 * n_gaps, self.points.shape[1]) < _FEWEST_FOR_PAIRS:
            return False
        queries: Array = np.unique(np.linspace(0, n - 1, _QUERIES).astype(int))
        batches = np.array_split(queries, 1 + len(queries) // _QUERIES_AT_ONCE)
        distances = np.vstack([self._nearest_distances(batch, n_gaps + 1) for batch in batches])
        gaps = np.diff(np.log(np.maximum(distances, 1e-5)), axis=1) * np.arange(1, n_gaps + 1)
        early_gaps, later_gaps = np.split(gaps, [n_gaps // 3], axis=1)
        # An exponential's mean is its median over log 2.
        pooled_mean = np.median(later_gaps) / np.log(2)
        usual_gaps = np.maximum(pooled_mean, later_gaps.mean(axis=1, keepdims=True))
        mean_ratios = np.minimum(divide(early_gaps, usual_gaps), _LARGEST_GAP).mean(axis=0)
        return bool(mean_ratios.max() > 1.5 + 6 / np.sqrt(len(queries)))

    def _nearest_distances(self, queries: Array, count: int) -> Array:
        """Return the sorted distances (queries, count) to the nearest images of other clusters."""
        distances = 1 - self.points[queries] @ self.points.T
        distances[self.clusters[queries, None] == self.clusters] = np.inf
        return np.sort(np.partition(distances, count - 1)[:, :count])
