"""Blobs of a thresholded map, which imagers call clusters, and their peaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import members

MOST_PEAKS, APART_MM = 16, 8


@dataclass(frozen=True)
class Clusters:
    """Largest first."""

    sizes: Array  # (m,), in voxels
    peaks: Array  # (m,): the most extreme Z of each
    voxels: Array  # (m, 3): where the peaks are


def find_clusters(z: Array, cut: float) -> Clusters:
    """In a volume. Voxels of one sign that touch, even at a corner, are one blob."""
    from scipy.ndimage import label

    flat, found = z.ravel(), []
    for sign, passed in ((1, z >= cut), (-1, z <= -cut)):
        members = np.flatnonzero(passed)
        own, heights = label(passed, np.ones((3, 3, 3)))[0][passed] - 1, sign * flat[members]
        sizes = np.bincount(own)
        at = members[np.lexsort((heights, own))[sizes.cumsum() - 1]]  # each blob's highest
        found.append((sizes, flat[at], at))
    sizes, peaks, at = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((-np.abs(peaks), -sizes))
    voxels = np.column_stack(np.unravel_index(at[order], z.shape))
    return Clusters(sizes[order], peaks[order], voxels)


def find_peaks(t: Array, neighbours: Any, millimetres: Array) -> Iterator[tuple[int, list[int]]]:
    """Each blob's size and peaks, the largest blob and its highest peak first.

    For the m places that passed: t (m,), their sparse neighbours (m, m), and where they are (m, 3).
    A peak is as high as its neighbours, and is not within APART_MM of a higher peak of its blob.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    one, other = neighbours.nonzero()
    alike, heights = t[one] * t[other] > 0, np.abs(t)
    one, other = one[alike], other[alike]
    joined = csr_array((np.ones(len(one), bool), (one, other)), shape=neighbours.shape)
    labels = connected_components(joined, directed=False)[1]
    tops = np.setdiff1d(np.arange(len(t)), one[heights[one] < heights[other]])
    tops, sizes = tops[np.argsort(-heights[tops], kind="stable")], np.bincount(labels)
    by_blob = [tops[own] for own in members(labels[tops])] if len(t) else []
    for left in sorted(by_blob, key=lambda own: (-sizes[labels[own[0]]], -heights[own[0]])):
        peaks: list[int] = []
        while len(left) and len(peaks) < MOST_PEAKS:
            peaks.append(int(left[0]))
            distances = np.linalg.norm(millimetres[left] - millimetres[left[0]], axis=1)
            left = left[distances > APART_MM]
        yield int(sizes[labels[peaks[0]]]), peaks
