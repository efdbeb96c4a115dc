"""The scene for a matrix's variables: every voxel or vertex of a region shows its variable."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bootpca_cli.errors import listing
from bootpca_cli.io.anatomy.grid import OUTSIDE
from bootpca_cli.io.anatomy.layout import anatomy_of
from bootpca_cli.pipeline.mapping.name_matching import is_subcortical
from bootpca_cli.pipeline.mapping.parcels import Parcels
from bootpca_cli.report.brain.backgrounds import default_background
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.page.parts import Drawing

_SHADES = 5  # of grey, which tell regions apart where the atlas is its own background


def region_scene(parcels: Parcels, variables: Sequence[str], drawing: Drawing) -> Scene:
    """Make the views of an atlas, in which each pixel points to its region's variable."""
    space = parcels.space
    drawn = np.setdiff1d(parcels.variables, [0]) - 1
    # The variable of each voxel or vertex. OUTSIDE, as an index, finds the last entry.
    variable_of = np.append(parcels.variables - 1, OUTSIDE).astype(np.int32)
    grid, hemispheres = anatomy_of(space, parcels.variables > 0)
    scene = Scene(drawn, space.guessed and grid is not None, names=variables)
    scene.notes.append("On the brain, each region of the atlas is filled with its column's value.")
    placed = np.flatnonzero(parcels.places) if parcels.measures else drawn
    for index in placed.tolist() if parcels.measures else ():
        shown = scene.measures.setdefault(parcels.measures[index], np.full(len(variables), OUTSIDE))
        shown[parcels.places[index] - 1] = index
    if parcels.measures:
        scene.names = parcels.regions
    unplaced = np.setdiff1d(np.arange(len(variables)), placed).tolist()
    scene.structures = [index for index in unplaced if is_subcortical(variables[index])]
    if undrawn := [variables[index] for index in unplaced if index not in scene.structures]:
        scene.notes.append(f"It has no region for {listing(undrawn)}.")
    shades = _SHADES + np.arange(len(variables)) % _SHADES
    if hemispheres:
        filled = [
            replace(side, flat_indices=variable_of[side.flat_indices]) for side in hemispheres
        ]
        scene.add_cortex(space, filled, drawing.meshes, shades)
    if grid:
        grid = replace(grid, flat_indices=variable_of[grid.flat_indices])
        background = drawing.background or default_background(grid, space.code, shades)
        if not (drawing.background or background.is_template):
            background = replace(background, described="the atlas")
        scene.add_slices(space, grid, background, drawing.views, drawing.cuts)
    return scene
