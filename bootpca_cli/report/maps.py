"""Turns maps into parts of the report, in the way that their space calls for."""

from collections.abc import Iterable, Iterator
from itertools import islice

from bootpca_cli.report import plots, slices
from bootpca_cli.report.parts import Drawing, Part, slicer_for
from bootpca_cli.report.results import Results
from bootpca_cli.report.sheets import Sheet


def map_parts(
    results: Results,
    drawing: Drawing,
    sheets: Iterable[Sheet],
    *,
    heading: str,
    caption: str,
    curves_name: str,
    background: str = "mean",
    extent: str = "mask",
) -> Iterator[Part]:
    """A figure of each sheet, or for a table's variables one figure named `curves_name`.

    `background` and `extent` name maps of the results: the mean image, and one that is zero just
    where nothing was analysed.
    """
    if results.record["space"] == "table":
        variables = results.table(f"{extent}.tsv")["variable"]
        figure = plots.sheet_curves(variables, list(islice(sheets, plots.MOST_PANELS)))
        yield Part(heading, caption, curves_name, figure)
    elif results.record["space"] == "volume":
        slicer, shape = (
            slicer_for(results, background, extent, drawing),
            results.space(extent).shape,
        )
        for index, sheet in enumerate(sheets):
            layers = [
                slices.Layer(
                    each.title, each.values.reshape(shape, order="F"), each.signed, each.cut
                )
                for each in sheet.layers
            ]
            figure = slices.slice_figure(slicer, sheet.title, layers)
            yield Part(heading, "" if index else caption, sheet.name, figure, verdict=sheet.verdict)
