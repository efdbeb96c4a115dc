"""The plot of each image's scores."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.report.outputs import CommandOutput, flagged_images
from bootpca_cli.report.page.parts import Drawing, Part, Spot, short_number
from bootpca_cli.report.plots.labels import label_points, locate_spots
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
_CROWD = 200  # images, from which points are drawn smaller and intervals fainter
_GROUP_COLOURS = (BLUE, "#E69F00", GREEN, PINK, "#56B4E9", "black", "#882255")
_GROUP_MARKERS = "os^"
_MOST_KEYED = len(_GROUP_COLOURS) * len(_GROUP_MARKERS)


def score_part(summary: CommandOutput, drawing: Drawing) -> Part:
    """Show the scores on the two chosen components, coloured by any chosen column."""
    column = chosen_column(summary, drawing.colour_by) if drawing.colour_by else None
    figure, spots = score_plot(summary, drawing.dimensions, column)
    caption = (
        "A score says how strongly an image shows a component. The lines are percentile intervals. "
        "Outlying and dominant images are ringed."
    )
    return Part("Scores", caption, "scores", figure, spots=spots)


@styled
def score_plot(
    summary: CommandOutput, dimensions: tuple[int, int], column: Column | None
) -> tuple[Figure, list[Spot]]:
    """Plot the scores with their intervals. A lone component is plotted against image order."""
    needed = [f"pc{j}{end}" for j in (1, *dimensions) for end in ("", "_lower", "_upper")]
    table = summary.some_columns("score_intervals.tsv", ["image", *needed])
    figure, (axes,) = panels(1, 3.8) if column else even_panels(1, 3.8, legend=0)
    figure.set_figwidth(6.0 if column else 5.2)
    is_alone = summary.record["k"] == 1
    x_name = f"pc{dimensions[0]}"
    y_name = "pc1" if is_alone else f"pc{dimensions[1]}"
    y = table.numbers(y_name)
    x = np.arange(len(y)) if is_alone else table.numbers(x_name)
    centres = np.column_stack([x, y])
    are_few = len(y) < _CROWD

    faint = {"color": GREY if column else BLUE, "lw": 0.6, "alpha": 0.4 if are_few else 0.12}
    axes.vlines(x, table.numbers(f"{y_name}_lower"), table.numbers(f"{y_name}_upper"), **faint)
    if not is_alone:
        axes.hlines(y, table.numbers(f"{x_name}_lower"), table.numbers(f"{x_name}_upper"), **faint)
    size = 16 if are_few else max(4, 2500 / len(y))
    flagged = flagged_images(summary)
    _draw_points(axes, centres, column, {"s": size, "zorder": 3, "lw": 0})
    axes.scatter(*centres[flagged].T, s=3 * size, c="none", edgecolors=ORANGE, lw=0.8, zorder=4)
    x_label = "Image" if is_alone else f"{x_name.upper()} score"
    axes.set(xlabel=x_label, ylabel=f"{y_name.upper()} score")

    in_sds = np.abs(centres / (centres.std(axis=0) + 1e-300))
    distances = in_sds[:, 1] if is_alone else in_sds.max(axis=1)
    outermost = np.argsort(-distances)
    named = outermost[flagged[outermost]][:_MOST_LABELS].tolist()
    names = table["image"]
    label_points(axes, centres, short_labels(names), named, 6.5, color=ORANGE)
    if column:
        cells = column.cells if column.groups else map(short_number, column.cells)
        names = [f"{name} ({column.name}: {cell})" for name, cell in zip(names, cells, strict=True)]
    return figure, locate_spots(axes, centres, names)


def _draw_points(axes: Any, centres: Array, column: Column | None, style: dict[str, Any]) -> None:
    """Draw the images in black, or else by the column, with a legend or a colour bar."""
    if column is None:
        axes.scatter(*centres.T, c="black", **style)
        return
    known = np.isfinite(column.values)
    title = short_labels([column.name])[0]
    keys = []
    labels = []
    if 0 < len(column.groups) <= _MOST_KEYED:
        labels = short_labels(column.groups)
        for code in range(len(column.groups)):
            marker, colour = divmod(code, len(_GROUP_COLOURS))
            group_style = {"c": _GROUP_COLOURS[colour], "marker": _GROUP_MARKERS[marker]}
            keys.append(axes.scatter(*centres[column.values == code].T, **group_style, **style))
    elif known.any():
        points = axes.scatter(*centres[known].T, c=column.values[known], cmap="viridis", **style)
        groups = f" ({len(column.groups):,} groups, in order)" if column.groups else ""
        axes.figure.colorbar(points, ax=axes, label=title + groups, shrink=0.7)
    if not known.all():
        keys.append(axes.scatter(*centres[~known].T, c=GREY, marker="x", **style | {"lw": 0.8}))
        labels.append("missing")
    if keys:
        # Inside the axes it could hide a point, or a label.
        heading = title if len(keys) > 1 else None
        axes.figure.legend(keys, labels, title=heading, loc="outside right upper")
