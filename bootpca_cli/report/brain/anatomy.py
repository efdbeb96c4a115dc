"""Which values of a flat map are voxels, and which are vertices of each hemisphere."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.spaces import Space
from bootpca_cli.report.brain.grid import OUTSIDE, Grid
from bootpca_cli.report.brain.meshes import SIDES, Hemisphere


@dataclass(frozen=True)
class Anatomy:
    grid: Grid | None
    hemispheres: list[Hemisphere]


def anatomy_of(space: Space, analysed: Array, names: Sequence[str] = ()) -> Anatomy:
    """`analysed` is a flat mask. `names` are the structures', for files that do not hold them."""
    places = np.arange(space.size, dtype=np.int32)
    places[~analysed] = OUTSIDE
    if space.kind == "volume":
        return Anatomy(Grid.upright(places.reshape(space.shape, order="F"), space.affine_mm), [])
    structures = space.structures
    if space.kind == "cifti" and not structures:
        return _parcels(space, places)
    hemispheres, volume, affine = [], np.empty(0, np.int32), None
    for index, structure in enumerate(structures):
        name = structure.name or "".join(names[index : index + 1])
        if structure.affine is not None:
            if affine is None:
                volume, affine = np.full(structure.grid, OUTSIDE, np.int32), structure.affine
            volume[tuple(structure.indices.T)] = places[structure.span]
        elif space.kind != "cifti" or name in ("CortexLeft", "CortexRight"):
            surface = np.full(structure.grid, OUTSIDE, np.int32)
            surface[structure.indices] = places[structure.span]
            side = "".join(side for side in SIDES if name.lower().endswith(side))
            hemispheres.append(Hemisphere("" if "And" in name else side, surface))
    return _anatomy(volume, affine, hemispheres)


def _parcels(space: Space, places: Array) -> Anatomy:
    """Each vertex and voxel of a parcel shows the parcel's value."""
    parser: Any = nib.cifti2.parse_cifti2.Cifti2Parser()
    parser.parse(string=space.detail.encode())
    axis = parser.header.get_axis(1)
    volume = np.full(axis.volume_shape or (0, 0, 0), OUTSIDE, np.int32)
    for place, voxels in zip(places, axis.voxels, strict=True):
        volume[tuple(np.reshape(voxels, (-1, 3)).astype(int).T)] = place
    hemispheres = []
    for side in SIDES:
        if (name := f"CIFTI_STRUCTURE_CORTEX_{side.upper()}") in axis.nvertices:
            surface = np.full(axis.nvertices[name], OUTSIDE, np.int32)
            for place, vertices in zip(places, axis.vertices, strict=True):
                surface[vertices.get(name, [])] = place
            hemispheres.append(Hemisphere(side, surface))
    return _anatomy(volume, axis.affine, hemispheres)


def _anatomy(volume: Array, affine: Array | None, hemispheres: list[Hemisphere]) -> Anatomy:
    has_voxels = (volume != OUTSIDE).any()
    grid = Grid.upright(volume, affine) if affine is not None and has_voxels else None
    return Anatomy(grid, sorted(hemispheres, key=lambda hemisphere: hemisphere.side))
