"""Threshold-free cluster enhancement, of Smith and Nichols (2009), as an exact integral.

A voxel's value is the integral, over heights h up to its own, of h^2 times a power of the size of
its cluster at h. Using it on bootpca's own null maps is what gives a test.

Voxels are neighbours if they touch at a face, edge or corner, and vertices if they share an edge.
Height has the power 2. Extent, which is a count of voxels or vertices, has the power 0.5, or 1 for
data that lie on a surface alone.

As h falls, a cluster changes only when a voxel joins it, so the integral is a sum with a term for
each voxel. Below, voxels are numbered by their rank from the highest, and a cluster by the rank of
its peak. Where two clusters meet, at a saddle, that with the higher peak absorbs the other.

Each draw is needed as a whole map, so the draws are made in batches that fit `--memory`, and each
batch reads the data again.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels import library
from bootpca_cli.kernels.tfce import Enhancer
from bootpca_cli.lattice import Lattice

_WORKING_BYTES = 144  # for each voxel, at most
_COMPILED_BYTES = 64  # the same for the kernels
_BANDS = 24  # of heights, whose edges are looked at together
_SMALLEST_BAND = 2048  # voxels


@dataclass(frozen=True)
class Enhancement:
    """Enhances t maps of p voxels, given which of them are neighbours."""

    neighbours: Any  # a `Lattice`, or a sparse graph (p, p)
    extent_power: float  # 0.5 for volumes, and 1 for surfaces

    @property
    def _p(self) -> int:
        is_lattice = isinstance(self.neighbours, Lattice)
        return len(self.neighbours.cells) if is_lattice else int(self.neighbours.shape[0])

    @property
    def _graph(self) -> Any:
        return self.neighbours.graph if isinstance(self.neighbours, Lattice) else self.neighbours

    @property
    def nbytes(self) -> int:
        """The table of neighbours takes about so many bytes."""
        if library.chosen() and isinstance(self.neighbours, Lattice):
            return self.neighbours.cells.nbytes
        return int(5 * self._graph.nnz)

    @property
    def working_bytes(self) -> int:
        """Enhancing one map needs at most so many bytes."""
        return (_COMPILED_BYTES if library.chosen() else _WORKING_BYTES) * self._p

    def __call__(self, t: Array) -> Array:
        """Return the unsigned enhancement (p,) of a t map. Opposite signs are never joined."""
        if kernels := library.chosen():
            return Enhancer(kernels, self.neighbours, self.extent_power).enhanced(t)
        t = np.asarray(t, np.float32)  # as the draws are, so that a draw equal to the map ties
        enhanced = np.zeros(len(t), np.float32)
        for heights in (t, -t):
            voxels = np.flatnonzero(heights > 0)
            if len(voxels):
                voxels = voxels[np.argsort(-heights[voxels])]
                tree = _ClusterTree.grow(self._graph, voxels)
                enhanced[voxels] = tree.integrals(heights[voxels], self.extent_power)
        return enhanced

    def largest(self, maps: Iterable[Array]) -> Array:
        """Return the largest enhanced value (b,) of each of b t maps."""
        if kernels := library.chosen():
            return Enhancer(kernels, self.neighbours, self.extent_power).largest(maps)
        return np.array([self(t).max() for t in maps])


@dataclass(frozen=True)
class _ClusterTree:
    """How the clusters of m voxels grow and meet as the height falls."""

    cluster: Array  # (m,): the one that each voxel is in, at its own height
    saddle: Array  # (m,): for a cluster that is absorbed, the voxel at which it is; otherwise m

    @classmethod
    def grow(cls, neighbours: Any, voxels: Array) -> "_ClusterTree":
        """Add the `voxels`, which are in order of falling height, a band of them at a time."""
        count = len(voxels)
        ranks = np.arange(count, dtype=np.int32)
        rank_of = np.full(neighbours.shape[0], count, np.int32)
        rank_of[voxels] = ranks
        cluster = ranks.copy()
        current = ranks.copy()  # each voxel's cluster, after the bands so far
        absorber = ranks.copy()
        saddle = np.full(count, count, np.int32)
        width = max(count // _BANDS + 1, _SMALLEST_BAND)
        for start in range(0, count, width):
            band = slice(start, start + width)
            rows = neighbours[voxels[band]]
            lower = np.repeat(ranks[band], np.diff(rows.indptr))
            higher = rank_of.take(rows.indices)
            rising = np.flatnonzero(higher < lower)
            lower = lower.take(rising)
            higher = higher.take(rising)

            # A voxel is in the cluster of any higher neighbour. That settles nearly every edge.
            np.minimum.at(current, lower, current.take(higher))
            current[band] = _roots(current, current[band])
            meetings = _first_meetings(current.take(lower), current.take(higher), lower)
            absorbed = _merge(meetings, absorber, saddle)

            cluster[band] = current[band]
            pending = ranks[band]
            while len(pending := pending[saddle[cluster[pending]] <= pending]):
                cluster[pending] = absorber[cluster[pending]]
            if absorbed:
                current[absorbed] = _roots(absorber, absorber[absorbed])
                current[: band.stop] = current.take(current[: band.stop])
        return cls(cluster, saddle)

    def integrals(self, heights: Array, extent_power: float) -> Array:
        """Return each voxel's enhanced value (m,), given the falling `heights` (m,)."""
        count = len(heights)
        members = np.bincount(self.cluster, minlength=count)
        peaks = np.flatnonzero(members)
        # From here on the voxels lie cluster by cluster, each from its peak downwards.
        order = np.sort(self.cluster.astype(np.int64) * count + np.arange(count)) % count
        lengths = members[peaks]
        lasts = np.cumsum(lengths) - 1

        # A cluster's absorber has a higher peak, so the lowest peaks' sizes are known first.
        absorbed = np.flatnonzero(self.saddle[peaks] < count)
        saddles = self.saddle[peaks[absorbed]]
        absorbers = np.searchsorted(peaks, self.cluster[saddles])
        merges = list(zip(absorbed.tolist(), absorbers.tolist(), strict=True))
        final_sizes = lengths.tolist()
        for child, parent in reversed(merges):
            final_sizes[parent] += final_sizes[child]
        gains = 1 + np.bincount(saddles, np.take(final_sizes, absorbed), minlength=count)
        sizes = _running_sums(gains[order], lengths)

        # The integral of h^2 is h^3 / 3. A size holds down to the next voxel, the saddle or 0.
        cubes = np.append(heights.astype(np.float64) ** 3 / 3, 0)
        following = np.roll(order, -1)
        following[lasts] = self.saddle[peaks]
        terms = sizes**extent_power * (cubes[order] - cubes[following])
        values = np.empty(count)
        values[order] = _running_sums(terms[::-1], lengths[::-1])[::-1]

        # Below its saddle, a cluster gains whatever the saddle does.
        below_saddle = np.zeros(len(peaks))
        below_saddle[absorbed] = values[saddles]
        inherited = below_saddle.tolist()
        for child, parent in merges:
            inherited[child] += inherited[parent]
        values[order] += np.repeat(inherited, lengths)
        return values


def _roots(parents: Array, nodes: Array) -> Array:
    """Follow each node's parents up to the root, which is its own parent."""
    while not np.array_equal(above := parents.take(nodes), nodes):
        nodes = above
    return nodes


def _first_meetings(one: Array, other: Array, voxels: Array) -> list[list[int]]:
    """List each pair of different clusters with the first of the `voxels` between them.

    The list is in the order of those voxels.
    """
    crossing = np.flatnonzero(one != other)
    pairs = one[crossing].astype(np.int64) << 32 | other[crossing]
    first = crossing[np.sort(np.unique(pairs, return_index=True)[1])]
    return list(np.column_stack([one[first], other[first], voxels[first]]).tolist())


def _merge(meetings: list[list[int]], absorber: Array, saddle: Array) -> list[int]:
    """Join clusters by union-find, fill in `absorber` and `saddle`, and list the absorbed."""
    parents: dict[int, int] = {}

    def find(cluster: int) -> int:
        root = cluster
        while root in parents:
            root = parents[root]
        if root != cluster:
            parents[cluster] = root
        return root

    for one, other, voxel in meetings:
        one, other = find(one), find(other)
        if one != other:
            higher, lower = (one, other) if one < other else (other, one)
            parents[lower] = absorber[lower] = higher
            saddle[lower] = voxel
    return list(parents)


def _running_sums(values: Array, lengths: Array) -> Array:
    """Return cumulative sums that start again with each stretch of these lengths."""
    sums = np.cumsum(values)
    before = np.append(0, sums[np.cumsum(lengths)[:-1] - 1])
    return np.asarray(sums - np.repeat(before, lengths))
