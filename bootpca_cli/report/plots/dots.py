"""Variables that have no order: a sorted dot plot, with intervals and whole names.

Past 160 variables it shows the largest. A line is drawn only for points along an axis: columns with
no names, or with rising numbers, as in `0.5`, `t10` or `40Hz`.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.report.page.parts import Spot
from bootpca_cli.report.plots.labels import locate_spots, text_width
from bootpca_cli.report.plots.sheets import Sheet
from bootpca_cli.report.plots.style import BLUE, WIDTH, interval_name, styled

# What stands beside the number of a point on an axis. V and X are R's, for columns with no names.
_AXIS = re.compile(
    r"(v|x|t|tp|time|timepoint|ms|s|sec|min|h|hour|d|day|week|month|year|age|visit|lag|f|freq"
    r"|frequency|hz|khz|nm|mm|ppm|bin|node|point|position|depth|slice|frame)*"
)
_POINT = re.compile(r"(\D*?)(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(\D*)")
_MOST_IN_ONE_PANEL = 40  # variables of a lone sheet, before it runs on into a second panel
_MOST_ALONE = 160  # variables of a lone sheet
_MOST_TOGETHER = 60  # variables of several sheets
_MOST_COLUMNS = 4
_LONGEST_NAME = 200
_FONT_SIZE = 6.5
# In inches.
_ROW_HEIGHT = 0.115
_LEAST_WIDTH = 1.3
_GAP = 0.18
_ABOVE = 0.22
_BELOW = 0.55
_TITLE_HEIGHT = 0.25
Panel = tuple[Sheet, Array]  # a sheet, and the indices of its variables from the top down


def are_ordered(variables: Sequence[str]) -> bool:
    """Tell whether the variables are points along an axis, such as 1, 2, ... or t0.5, t1, ..."""
    points = [match.groups() for name in variables if (match := _POINT.fullmatch(name))]
    units = {re.sub(r"[\W_]", "", before + after).lower() for before, _, after in points}
    if len(points) < len(variables) or len(units) > 1 or not _AXIS.fullmatch(units.pop()):
        return False
    steps = np.diff([float(number.replace(",", ".")) for _, number, _ in points])
    return bool((steps > 0).all() or (steps < 0).all())


@styled
def sheet_dots(variables: list[str], sheets: list[Sheet]) -> tuple[Figure, list[Spot]]:
    """Plot each estimate as sorted dots, and locate the variables.

    One sheet runs on into a second panel. Several share their rows, in the first one's order.
    """
    is_alone = len(sheets) == 1
    values = np.array([sheet.estimate.values for sheet in sheets])
    known = np.flatnonzero(np.isfinite(values).all(axis=0))
    largest_first = np.argsort(-np.abs(values[:, known]).max(axis=0), kind="stable")
    kept = known[largest_first[: _MOST_ALONE if is_alone else _MOST_TOGETHER]]
    order = kept[np.argsort(-values[0, kept], kind="stable")]
    runs_on = is_alone and len(order) > _MOST_IN_ONE_PANEL
    pieces = np.array_split(order, 2 if runs_on else 1)
    panels = [(sheet, rows) for sheet in sheets for rows in pieces]
    names = {row: " ".join(variables[row].split())[:_LONGEST_NAME] for row in order.tolist()}
    figure, all_axes = _lay_out(panels, names, is_alone)

    spots: list[Spot] = []
    for index, ((sheet, rows), axes) in enumerate(zip(panels, all_axes, strict=True)):
        _draw_panel(axes, sheet, rows, order, len(pieces[0]))
        axes.set_title("" if is_alone else sheet.label)
        if is_alone or index % _MOST_COLUMNS == 0:
            beside = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
            for y, row in enumerate(rows):
                axes.text(-0.02, y, names[row], fontsize=_FONT_SIZE, **beside)
        centres = np.column_stack([sheet.estimate.values[rows], np.arange(len(rows))])
        spots += locate_spots(axes, centres, [variables[row] for row in rows])

    titles = []
    if is_alone and sheets[0].title:
        titles.append(sheets[0].title)
    if len(order) < len(known):
        titles.append(f"The {len(order)} largest of {len(known):,} variables")
    figure.text(0.01, 1 - 0.08 / figure.get_figheight(), ". ".join(titles), fontsize=9, va="top")
    return figure, spots


def _lay_out(
    panels: list[Panel], names: dict[int, str], is_alone: bool
) -> tuple[Figure, list[Any]]:
    """Make the axes with fixed margins, since fitting them to hundreds of names takes seconds."""
    longest = sorted(names.values(), key=len)[-10:]
    name_width = 0.1 + 1.1 * max(text_width(name, _FONT_SIZE) for name in longest) / 72
    columns = min(len(panels), _MOST_COLUMNS)
    rows = math.ceil(len(panels) / columns)
    # Each panel of a lone sheet has names beside it. Those of several have titles instead.
    margins = name_width * (columns if is_alone else 1) + _GAP * columns
    width = min(max((WIDTH - margins) / columns, _LEAST_WIDTH), 4.0)
    _, first_variables = panels[0]
    height = _ROW_HEIGHT * max(len(first_variables) + 1, 8) * (1.4 if len(names) <= 20 else 1)
    column_pitch = width + _GAP + (name_width if is_alone else 0)
    row_pitch = height + _BELOW + (0 if is_alone else _ABOVE)
    size = np.array([margins + columns * width, _TITLE_HEIGHT + rows * row_pitch])
    figure = Figure(figsize=tuple(size))
    all_axes = []
    for index in range(len(panels)):
        row, column = divmod(index, columns)
        x = name_width + column * column_pitch
        y = size[1] - _TITLE_HEIGHT - (row + 1) * row_pitch + _BELOW
        box = np.array([x, y, width, height]) / np.tile(size, 2)
        all_axes.append(figure.add_axes(tuple(box)))
    return figure, all_axes


def _draw_panel(axes: Any, sheet: Sheet, rows: Array, all_rows: Array, row_count: int) -> None:
    """Draw the variables `rows` on a scale that holds `all_rows`, with room for `row_count`."""
    values = sheet.estimate.values
    label = sheet.estimate.title
    y = np.arange(len(rows))
    on_scale = [np.zeros(1), values[all_rows]]
    axes.hlines(y[::2], 0, 1, "0.95", lw=7, transform=axes.get_yaxis_transform(), zorder=0)
    axes.axvline(0, color="black", lw=0.5)
    if sheet.intervals:
        kind, (lower, upper) = next(iter(sheet.intervals.items()))
        axes.hlines(y, lower[rows], upper[rows], BLUE, lw=1.4)
        label += f", {interval_name(kind)} interval"
        on_scale += [lower[all_rows], upper[all_rows]]
    axes.plot(values[rows], y, "o", color="black", ms=2.8)
    if corrected := sheet.corrected:
        fails = ~corrected.passes("fwe")[rows]
        axes.plot(values[rows][fails], y[fails], "o", color="white", ms=1.5)
        label += f"\n{corrected.filled_dots}"
    ends = np.concatenate(on_scale)
    ends = ends[np.isfinite(ends)]
    padding = 0.05 * (ends.max() - ends.min()) or 1.0
    limits = ends.min() - padding, ends.max() + padding
    axes.set(xlim=limits, ylim=(row_count - 0.3, -0.7), yticks=[])
    axes.set_xlabel(label, fontsize=7)
    axes.tick_params(labelsize=7)
    axes.locator_params(axis="x", nbins=4)
    axes.spines["left"].set_visible(False)
