"""The clusters of voxels or vertices in a thresholded map, and their peaks.

A cluster is a set of neighbours of one sign. `_rank_clusters` measures and orders those of every
table. Only their labelling is done in two ways. Half of a Z map may pass its pointwise cut, and a
graph of so many voxels would take far more memory than labelling the volume. A corrected map needs
the graph, for its surfaces and for its lesser peaks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import members

MOST_PEAKS = 16  # of one cluster
APART_MM = 8


@dataclass(frozen=True)
class Clusters:
    """The m clusters of voxels in a volume, the largest first."""

    sizes: Array  # (m,), in voxels
    peaks: Array  # (m,): the most extreme Z of each
    voxels: Array  # (m, 3): where the peaks are


def _rank_clusters(labels: Array, heights: Array) -> tuple[Array, Array]:
    """Give each cluster's size and the index of its highest member, by size and then by height.

    `labels` numbers the members' clusters from 0. Of members that are equally high, the first
    is taken.
    """
    sizes = np.bincount(labels)
    summits = np.full(len(sizes), -np.inf, heights.dtype)
    np.maximum.at(summits, labels, heights)
    on_summit = np.flatnonzero(heights == summits[labels])
    highest = on_summit[np.unique(labels[on_summit], return_index=True)[1]]
    order = np.lexsort((-heights[highest], -sizes))
    return sizes[order], highest[order]


def find_clusters(z: Array, cut: float) -> Clusters:
    """Find the clusters of |z| >= cut in a volume. Voxels that touch at a corner are neighbours."""
    from scipy.ndimage import label

    # The voxels are listed backwards, so that the peak of a plateau is its last voxel.
    z = np.ascontiguousarray(z)
    sides = {1: z >= cut, -1: z <= -cut}
    passed = np.flatnonzero(sides[1] | sides[-1])[::-1]
    values = z.ravel()[passed]
    labels = np.empty(len(passed), int)
    cluster_count = 0
    for sign, side in sides.items():
        labelled, count = label(side, np.ones((3, 3, 3)))
        of_sign = sign * values > 0
        labels[of_sign] = cluster_count + labelled.ravel()[passed[of_sign]] - 1
        cluster_count += count
        del labelled  # it is as large as the volume
    sizes, highest = _rank_clusters(labels, np.abs(values))
    voxels = np.column_stack(np.unravel_index(passed[highest], z.shape))
    return Clusters(sizes, values[highest], voxels)


def find_peaks(t: Array, neighbours: Any, millimetres: Array) -> Iterator[tuple[int, list[int]]]:
    """Yield each cluster's size and its peaks, the largest cluster and its highest peak first.

    The m voxels or vertices that passed have t (m,), sparse neighbours (m, m) and millimetres
    (m, 3). A peak is as high as its neighbours, and is not within APART_MM of a higher peak of its
    cluster.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    if not len(t):
        return
    one, other = neighbours.nonzero()
    same_sign = t[one] * t[other] > 0
    one = one[same_sign]
    other = other[same_sign]
    joined = csr_array((np.ones(len(one), bool), (one, other)), shape=neighbours.shape)
    _, labels = connected_components(joined, directed=False)

    heights = np.abs(t)
    maxima = np.setdiff1d(np.arange(len(t)), one[heights[one] < heights[other]])
    maxima = maxima[np.argsort(-heights[maxima], kind="stable")]
    maxima_by_label = [maxima[positions] for positions in members(labels[maxima])]
    for size, highest in zip(*_rank_clusters(labels, heights), strict=True):
        yield int(size), _spaced_peaks(maxima_by_label[labels[highest]], millimetres)


def _spaced_peaks(maxima: Array, millimetres: Array) -> list[int]:
    """Take local maxima in turn, passing over any that lies near one that was taken."""
    peaks: list[int] = []
    while len(maxima) and len(peaks) < MOST_PEAKS:
        peaks.append(int(maxima[0]))
        distances = np.linalg.norm(millimetres[maxima] - millimetres[maxima[0]], axis=1)
        maxima = maxima[distances > APART_MM]
    return peaks
