"""Which values of a flat map are voxels, and which are vertices of each hemisphere."""

from collections.abc import Iterator, Sequence

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.io.anatomy.meshes import Hemisphere
from bootpca_cli.io.brain_models import Structure, gifti_spelling
from bootpca_cli.io.images.cifti import parcels_axis
from bootpca_cli.io.sides import structure_side
from bootpca_cli.io.spaces import MESH_KINDS, Space


def anatomy_of(
    space: Space, analysed: Array, names: Sequence[str] = ()
) -> tuple[Grid | None, list[Hemisphere]]:
    """Return the grid of a space's voxels, if it has any, and its hemispheres.

    `analysed` is a flat mask. `names` are those of the structures, for files that do not hold them.
    """
    flat_indices = np.arange(space.size, dtype=np.int32)
    flat_indices[~analysed] = OUTSIDE
    if space.kind == "volume":
        return Grid.upright(flat_indices.reshape(space.shape, order="F"), space.affine_mm), []
    if len(names) == 1 and (side := structure_side(names[0])) and space.kind in MESH_KINDS:
        space = space.on_side(side)

    surfaces: dict[str, Array] = {}
    volume = np.empty(0, np.int32)
    affine = None
    for structure in space.parted.structures or _parcels(space):
        if structure.affine is not None:
            if affine is None:
                volume = np.full(structure.grid, OUTSIDE, np.int32)
                affine = structure.affine
            volume[tuple(structure.indices.T)] = flat_indices[structure.span]
        elif space.kind != "cifti" or structure.name in ("CortexLeft", "CortexRight"):
            if structure.name not in surfaces:
                surfaces[structure.name] = np.full(structure.grid, OUTSIDE, np.int32)
            surfaces[structure.name][structure.indices] = flat_indices[structure.span]
    has_voxels = (volume != OUTSIDE).any()
    grid = Grid.upright(volume, affine) if affine is not None and has_voxels else None
    hemispheres = [
        Hemisphere(structure_side(name).lower(), surfaces[name]) for name in sorted(surfaces)
    ]
    return grid, hemispheres


def _parcels(space: Space) -> Iterator[Structure]:
    """Yield the parts of each parcel, whose vertices and voxels all show the parcel's one value."""
    axis = parcels_axis(space.detail)
    for index, (voxels, meshes) in enumerate(zip(axis.voxels, axis.vertices, strict=True)):
        span = slice(index, index + 1)
        if len(voxels):
            yield Structure("", span, voxels, axis.volume_shape, axis.affine)
        for name, vertices in meshes.items():
            yield Structure(gifti_spelling(name), span, vertices, (axis.nvertices[name],))
