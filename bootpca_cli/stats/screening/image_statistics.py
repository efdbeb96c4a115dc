"""Summary statistics of one image, in one pass over its values. This is bootpca's own."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bootpca_cli.arrays import Array

_BLOCK = 1 << 16  # values that stay in the processor's cache, and that float32 sums to 6 digits


class ImageStatistics(NamedTuple):
    """The mean, SD and number of an image's finite values, and a hash that finds duplicates."""

    mean: float
    sd: float
    finite: int
    signature: int  # equal for equal images, and by a random projection for no others

    def scaled(self, slope: float, intercept: float) -> "ImageStatistics":
        """Return the statistics of the image times the slope, plus the intercept."""
        signature = hash((self.signature, slope, intercept))
        return ImageStatistics(
            self.mean * slope + intercept, self.sd * abs(slope), self.finite, signature
        )


@cache
def _block_weights(dtype: np.dtype[np.generic]) -> Array:
    """Return the two rows that give a block's sum and its random projection."""
    direction = np.random.default_rng(0).standard_normal(_BLOCK)
    return np.stack([np.ones(_BLOCK), direction]).astype(dtype)


def image_statistics(values: Array) -> ImageStatistics:
    """Summarise an image's values (p,), which are float32 or float64."""
    # Sums are taken about one of the values, so that a large mean does not swallow the SD.
    subset = values[:: 1 + len(values) // 64]
    subset = np.sort(subset[np.isfinite(subset)])
    centre = subset[len(subset) // 2] if len(subset) else values.dtype.type(0)

    weights = _block_weights(values.dtype)
    buffer = np.empty(min(len(values), _BLOCK), values.dtype)
    total = 0.0
    squares = 0.0
    n_finite = len(values)
    projections = []
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(values), _BLOCK):
            block = values[start : start + _BLOCK]
            offsets = np.subtract(block, centre, out=buffer[: len(block)])
            block_squares = float(offsets @ offsets)
            if not math.isfinite(block_squares):
                not_finite = ~np.isfinite(block)
                n_finite -= int(np.count_nonzero(not_finite))
                offsets = np.where(not_finite, 0, offsets).astype(np.float64)
                block_squares = float(offsets @ offsets)
            block_sum, projection = (weights[:, : len(block)] @ offsets).tolist()
            total += block_sum
            squares += block_squares
            projections.append(projection)
    if not n_finite:
        return ImageStatistics(math.nan, math.nan, 0, 0)
    mean = float(centre) + total / n_finite
    variance = max(squares - total * total / n_finite, 0) / max(n_finite - 1, 1)
    signature = hash((float(centre), squares, *projections))
    return ImageStatistics(mean, math.sqrt(variance), n_finite, signature)
