"""Turns maps into parts of the report, in the way that their space calls for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from bootpca_cli.io.anatomy.places import anatomy_of
from bootpca_cli.report.brain.backgrounds import default_background
from bootpca_cli.report.brain.regions import region_scene
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.brain.strips import Scale, strip_figure
from bootpca_cli.report.brain.thumbnails import Thumbnail
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.charts import MOST_PANELS, sheet_curves
from bootpca_cli.report.plots.dots import are_ordered, sheet_dots
from bootpca_cli.report.plots.sheets import Sheet
from bootpca_cli.report.sections.corrected_peaks import Row, peak_rows, peaks_part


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
    """Figures of each sheet, and for a table's variables one of them all, named `curves_name`.

    `background` and `extent` name maps of the results: the mean image, and one that is zero just
    where nothing was analysed.
    """
    if results.is_table:
        variables = results.table(f"{extent}.tsv")["variable"]
        shown = list(islice(sheets, MOST_PANELS))
        yield from _variable_parts(
            results, drawing, variables, shown, heading, caption, curves_name
        )
        return
    is_first = drawing.scene is None
    scene = drawing.scene = drawing.scene or _scene(results, drawing, background, extent)
    notes = scene.notes if is_first or not scene.strips else []
    yield Part(heading, " ".join([caption] * bool(scene.strips) + notes))
    peaks, adjusted = list[Row](), None
    for sheet in sheets if scene.strips else ():
        label, parts = _on_brain(results, drawing, scene, sheet, heading)
        if adjusted := sheet.adjusted:
            peaks += peak_rows(drawing, sheet, adjusted, label)
        yield from parts
    if adjusted:
        drawing.peaks = [*(drawing.peaks or ()), *peaks]
        yield peaks_part(drawing, heading, peaks, adjusted)


def _on_brain(
    results: CommandOutput, drawing: Drawing, scene: Scene, sheet: Sheet, heading: str
) -> tuple[str, list[Part]]:
    """Its label in the viewer, and a figure for each view."""
    scales = [Scale.of(layer, scene.analysed) for layer in sheet.layers]
    label = drawing.viewer.add(scene, sheet, scales, results.settings.get("level"))
    rows, parts = sheet.rows(drawing.panels), []
    drawn = [sheet.layers[row] for row in rows], [scales[row] for row in rows]
    for index, (view, strip) in enumerate(scene.strips.items()):
        name = f"{sheet.name}_{view}" if index else sheet.name
        parts.append(Part(heading, "", name, strip_figure(strip, sheet.title, *drawn)))
        if sheet.verdict and not index:
            thumbnail = Thumbnail.of_strip(strip, sheet.layers[0].values, scales[0])
            parts[0] = replace(parts[0], verdict=sheet.verdict, thumbnail=thumbnail)
    return label, parts


def _scene(results: CommandOutput, drawing: Drawing, background: str, extent: str) -> Scene:
    # The names of the written maps say nothing of the surface. The images' own count the most.
    atlas, given_mask = results.settings.get("atlas"), results.record["svd_settings"]["mask"]
    space = results.space(extent).named(str((atlas, given_mask, results.images[:1])))
    mask, mean = results.values(extent) != 0, results.values(background)
    grid, hemispheres = anatomy_of(space, mask, results.record.get("structures", ()))
    scene = Scene(np.flatnonzero(mask), results.record["orientation_guessed"])
    if hemispheres:
        scene.add_cortex(space, hemispheres, drawing.meshes, mean)
    if grid:
        under = drawing.background or default_background(grid, space.code, mean)
        prefix = "subcortex_" * (space.kind != "volume")
        scene.add_slices(grid, under, drawing.views, drawing.cuts, prefix)
    return scene


def _variable_parts(
    results: CommandOutput,
    drawing: Drawing,
    variables: list[str],
    sheets: list[Sheet],
    heading: str,
    caption: str,
    name: str,
) -> Iterator[Part]:
    """A plot of each sheet, below its brain if there is an atlas."""
    if drawing.parcels and not drawing.scene:
        parcels = drawing.parcels(variables)
        if drawing.staging:
            drawing.staging.record.read(parcels.files)
        drawing.scene = region_scene(parcels, variables, drawing)
        caption = " ".join([caption, *drawing.scene.notes])
    own_figures = all(sheet.name for sheet in sheets)
    scene = drawing.scene if own_figures and drawing.scene and drawing.scene.strips else None
    plot = sheet_curves if are_ordered(variables) and not drawing.parcels else sheet_dots
    if not scene and (len(sheets) == 1 or not any(sheet.verdict for sheet in sheets)):
        together, places = plot(variables, sheets)
        yield _diagnosed(Part(heading, caption, name, together, spots=places), variables, sheets[0])
        return
    yield Part(heading, caption)
    if all(sheet.name != name for sheet in sheets):
        yield Part(heading, "", name, plot(variables, sheets)[0], on_page=False)
    for sheet in sheets:
        figure, places = plot(variables, [sheet])
        if scene:
            yield from _on_brain(results, drawing, scene, sheet, heading)[1]
            yield Part(heading, "", f"{sheet.name}_variables", figure, spots=places)
        else:
            yield _diagnosed(Part(heading, "", sheet.name, figure, spots=places), variables, sheet)


def _diagnosed(part: Part, variables: list[str], sheet: Sheet) -> Part:
    thumbnail = Thumbnail.of_variables(variables, sheet.layers[0].values)
    return replace(part, verdict=sheet.verdict, thumbnail=thumbnail)
