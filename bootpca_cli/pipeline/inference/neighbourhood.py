"""Finds the neighbours that `--tfce` joins into clusters of voxels, or says why it cannot."""

from typing import Protocol

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.anatomy import meshes
from bootpca_cli.io.anatomy.layout import anatomy_of
from bootpca_cli.io.anatomy.meshes import Hemisphere, Surface
from bootpca_cli.io.anatomy.neighbours import BUILDING_BYTES, neighbour_graph, voxel_lattice
from bootpca_cli.io.spaces import Space
from bootpca_cli.kernels import library
from bootpca_cli.messages import warn
from bootpca_cli.paths import Images, as_list
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.stats.corrected.enhancement import Enhancement

_REMEDY = "Give the surface that the data were sampled on, with --mesh once for each hemisphere."


class TfceChoice(Protocol):
    """The options that say whether TFCE is wanted, and on which mesh."""

    @property
    def tfce(self) -> bool:
        """Whether TFCE is wanted."""

    @property
    def mesh(self) -> Images | None:
        """The files of the mesh, if any were given."""


def check_tfce(file: str, space: Space, options: TfceChoice) -> None:
    """Make the checks that need no voxel's value, so that `run` can refuse before the long read."""
    if options.tfce:
        _require_neighbours(file, space)
        hemispheres = anatomy_of(space, np.ones(space.size, bool))[1]
        _surfaces(file, space.named(file), hemispheres, options, np.zeros(space.size))


def open_enhancement(draft: Draft, options: TfceChoice) -> Enhancement | None:
    """Set up TFCE on the neighbours within the mask, or give None if it is not wanted."""
    if not options.tfce:
        return None
    store = draft.store
    file = store.cohort.files[0]
    _require_neighbours(file, store.space)
    # The name of the mask or of the first image may say which template the data lie on.
    space = store.space.named(str((store.provenance["settings"]["mask"], file)))
    grid, hemispheres = anatomy_of(space, store.mask)
    mean = np.zeros(store.space.size)
    mean[store.mask] = store.read_mean()
    surfaces = _surfaces(file, space, hemispheres, options, mean)
    if surfaces and not (options.mesh or space.template):
        warn(
            "For --tfce, the surface was taken to be fsaverage5, from the number of vertices. To "
            "confirm or change that, give --mesh."
        )
    if surfaces or not library.chosen():
        draft.engine.require(BUILDING_BYTES * store.sample.p, "Finding the neighbours for TFCE")
    extent_power = 0.5 if grid else 1
    if grid and not surfaces:
        return Enhancement(voxel_lattice(store.mask, grid), extent_power)
    return Enhancement(neighbour_graph(store.mask, grid, surfaces), extent_power)


def _require_neighbours(file: str, space: Space) -> None:
    if space.is_table or space.parcelled:
        raise UsageError(
            f"--tfce joins neighbouring voxels or vertices, and {file} holds variables or parcels. "
            "Leave it out; the family-wise map is written all the same."
        )


def _surfaces(
    file: str, space: Space, hemispheres: list[Hemisphere], options: TfceChoice, mean: Array
) -> list[Surface]:
    """Choose a whole mesh for each hemisphere, from --mesh or else fsaverage5."""
    if not hemispheres:
        return []
    users_meshes = [meshes.read_mesh(path) for path in as_list(options.mesh)]
    surfaces, doubt = meshes.choose_surfaces(space, hemispheres, users_meshes, mean)
    if doubt and not users_meshes:
        raise BootpcaError(f"{file}: --tfce cannot use fsaverage5: {doubt}. {_REMEDY}")
    if len(surfaces) < len(hemispheres) or not meshes.are_whole(surfaces):
        raise BootpcaError(f"{file}: --tfce needs a mesh with every one of its vertices. {_REMEDY}")
    if doubt:
        warn(f"The clusters of --tfce may be scrambled: {doubt}. {_REMEDY}")
    return surfaces
