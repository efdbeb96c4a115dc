"""Percentiles along rows, by linear interpolation (NumPy's default, R's type 7)."""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.arrays import Array


def quantiles(rows: Array, probabilities: Sequence[float]) -> Array:
    """(len(probabilities), w) for rows (w, B), which are reordered in place."""
    rows.sort(axis=1)
    positions = np.asarray(probabilities) * (rows.shape[1] - 1)
    below = np.minimum(positions.astype(int), rows.shape[1] - 2)
    lower, upper = rows[:, below], rows[:, below + 1]
    return np.asarray((lower + (positions - below) * (upper - lower)).T)


def quantiles_by_row(ordered: Array, probabilities: Array) -> Array:
    """(m, w) for sorted rows (w, B), each at its own probabilities (m, w)."""
    positions = probabilities * (ordered.shape[1] - 1)
    below = np.minimum(positions.astype(int), ordered.shape[1] - 2)
    row = np.arange(len(ordered))
    lower, upper = ordered[row, below], ordered[row, below + 1]
    return np.asarray(lower + (positions - below) * (upper - lower))
