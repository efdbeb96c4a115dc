"""Loading intervals that allow for noise shrinkage and for rotation. bootpca's own.

With true scores z and the rest of the data N, the sample's component over its cosine with the true
one is exactly that one plus N'(d^2 - N N')^-1 z. So its error at a voxel is the sum over images of
z_i h_i, where h is the voxel's data on the other components, each divided by its gap. The model's
variance takes z to be independent of h. The sandwich does not, and is used where it is larger.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.flips import Terms
from bootpca_cli.stats.corrected.maps import Estimates, interval_maps
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units, effective_count
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.prepare import Tile
from bootpca_cli.stats.pca.sample import Sample

_BEYOND_K = 96  # components past these are many and small, and share one gap
_MOST_AMPLIFICATION = 50  # of the rounding of float32, which then stays under 3e-6 of an error
_FLOAT32_SQUARES = 1e-24, 1e30  # a voxel's sum of squares must lie between these


@dataclass(frozen=True)
class Voxels:
    """Some prepared voxels, split into their parts on the first M components and the rest."""

    on_components: Array  # (M, w): U'X
    rest: Array  # (n, w)
    squares: Array  # (M + 1, w): of each part


@dataclass(frozen=True)
class Errors:
    """The errors of K corrected maps at some voxels."""

    estimate: Array  # (K, w)
    model_variance: Array  # (K, w)
    beyond: Array  # (K, w): what the squared half-width has beyond t^2 times that
    terms: list[Array]  # K of (units, w), whose squares sum to the sandwich variance

    def blend(self, weights: Array) -> "Errors":
        """Return the errors of m weighted sums of the maps, for weights (m, K, 1) or (m, K, w)."""
        rounded = weights.astype(self.terms[0].dtype)
        return Errors(
            estimate=np.sum(weights * self.estimate, axis=1),
            model_variance=np.sum(weights**2 * self.model_variance, axis=1),
            beyond=np.sum(weights**2 * self.beyond, axis=1),
            terms=[reduce(iadd, map(np.multiply, row, self.terms)) for row in rounded],
        )


@dataclass(frozen=True)
class Correction:
    """What turns voxels into the corrected maps of K components. It is a `maps.CorrectedSource`.

    The errors that it hands to a null are the responses (n, w), scaled to a length of 1, whose
    images can be permuted. Dependent images cannot, so for those they are the units' `Terms`.
    """

    u: Array  # (n, M)
    stretch: Array  # (K,): 1 / (d cos), which turns U'X into corrected loadings
    gains: Array  # (K, M + 1): 1 / (d_k^2 - d_j^2), the last for the rest
    scores: Array  # (K, n): z
    variances: Array  # (K, M + 1): what each of `Voxels.squares` adds to the model's variance
    beyond: Array  # (K, M + 1): the same for `Errors.beyond`
    dof: Array  # (K,): the degrees of freedom of the model's variance
    inflation: Array  # (K, units): see `Units.inflation`
    sandwich_dof: Array  # (K,): the degrees of freedom of the sandwich
    units: Units
    level: float
    dtype: type[np.floating]  # of the scaled responses
    rounds: bool = False  # whether a split in float32 serves the usual voxel, and so saves time

    @classmethod
    def of(
        cls, sample: Sample, spikes: Spikes, level: float, dtype: type[np.floating] = np.float64
    ) -> "Correction":
        """Prepare the correction of the components in `spikes`, for intervals at this level."""
        k = spikes.k
        m = min(sample.rank, k + _BEYOND_K)
        squares = spikes.spectrum * sample.dof

        def per_square(values: Array) -> Array:
            """Turn what each squared loading adds (K, n - q) into the same for `Voxels.squares`."""
            rest = divide(values[:, m:].sum(axis=1), np.asarray(squares[m:].sum()))
            return np.column_stack([values[:, :m] / squares[:m], rest])

        for_heavy_tails = np.maximum(spikes.tails**2 / spikes.pooled_coupling, 1)[:, None]
        tilt_variances = for_heavy_tails * spikes.model_variance
        dof = _model_dof(sample, spikes)
        beyond = _widening(spikes, tilt_variances, t_quantile(dof, level)[:, None])

        gaps = spikes.gaps * sample.dof
        gains = np.sqrt(per_square(squares / gaps**2))
        gains[:, :m] *= np.sign(gaps[:, :m])
        variances = per_square(tilt_variances)
        mean_squares = np.append(squares[:m], squares[m:].sum())[:, None] / sample.p
        holds = _is_precise(gains, variances, mean_squares, _MOST_AMPLIFICATION / 2)
        holds &= _is_in_range(mean_squares.sum(axis=0))
        return cls(
            u=np.ascontiguousarray(sample.u[:, :m]),
            stretch=1 / (sample.d[:k] * np.sqrt(spikes.squared_cosine)),
            gains=gains,
            scores=(sample.u[:, :k] * np.sqrt(spikes.eigenvalues * sample.dof)).T,
            variances=variances,
            beyond=per_square(beyond),
            dof=dof,
            inflation=spikes.inflation,
            sandwich_dof=spikes.effective_units,
            units=spikes.units,
            level=level,
            dtype=dtype,
            rounds=dtype == np.float32 and bool(holds[0]),
        )

    @property
    def k(self) -> int:
        """This is the number of corrected components, K."""
        return len(self.stretch)

    @property
    def unit_count(self) -> int:
        """This is the number of independent units, each of which has a sign to flip."""
        return int(self.inflation.shape[1])

    def split(self, tile: Array) -> Voxels:
        """Split a prepared tile (n, w) into its parts on the first M components and the rest."""
        on_components = self.u.T @ tile
        rest = self.u @ -on_components
        rest += tile
        squares = np.vstack([on_components**2, np.einsum("ij,ij->j", rest, rest)])
        return Voxels(on_components, rest, squares)

    def split_stored(self, tile: Tile) -> Voxels:
        """Split a stored tile, without float64 where that is precise enough."""
        return self._split_in_float32(tile) if self.rounds else self.split(tile.exact())

    def responses(self, voxels: Voxels, k: int) -> Array:
        """Return h (n, w), which is how each voxel's loading moves with each image's score on k."""
        responses = (self.u * self.gains[k, :-1]) @ voxels.on_components
        responses += self.gains[k, -1] * voxels.rest
        return np.asarray(responses)

    @cached_property
    def _unit_sums(self) -> list[tuple[Any, Array]]:
        """For each component, the matrix (units, n) that turns h into terms, and that times U."""
        pairs = zip(self.scores, np.sqrt(self.inflation), strict=True)
        matrices = [self.units.summing(score, weights) for score, weights in pairs]
        return [(matrix, matrix @ self.u) for matrix in matrices]

    def _unit_terms(self, voxels: Voxels, k: int) -> Array:
        """Return the units' sums (units, w) of z h, as precisely as the voxels were split.

        The gains are multiplied by z before any rounding to float32, whose range they could leave.
        """
        dtype = voxels.rest.dtype
        gains = self.gains[k]
        if self.units.dependent:
            summing, on_units = self._unit_sums[k]
            terms = (summing * gains[-1]).astype(dtype) @ voxels.rest
        else:
            weights = (self.scores[k] * np.sqrt(self.inflation[k]))[:, None]
            on_units = weights * self.u
            terms = (weights * gains[-1]).astype(dtype) * voxels.rest
        terms += (on_units * gains[:-1]).astype(dtype) @ voxels.on_components
        return np.asarray(terms)

    def shares(self, chosen: range, blend: Array) -> Array:
        """Return each unit's share (units,) of this blend (m,) of the chosen components."""
        image_weights = self.u[:, chosen] @ (self.stretch[chosen] * blend)
        shares = self.units.shares(image_weights**2)
        return np.asarray(shares / shares.sum())

    def flippable(self, errors: Errors, row: int, chosen: range, shares: Array) -> Terms:
        """Return one row of the errors for sign flips, given the units' shares (units,) of it."""
        # With the allowance a, t = estimate / max(model's SD, sandwich's / a), which is a times the
        # t of a floor that is a^2 times as large.
        allowance = max(1 / self._sandwich_factor(chosen), 1)
        return Terms(
            estimate=errors.estimate[row],
            terms=errors.terms[row],
            floor=allowance**2 * errors.model_variance[row],
            shares=shares,
            slope=allowance**2 / self.dof[chosen].min(),
            allowance=allowance,
        )

    def errors(self, voxels: Voxels, chosen: range) -> Errors:
        """Return the corrected loadings of the chosen components, with their errors."""
        return Errors(
            estimate=voxels.on_components[chosen] * self.stretch[chosen, None],
            model_variance=self.variances[chosen] @ voxels.squares,
            beyond=self.beyond[chosen] @ voxels.squares,
            terms=[self._unit_terms(voxels, k) for k in chosen],
        )

    def spread(self, errors: Errors, chosen: range) -> tuple[Array, Array]:
        """Return the half-widths and SDs (m, w) of maps that blend the chosen components."""
        sandwich = np.array([np.einsum("ij,ij->j", terms, terms) for terms in errors.terms])
        return self._spread(errors.model_variance, errors.beyond, sandwich, chosen)

    def _spread(
        self, model_variance: Array, beyond: Array, sandwich: Array, chosen: range
    ) -> tuple[Array, Array]:
        """Return the half-width and SD from the wider of the model's and sandwich's intervals."""
        t = t_quantile(self.dof[chosen].min(), self.level)
        sd = np.maximum(np.sqrt(model_variance), self._sandwich_factor(chosen) * np.sqrt(sandwich))
        return np.sqrt((t * sd) ** 2 + beyond), sd

    def _sandwich_factor(self, chosen: range) -> float:
        """Return what turns the sandwich's SD into one on the model's degrees of freedom."""
        sandwich_dof = self.sandwich_dof[chosen].min()
        # For independent images, a sandwich that passes the model's by less than this is chance.
        chance = 1 if self.units.dependent else 1 + 0.5 / np.sqrt(sandwich_dof)
        model_t = t_quantile(self.dof[chosen].min(), self.level)
        return float(t_quantile(sandwich_dof, self.level) / model_t / chance)

    def _split_in_float32(self, stored: Tile) -> Voxels:
        """Split a tile as `split` does, in float32.

        The split takes differences. So a voxel is done again in float64 if it lies nearly all on
        components that add little to its error.
        """
        m = self.u.shape[1]
        tile = stored.for_contrasts()
        basis = self.u
        if tile.dtype == np.float32:  # it is only roughly centred
            basis = np.column_stack([basis, np.full(len(tile), len(tile) ** -0.5)])
        basis = basis.astype(np.float32)
        tile = tile.astype(np.float32, copy=False)
        on_basis = basis.T @ tile
        rest = basis @ on_basis
        np.subtract(tile, rest, out=rest)
        on_components = on_basis[:m]
        squares = np.empty((m + 1, tile.shape[1]))
        np.square(on_components, out=squares[:m], dtype=np.float64)
        squares[m] = np.einsum("ij,ij->j", rest, rest)
        voxels = Voxels(on_components, rest, squares)

        # Float32 could not even hold the parts of a voxel that is out of its range, or its errors.
        total_squares = squares.sum(axis=0)
        squared_errors = total_squares * self.stretch.min() ** 2
        out_of_range = ~(_is_in_range(total_squares) & _is_in_range(squared_errors))
        if stored.for_contrasts()[:, out_of_range].any():
            return self.split(stored.exact())
        is_precise = _is_precise(self.gains, self.variances, squares, _MOST_AMPLIFICATION)
        if len(again := np.flatnonzero(~is_precise)):
            exact = self.split(stored.exact_at(again))
            on_components[:, again] = exact.on_components
            rest[:, again] = exact.rest
            squares[:, again] = exact.squares
        return voxels

    def estimates(self, tile: Array, chosen: range) -> Estimates:
        """Yield each chosen component's maps (w,) by suffix, and its errors."""
        return self._estimates(self.split(tile), chosen)

    def estimates_of_stored(self, tile: Tile, chosen: range) -> Estimates:
        """Yield the same, without float64 where that is precise enough."""
        return self._estimates(self.split_stored(tile), chosen)

    def _estimates(self, voxels: Voxels, chosen: range) -> Estimates:
        if self.units.dependent:
            return self._with_terms(voxels, chosen)
        return self._with_responses(voxels, chosen)

    def _with_terms(self, voxels: Voxels, chosen: range) -> Estimates:
        for k in chosen:
            alone = range(k, k + 1)
            errors = self.errors(voxels, alone)
            margin, sd = self.spread(errors, alone)
            maps = interval_maps("_corrected", errors.estimate[0], margin[0], sd[0])
            yield maps, self.flippable(errors, 0, alone, self.shares(alone, np.ones(1)))

    def _with_responses(self, voxels: Voxels, chosen: range) -> Estimates:
        # The parts are orthogonal, so their sum loses no digits. With each voxel scaled to a length
        # of 1, and the gains to at most 1, it cannot leave the range of float32.
        dtype = self.dtype
        weights = np.stack([self.gains[chosen] ** 2, self.variances[chosen], self.beyond[chosen]])
        response_squares, model_variance, beyond = np.tensordot(weights, voxels.squares, 1)
        length = np.sqrt(voxels.squares.sum(axis=0))
        on_components = _over(voxels.on_components, length, dtype)
        rest = _over(voxels.rest, length, dtype) if self.gains[chosen, -1].any() else None
        for row, k in enumerate(chosen):
            largest_gain = np.abs(self.gains[k]).max() or 1
            gains = self.gains[k] / largest_gain
            responses = (self.u * gains[:-1]).astype(dtype) @ on_components
            if rest is not None:
                responses += dtype(gains[-1]) * rest
            response_length = np.sqrt(response_squares[row])
            responses *= divide(largest_gain * length, response_length).astype(dtype)

            score_length = np.linalg.norm(self.scores[k]) or 1
            score = (self.scores[k, :, None] / score_length).astype(dtype)
            inflation = self.inflation[k, None].astype(dtype)
            scaled_sandwich = self.units.squared_sums(score, responses, inflation)[0]
            sandwich = scaled_sandwich * (score_length * response_length) ** 2
            margin, sd = self._spread(model_variance[row], beyond[row], sandwich, range(k, k + 1))
            estimate = voxels.on_components[k] * self.stretch[k]
            yield interval_maps("_corrected", estimate, margin, sd), responses


def _over(values: Array, lengths: Array, dtype: type[np.floating]) -> Array:
    """Divide values (j, w) by their voxels' lengths (w,), and return them in this type."""
    scale = divide(np.ones(1), lengths * (lengths > np.finfo(values.dtype).tiny))
    scaled = np.empty(values.shape, dtype)
    return np.asarray(np.multiply(values, scale.astype(values.dtype), scaled, casting="same_kind"))


def _is_in_range(total_squares: Array) -> Array:
    least, most = _FLOAT32_SQUARES
    return np.asarray((least < total_squares) & (total_squares < most))


def _is_precise(gains: Array, variances: Array, squares: Array, amplification: float) -> Array:
    """Say at which voxels (w,), with these `Voxels.squares`, a split in float32 is precise enough.

    Rounding moves each part by up to about 6e-8 of the voxel's length. A response and the model's
    SD are each the root of a weighted sum of the parts' squares, and so is what rounding adds.
    """
    weights = np.vstack([gains**2, variances])
    of_rounding = np.outer(weights.sum(axis=1), squares.sum(axis=0))
    return np.asarray(np.all(of_rounding <= amplification**2 * (weights @ squares), axis=0))


def t_quantile(dof: Array | int, level: float) -> Array:
    """Return the multiple of an SE that gives a two-sided t interval at this level."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(dof, (1 + level) / 2))


def _widening(spikes: Spikes, tilt_variances: Array, t: Array) -> Array:
    """Return what each squared loading adds (K, n - q) to the squared half-width of a t interval.

    The variances of the tilts are (K, n - q), and the t quantiles (K, 1).
    """
    # For two components sin(2 angle) / 2 is the t-distributed quantity, not the angle itself.
    squared_margins = np.tan(np.arcsin(np.minimum(2 * t * np.sqrt(tilt_variances), 1)) / 2) ** 2
    beyond = np.maximum(squared_margins - t**2 * tilt_variances, 0)
    # The cosine varies from sample to sample, and with it the scale of the whole map.
    beyond[np.diag_indices(spikes.k)] = (
        t[:, 0] ** 2 * np.sum(spikes.rotation_variance**2, axis=1) * spikes.squared_cosine / 2
    )
    return np.asarray(beyond)


def _model_dof(sample: Sample, spikes: Spikes) -> Array:
    """Return Satterthwaite's degrees of freedom (K,) for the model's variance.

    They are those of a voxel of pure noise, on which no component is large.
    """
    typical = np.median(spikes.spectrum[spikes.spectrum > 0])
    dof = effective_count(np.minimum(spikes.spectrum, 4 * typical) / spikes.gaps**2)
    # With few voxels the images, not the components, count.
    dof = np.maximum(dof, sample.dof - (sample.rank if sample.complete else sample.p))
    unit_count = spikes.inflation.shape[1]
    return np.asarray(np.minimum(dof, unit_count - 1))
