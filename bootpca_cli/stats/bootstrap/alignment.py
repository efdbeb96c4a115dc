"""Procrustes alignment of components, and the variance that target maps explain.

Both follow Fisher et al. (2016), section 3.4, with its footnotes 6 and 7.
"""

from typing import TypeVar

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.regions import OutsideMaps
from bootpca_cli.stats.bootstrap.replicates import Replicates
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.bootstrap.streamed import Coordinates, Streamed
from bootpca_cli.stats.linalg import divide, procrustes, refit
from bootpca_cli.stats.pca.sample import Sample

Rotated = TypeVar("Rotated", Array, Streamed, Coordinates)


def aligned(a: Rotated, target: Array | None) -> Rotated:
    """Rotate each set of coordinates (..., rank, K) as close as it comes to a target (rank, K)."""
    if target is None:
        return a
    return a @ procrustes((target.T @ a).mT)


def target_variance(
    sample: Sample, replicates: Replicates, targets: OutsideMaps, level: float
) -> tuple[Spread, Spread]:
    """Summarise the variance that the targets explain, and that as a share of the total.

    Each summary has an entry for each target, and a last one for their joint span.
    """
    n_targets = targets.coordinates.shape[1]
    scores = sample.products(np.hstack([targets.unit_coordinates, targets.span_coordinates]))

    def sums_of_squares(counts: Array) -> Array:
        drawn = counts > 0
        residuals = scores[drawn] - refit(sample.design, counts, scores, sample.design[drawn])
        by_column = counts[drawn] @ residuals**2
        return np.append(by_column[:n_targets], by_column[n_targets:].sum())

    sample_squares = sums_of_squares(np.ones(sample.n))
    replicate_squares = np.array([sums_of_squares(counts) for counts in replicates.counts])
    replicate_variances = replicate_squares / replicates.divisor[:, None]
    replicate_shares = divide(replicate_squares, replicates.total_squares[:, None])
    variance = Spread.of(sample_squares / (sample.images - 1), replicate_variances, level)
    share = Spread.of(sample_squares / sample.total_squares, replicate_shares, level)
    return variance, share
