"""How strongly each run, and each person, shows a map: the SD of the scores on it over time.

The measure is a plain SD. Its use on components and on a span's basis is bootpca's own.
"""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import members


def amplitudes(scores: Array, runs: Array) -> Array:
    """Return the SD (runs, K) of the scores (N, K) in each run. That of one volume is NaN."""
    unknown = np.full(scores.shape[1], np.nan)
    by_run = (scores[rows] for rows in members(runs))
    return np.array([run.std(axis=0, ddof=1) if len(run) > 1 else unknown for run in by_run])


def unit_means(values: Array, units: Array) -> Array:
    """Average the runs' values (runs, K) within each unit, over those that are known."""
    is_known = np.isfinite(values)
    sums = np.array([np.where(is_known, values, 0)[rows].sum(axis=0) for rows in members(units)])
    counts = np.array([is_known[rows].sum(axis=0) for rows in members(units)])
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
