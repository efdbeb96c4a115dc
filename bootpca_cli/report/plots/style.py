"""One look for every figure. No pyplot, so no display is needed and no global state changes."""

import math
import re
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.figure import Figure

P = ParamSpec("P")
R = TypeVar("R")

BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
GREY = "#9A9A9A"
WIDTH = 7.2  # inches: a journal's two columns
_MOST_COLUMNS = 3
_FILE_NAME = re.compile(r"\.(nii|img|hdr|mg[hz]|mnc|gii|head|brik)|/", re.I)
_MARGINS = 0.12, 0.42, 0.24  # inches: right, bottom and top
_SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # else each title measures every tick to find its place
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a user's label is a dollar
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals ask for text that can be edited
    "svg.fonttype": "none",
    "svg.hashsalt": "bootpca",
}


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Make a function draw in the report's style, whatever Matplotlib's settings are."""

    @wraps(draw)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            return draw(*args, **kwargs)

    return wrapped


def panels(
    count: int, height: float = 2.3, columns: int = _MOST_COLUMNS
) -> tuple[Figure, list[Any]]:
    """Make a figure of `count` panels, each `height` inches tall, with margins that are fitted."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    width = WIDTH if count > 1 else WIDTH * 0.62
    figure = Figure(figsize=(width, height * rows + 0.2), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def even_panels(
    count: int, height: float, left: float = 0.7, legend: float = 0.28
) -> tuple[Figure, list[Any]]:
    """Make panels with fixed margins and room for a legend, where no label is the user's.

    Fitting the margins, as `panels` does, takes as long as drawing.
    """
    figure, all_axes = panels(count, height)
    figure.set_layout_engine(None)
    figure_width, figure_height = figure.get_size_inches()
    rows, columns = all_axes[0].get_gridspec().get_geometry()
    right, bottom, top = _MARGINS
    cell_width = figure_width / columns
    cell_height = (figure_height - legend) / rows
    for index, axes in enumerate(all_axes):
        row, column = divmod(index, columns)
        x = column * cell_width + left
        y = figure_height - (row + 1) * cell_height + bottom
        box = np.array([x, y, cell_width - left - right, cell_height - bottom - top])
        axes.set_position(box / [figure_width, figure_height, figure_width, figure_height])
    return figure, all_axes


def legend_below(figure: Figure, axes: Any) -> None:
    """Put the legend of one panel below the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 5))


def whole_ticks(axes: Any) -> None:
    """Keep the ticks of the x axis to a few whole numbers."""
    axes.xaxis.get_major_locator().set_params(nbins=5, integer=True, min_n_ticks=1)


def interval_name(kind: str) -> str:
    """Spell a kind of interval as it stands within a sentence."""
    return "BCa" if kind == "bca" else kind


@styled
def save(figure: Figure, path: Path) -> None:
    """Write a figure as a PNG, for a command that has no report around it."""
    figure.savefig(path, dpi=200, format="png", facecolor="white", metadata={"Software": None})


def shared_start(labels: list[str]) -> str:
    """Find the longest text that all the labels begin with."""
    # What the first and the last in alphabetical order share, those between them share too.
    first = min(labels)
    last = max(labels)
    for index, character in enumerate(first):
        if character != last[index]:
            return first[:index]
    return first


def short_labels(labels: list[str], longest: int = 22) -> list[str]:
    """Cut labels to a length. File names first lose the folders and endings that all share."""
    if len(set(labels)) > 1 and all(_FILE_NAME.search(label) for label in labels):
        shared_end = shared_start([label[::-1] for label in labels])[::-1]
        # Only whole pieces go: up to a separator or a volume's bracket, and from a dot or the like.
        start = len(re.sub(r"\[\d*$|[^/\\\[]*$", "", shared_start(labels)))
        end = len(re.sub(r"^[^._/]*", "", shared_end))
        labels = [label[start : len(label) - end] or label for label in labels]
    return [label if len(label) <= longest else "…" + label[1 - longest :] for label in labels]
