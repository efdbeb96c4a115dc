"""Turns maps into parts of the report, in the way that their space calls for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from bootpca_cli.io.anatomy.layout import anatomy_of
from bootpca_cli.io.images import mni
from bootpca_cli.report.brain.backgrounds import default_background
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.brain.thumbnails import Thumbnail
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.charts import MOST_PANELS, sheet_curves
from bootpca_cli.report.plots.dots import are_ordered, sheet_dots
from bootpca_cli.report.plots.sheets import Sheet
from bootpca_cli.report.sections.brains import brain_parts, measure_parts, set_scene_of_regions
from bootpca_cli.report.sections.corrected_peaks import PeakRow, peak_rows, peaks_part
from bootpca_cli.report.sections.edges import edge_parts
from bootpca_cli.report.sections.variables import variable_table


def map_parts(
    results: CommandOutput,
    drawing: Drawing,
    sheets: Iterable[Sheet],
    *,
    heading: str,
    caption: str,
    curves_name: str,
    background: str = "mean",
    extent: str = "mask",
) -> Iterator[Part]:
    """Draw each sheet, and for a table's variables also one figure of all, named `curves_name`.

    `background` and `extent` name maps of the results: the mean image, and one that is zero just
    where nothing was analysed.
    """
    if "connectomes" in results.record:
        yield from edge_parts(results, drawing, sheets, heading, caption)
        return
    if results.is_table:
        variables = results.table(f"{extent}.tsv")["variable"]
        shown = list(islice(sheets, MOST_PANELS))
        yield from _variable_parts(
            results, drawing, variables, shown, heading, caption, curves_name
        )
        return
    is_first = drawing.scene is None
    scene = drawing.scene or _image_scene(results, drawing, background, extent)
    drawing.scene = scene
    if not scene.strips:
        yield Part(heading, " ".join(scene.notes))  # they say why nothing is drawn
        return
    yield Part(heading, " ".join([caption, *scene.notes]) if is_first else caption)
    peaks: list[PeakRow] = []
    corrected = None
    for sheet in sheets:
        label, parts = brain_parts(results, drawing, scene, sheet, heading)
        if sheet.corrected:
            corrected = sheet.corrected
            peaks += peak_rows(drawing, sheet, corrected, label)
        yield from parts
    if corrected:
        drawing.peaks = [*(drawing.peaks or ()), *peaks]
        yield peaks_part(drawing, heading, peaks, corrected)


def _image_scene(results: CommandOutput, drawing: Drawing, background: str, extent: str) -> Scene:
    """Make the views for maps that have a value for each voxel or vertex."""
    # The names of the written maps say nothing of the surface. The images' own count the most.
    atlas_file = results.settings.get("atlas")
    mask_file = results.record["svd_settings"]["mask"]
    space = results.space(extent).named(str((atlas_file, mask_file, results.images[:1])))
    mask = results.values(extent) != 0
    mean = results.values(background)
    grid, hemispheres = anatomy_of(space, mask, results.record.get("structures", ()))
    scene = Scene(np.flatnonzero(mask), results.record["orientation_guessed"])
    if hemispheres:
        scene.add_cortex(space, hemispheres, drawing.meshes, mean)
    if grid:
        underlay = drawing.background or default_background(grid, space.code, mean)
        scene.add_slices(space, grid, underlay, drawing.views, drawing.cuts)
        if drawing.background:
            scene.in_mni = bool(mni.why_mni(grid.flat_indices.shape, grid.affine, space.code))
    return scene


def _variable_parts(
    results: CommandOutput,
    drawing: Drawing,
    variables: list[str],
    sheets: list[Sheet],
    heading: str,
    caption: str,
    joint_name: str,
) -> Iterator[Part]:
    """Plot the sheets of a table's variables, each below its brain if there is an atlas."""
    caption = " ".join([caption, *set_scene_of_regions(drawing, variables)])
    all_named = all(sheet.name for sheet in sheets)
    scene = drawing.scene if all_named and drawing.scene and drawing.scene.strips else None
    plot = sheet_curves if are_ordered(variables) and not drawing.parcels else sheet_dots

    # Sheets are set apart on the page only to stand with a brain or a verdict of their own.
    if not scene and (len(sheets) == 1 or not any(sheet.verdict for sheet in sheets)):
        figure, spots = plot(variables, sheets)
        part = Part(heading, caption, joint_name, figure, spots=spots)
        yield _with_verdict(part, variables, sheets[0])
        yield from (variable_table(drawing, heading, variables, sheet) for sheet in sheets)
        return
    yield Part(heading, caption)
    if all(sheet.name != joint_name for sheet in sheets):
        figure, _ = plot(variables, sheets)
        yield Part(heading, "", joint_name, figure, on_page=False)
    for sheet in sheets:
        figure, spots = plot(variables, [sheet])
        label = ""
        if scene:
            if scene.measures:
                parts = measure_parts(results, drawing, scene, sheet, heading)
            else:
                label, parts = brain_parts(results, drawing, scene, sheet, heading)
            yield from parts
            if scene.structures:
                yield _structures_part(variables, scene, sheet, heading)
            yield Part(heading, "", f"{sheet.name}_variables", figure, spots=spots)
        else:
            part = Part(heading, "", sheet.name, figure, spots=spots)
            yield _with_verdict(part, variables, sheet)
        yield variable_table(drawing, heading, variables, sheet, label)


def _structures_part(variables: list[str], scene: Scene, sheet: Sheet, heading: str) -> Part:
    """Plot the subcortical structures by name, as the atlas has no place for them."""
    names = [variables[index] for index in scene.structures]
    shown = replace(sheet.showing(np.array(scene.structures)), title=f"{sheet.label}, subcortex")
    figure, spots = sheet_dots(names, [shown])
    return Part(heading, "", f"{sheet.name}_structures", figure, spots=spots)


def _with_verdict(part: Part, variables: list[str], sheet: Sheet) -> Part:
    if sheet.shares_verdict:
        return part
    thumbnail = Thumbnail.of_variables(variables, sheet.estimate.values)
    return replace(part, verdict=sheet.verdict, thumbnail=thumbnail)
