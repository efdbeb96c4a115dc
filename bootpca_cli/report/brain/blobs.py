"""Blobs of a Z map, which imagers call clusters.

scipy.ndimage finds the same ones, but importing it and labelling every voxel would take a fifth of
the time of `render`. This joins runs of voxels, of which there are far fewer.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array


@dataclass(frozen=True)
class Blobs:
    """Largest first."""

    sizes: Array  # (m,), in voxels
    peaks: Array  # (m,): the most extreme Z of each
    voxels: Array  # (m, 3): where the peaks are


def _roots(count: int, first: Array, second: Array) -> Array:
    """For each of `count` things, the lowest one that a chain of these pairs joins it to."""
    roots = np.arange(count)
    while (apart := roots[first] != roots[second]).any():
        first, second = first[apart], second[apart]
        ends = roots[first], roots[second]
        np.minimum.at(roots, np.maximum(*ends), np.minimum(*ends))
        while (roots != (higher := roots[roots])).any():
            roots = higher
    return roots


def _label(members: Array, shape: tuple[int, ...]) -> Array:
    """A blob's number for each of these ascending flat indices, none on the volume's faces."""
    opens = np.diff(members, prepend=-2) > 1
    starts, ends = members[opens], members[np.roll(opens, -1)]
    pairs = []
    for x, y in ((0, 1), (1, -1), (1, 0), (1, 1)):  # the later half of the eight rows around
        shift = (x * shape[1] + y) * shape[2]
        low = np.searchsorted(ends, starts + shift - 1)
        counts = np.searchsorted(starts, ends + shift + 1, "right") - low
        touched = np.arange(counts.sum()) + np.repeat(low - counts.cumsum() + counts, counts)
        pairs.append([np.repeat(np.arange(len(starts)), counts), touched])
    roots = _roots(len(starts), *np.hstack(pairs))
    return np.asarray(np.unique(roots, return_inverse=True)[1][opens.cumsum() - 1])


def find_blobs(z: Array, cut: float) -> Blobs:
    """In a volume. Voxels of one sign that touch, even at a corner, are one blob."""
    padded, found = np.pad(z, 1), []
    flat = padded.ravel()
    for sign, members in ((1, np.flatnonzero(flat >= cut)), (-1, np.flatnonzero(flat <= -cut))):
        own, heights = _label(members, padded.shape), sign * flat[members]
        sizes = np.bincount(own)
        tops, at = np.zeros(len(sizes), flat.dtype), np.zeros(len(sizes), int)
        np.maximum.at(tops, own, heights)
        highest = heights == tops[own]
        at[own[highest]] = members[highest]
        found.append((sizes, sign * tops, at))
    sizes, peaks, at = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((-np.abs(peaks), -sizes))
    voxels = np.column_stack(np.unravel_index(at[order], padded.shape)) - 1
    return Blobs(sizes[order], peaks[order], voxels)
