"""Percentiles along rows, by linear interpolation (NumPy's default, R's type 7).

The selection of tails without a full sort is bootpca's own.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bootpca_cli.arrays import Array

_CACHED_BYTES = 1 << 19


def quantiles(
    rows: Array, probabilities: Sequence[float], sd: Array, known: Array | None = None
) -> Array:
    """(len(probabilities), w) for rows (w, B) that have a mean of about 0, and these SDs.

    If only `known` (w,) of a row's values exist, two or more, the others are 0.
    """
    counts = np.full((1, 1), rows.shape[1]) if known is None else known[:, None]
    positions = np.asarray(probabilities) * (counts - 1)
    below = np.minimum(positions.astype(int), counts - 2)
    lower, upper = np.split(_ranked(rows, np.hstack([below, below + 1]), sd, counts), 2, axis=1)
    return np.asarray((lower + (positions - below) * (upper - lower)).T)


def _ranked(rows: Array, ranks: Array, sd: Array, counts: Array) -> Array:
    """(w, m): the values that sorting would put at these places (w or 1, m).

    Only what lies far from 0 is sorted. A row that has too few such values on one side, or too
    many, is then sorted whole. So the SDs decide the speed, and never the result.
    """
    low = 2 * ranks < counts
    depth = int(np.where(low, ranks + 1, counts - ranks).max(initial=1))
    # A normal row has this many far values. A skewed one then still has enough on its short side.
    expected = 2 * max(2.2 * depth, depth + 5 * depth**0.5)
    width = int(expected + 1.3 * expected**0.5)
    if 3 * width > rows.shape[1] or not len(rows):
        return _by_sorting(rows, ranks, counts)
    reach = -NormalDist().inv_cdf(expected / rows.shape[1] / 2) * sd
    ends, fitting = _far_values(rows, reach, width)
    found = np.take_along_axis(ends, np.where(low, ranks, ranks - counts), axis=1)
    if len(again := np.flatnonzero(~(fitting & np.where(low, found < 0, found > 0).all(axis=1)))):
        own = (np.broadcast_to(each, (len(rows), each.shape[1]))[again] for each in (ranks, counts))
        found[again] = _by_sorting(rows[again], *own)
    return found


def _far_values(rows: Array, reach: Array, width: int) -> tuple[Array, Array]:
    """Each row's values beyond its reach, sorted with zeros (w, width), and whether all fitted."""
    # NumPy lists a mask's places twice as fast if over a tenth are set, so some are added.
    marks = np.ones(rows.size + rows.size // 25 + width, bool)
    far, limits = marks[: rows.size].reshape(rows.shape), reach.astype(rows.dtype)[:, None]
    step = max(1, _CACHED_BYTES // rows.itemsize // rows.shape[1])
    for some in (slice(at, at + step) for at in range(0, len(rows), step)):
        np.greater(np.abs(rows[some]), limits[some], out=far[some])
    at = np.flatnonzero(marks)
    starts = np.searchsorted(at, np.arange(len(rows) + 1) * rows.shape[1])
    values, sizes = rows.take(at[: starts[-1] + width], mode="clip"), np.diff(starts)
    values[starts[-1] :] = 0
    ends = sliding_window_view(values, width)[starts[:-1]]
    # Each window runs on into the next row's values. This one has 1 up to a row's size, then 0.
    steps = sliding_window_view(np.repeat(np.array([1, 0], rows.dtype), width), width)
    ends *= steps[np.maximum(width - sizes, 0)]
    ends.sort(axis=1)
    return ends, sizes <= width


def _by_sorting(rows: Array, ranks: Array, counts: Array) -> Array:
    """The zeros that stand for absent values come before all but the negative ones."""
    ordered = np.sort(rows, axis=1)
    first = np.take_along_axis(ordered, ranks, axis=1)
    return np.where(first < 0, first, np.take_along_axis(ordered, ranks - counts, axis=1))


def quantiles_by_row(ordered: Array, probabilities: Array) -> Array:
    """(m, w) for sorted rows (w, B), each at its own probabilities (m, w or 1)."""
    positions = probabilities * (ordered.shape[1] - 1)
    below = np.minimum(positions.astype(int), ordered.shape[1] - 2)
    row = np.arange(len(ordered))
    lower, upper = ordered[row, below], ordered[row, below + 1]
    return np.asarray(lower + (positions - below) * (upper - lower))


def places(ordered: Array, values: Array) -> Array:
    """(w,): how many of each sorted row (w, B) lie below its own value, by bisection."""
    row, found, count = np.arange(len(ordered)), np.zeros(len(ordered), int), ordered.shape[1]
    for power in reversed(range(count.bit_length())):
        tried = np.minimum(found + (1 << power), count)
        found = np.where(ordered[row, tried - 1] < values, tried, found)
    return found
