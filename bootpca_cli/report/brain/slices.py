"""Slices through a volume, with the subject's left on the left."""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.report.brain.backgrounds import Background
from bootpca_cli.report.brain.strips import Strip

_SLICES = 7
_MARGIN = 0.06  # around a slice, as a share of its length
_FINEST = 400  # pixels along a slice


def slice_strip(
    grid: Grid, background: Background, axis: int, guessed: bool, planes: Sequence[int] = ()
) -> Strip:
    """Make a strip of slices across an axis, at the indices `planes` or else spread over the mask.

    `guessed` says whether left and right are a guess.
    """
    across, up = (other for other in range(3) if other != axis)
    positions = np.array(planes) if planes else _even_planes(grid, (across, up))
    frame = background.frame(grid)
    indices = [positions] * 3
    pixel_mm = np.ones(3)
    for along in (across, up):
        first, last = frame[:, along]
        padding = int(np.ceil(_MARGIN * (last - first + 1)))
        length = last - first + 1 + 2 * padding
        # Several pixels to a voxel, so that a finer background keeps its detail.
        zoom = max(1, min(round(grid.sizes[along] / background.voxel_mm), _FINEST // length))
        indices[along] = first - padding - 0.5 + (np.arange(length * zoom) + 0.5) / zoom
        pixel_mm[along] = grid.sizes[along] / zoom

    def side_by_side(lattice: Array) -> Array:
        return np.hstack(list(lattice.transpose(axis, up, across)[:, ::-1]))

    return Strip(
        flat_indices=side_by_side(grid.flat_indices_at(indices)),
        greys=side_by_side(background.greys(grid, indices)),
        captions=_captions(grid, axis, positions),
        aspect=pixel_mm[up] / pixel_mm[across],
        sides=_side_letters(axis, guessed),
    )


def fullest_planes(grid: Grid, axis: int, values: Array, count: int) -> list[int]:
    """Choose up to `count` planes that lie apart, and hold the most of a flat map's peaks."""
    first, last = grid.box()[:, axis]
    planes = np.moveaxis(grid.flat_indices, axis, 0)[first : last + 1]
    scaled = np.nan_to_num(values) / (np.nanmax(np.abs(values)) or 1)
    # Fourth powers let one blob outweigh a plane full of noise.
    weights = np.append(np.square(np.square(scaled)), np.zeros(1))  # the 0 is for OUTSIDE
    totals = np.array([weights[plane].sum() for plane in planes])
    apart = max(len(totals) // (3 * count), 1)
    chosen: list[int] = []
    for plane in np.argsort(-totals, kind="stable").tolist():
        if len(chosen) < count and all(abs(plane - other) >= apart for other in chosen):
            chosen.append(plane)
    return sorted(int(first) + plane for plane in chosen)


def _even_planes(grid: Grid, in_plane: tuple[int, int]) -> Array:
    """Spread the slices over the planes that have at least a tenth of the fullest one's voxels."""
    voxel_counts = (grid.flat_indices != OUTSIDE).sum(axis=in_plane)
    usable = np.flatnonzero(voxel_counts >= 0.1 * voxel_counts.max())
    count = min(_SLICES, len(usable))
    evenly = ((np.arange(count) + 0.5) * len(usable) / count).astype(int)
    return np.asarray(usable[evenly])


def _captions(grid: Grid, axis: int, positions: Array) -> list[str]:
    """Name each slice by the coordinate of its middle."""
    centres = np.tile([*(np.array(grid.flat_indices.shape) - 1) / 2, 1], (len(positions), 1))
    centres[:, axis] = positions
    return [f"{'xyz'[axis]} = {mm:z.{grid.decimals}f}" for mm in centres @ grid.affine[axis]]


def _side_letters(axis: int, guessed: bool) -> tuple[str, str]:
    if axis == 0:
        return "P", "A"
    return ("L?", "R?") if guessed else ("L", "R")
