"""The largest statistic of each null draw among a tile's voxels, by the integer screen."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels import library
from bootpca_cli.kernels.library import Library
from bootpca_cli.kernels.rounded import (
    LONGEST_ROW,
    RoundedWeights,
    padded_rows,
    products_work,
    tile_structure,
)

_MOST_WEIGHTS = 1 << 24  # the kernels' copy of so many takes 100 MB


def kernels_for(weights: Array) -> Library | None:
    """Return the build to use for the weights (..., draws, n), or None if NumPy is to do it."""
    fits = weights.shape[-1] <= LONGEST_ROW and weights.size <= _MOST_WEIGHTS
    return library.with_products() if fits else None


def largest_products(
    kernels: Library, weights: RoundedWeights, tile: Array, at_least: Array
) -> Array:
    """Return each row's largest |a.x| (draws,) over the voxels x of a tile (n, w), in float32."""
    return _raised(kernels, weights, None, tile, at_least.astype(np.float32))


def largest_ratios(kernels: Library, signs: RoundedWeights, factor: Array, tile: Array) -> Array:
    """Return each row's largest |g| / sqrt(max(x.x + g s.(factor x), 1)), where g is s.x."""
    return _raised(kernels, signs, padded_rows(factor[None]), tile, np.zeros(signs.count, "f4"))


def _raised(
    kernels: Library, weights: RoundedWeights, factor: Array | None, tile: Array, largest: Array
) -> Array:
    assert (len(largest), len(tile)) == (weights.count, weights.length)
    work = products_work(kernels, len(tile))
    kernels.call("raise_maxima", weights.structure(), factor, tile_structure(tile), largest, work)
    return largest
