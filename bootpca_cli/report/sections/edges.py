"""The report's maps of a connectome's edges."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bootpca_cli.io.edges import as_square
from bootpca_cli.io.spaces import Space
from bootpca_cli.pipeline.connectomes.networks import Networks
from bootpca_cli.report.brain.thumbnails import Thumbnail
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.connectome import RegionOrder, connectome_figure, connectome_thumbnail
from bootpca_cli.report.plots.sheets import Layer, Sheet
from bootpca_cli.report.sections.brains import brain_parts, set_scene_of_regions
from bootpca_cli.report.sections.variables import variable_table


def edge_parts(
    results: CommandOutput, drawing: Drawing, sheets: Iterable[Sheet], heading: str, caption: str
) -> Iterator[Part]:
    """Draw each sheet of edges as a matrix, as regions' sums on any brain, and as a table."""
    names = results.record["connectomes"]["regions"]
    regions = RegionOrder.of(names, drawing.networks or Networks.of(names, None))
    edges = Space.of_edges(regions.names).variables
    caption += " Each cell of a matrix is an edge between two regions, and grey ones were left out."
    if notes := set_scene_of_regions(drawing, names):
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
            yield from brain_parts(results, drawing, drawing.scene, summed, heading)[1]
        yield variable_table(drawing, heading, edges, sheet, noun="edge")
