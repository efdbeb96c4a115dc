"""Where `--view` and `--slices` cut a volume.

`--slices` gives the cuts in millimetres, and the nearest plane of voxels is drawn. A bare number
applies to every `--view`; `x=-40` is for that plane alone, and adds it.

A mask of one slice is shown in its own plane.
"""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.errors import UsageError
from bootpca_cli.io.anatomy.grid import Grid

AXES = {"sagittal": 0, "coronal": 1, "axial": 2}


def chosen_planes(grid: Grid, views: Sequence[str], cuts: Sequence[str]) -> dict[str, list[int]]:
    """Give the indices at which each view is cut. A view with none is left to choose its own."""
    planes: dict[str, list[int]] = {view: [] for view in views}
    for cut in map(str, cuts):
        letter, _, mm = cut.replace(" ", "").lower().rpartition("=")
        cut_views = [list(AXES)["xyz".index(letter)]] if letter else list(dict.fromkeys(views))
        for view in cut_views:
            planes.setdefault(view, []).append(_nearest_plane(grid, AXES[view], float(mm)))
    return planes


def _nearest_plane(grid: Grid, axis: int, mm: float) -> int:
    """Give the index of the nearest plane of voxels. An oblique one is placed by its middle."""
    shape = np.array(grid.flat_indices.shape)
    to_mm = grid.affine[axis]
    middle_of_first = np.where(np.arange(3) == axis, 0, (shape - 1) / 2)
    first_mm = to_mm @ [*middle_of_first, 1]
    index = round((mm - first_mm) / to_mm[axis])
    if not 0 <= index < shape[axis]:
        last_mm = first_mm + to_mm[axis] * (shape[axis] - 1)
        raise UsageError(
            f"--slices has {'xyz'[axis]} = {mm:g}, and the images reach from {first_mm:.4g} to "
            f"{last_mm:.4g} mm. Give a cut between those."
        )
    return int(index)
