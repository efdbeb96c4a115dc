"""Maps of the observations and of the variables, with their ellipses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.errors import counted
from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.report.commands.reporter import Reporter
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.labels import label_points
from bootpca_cli.report.plots.sheets import Layer, Sheet
from bootpca_cli.report.plots.style import BLUE, GREY, ORANGE, panels, short_labels, styled
from bootpca_cli.report.sections.maps import map_parts
from bootpca_cli.stats.fixed_effects.model import squared_radius

_MOST_LABELS = 60
_MOST_ELLIPSES = 1000
_LABEL_SIZE = 6


@dataclass(frozen=True)
class _Points:
    """The observations or the variables: how their table names its columns, and their look."""

    title: str
    name_column: str
    prefix: str  # of the columns of coordinates, which end in their dimension
    colour: str


_OBSERVATIONS = _Points("Observations", "image", "score", BLUE)
_VARIABLES = _Points("Variables", "variable", "coordinate", ORANGE)


def area_name(k: int, level: float) -> str:
    """Say what the areas are. Past two dimensions, they are not confidence areas."""
    kind = {1: "confidence intervals", 2: "confidence ellipses"}.get(k, "areas of variability")
    return f"{100 * level:g}% {kind}"


def _ellipse_map(table: Columns, points: _Points, pair: tuple[int, int], level: float) -> Figure:
    """Plot the points with their ellipses in a pair of dimensions, and name the outermost."""
    figure, (axes,) = panels(1)
    figure.set_size_inches(6.4, 5.2)
    centres = np.column_stack([table.numbers(f"{points.prefix}_{j}") for j in pair])
    entries = [table.numbers(f"cov_{min(i, j)}_{max(i, j)}") for i in pair for j in pair]
    # An ellipse is a circle that is stretched by the square root of its point's covariance.
    values, vectors = np.linalg.eigh(np.column_stack(entries).reshape(-1, 2, 2))
    angles = np.linspace(0, 2 * np.pi, 80)
    circle = np.sqrt(squared_radius(level, 2)) * np.array([np.cos(angles), np.sin(angles)])
    outlines = centres[:, :, None] + (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ circle
    outlines = outlines[:: math.ceil(len(outlines) / _MOST_ELLIPSES)]
    axes.axhline(0, color=GREY, lw=0.5)
    axes.axvline(0, color=GREY, lw=0.5)
    axes.plot(outlines[:, 0].T, outlines[:, 1].T, color=points.colour, lw=0.6, alpha=0.55)
    axes.scatter(*centres.T, s=5, color="black", zorder=3, lw=0)
    axes.set(xlabel=f"Dimension {pair[0]}", ylabel=f"Dimension {pair[1]}")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.13)
    axes.set_title(" ")  # it keeps room for the title, since labelling fixes the layout
    outermost = np.argsort(-np.linalg.norm(centres, axis=1))[:_MOST_LABELS].tolist()
    label_points(axes, centres, short_labels(table[points.name_column]), outermost, _LABEL_SIZE)
    return figure


def _interval_plot(table: Columns, points: _Points, level: float) -> Figure:
    """Plot the points of a single dimension in order, with their intervals."""
    centres = table.numbers(f"{points.prefix}_1")
    order = np.argsort(centres)
    rows = np.arange(len(centres))
    figure, (axes,) = panels(1, 1.2 + 0.11 * min(len(rows), _MOST_LABELS))
    margins = np.sqrt(squared_radius(level, 1) * table.numbers("cov_1_1"))
    style = {"fmt": "o", "ms": 2, "lw": 0.8, "color": points.colour}
    axes.errorbar(centres[order], rows, xerr=margins[order], **style)
    named = rows if len(rows) <= _MOST_LABELS else np.empty(0, int)
    labels = np.array(short_labels(table[points.name_column]))
    axes.set_yticks(named, labels[order[named]], fontsize=_LABEL_SIZE)
    axes.set_xlabel("Dimension 1")
    return figure


@styled
def ellipse_maps(
    observations: Columns, variables: Columns | None, k: int, level: float, pair: tuple[int, int]
) -> dict[str, Figure]:
    """Draw the observations as "ellipses", and the variables, if given, as "variables"."""

    def draw(table: Columns, points: _Points) -> Figure:
        if k == 1:
            figure = _interval_plot(table, points, level)
        else:
            figure = _ellipse_map(table, points, pair, level)
        figure.axes[0].set_title(f"{points.title}, with {area_name(k, level)}")
        return figure

    figures = {"ellipses": draw(observations, _OBSERVATIONS)}
    if variables is not None:
        figures["variables"] = draw(variables, _VARIABLES)
    return figures


def fixed_effects_parts(results: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    """Show the ellipses, and for images a map of each dimension."""
    record = results.record
    level = results.settings["level"]
    k = record["k"]
    # The pair that the command was given stands, unless render asks for another that there is.
    if drawing.dimensions == (1, 2) or max(drawing.dimensions) > k:
        pair = tuple(results.settings["dimensions"])
    else:
        pair = drawing.dimensions
    variables = results.table("variables.tsv") if results.is_table else None
    suggested = counted(record["suggested_k"], "dimension")
    caption = (
        f"{area_name(k, level)} by the {results.settings['method']} method. The noise SD is "
        f"{record['noise_sd']:.3g}; cross-validation suggests {suggested}."
    )
    captions = {"ellipses": caption, "variables": f"By the {record['variables_method']} method."}
    figures = ellipse_maps(results.table("ellipses.tsv"), variables, k, level, pair)
    for name, figure in figures.items():
        yield Part("Fixed effects", captions[name], f"fixed_{name}", figure)
    if not results.is_table and "variables" in record["maps"]:
        yield from map_parts(
            results,
            drawing,
            (_dimension_sheet(results, j) for j in range(k)),
            heading="Fixed effects",
            caption="The coordinate of each place, and its asymptotic SE.",
            curves_name="fixed_dimensions",
            background="variables_background",
            extent="variables_se",
        )


def _dimension_sheet(results: CommandOutput, index: int) -> Sheet:
    layers = [
        Layer("Coordinate", results.values("variables", index)),
        Layer("SE", results.values("variables_se", index), signed=False),
    ]
    return Sheet(f"fixed_dimension{index + 1}", f"Dimension {index + 1}", layers)


REPORTER = Reporter(fixed_effects_parts)
