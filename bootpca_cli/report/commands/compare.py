"""What `compare` adds to the report."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.report.brain.thumbnails import Thumbnail
from bootpca_cli.report.commands.reporter import Reporter
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part, table_part
from bootpca_cli.report.plots.charts import sheet_curves
from bootpca_cli.report.plots.sheets import Layer, Sheet, corrected_maps
from bootpca_cli.report.sections.maps import map_parts
from bootpca_cli.report.sections.variables import variable_table
from bootpca_cli.report.words.compare import comparison_rows, comparison_verdicts

# The columns of comparison.tsv that the page shows, and their headings there.
_HEADINGS = {
    "components": "components",
    "matched_to": "matched_to",
    "cosine": "raw_cosine",
    "cosine_corrected": "corrected",
    "cosine_corrected_lower": "lower",
    "cosine_corrected_upper": "upper",
    "variance_ratio": "variance_ratio",
    "verdict": "verdict",
}


def _sheets(results: CommandOutput) -> Iterator[Sheet]:
    """Yield a sheet for each component that was compared, and for each map of a span."""
    indices = count()
    for row, verdict in zip(comparison_rows(results), comparison_verdicts(results), strict=True):
        for number in range(1, len(row.span) + 1):
            name = f"difference_{row.components}"
            title = f"{row.name} compared"
            if len(row.span) > 1:
                name += f"_{number}"
                title = f"{row.name}, map {number}, compared"
            if row.order_differs:
                title += f" with {row.partner}"
            asked = f"{title} by {results.settings['groups']}"
            sheet = _sheet(results, next(indices), name, asked, tested=row.p is not None)
            yield replace(sheet, verdict=verdict, shares_verdict=number > 1, short_name=title)


def _sheet(results: CommandOutput, index: int, name: str, title: str, tested: bool) -> Sheet:
    """Read one difference and the two groups' loadings, which share a scale of colours."""
    difference = results.values("difference", index)
    reference_loadings = results.values("difference_reference", index)
    other_loadings = results.values("difference_other", index)
    reference, other = results.record["groups"]
    largest = np.abs([reference_loadings, other_loadings]).max(axis=0)
    layers = [
        Layer("Difference", difference, panel="estimate", scaled_as=largest),
        Layer(reference, reference_loadings, scaled_as=largest),
        Layer(other, other_loadings, scaled_as=largest),
    ]
    if not tested:
        return Sheet(name, f"{title}: not tested", layers)
    ends = results.values("difference_lower", index), results.values("difference_upper", index)
    corrected = corrected_maps(results, "difference", index, "_t")
    if corrected:
        layers += corrected.drawn_layers()
    title += f": {other} less {reference}"
    return Sheet(name, title, layers, {"corrected": ends}, corrected=corrected)


def _parts(results: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    reference, other = results.record["groups"]
    table = results.table("comparison.tsv")
    heading = f"Comparison by {results.settings['groups']}: {other} against {reference}"
    level = results.settings["level"]
    caption = (
        "A cosine of 1 means the same pattern, and 0 an unrelated one. Noise lowers the raw "
        f"cosine. The limits are those of the corrected one's {100 * level:g}% interval. For a "
        "span, it is the mean cosine of the principal angles."
    )
    shown = Columns({title: table[name] for name, title in _HEADINGS.items()})
    yield table_part(heading, caption, shown)
    caption = (
        f"The loadings of {other} less those of {reference}, and each group's own. Those that were "
        "tested are corrected for shrinkage by noise. Every map has a length of 1, so one that "
        "gains a region is a little weaker everywhere else."
    )
    if results.record["space"] == "table" and not drawing.parcels:
        yield Part(heading, caption)
        for sheet in _sheets(results):
            yield from _curve_parts(results, drawing, heading, sheet)
        return
    yield from map_parts(
        results,
        drawing,
        _sheets(results),
        heading=heading,
        caption=caption,
        curves_name="difference",
        background="difference_background",
        extent="difference_mask",
    )


def _curve_parts(
    results: CommandOutput, drawing: Drawing, heading: str, sheet: Sheet
) -> Iterator[Part]:
    """Plot the two groups' loadings on one scale, and then their difference."""
    variables = results.table("difference.tsv")["variable"]
    loadings = sheet.layers[1:3]
    groups = [Sheet("", layer.title, [replace(layer, title="Loading")]) for layer in loadings]
    figure, _ = sheet_curves(variables, groups)
    ends = [end for axes in figure.axes[:2] for end in axes.get_ylim()]
    for axes in figure.axes[:2]:
        axes.set_ylim(min(ends), max(ends))
    thumbnail = Thumbnail.of_variables(variables, loadings[0].values)
    verdict = None if sheet.shares_verdict else sheet.verdict
    yield Part(heading, "", f"{sheet.name}_groups", figure, verdict=verdict, thumbnail=thumbnail)
    figure, spots = sheet_curves(variables, [sheet])
    yield Part(heading, "", sheet.name, figure, spots=spots)
    yield variable_table(drawing, heading, variables, sheet)


REPORTER = Reporter(_parts)
