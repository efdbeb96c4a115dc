"""What lies under the slices: the user's image, the MNI template, the mean, or the mask.

The first of these that applies is taken.

1. The image given as `--background`, on any grid.
2. The MNI152 template that nilearn ships (ICBM 2009a), if the headers name MNI space, or if the
   grid has the bounds of a standard one from FSL, SPM, CAT12 or ICBM 2009. A study's own template
   on such a grid may differ from it by some millimetres, so give that as `--background`.
3. The mean image.
4. The mask, if the mean has negative values, as that of contrasts does.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from nibabel.affines import apply_affine

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid, nearest
from bootpca_cli.io.images import mni
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.paths import PathLike

_BRAIN_MM = ((-72, -106, -60), (72, 74, 82))
_WHOLE_BRAIN_MM = 80  # a mask as long as this is shown within the whole template


@dataclass(frozen=True)
class Background:
    """A volume that is shown in grey under the maps. It need not lie on their grid."""

    values: Array  # (x, y, z)
    affine: Array
    described: str  # finishes "The background is"
    is_template: bool = False

    @classmethod
    def of_image(cls, stack: Stack, name: PathLike) -> Self:
        """Read the image that the user gave as --background."""
        space = stack.space
        if space.kind != "volume":
            raise BootpcaError(f"{name}: a background must be a volume.")
        values = np.nan_to_num(stack.load()[0], copy=False, posinf=0, neginf=0)
        return cls(values.reshape(space.shape, order="F"), space.affine_mm, Path(name).name)

    @property
    def voxel_mm(self) -> float:
        """The length of a voxel's shortest side."""
        return float(np.linalg.norm(self.affine[:3, :3], axis=0).min())

    def greys(self, grid: Grid, indices: list[Array]) -> Array:
        """Sample the background on a lattice of the grid's indices, as greys from 0 to 255."""
        values = nearest(self.values, np.linalg.solve(self.affine, grid.affine), indices, 0)
        low, high = np.percentile(values.ravel()[:: 1 + values.size // 100_000], [0.5, 99.5])
        scaled = (values - np.float32(low)) * np.float32(204 / (high - low or 1))
        return np.asarray(scaled.clip(0, 255).astype(np.uint8))

    def frame(self, grid: Grid) -> Array:
        """Give the first and last indices to show (2, 3), so that lesions lie within a brain."""
        box = grid.box()
        if not self.is_template or ((box[1] - box[0]) * grid.sizes).max() < _WHOLE_BRAIN_MM:
            return box
        corners = list(itertools.product(*zip(*_BRAIN_MM, strict=True)))
        brain_corners = apply_affine(np.linalg.inv(grid.affine), corners).round()
        both = np.vstack([box, brain_corners])
        widened = [both.min(axis=0), both.max(axis=0)]
        return np.where(box[0] == box[1], box, widened).astype(int)  # one slice stays one slice


def _template(grid: Grid, code: int) -> Background | None:
    """Give the MNI152 template, if the grid is in its space and the mask lies on its brain."""
    if not (reason := mni.why_mni(grid.flat_indices.shape, grid.affine, code)):
        return None
    values, space = mni.template()
    described = f"the MNI152 template (ICBM 2009a), since {reason}"
    template = Background(values, space.affine, described, is_template=True)
    lattice = [np.linspace(first, last, 30) for first, last in grid.box().T]
    to_template = np.linalg.solve(template.affine, grid.affine)
    brain = nearest(template.values, to_template, lattice, 0) > 0
    analysed = grid.flat_indices_at(lattice) != OUTSIDE
    # A header may claim MNI for a grid that misses the brain.
    return template if (brain & analysed).sum() >= 0.1 * analysed.sum() else None


def default_background(grid: Grid, code: int, mean: Array) -> Background:
    """Choose the template, the mean or the mask. `code` is NIfTI's space code; `mean` is flat."""
    if template := _template(grid, code):
        return template
    inside = grid.flat_indices != OUTSIDE
    values = mean[grid.flat_indices] * inside
    if values.min() >= 0:
        return Background(values, grid.affine, "the mean image")
    shaded = inside * (1 + 0.3 * np.tanh(values / (values[inside].std() or 1)))
    return Background(shaded, grid.affine, "the mask, since a mean of contrasts has no anatomy")
