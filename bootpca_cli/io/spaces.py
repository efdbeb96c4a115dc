"""Where an image's values lie, and whether two images lie in the same place.

Every image is handled as a flat vector, with the first array index running fastest.
"""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array

GRID_TOLERANCE = 0.02  # voxels, at the corners of the grid
SCANNER_CODE = 1  # NIfTI's space code for a scanner's own coordinates
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}


@dataclass(frozen=True, eq=False)
class Space:
    kind: str  # volume, cifti, gifti, overlay (FreeSurfer's) or table
    shape: tuple[int, ...]
    affine: Array = field(default_factory=lambda: np.eye(4))
    code: int = 0  # NIfTI's space code
    units: str = "mm"
    guessed: bool = False  # whether left and right are a guess
    detail: str = ""  # CIFTI's XML, GIFTI's structure, an overlay's extension, or column names

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def affine_mm(self) -> Array:
        return np.asarray(np.diag([*[_MM_PER_UNIT.get(self.units, 1.0)] * 3, 1.0]) @ self.affine)

    @property
    def voxel_mm(self) -> Array:
        return np.asarray(np.linalg.norm(self.affine_mm[:3, :3], axis=0))

    def describe(self) -> str:
        if self.kind != "volume":
            structure = f" of {self.detail}" if self.kind == "gifti" and self.detail else ""
            return f"{self.kind} data{structure}, {self.size:,} values"
        rows = (" ".join(f"{value + 0:.6g}" for value in row) for row in self.affine[:3])
        return f"{' x '.join(map(str, self.shape))} voxels, affine [{'; '.join(rows)}]"


@dataclass(frozen=True)
class Reordering:
    """Turns an image into the axis order and directions of the same grid stored another way."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    flipped: tuple[int, ...]

    @property
    def changes(self) -> bool:
        return bool(self.flipped) or list(self.axes) != sorted(self.axes)

    def apply(self, values: Array) -> Array:
        if not self.changes:
            return values
        volume = values.reshape(self.shape, order="F").transpose(self.axes)
        return np.flip(volume, self.flipped).ravel(order="F")


def match(space: Space, reference: Space) -> Reordering | None:
    """How to put an image into the reference's order, or None if it lies elsewhere."""
    if space.kind != reference.kind or space.size != reference.size:
        return None
    if space.kind == "volume" and (
        space.shape != reference.shape or (space.affine != reference.affine).any()
    ):
        return _match_grids(space, reference)
    both_named = space.detail and reference.detail and space.kind in ("cifti", "gifti")
    return None if both_named and space.detail != reference.detail else Reordering((), (), ())


def _match_grids(space: Space, reference: Space) -> Reordering | None:
    to_reference = np.linalg.solve(reference.affine, space.affine)
    axes = np.abs(to_reference[:3, :3]).argmax(axis=1)
    if len(set(axes)) < 3 or tuple(space.shape[axis] for axis in axes) != reference.shape:
        return None
    flipped = to_reference[np.arange(3), axes] < 0
    corners = np.array(list(itertools.product(*[(-0.5, size - 0.5) for size in space.shape])))
    exact = np.where(flipped, np.array(reference.shape) - 1 - corners[:, axes], corners[:, axes])
    actual = corners @ to_reference[:3, :3].T + to_reference[:3, 3]
    if np.abs(actual - exact).max() > GRID_TOLERANCE:
        return None
    return Reordering(space.shape, tuple(axes.tolist()), tuple(np.flatnonzero(flipped).tolist()))


def usable_affine(affine: Any) -> bool:
    return bool(np.isfinite(affine).all() and abs(np.linalg.det(affine[:3, :3])) > 1e-30)
