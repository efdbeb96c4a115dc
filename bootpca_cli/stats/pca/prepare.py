"""Turns stored values into the matrix that is decomposed, a tile at a time. It is bootpca's own."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca import filling

_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
_FLAT = 1e-12  # what is left of a voxel is rounding if it is below this share of what was removed


@dataclass(frozen=True)
class Preparation:
    """How a tile of stored numbers is centred, adjusted for covariates, and scaled.

    Each voxel's mean, fit and scale come from its own column, so nothing here grows with p.
    """

    slope: Array  # (n,): value = stored * slope + intercept
    intercept: Array  # (n,)
    design: Array  # (n, q), orthonormal; it spans the constant unless q is 0
    unit_variance: bool = False
    shift: Array | None = None  # (n,): taken from each image last, to condition on a flat shift
    fills: bool = False  # whether a stored NaN is a gap, which is filled

    @property
    def _is_unscaled(self) -> bool:
        return bool((self.slope == 1).all() and not self.intercept.any())

    @property
    def only_centres(self) -> bool:
        """Whether it does no more than take each voxel's mean from the stored numbers."""
        adjusts = self.design.shape[1] != 1 or self.unit_variance or self.shift is not None
        return self._is_unscaled and not (adjusts or self.fills)

    def values(self, stored: Array) -> Array:
        """Turn stored numbers (n, w) into the images' values."""
        values = stored
        if not self._is_unscaled:
            values = stored * self.slope[:, None] + self.intercept[:, None]
        return filling.filled(values, self.design) if self.fills else values

    def residuals(self, values: Array) -> tuple[Array, Array]:
        """Return the values (n, w) less their fit, in float64, and their mean (w,).

        A voxel with nothing left is exactly 0, so that its Z is 0 and not a ratio of roundings.
        """
        q = self.design.shape[1]
        tile = values.astype(np.float64)
        mean = np.full(len(tile), 1 / len(tile)) @ tile
        if q == 0:
            return tile, mean
        # A constant voxel's computed mean can miss its value in the last digits.
        candidates = np.flatnonzero(np.abs(mean - tile[0]) <= _FLAT * np.abs(mean))
        constant = candidates[(tile[:, candidates] == tile[0, candidates]).all(axis=0)]
        mean[constant] = tile[0, constant]
        tile -= mean
        if q == 1:
            return tile, mean
        coefficients = self.design.T @ tile
        tile -= self.design @ coefficients
        tile[:, _column_norms(tile) <= _FLAT * _column_norms(coefficients)] = 0
        return tile, mean

    def voxel_scale(self, residuals: Array, stored: Array) -> Array:
        """Return what each voxel is multiplied by: 1, or 1 / SD for unit variance."""
        if not self.unit_variance:
            return np.ones(residuals.shape[1])
        norms = _column_norms(residuals)
        if self.fills:  # the fill inflates a variance by 1 / (1 - f), and would so shrink a loading
            norms *= np.sqrt(filling.present_shares(np.isnan(stored)))
        return divide(np.sqrt(len(residuals) - 1), norms)

    def finish(self, residuals: Array, stored: Array) -> Array:
        """Scale and shift the residuals (n, w) of these stored numbers, in place."""
        if self.unit_variance:
            residuals *= self.voxel_scale(residuals, stored)
        if self.shift is not None:
            residuals -= self.shift[:, None]
        return residuals

    def apply_with_mean(self, stored: Array) -> tuple[Array, Array]:
        """Return the prepared tile (n, w), and the mean (w,) of the images' values."""
        residuals, mean = self.residuals(self.values(stored))
        return self.finish(residuals, stored), mean

    def apply(self, stored: Array) -> Array:
        """Return the prepared tile (n, w), in float64."""
        return self.apply_with_mean(stored)[0]


class Tile:
    """Stored numbers (n, w), which are prepared once, as precisely as they are asked for."""

    def __init__(self, preparation: Preparation, stored: Array) -> None:
        self._preparation = preparation
        self._stored = stored
        self.shape = stored.shape
        self._exact: Array | None = None
        self._for_contrasts: Array | None = None

    def exact(self) -> Array:
        """Return the prepared tile (n, w), in float64."""
        if self._exact is None:
            self._exact = self._preparation.apply(self._stored)
        return self._exact

    def exact_at(self, voxels: Array) -> Array:
        """Return some of its voxels (n, j)."""
        if self._exact is None:
            return self._preparation.apply(self._stored[:, voxels])
        return self._exact[:, voxels]

    def for_contrasts(self) -> Array:
        """Return a tile that is as good for weights that sum to 0, in float32 if it can be.

        Such weights cancel any shift of a voxel, so one near its mean does as well as the mean.
        """
        if not (self._stored.dtype == np.float32 and self._preparation.only_centres):
            return self.exact()
        if self._for_contrasts is None:
            # The median of three is exact for a constant voxel, and is not an outlier's value.
            first, second, third = self._stored[:3]
            median = np.clip(third, np.minimum(first, second), np.maximum(first, second))
            self._for_contrasts = self._stored - median
        return self._for_contrasts


def _column_norms(tile: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", tile, tile)))


def normalise_images(slope: Array, intercept: Array, means: Array, how: str) -> tuple[Array, Array]:
    """Fold removing, or dividing by, each image's mean into its slope and intercept."""
    if how == "remove":
        return slope, intercept - means
    return slope / means, intercept / means


def smooth(volume: Array, fwhm_in_voxels: Array) -> Array:
    """Smooth a volume with a Gaussian and mirrored edges. Voxels that are not finite count as 0."""
    from scipy.ndimage import gaussian_filter

    filled = np.where(np.isfinite(volume), volume, 0).astype(np.float64)
    sigmas = fwhm_in_voxels / _FWHM_PER_SIGMA
    return np.asarray(gaussian_filter(filled, sigmas, output=filled, mode="reflect", truncate=4))
