"""The scene for a matrix's variables: every voxel or vertex of a region shows its variable."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bootpca_cli.errors import listing
from bootpca_cli.io.anatomy.grid import OUTSIDE
from bootpca_cli.io.anatomy.places import anatomy_of
from bootpca_cli.pipeline.mapping.parcels import Parcels
from bootpca_cli.report.brain.backgrounds import default_background
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.page.parts import Drawing

_SHADES = 5


def region_scene(parcels: Parcels, variables: Sequence[str], drawing: Drawing) -> Scene:
    space, drawn = parcels.space, np.setdiff1d(parcels.variables, [0]) - 1
    owners = np.append(parcels.variables - 1, OUTSIDE).astype(np.int32)  # OUTSIDE is the last
    grid, hemispheres = anatomy_of(space, parcels.variables > 0)
    scene = Scene(drawn, space.guessed and grid is not None, names=variables)
    scene.notes.append("On the brain, each region of the atlas is filled with its column's value.")
    if rest := [variables[at] for at in np.setdiff1d(np.arange(len(variables)), drawn)]:
        scene.notes.append(f"It has no region for {listing(rest)}.")
    shades = _SHADES + np.arange(len(variables)) % _SHADES
    if hemispheres:
        filled = [replace(each, places=owners[each.places]) for each in hemispheres]
        scene.add_cortex(space, filled, drawing.meshes, shades)
    if grid:
        grid = replace(grid, places=owners[grid.places])
        under = drawing.background or default_background(grid, space.code, shades)
        if not (drawing.background or under.is_template):
            under = replace(under, described="the atlas")
        prefix = "subcortex_" * (space.kind != "volume")
        scene.add_slices(grid, under, drawing.views, drawing.cuts, prefix)
    return scene
