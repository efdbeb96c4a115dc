"""Turns maps into parts of the report, in the way that their space calls for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from bootpca_cli.io.anatomy.layout import anatomy_of
from bootpca_cli.io.edges import as_square
from bootpca_cli.io.images import mni
from bootpca_cli.io.spaces import Space
from bootpca_cli.pipeline.connectomes.networks import Networks
from bootpca_cli.report.brain.backgrounds import default_background
from bootpca_cli.report.brain.regions import region_scene
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.brain.strips import Scale, strip_figure
from bootpca_cli.report.brain.thumbnails import Thumbnail
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.charts import MOST_PANELS, sheet_curves
from bootpca_cli.report.plots.connectome import RegionOrder, connectome_figure, connectome_thumbnail
from bootpca_cli.report.plots.dots import are_ordered, sheet_dots
from bootpca_cli.report.plots.sheets import Layer, Sheet
from bootpca_cli.report.sections.corrected_peaks import PeakRow, peak_rows, peaks_part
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
        yield from _edge_parts(results, drawing, sheets, heading, caption)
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
        label, parts = _brain_parts(results, drawing, scene, sheet, heading)
        if sheet.corrected:
            corrected = sheet.corrected
            peaks += peak_rows(drawing, sheet, corrected, label)
        yield from parts
    if corrected:
        drawing.peaks = [*(drawing.peaks or ()), *peaks]
        yield peaks_part(drawing, heading, peaks, corrected)


def _brain_parts(
    results: CommandOutput, drawing: Drawing, scene: Scene, sheet: Sheet, heading: str
) -> tuple[str, list[Part]]:
    """Add a sheet to the viewer, and return its label there and a figure for each view."""
    scales = [Scale.of(layer, scene.analysed) for layer in sheet.layers]
    label = drawing.viewer.add(scene, sheet, scales, results)
    rows = [(sheet.layers[row], scales[row]) for row in sheet.rows(drawing.panels)]
    return label, _view_parts(scene, sheet, heading, rows, (sheet.estimate, scales[0]))


def _measure_parts(
    results: CommandOutput, drawing: Drawing, scene: Scene, sheet: Sheet, heading: str
) -> list[Part]:
    """Draw a row of brains for each measure, on one scale, and then those of what passes."""
    everywhere = np.arange(len(sheet.estimate.values))
    scales = [Scale.of(layer, everywhere) for layer in sheet.layers]
    by_measure = {
        measure or "other": sheet.showing(variables)
        for measure, variables in scene.measures.items()
    }
    for measure, shown in by_measure.items():
        drawing.viewer.add(
            scene, replace(shown, title=f"{sheet.label}, {measure}"), scales, results
        )
    last = len(sheet.layers) - 1
    chosen = sheet.rows(drawing.panels) if drawing.panels else sorted({0, last})
    rows = [
        (replace(shown.layers[row], title=f"{measure}\n{shown.layers[row].title}"), scales[row])
        for row in chosen
        for measure, shown in by_measure.items()
    ]
    largest = max(by_measure.values(), key=lambda shown: np.nansum(shown.estimate.values**2))
    return _view_parts(scene, sheet, heading, rows, (largest.estimate, scales[0]))


def _view_parts(
    scene: Scene,
    sheet: Sheet,
    heading: str,
    rows: Sequence[tuple[Layer, Scale]],
    small: tuple[Layer, Scale],
) -> list[Part]:
    """Make a figure of these rows for each view. The first has the verdict and a `small` map."""
    drawn_layers, drawn_scales = zip(*rows, strict=True)
    parts = []
    for index, (view, strip) in enumerate(scene.strips.items()):
        is_main = index == 0
        name = sheet.name if is_main else f"{sheet.name}_{view}"
        part = Part(heading, "", name, strip_figure(strip, sheet.title, drawn_layers, drawn_scales))
        if is_main and sheet.verdict and not sheet.shares_verdict:
            thumbnail = Thumbnail.of_brain(scene, small[0].values, small[1])
            part = replace(part, verdict=sheet.verdict, thumbnail=thumbnail)
        parts.append(part)
    return parts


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


def _set_scene_of_regions(drawing: Drawing, regions: list[str]) -> list[str]:
    """Make the views of any atlas, if that is still to be done. Return the notes on them."""
    if drawing.scene or not drawing.parcels:
        return []
    parcels = drawing.parcels(regions)
    if drawing.staging:
        drawing.staging.record.read(parcels.files)
    drawing.scene = region_scene(parcels, regions, drawing)
    return drawing.scene.notes


def _edge_parts(
    results: CommandOutput, drawing: Drawing, sheets: Iterable[Sheet], heading: str, caption: str
) -> Iterator[Part]:
    """Draw each sheet of edges as a matrix, as regions' sums on any brain, and as a table."""
    names = results.record["connectomes"]["regions"]
    regions = RegionOrder.of(names, drawing.networks or Networks.of(names, None))
    edges = Space.of_edges(regions.names).variables
    caption += " Each cell of a matrix is an edge between two regions, and grey ones were left out."
    if notes := _set_scene_of_regions(drawing, names):
        caption += " ".join([" On the brain, each region has the sum of its edges.", *notes[1:]])
    yield Part(heading, caption)
    for sheet in sheets:
        drawing.edge_viewer.add(regions, sheet)
        part = Part(heading, "", sheet.name, connectome_figure(regions, sheet))
        if sheet.verdict and not sheet.shares_verdict:
            thumbnail = Thumbnail(connectome_thumbnail(regions, sheet.estimate))
            part = replace(part, verdict=sheet.verdict, thumbnail=thumbnail)
        yield part
        if drawing.scene and drawing.scene.strips:
            sums = np.nansum(as_square(sheet.estimate.values), axis=0)
            layer = Layer(f"Summed {sheet.estimate.title.lower()}", sums)
            summed = Sheet(f"{sheet.name}_regions", sheet.title, [layer], shares_verdict=True)
            yield from _brain_parts(results, drawing, drawing.scene, summed, heading)[1]
        yield variable_table(drawing, heading, edges, sheet, noun="edge")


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
    caption = " ".join([caption, *_set_scene_of_regions(drawing, variables)])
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
                parts = _measure_parts(results, drawing, scene, sheet, heading)
            else:
                label, parts = _brain_parts(results, drawing, scene, sheet, heading)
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
