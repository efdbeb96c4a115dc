"""Null t maps, by flipping the signs of the units' terms. bootpca's own.

Were a voxel's true value 0, each unit's term would also hold its share of the estimate. Those terms
are flipped, and every draw is studentised again, as the sample was. With a fixed SE, the draws
would lack the tails that an estimated one gives.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels import maxima
from bootpca_cli.kernels.rounded import RoundedWeights
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.corrected.maps import t_of_correlation
from bootpca_cli.stats.linalg import divide

_STREAM = (0, 19)
_DRAWS_PER_BATCH = 256  # so few stay in the cache
_SPARSE_SHARE = 0.02  # up to this share, picking entries out is quicker than a matrix product


@dataclass(frozen=True)
class Terms:
    """One map at w voxels, with each independent unit's term of its error.

    Its variance is the terms' sum of squares, or the floor if that is larger.
    """

    estimate: Array  # (w,)
    terms: Array  # (units, w)
    floor: Array  # (w,): a model's variance, which guards against a sandwich that came out small
    shares: Array  # (units,): each unit's share of the estimate, with a sum of 1
    slope: float  # the floor is of residuals, so it falls by this times the squared estimate
    # The sample's t may trust the sandwich this much more than it says, and then the draws' must.
    allowance: float = 1

    @cached_property
    def sandwich(self) -> Array:
        """The sandwich variance (w,) is the terms' sum of squares."""
        return np.asarray(np.einsum("ij,ij->j", self.terms, self.terms))

    @property
    def sd(self) -> Array:
        """The SD (w,) is from the larger of the sandwich and the floor."""
        return np.asarray(np.sqrt(np.maximum(self.sandwich, self.floor)))


@dataclass(frozen=True)
class _NullTerms:
    """The terms under the null, in float32, scaled to make each voxel's floor 1 - slope g^2.

    For signs s, let g = sum(s term). The sandwich is sum((s term - share g)^2), and adding
    slope g^2 makes it squares + g sum(s term factor). Call the larger of that and 1 the spread:
    then t = g / sqrt(spread - slope g^2), which rises with the ratio g / sqrt(spread).
    """

    terms: Array  # (units, w)
    factor: Array  # (units,)

    @classmethod
    def of(cls, errors: Terms) -> "_NullTerms":
        least_floor = 1e-12 * (errors.sandwich + errors.estimate**2)
        floor = np.maximum(errors.floor + errors.slope * errors.estimate**2, least_floor)
        scale = divide(np.ones(1), np.sqrt(floor))
        terms = np.empty(errors.terms.shape, np.float32)
        np.multiply(errors.terms, scale, out=terms, casting="same_kind")
        estimate = (errors.estimate * scale).astype(np.float32)
        terms += np.outer(errors.shares.astype(np.float32), estimate)
        factor = errors.shares @ errors.shares + errors.slope - 2 * errors.shares
        return cls(terms, factor.astype(np.float32))


@dataclass(frozen=True)
class _NullByVoxel:
    """`_NullTerms` with a row for each voxel, from which NumPy makes the draws."""

    by_voxel: Array  # (w, units)
    squares: Array  # (w,)
    factor: Array  # (units,)

    @classmethod
    def of(cls, null: _NullTerms) -> "_NullByVoxel":
        by_voxel = null.terms.T.copy()
        return cls(by_voxel, np.vecdot(by_voxel, by_voxel), null.factor)

    def ratios(self, signs: Array, sums: Array) -> Array:
        """Return the ratios (b, w), for signs (b, units) and their g (b, w)."""
        return _ratio(sums, (signs * self.factor) @ self.by_voxel.T, self.squares)

    def largest_ratios(self, signs: Array) -> Array:
        """Return each draw's largest absolute ratio (b,), for signs (b, units).

        No ratio is above its |g|, so few can pass that of the voxel whose |g| is largest.
        """
        sums = signs @ self.by_voxel.T
        sizes = np.abs(sums)
        weighted_signs = signs * self.factor

        def absolute_ratios(draws: Array, voxels: Array) -> Array:
            products = np.vecdot(weighted_signs[draws], self.by_voxel[voxels])
            return np.abs(_ratio(sums[draws, voxels], products, self.squares[voxels]))

        largest = absolute_ratios(np.arange(len(signs)), sizes.argmax(axis=1))
        draws, voxels = np.divmod(np.flatnonzero(sizes > largest[:, None]), sums.shape[1])
        if len(draws) > _SPARSE_SHARE * sums.size:
            return np.asarray(np.abs(self.ratios(signs, sums)).max(axis=1))
        np.maximum.at(largest, draws, absolute_ratios(draws, voxels))
        return largest


def _ratio(sums: Array, products: Array, squares: Array) -> Array:
    """Return g / sqrt(spread), as `_NullTerms` defines them."""
    return np.asarray(sums / np.sqrt(np.maximum(squares + sums * products, 1)))


def _t_of_ratio(ratio: Array, slope: float) -> Array:
    return t_of_correlation(ratio * float(slope) ** 0.5, 1 / float(slope))


@dataclass(frozen=True)
class Flips:
    """Random signs for the units, which serve as a `maps.Null`.

    The errors that it draws from are `Terms`, or None for a map that cannot be estimated.
    """

    signs: Array  # (count, units)

    @classmethod
    def of(cls, units: int, seed: int, count: int) -> "Flips":
        """Draw `count` signs for each of so many units."""
        bits = generator(seed, *_STREAM).integers(2, size=(count, units), dtype=np.int8)
        return cls((2 * bits - 1).astype(np.float32))

    @property
    def count(self) -> int:
        """This is the number of draws."""
        return len(self.signs)

    @cached_property
    def _rounded(self) -> RoundedWeights:
        return RoundedWeights.of(self.signs)

    @cached_property
    def _are_alike(self) -> Array:
        return np.asarray(np.ptp(self.signs, axis=1) == 0)

    def comparable(self, t: Array, k: int) -> Array:
        """Return the sample's t map as it is, since the draws are on its scale."""
        return t

    def as_sample_t(self, largest: Array, k: int) -> Array:
        """Return the draws' maxima as they are, for the same reason."""
        return largest

    def largest(self, errors: Terms | None, k: int) -> Array:
        """Return each draw's largest |t| (count,), or infinity for a draw that is the sample."""
        if not errors:
            return np.zeros(self.count)
        null = _NullTerms.of(errors)
        if kernels := maxima.kernels_for(self.signs):
            ratios = maxima.largest_ratios(kernels, self._rounded, null.factor, null.terms)
        else:
            batches = np.split(self.signs, range(_DRAWS_PER_BATCH, self.count, _DRAWS_PER_BATCH))
            ratios = np.concatenate(list(map(_NullByVoxel.of(null).largest_ratios, batches)))
        # With all signs alike, a draw ties with the sample, and no rounding may put it below.
        t = errors.allowance * _t_of_ratio(ratios.astype(float), errors.slope)
        return np.where(self._are_alike, np.inf, t)

    def draws(self, errors: Terms, k: int, which: slice) -> Array:
        """Return the null t maps (draws, w) of the draws `which`."""
        null = _NullByVoxel.of(_NullTerms.of(errors))
        signs = self.signs[which]
        t = _t_of_ratio(null.ratios(signs, signs @ null.by_voxel.T), errors.slope)
        t *= errors.allowance
        return t
