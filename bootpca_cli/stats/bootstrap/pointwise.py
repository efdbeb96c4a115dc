"""Voxel-by-voxel bootstrap summaries of maps V a, from a tile of the data and the coordinates a.

They follow Fisher et al. (2016): section 3.2 for the moments, and 3.3.1 for the moment and
percentile intervals. That section also points to the BCa interval of Efron (1987), which is here as
SciPy computes it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.order import count_below, quantiles, quantiles_by_row
from bootpca_cli.stats.bootstrap.streamed import Coordinates, mean_of, parts_of
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

# A float32 product errs by about 1e-7 times d_1 |W| / |a|; past this factor, use float64.
_FLOAT32_AMPLIFICATION = 100
_FLOAT32_RANGE = 1e20
_FLOAT32_ERROR = 3e-7  # of the lengths of two vectors: over ten SDs of their product's error
_NO_SPREAD = 1e-13  # of a map's length
_TILE_NUMBERS = 1 << 21


@dataclass(frozen=True)
class Request:
    """Which summaries are wanted for each voxel."""

    intervals: Sequence[str] = ("moment", "percentile")
    level: float = 0.95
    percentiles: Sequence[float] = ()
    z_from_mean: bool = False
    bound: float = 1.0  # moment intervals are cut here: a loading cannot pass 1
    double: bool = False  # whether maps are kept in float64, and so must be computed in it

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities at the two ends of an interval."""
        return (1 - self.level) / 2, (1 + self.level) / 2

    @property
    def probabilities(self) -> dict[str, float]:
        """The probability of each map that is a plain percentile, by the map's suffix."""
        by_suffix = {f"_p{percent:g}": percent / 100 for percent in self.percentiles}
        if "percentile" in self.intervals:
            by_suffix["_percentile_lower"], by_suffix["_percentile_upper"] = self.tails
        return by_suffix

    @property
    def suffixes(self) -> list[str]:
        """The suffixes of the maps that `summarise` returns. That of the estimate is empty."""
        kinds = [kind for kind in ("moment", "bca") if kind in self.intervals]
        ends = [f"_{kind}_{end}" for kind in kinds for end in ("lower", "upper")]
        return ["", "_mean", "_se", "_z", *ends, *self.probabilities]


@dataclass(frozen=True)
class ReplicateWeights:
    """Weights on the n images that turn a tile of data into maps."""

    request: Request
    replicates: int
    centres: Array  # (2 K, n): the estimates, then the bootstrap means
    deviations: Sequence[Array]  # K of (n, B): replicates less their mean, or a triangular factor
    influence: Sequence[Array]  # K of (n, J), for BCa
    # With far fewer components than images, the weights are on the components instead, and
    # this (rank, n) turns a tile into their loadings.
    to_loadings: Array | None
    # K of (n, B), in float64: the replicates less the estimate, where BCa works in float32.
    precise: Sequence[Array] = ()

    @classmethod
    def of(
        cls,
        sample: Sample,
        estimate: Array,
        replicates: Coordinates,
        request: Request,
        influence: Array | None = None,
    ) -> "ReplicateWeights":
        """Compute the weights from coordinates, in float32 wherever that is precise enough.

        The estimate is (rank, K), the replicates (B, rank, K), and BCa's influence terms
        (J, rank, K).
        """
        n_components = estimate.shape[1]
        with_bca = influence is not None
        weigh = np.asarray if sample.narrow else sample.image_weights
        mean = mean_of(replicates)
        centre_coordinates = np.hstack([estimate, mean])
        centres = weigh(centre_coordinates).T

        spread = _sums_of_squares(sample, (part - mean for _, part in parts_of(replicates)))
        mean_squares = np.sum(mean[: sample.rank] ** 2, axis=0)
        varies = spread[0] > len(replicates) * _NO_SPREAD**2 * mean_squares
        in_float32 = _float32_suffices(sample, spread, _FLOAT32_AMPLIFICATION) & varies
        if sample.narrow or request.double:
            in_float32[:] = False
        all_float32 = False
        if in_float32.all():
            centre_squares = _sums_of_squares(sample, [centre_coordinates[None]])
            all_float32 = all(
                _float32_suffices(sample, centre_squares, _FLOAT32_AMPLIFICATION / 10)
            )
        if with_bca:
            in_float32[:] = all_float32
        dtypes = [np.float32 if suffices else np.float64 for suffices in in_float32]

        needs_order = bool(request.probabilities) or with_bca
        factored = not needs_order and len(replicates) > centres.shape[1]
        # BCa and the factor need float64 first. Otherwise the weights are never kept in it.
        first_dtypes = [np.float64] * n_components if factored or with_bca else dtypes
        deviations = []
        precise = []
        for k, weights in enumerate(_deviations(weigh, replicates, mean, varies, first_dtypes)):
            if factored:  # |R y| = |W'y|, in at most n columns
                weights = np.asarray(np.linalg.qr(weights.T, mode="r")).T
            deviations.append(np.ascontiguousarray(weights, dtypes[k]))
            if with_bca and all_float32:
                weights += (centres[n_components + k] - centres[k])[:, None]
                precise.append(weights)

        influence_weights = []
        if influence is not None:
            influence_weights = [
                weigh(influence[:, :, k].T).astype(dtype) for k, dtype in enumerate(dtypes)
            ]
        return cls(
            request=request,
            replicates=len(replicates),
            centres=np.ascontiguousarray(centres, np.float32 if all_float32 else np.float64),
            deviations=deviations,
            influence=influence_weights,
            to_loadings=(sample.u / sample.d).T if sample.narrow else None,
            precise=precise,
        )

    @cached_property
    def rounding(self) -> Array:
        """How far (K,) float32 can move a replicate from the estimate, for a voxel of length 1."""
        centres = np.linalg.norm(self.centres.astype(float), axis=1).reshape(2, -1).sum(axis=0)
        longest = [np.linalg.norm(weights, axis=0).max() for weights in self.precise]
        return np.asarray(_FLOAT32_ERROR * (centres + longest))

    @property
    def nbytes(self) -> int:
        """The memory of the large arrays of weights."""
        return sum(each.nbytes for each in (*self.deviations, *self.influence, *self.precise))

    @property
    def single(self) -> bool:
        """Whether every map is computed in float32, so that a tile need be no more precise."""
        return bool(self.centres.dtype == np.float32)

    @property
    def columns(self) -> int:
        """The number of values that are computed for a voxel and a component."""
        return int(self.deviations[0].shape[1])

    @property
    def tile_width(self) -> int:
        """The number of voxels that are best summarised at once."""
        return max(16, _TILE_NUMBERS // self.columns)


def _sums_of_squares(sample: Sample, parts: Iterable[Array]) -> Array:
    """Return the sums of squares (2, K) of coordinates (b, dimensions, K), and of their weights."""
    squares = sum(np.einsum("bik,bik->ik", part, part) for part in parts)
    on_components, on_remainder = np.split(np.asarray(squares), [sample.rank])
    of_weights = sample.d**-2 @ on_components + on_remainder[: sample.n].sum(axis=0)
    return np.array([on_components.sum(axis=0), of_weights])


def _float32_suffices(sample: Sample, squares: Array, most_amplification: float) -> Array:
    """Say which maps with these `_sums_of_squares` can be computed in float32."""
    map_lengths, weight_lengths = np.sqrt(squares)
    data_in_range = 1 / _FLOAT32_RANGE < sample.d[0] < _FLOAT32_RANGE
    maps_in_range = (map_lengths > 1e-10) & (map_lengths < 1e10)
    well_conditioned = sample.d[0] * weight_lengths <= most_amplification * map_lengths
    return np.asarray(data_in_range & maps_in_range & well_conditioned)


def _deviations(
    weigh: Callable[[Array], Array],
    replicates: Coordinates,
    mean: Array,
    varies: Array,
    dtypes: Sequence[Any],
) -> list[Array]:
    """Return each component's weights (n, B) for the replicates less their mean.

    A component that does not vary gets zeros.
    """
    length = len(weigh(mean))
    by_component = [np.empty((length, len(replicates)), dtype) for dtype in dtypes]
    for batch, part in parts_of(replicates):
        centred = ((part - mean) * varies).transpose(1, 2, 0)
        weights = weigh(centred.reshape(len(mean), -1)).reshape(length, len(dtypes), -1)
        for k, deviations in enumerate(by_component):
            deviations[:, batch] = weights[:, k]
    return by_component


def summarise(
    plan: ReplicateWeights, tile: Array, precisely: Callable[[Array], Array] | None = None
) -> dict[str, Array]:
    """Return the requested maps (K, w) by their suffix, for a prepared tile (n, w).

    If the tile was rounded, `precisely` gives some of its columns in float64.
    """
    request = plan.request
    probabilities = request.probabilities
    if plan.to_loadings is not None:
        tile = plan.to_loadings @ tile
    width = tile.shape[1]
    centres = plan.centres @ tile.astype(plan.centres.dtype, copy=False)
    estimate, mean = np.split(centres.astype(np.float64), 2)
    maps = {suffix: np.empty((len(plan.deviations), width)) for suffix in request.suffixes}
    maps[""] = estimate
    maps["_mean"] = mean
    se = maps["_se"]

    dtypes = {weights.dtype for weights in plan.deviations}
    voxels = {dtype: tile.astype(dtype, copy=False).T for dtype in dtypes}
    buffers = {dtype: np.empty((width, plan.columns), dtype) for dtype in dtypes}
    lengths = np.sqrt(np.einsum("ij,ij->j", tile, tile, dtype=float)) if plan.precise else None
    for k, weights in enumerate(plan.deviations):
        draws = np.matmul(voxels[weights.dtype], weights, out=buffers[weights.dtype])
        se[k] = np.sqrt(np.vecdot(draws, draws).astype(float) / (plan.replicates - 1))
        if plan.influence:
            draws.sort(axis=1)
            below, gaps = _rank_of_estimate(draws, estimate[k] - mean[k])
            if plan.precise:
                # One rounding could move the count by a step, so close calls are made again.
                close = np.flatnonzero(gaps < plan.rounding[k] * lengths)
                if len(close):
                    columns = precisely(close) if precisely else tile[:, close]
                    below[close] = _count_negative(columns.T @ plan.precise[k])
            ends = _bca_ends(draws, below, voxels[weights.dtype] @ plan.influence[k], request.tails)
            maps["_bca_lower"][k], maps["_bca_upper"][k] = mean[k] + ends
        if probabilities:
            levels = list(probabilities.values())
            if plan.influence:  # the draws are sorted already
                percentiles = quantiles_by_row(draws, np.array(levels)[:, None])
            else:
                percentiles = quantiles(draws, levels, se[k])
            for suffix, values in zip(probabilities, percentiles, strict=True):
                maps[suffix][k] = mean[k] + values

    maps["_z"] = divide(mean if request.z_from_mean else estimate, se)
    if "moment" in request.intervals:
        margin = NormalDist().inv_cdf(request.tails[1]) * se
        maps["_moment_lower"] = np.clip(mean - margin, -request.bound, request.bound)
        maps["_moment_upper"] = np.clip(mean + margin, -request.bound, request.bound)
    return maps


def bca_ends(draws: Array, estimate: Array, influence: Array, tails: tuple[float, float]) -> Array:
    """Return the BCa interval (2, w) from draws (w, B), estimates (w,) and influence terms (w, J).

    The draws are sorted in place.
    """
    draws.sort(axis=1)
    below, _ = _rank_of_estimate(draws, estimate)
    return _bca_ends(draws, below, influence, tails)


def _count_negative(draws: Array) -> Array:
    """Count the draws (w, B) that lie below 0, with a tie as half. They are sorted in place."""
    draws.sort(axis=1)
    return _rank_of_estimate(draws, np.zeros(len(draws)))[0]


def _rank_of_estimate(draws: Array, estimate: Array) -> tuple[Array, Array]:
    """Return how many sorted draws (w, B) lie below each estimate (w,), and how near any comes.

    A resample that repeats the sample ties with the estimate, and a tie counts as half.
    """
    n_draws = draws.shape[1]
    tolerance = 1e-11 * (draws[:, -1].astype(float) - draws[:, 0])
    strictly_below = count_below(draws, estimate - tolerance)
    end_of_ties = np.nextafter(estimate + tolerance, np.inf)
    either_side = np.clip([strictly_below - 1, strictly_below], 0, n_draws - 1)
    neighbours = draws[np.arange(len(draws)), either_side]
    below = strictly_below.astype(float)
    tied = np.flatnonzero((neighbours[1] < end_of_ties) & (strictly_below < n_draws))
    if len(tied):
        below[tied] = (strictly_below[tied] + count_below(draws[tied], end_of_ties[tied])) / 2
    return below, np.abs(neighbours - estimate).min(axis=0)


def _bca_ends(draws: Array, below: Array, influence: Array, tails: tuple[float, float]) -> Array:
    """Return the BCa interval of sorted draws, given how many lie below the estimate."""
    from scipy.special import ndtr, ndtri

    n_draws = draws.shape[1]
    bias = ndtri(np.clip(below, 0.5, n_draws - 0.5) / n_draws)
    # Only its shape counts, and scaled to 1 its cubes are within the range of float32.
    lengths = np.sqrt(np.vecdot(influence, influence))[:, None]
    influence = influence / np.where(lengths > 0, lengths, 1)
    acceleration = np.vecdot(influence * influence, influence) / 6
    shifted = bias + ndtri(np.array(tails))[:, None]
    # Past the formula's pole the level would wrap round; the last replicate is its limit.
    levels = ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-12))
    return quantiles_by_row(draws, levels)
