"""All the views that a cohort's maps are drawn in, and what the reader should know of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import series
from bootpca_cli.io.spaces import Space
from bootpca_cli.messages import warn
from bootpca_cli.report.brain import meshes
from bootpca_cli.report.brain.anatomy import anatomy_of
from bootpca_cli.report.brain.backgrounds import Background, default_background
from bootpca_cli.report.brain.grid import Grid
from bootpca_cli.report.brain.meshes import FSAVERAGE, Hemisphere, Mesh
from bootpca_cli.report.brain.slices import AXES, slice_strip
from bootpca_cli.report.brain.strips import Strip
from bootpca_cli.report.brain.surfaces import Cortex, cortex_views

_FS_LR_164K = 163842  # fsaverage has as many vertices, but CIFTI files are seldom on it
_HOW_TO_DRAW = (
    "Give `bootpca render` the surface that the data were sampled on, with `--mesh` once for each "
    "hemisphere."
)


@dataclass
class Scene:
    analysed: Array  # the places of a flat map that are in the mask
    guessed: bool  # whether left and right are a guess
    strips: dict[str, Strip] = field(default_factory=dict)  # by name; the main one comes first
    notes: list[str] = field(default_factory=list)
    volume: tuple[Grid, Background] | None = None
    cortex: Cortex | None = None


def make_scene(
    space: Space,
    mask: Array,
    mean: Array,
    *,
    structures: Sequence[str],
    guessed: bool,
    background: Background | None,
    given_meshes: Sequence[Mesh],
    views: Sequence[str],
) -> Scene:
    anatomy, scene = anatomy_of(space, mask, structures), Scene(np.flatnonzero(mask), guessed)
    if anatomy.hemispheres:
        _add_cortex(scene, anatomy.hemispheres, given_meshes, space.kind == "cifti")
    if grid := anatomy.grid:
        background = background or default_background(grid, space.code, mean)
        scene.volume = grid, background
        scene.notes.append(f"The background of the slices is {background.described}.")
        if guessed:
            scene.notes.append("The headers do not say which side is left, so L and R are a guess.")
        if grid.oblique:
            scene.notes.append(
                "The grid is oblique, so a slice's coordinate is that of its middle."
            )
        first, last = grid.box()
        only_plane = [view for view, axis in AXES.items() if first[axis] == last[axis]][-1:]
        for view in only_plane or views:
            name = view if space.kind == "volume" else f"subcortex_{view}"
            scene.strips[name] = slice_strip(grid, background, AXES[view], guessed)
    return scene


def _add_cortex(
    scene: Scene, found: list[Hemisphere], given: Sequence[Mesh], is_cifti: bool
) -> None:
    hemispheres = meshes.split_joined(found, given)
    if len(hemispheres) > len(found):
        scene.notes.append("The values are taken as the left hemisphere's, then the right's.")
    if given:
        pairs = meshes.match_meshes(hemispheres, given)
        if len(pairs) < len(hemispheres):
            scene.notes.append(f"Only the {pairs[0][1].side} hemisphere has a mesh. {_HOW_TO_DRAW}")
    else:
        counts = list(dict.fromkeys(len(hemisphere.places) for hemisphere in hemispheres))
        if not set(counts) <= FSAVERAGE.keys() - ({_FS_LR_164K} if is_cifti else set()):
            sizes = series([f"{count:,}" for count in counts])
            warn(f"The surface maps are not drawn: no mesh of {sizes} vertices. {_HOW_TO_DRAW}")
            scene.notes.append(f"The surface maps are not drawn. {_HOW_TO_DRAW}")
            return
        pairs = [
            (each, meshes.fsaverage_mesh(each.side or "left", len(each.places)))
            for each in hemispheres
        ]
        scene.notes.append(
            "The surface is the inflated fsaverage5, since the data have as many vertices as "
            f"{series([FSAVERAGE[count] for count in counts])}. If they were sampled on another "
            "surface, the picture is wrong: give that surface with `--mesh`."
        )
        if not hemispheres[0].side:
            scene.notes.append("The files do not name their hemisphere, so the left is a guess.")
    scene.cortex = cortex_views(pairs)
    scene.strips["cortex"] = scene.cortex.strip
