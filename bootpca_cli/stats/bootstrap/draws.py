"""The replicates of a map at some voxels, with their SEs, percentiles and BCa intervals.

The BCa interval is that of Efron (1987), as SciPy computes it. The rest is bootpca's own. There are
two ways to rank the draws, with the same results: the compiled kernels, and NumPy.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels import library
from bootpca_cli.kernels.draws import MOST_DRAWS, ScreenedDraws
from bootpca_cli.stats.bootstrap.order import count_below, quantiles, quantiles_by_row

TIE = 6e-11  # SEs. A resample that repeats the sample comes this close to the estimate


class Draws(Protocol):
    """B replicates at each of w voxels, less their mean."""

    count: int

    @property
    def se(self) -> Array:
        """These are the standard errors (w,)."""

    def quantiles(self, probabilities: Array) -> Array:
        """Return the quantiles (m, w) at probabilities (m, 1), or at each voxel's own (m, w)."""

    def place(self, values: Array, tolerances: Array) -> tuple[Array, Array, Array | None]:
        """Count the draws (w,) below each voxel's value, and those within its tolerance of it.

        If it is known, the third array has the number of one of those close draws.
        """


class DrawsInRows:
    """Draws (w, B) that NumPy ranks. It may sort each row in place."""

    def __init__(self, rows: Array) -> None:
        self.count = rows.shape[1]
        self._rows = rows
        self._is_sorted = False
        squares = np.vecdot(rows, rows).astype(float)
        # Where float32 has lost the squares of very small draws, they are summed again.
        tiny = np.flatnonzero(squares < 1e-25)
        squares[tiny] = np.sum(rows[tiny].astype(float) ** 2, axis=1)
        self.se: Array = np.sqrt(squares / (self.count - 1))

    def _sorted(self) -> Array:
        if not self._is_sorted:
            self._rows.sort(axis=1)
            self._is_sorted = True
        return self._rows

    def quantiles(self, probabilities: Array) -> Array:
        """Return the quantiles (m, w) at probabilities (m, 1), or at each voxel's own (m, w)."""
        if self._is_sorted or probabilities.shape[1] > 1:
            return quantiles_by_row(self._sorted(), probabilities)
        return quantiles(self._rows, probabilities[:, 0].tolist(), self.se)

    def place(self, values: Array, tolerances: Array) -> tuple[Array, Array, None]:
        """Count the draws (w,) below each voxel's value, and those within its tolerance of it."""
        rows = self._sorted()
        below = count_below(rows, values - tolerances)
        just_past = np.nextafter(values + tolerances, np.inf)
        following = rows[np.arange(len(rows)), np.minimum(below, self.count - 1)]
        near = np.flatnonzero(following < just_past)
        close = np.zeros_like(below)
        if len(near):
            close[near] = count_below(rows[near], just_past[near]) - below[near]
        return below, close, None


def draws_of_product(weights: Array, tile: Array, ranked: bool) -> Draws:
    """Return the draws of a tile (n, w), for weights (n, B) of the same type.

    Only draws that are to be `ranked` gain from the kernels.
    """
    kernels = library.chosen()
    if kernels and ranked and weights.shape[1] <= MOST_DRAWS:
        return ScreenedDraws.of_values(kernels, weights.T @ tile)
    return DrawsInRows(tile.T @ weights)


def draws_about(replicates: Array, mean: Array) -> Draws:
    """Return the draws of replicates (B, w) that have this mean (w,)."""
    mean = mean.astype(replicates.dtype)
    kernels = library.chosen()
    if kernels and len(replicates) <= MOST_DRAWS:
        return ScreenedDraws.of_values(kernels, replicates - mean)
    return DrawsInRows(np.subtract(replicates.T, mean[:, None], order="C"))


def rank_of(draws: Draws, estimate: Array) -> Array:
    """Count the draws (w,) that lie below each estimate (w,), with a tie as half."""
    below, ties, _ = draws.place(estimate, TIE * draws.se)
    return np.asarray(below + ties / 2)


def rank_despite_rounding(
    draws: Draws,
    estimate: Array,
    rounding: Array,
    weights: Array,
    columns: Callable[[Array], Array],
) -> Array:
    """Count as `rank_of` does, for draws that may be wrong by up to `rounding` (w,).

    One rounding could move the count by a step, so close calls are made again in float64. `columns`
    gives some voxels (n, j), and `weights` (B, n) turn those into replicates less the estimate.
    """
    below, close, close_draw = draws.place(estimate, rounding)
    ranks: Array = below + close / 2
    doubtful = np.flatnonzero((close > 0) & (draws.se > 0))
    if not len(doubtful):
        return ranks
    values = columns(doubtful).T
    is_single = np.zeros(len(doubtful), bool)
    if close_draw is not None:
        is_single = close[doubtful] == 1
        voxels = doubtful[is_single]
        offsets = np.vecdot(values[is_single], weights[close_draw[voxels]])
        ranks[voxels] = below[voxels] + _below_zero(offsets, draws.se[voxels])
    if not is_single.all():
        voxels = doubtful[~is_single]
        offsets = values[~is_single] @ weights.T
        ranks[voxels] = _below_zero(offsets, draws.se[voxels, None]).sum(axis=1)
    return ranks


def _below_zero(offsets: Array, se: Array) -> Array:
    """Return 1 for an offset below 0, a half for a tie, and otherwise 0."""
    return np.where(np.abs(offsets) <= TIE * se, 0.5, offsets < 0)


def bca_ends(draws: Draws, below: Array, influence: Array, tails: tuple[float, float]) -> Array:
    """Return the BCa interval (2, w), from the estimates' ranks (w,) and influence terms (w, J)."""
    from scipy.special import ndtr, ndtri

    bias = ndtri(np.clip(below, 0.5, draws.count - 0.5) / draws.count)
    # Only its shape counts, and scaled to 1 its cubes are within the range of float32.
    lengths = np.sqrt(np.vecdot(influence, influence))[:, None]
    influence = influence / np.where(lengths > 0, lengths, 1)
    acceleration = np.vecdot(influence * influence, influence) / 6
    shifted = bias + ndtri(np.array(tails))[:, None]
    # Past the formula's pole the level would wrap round; the last replicate is its limit.
    levels = ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-12))
    return draws.quantiles(levels)
