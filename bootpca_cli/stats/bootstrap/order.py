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
    """Return the quantiles (len(probabilities), w) of rows (w, B) with a mean near 0 and these SDs.

    If only `known` (w,) of a row's values exist, which must be two or more, the others are 0.
    """
    counts = np.full((1, 1), rows.shape[1]) if known is None else known[:, None]
    positions = np.asarray(probabilities) * (counts - 1)
    below = np.minimum(positions.astype(int), counts - 2)
    neighbours = _order_statistics(rows, np.hstack([below, below + 1]), sd, counts)
    lower, upper = np.split(neighbours, 2, axis=1)
    return np.asarray((lower + (positions - below) * (upper - lower)).T)


def _order_statistics(rows: Array, ranks: Array, sd: Array, counts: Array) -> Array:
    """Return the values (w, m) that sorting would put at these ranks (w or 1, m).

    Only what lies far from 0 is sorted. A row that has too few such values on one side, or too
    many, is then sorted whole. So the SDs decide the speed, and never the result.
    """
    in_lower_tail = 2 * ranks < counts
    depth = int(np.where(in_lower_tail, ranks + 1, counts - ranks).max(initial=1))
    # A normal row has this many far values. A skewed one then still has enough on its short side.
    expected = 2 * max(2.2 * depth, depth + 5 * depth**0.5)
    width = int(expected + 1.3 * expected**0.5)
    if 3 * width > rows.shape[1] or not len(rows):
        return _by_sorting(rows, ranks, counts)
    cutoffs = -NormalDist().inv_cdf(expected / rows.shape[1] / 2) * sd
    tails, has_room = _far_values(rows, cutoffs, width)
    values = np.take_along_axis(tails, np.where(in_lower_tail, ranks, ranks - counts), axis=1)
    has_enough = np.where(in_lower_tail, values < 0, values > 0).all(axis=1)
    failed = np.flatnonzero(~(has_room & has_enough))
    if len(failed):
        row_ranks = np.broadcast_to(ranks, (len(rows), ranks.shape[1]))
        row_counts = np.broadcast_to(counts, (len(rows), 1))
        values[failed] = _by_sorting(rows[failed], row_ranks[failed], row_counts[failed])
    return values


def _far_values(rows: Array, cutoffs: Array, width: int) -> tuple[Array, Array]:
    """Return each row's values beyond plus or minus its cutoff, and whether they all had room.

    They are padded with zeros to (w, width), and then sorted.
    """
    # NumPy lists a mask's positions twice as fast if over a tenth are set, so some are added.
    padded_mask = np.ones(rows.size + rows.size // 25 + width, bool)
    is_far = padded_mask[: rows.size].reshape(rows.shape)
    limits = cutoffs.astype(rows.dtype)[:, None]
    step = max(1, _CACHED_BYTES // rows.itemsize // rows.shape[1])
    for start in range(0, len(rows), step):
        block = slice(start, start + step)
        np.greater(np.abs(rows[block]), limits[block], out=is_far[block])
    positions = np.flatnonzero(padded_mask)
    starts = np.searchsorted(positions, np.arange(len(rows) + 1) * rows.shape[1])
    sizes = np.diff(starts)
    values = rows.take(positions[: starts[-1] + width], mode="clip")
    values[starts[-1] :] = 0
    tails = sliding_window_view(values, width)[starts[:-1]]
    # Each window runs on into the next row's values. These have 1 up to a row's size, then 0.
    ones_then_zeros = sliding_window_view(np.repeat(np.array([1, 0], rows.dtype), width), width)
    tails *= ones_then_zeros[np.maximum(width - sizes, 0)]
    tails.sort(axis=1)
    return tails, sizes <= width


def _by_sorting(rows: Array, ranks: Array, counts: Array) -> Array:
    """Return the values at these ranks by sorting whole rows.

    The zeros that stand for absent values come before all but the negative ones. So a negative
    value is counted from the start of its row, and any other from the end.
    """
    ordered = np.sort(rows, axis=1)
    from_start = np.take_along_axis(ordered, ranks, axis=1)
    from_end = np.take_along_axis(ordered, ranks - counts, axis=1)
    return np.where(from_start < 0, from_start, from_end)


def quantiles_by_row(ordered: Array, probabilities: Array) -> Array:
    """Return quantiles (m, w) of sorted rows (w, B), each at its own probabilities (m, w or 1)."""
    positions = probabilities * (ordered.shape[1] - 1)
    below = np.minimum(positions.astype(int), ordered.shape[1] - 2)
    rows = np.arange(len(ordered))
    lower = ordered[rows, below]
    upper = ordered[rows, below + 1]
    return np.asarray(lower + (positions - below) * (upper - lower))


def count_below(ordered: Array, values: Array) -> Array:
    """Count, by bisection, the entries of each sorted row (w, B) that are below its value (w,)."""
    n_rows, length = ordered.shape
    rows = np.arange(n_rows)
    below = np.zeros(n_rows, int)
    for power in reversed(range(length.bit_length())):
        candidate = np.minimum(below + (1 << power), length)
        below = np.where(ordered[rows, candidate - 1] < values, candidate, below)
    return below
