"""The plot of each image's scores."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.report.outputs import CommandOutput, flagged_images
from bootpca_cli.report.page.parts import Drawing, Part, Spot, short_number
from bootpca_cli.report.plots.labels import label_points, spots
from bootpca_cli.report.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    even_panels,
    panels,
    short_labels,
    styled,
)
from bootpca_cli.report.sections.associations import Column, chosen_column

_MOST_LABELS = 12
_CROWD = 200
_GROUP_COLOURS = (BLUE, "#E69F00", GREEN, PINK, "#56B4E9", "black", "#882255")
_GROUP_MARKERS = "os^"
_MOST_KEYED = len(_GROUP_COLOURS) * len(_GROUP_MARKERS)


def score_part(summary: CommandOutput, drawing: Drawing) -> Part:
    column = chosen_column(summary, drawing.colour_by) if drawing.colour_by else None
    figure, places = score_plot(summary, drawing.dimensions, column)
    caption = (
        "A score says how strongly an image shows a component. The lines are percentile intervals. "
        "Outlying and dominant images are ringed."
    )
    return Part("Scores", caption, "scores", figure, spots=places)


@styled
def score_plot(
    summary: CommandOutput, dimensions: tuple[int, int], column: Column | None
) -> tuple[Figure, list[Spot]]:
    shown = [f"pc{j}{end}" for j in (1, *dimensions) for end in ("", "_lower", "_upper")]
    table = summary.some_columns("score_intervals.tsv", ["image", *shown])
    figure, (axes,) = panels(1, 3.8) if column else even_panels(1, 3.8, legend=0)
    figure.set_figwidth(6.0 if column else 5.2)
    first, second = (f"pc{j}" for j in dimensions)
    alone = summary.record["k"] == 1
    vertical = "pc1" if alone else second
    y = table.numbers(vertical)
    x = np.arange(len(y)) if alone else table.numbers(first)
    few, centres = len(y) < _CROWD, np.column_stack([x, y])
    faint = {"color": GREY if column else BLUE, "lw": 0.6, "alpha": 0.4 if few else 0.12}
    axes.vlines(x, table.numbers(f"{vertical}_lower"), table.numbers(f"{vertical}_upper"), **faint)
    if not alone:
        axes.hlines(y, table.numbers(f"{first}_lower"), table.numbers(f"{first}_upper"), **faint)
    size, flagged = 16 if few else max(4, 2500 / len(y)), flagged_images(summary)
    _points(axes, centres, column, {"s": size, "zorder": 3, "lw": 0})
    axes.scatter(*centres[flagged].T, s=3 * size, c="none", edgecolors=ORANGE, lw=0.8, zorder=4)
    axes.set(
        xlabel="Image" if alone else f"{first.upper()} score", ylabel=f"{vertical.upper()} score"
    )
    outermost = np.argsort(-np.abs(centres / (centres.std(axis=0) + 1e-300))[:, alone:].max(axis=1))
    named = outermost[flagged[outermost]][:_MOST_LABELS].tolist()
    label_points(axes, centres, short_labels(table["image"]), named, 6.5, color=ORANGE)
    names = table["image"]
    if column:
        cells = column.cells if column.groups else map(short_number, column.cells)
        names = [f"{name} ({column.name}: {cell})" for name, cell in zip(names, cells, strict=True)]
    return figure, spots(axes, centres, names)


def _points(axes: Any, centres: Array, column: Column | None, look: dict[str, Any]) -> None:
    if column is None:
        axes.scatter(*centres.T, c="black", **look)
        return
    known, title = np.isfinite(column.values), short_labels([column.name])[0]
    keys, labels = [], []
    if 0 < len(column.groups) <= _MOST_KEYED:
        labels = short_labels(column.groups)
        for code in range(len(column.groups)):
            shape, colour = divmod(code, len(_GROUP_COLOURS))
            own = {"c": _GROUP_COLOURS[colour], "marker": _GROUP_MARKERS[shape]}
            keys.append(axes.scatter(*centres[column.values == code].T, **own, **look))
    elif known.any():
        points = axes.scatter(*centres[known].T, c=column.values[known], cmap="viridis", **look)
        groups = f" ({len(column.groups):,} groups, in order)" * bool(column.groups)
        axes.figure.colorbar(points, ax=axes, label=title + groups, shrink=0.7)
    if not known.all():
        keys.append(axes.scatter(*centres[~known].T, c=GREY, marker="x", **look | {"lw": 0.8}))
        labels.append("missing")
    if keys:
        # Inside the axes it could hide a point, or a label.
        heading = title if len(keys) > 1 else None
        axes.figure.legend(keys, labels, title=heading, loc="outside right upper")
