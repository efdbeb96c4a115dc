"""Names for the points of a plot: written beside them, or shown under the pointer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from bootpca_cli.arrays import Array
from bootpca_cli.report.page.parts import Spot

_PADDING = 1.5  # points around a label
_DISTANCES = (2, 9, 18, 30)  # points from its spot; beyond the first, a line leads to it
_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_MOST_AVOIDED = 2000


def _fix_layout(axes: Any) -> None:
    """Lay the figure out for good, so that points stay where they are measured."""
    if engine := axes.figure.get_layout_engine():
        engine.execute(axes.figure)
        axes.figure.set_layout_engine(None)
    # Asking for the limits applies the automatic ones.
    axes.get_xlim()
    axes.get_ylim()
    axes.apply_aspect()


def text_width(text: str, size: float) -> float:
    """Measure a text in points, at a font size."""
    width, _, _ = text_to_path.get_text_width_height_descent(  # type: ignore[no-untyped-call,unused-ignore]
        text, FontProperties(size=size), ismath=False
    )
    return float(width)


def label_points(
    axes: Any, centres: Array, labels: Sequence[str], rows: Sequence[int], size: float, **style: Any
) -> None:
    """Label these rows in turn, each inside the axes and clear of the others, or not at all.

    `centres` (n, 2) holds the points' data, and `size` is that of the font. Each label is tried in
    every direction and at every distance, and goes where it is near and hides few points.
    """
    _fix_layout(axes)
    to_points = 72 / axes.figure.dpi
    points = axes.transData.transform(centres) * to_points
    frame = axes.bbox.extents * to_points
    avoided = points[:: 1 + len(points) // _MOST_AVOIDED]
    taken = np.empty((0, 4))  # the left, bottom, right and top of each label so far
    offsets = np.concatenate([distance * _DIRECTIONS for distance in _DISTANCES])
    sides = np.sign(offsets)
    for row in rows:
        half_size = np.array([1.04 * text_width(labels[row], size), 1.1 * size]) / 2
        middles = points[row] + offsets + sides * half_size
        low = middles - half_size - _PADDING / 2
        high = middles + half_size + _PADDING / 2
        clashes = ((low[:, None] < taken[:, 2:]) & (taken[:, :2] < high[:, None])).all(axis=2)
        inside = ((low >= frame[:2]) & (high <= frame[2:])).all(axis=1)
        free = inside & ~clashes.any(axis=1)
        if not free.any():
            continue
        hidden = ((low[:, None] < avoided) & (avoided < high[:, None])).all(axis=2).sum(axis=1)
        cost = np.minimum(hidden, 3) + np.abs(offsets).max(axis=1) / 10
        best = int(np.where(free, cost, np.inf).argmin())
        taken = np.vstack([taken, [*low[best], *high[best]]])
        anchor = {"xy": centres[row], "textcoords": "offset points"}
        if best >= len(_DIRECTIONS):
            line = {"arrowstyle": "-", "lw": 0.4, "color": "0.4", "shrinkA": 0, "shrinkB": 1.5}
            axes.annotate("", xytext=offsets[best], arrowprops=line, **anchor)
        centred = {"xytext": middles[best] - points[row], "ha": "center", "va": "center"}
        axes.annotate(labels[row], fontsize=size, **anchor, **centred, **style)


def locate_spots(axes: Any, centres: Array, names: Sequence[str]) -> list[Spot]:
    """Find where each named point lies in its figure, for the page to name it under the pointer."""
    _fix_layout(axes)
    shares = (axes.transData - axes.figure.transFigure).transform(centres)
    return [
        (round(x, 4), round(1 - y, 4), name)
        for (x, y), name in zip(shares.tolist(), names, strict=True)
        if np.isfinite(x + y)
    ]
