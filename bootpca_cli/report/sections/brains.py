"""Figures of a map on a brain: a row for each layer, or for each measure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bootpca_cli.report.brain.regions import region_scene
from bootpca_cli.report.brain.scene import Scene
from bootpca_cli.report.brain.strips import Scale, strip_figure
from bootpca_cli.report.brain.thumbnails import Thumbnail
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.sheets import Layer, Sheet


def brain_parts(
    results: CommandOutput, drawing: Drawing, scene: Scene, sheet: Sheet, heading: str
) -> tuple[str, list[Part]]:
    """Add a sheet to the viewer, and return its label there and a figure for each view."""
    scales = [Scale.of(layer, scene.analysed) for layer in sheet.layers]
    label = drawing.viewer.add(scene, sheet, scales, results)
    rows = [(sheet.layers[row], scales[row]) for row in sheet.rows(drawing.panels)]
    return label, _view_parts(scene, sheet, heading, rows, (sheet.estimate, scales[0]))


def measure_parts(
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


def set_scene_of_regions(drawing: Drawing, regions: list[str]) -> list[str]:
    """Make the views of any atlas, if that is still to be done. Return the notes on them."""
    if drawing.scene or not drawing.parcels:
        return []
    parcels = drawing.parcels(regions)
    if drawing.staging:
        drawing.staging.record.read(parcels.files)
    drawing.scene = region_scene(parcels, regions, drawing)
    return drawing.scene.notes
