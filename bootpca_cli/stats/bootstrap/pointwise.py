"""Voxel-by-voxel bootstrap summaries of maps V a, from a tile of the data and the coordinates a.

They follow Fisher et al. (2016): section 3.2 for the moments, and 3.3.1 for the moment and
percentile intervals. That section also points to the BCa interval.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels import library
from bootpca_cli.kernels.draws import MOST_DRAWS, FactoredWeights, ScreenedDraws
from bootpca_cli.kernels.rounded import LONGEST_ROW
from bootpca_cli.stats.bootstrap.draws import (
    Draws,
    bca_ends,
    draws_of_product,
    rank_despite_rounding,
    rank_of,
)
from bootpca_cli.stats.bootstrap.streamed import Coordinates, mean_of, parts_of
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

# A float32 product errs by about 1e-7 times d_1 |W| / |a|; past this factor, use float64.
_FLOAT32_AMPLIFICATION = 100
_FLOAT32_RANGE = 1e20
_FLOAT32_ERROR = 3e-7  # of the lengths of two vectors: over ten SDs of their product's error
_NO_SPREAD = 1e-13  # of a map's length
_TILE_NUMBERS = 1 << 21
_VOXELS_TO_REPAY = 20  # for each image: so many repay the factorisation that the screen needs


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
    def needs_order(self) -> bool:
        """Whether any map needs the replicates ranked, and not only their moments."""
        return bool(self.probabilities) or "bca" in self.intervals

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
    # K of (n, B): the replicates less their mean. For moments alone, a triangular factor of that.
    deviations: Sequence[Array | FactoredWeights]
    influence: Sequence[Array]  # K of (n, J), for BCa
    # With far fewer components than images, the weights are on the components instead, and
    # this (rank, n) turns a tile into their loadings.
    to_loadings: Array | None
    # K of (B, n), in float64: the replicates less the estimate, where BCa works in float32.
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

        factored = not request.needs_order and len(replicates) > centres.shape[1]
        # BCa and the factor need float64 first. Otherwise the weights are never kept in it.
        first_dtypes = [np.float64] * n_components if factored or with_bca else dtypes
        screened = request.needs_order and _screen_pays(sample, len(replicates))
        deviations: list[Array | FactoredWeights] = []
        precise = []
        for k, weights in enumerate(_deviations(weigh, replicates, mean, varies, first_dtypes)):
            if factored:  # |R y| = |W'y|, in at most n columns
                weights = np.asarray(np.linalg.qr(weights.T, mode="r")).T
            if screened and in_float32[k]:
                deviations.append(FactoredWeights.of(weights.T))
            else:
                deviations.append(np.ascontiguousarray(weights, dtypes[k]))
            if with_bca and all_float32:
                weights += (centres[n_components + k] - centres[k])[:, None]
                precise.append(np.ascontiguousarray(weights.T))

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
        longest = [np.linalg.norm(weights, axis=1).max() for weights in self.precise]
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
        first = self.deviations[0]
        return self.replicates if isinstance(first, FactoredWeights) else int(first.shape[1])

    @property
    def tile_width(self) -> int:
        """The number of voxels that are best summarised at once."""
        return max(16, _TILE_NUMBERS // self.columns)


def _screen_pays(sample: Sample, replicates: int) -> bool:
    """Say whether the kernels' product in integers is quicker than the BLAS's in float32.

    It takes half the time, after a triangular product that takes n / 2 B of it.
    """
    fits = replicates <= MOST_DRAWS and sample.n <= min(replicates, LONGEST_ROW)
    return fits and sample.p >= _VOXELS_TO_REPAY * sample.n and bool(library.with_products())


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

    in_type = cache(partial(tile.astype, copy=False))
    columns = precisely or (lambda voxels: tile[:, voxels])
    lengths = np.sqrt(np.einsum("ij,ij->j", tile, tile, dtype=float)) if plan.precise else None
    for k, weights in enumerate(plan.deviations):
        draws = _draws(weights, in_type, request.needs_order)
        se[k] = draws.se * np.sqrt((draws.count - 1) / (plan.replicates - 1))
        if plan.influence:
            offset = estimate[k] - mean[k]
            if plan.precise:
                rounding = plan.rounding[k] * lengths
                below = rank_despite_rounding(draws, offset, rounding, plan.precise[k], columns)
            else:
                below = rank_of(draws, offset)
            influence = in_type(plan.influence[k].dtype).T @ plan.influence[k]
            ends = bca_ends(draws, below, influence, request.tails)
            maps["_bca_lower"][k], maps["_bca_upper"][k] = mean[k] + ends
        if probabilities:
            percentiles = draws.quantiles(np.array([*probabilities.values()])[:, None])
            for suffix, values in zip(probabilities, percentiles, strict=True):
                maps[suffix][k] = mean[k] + values
        del draws  # so that the next component's can reuse their memory

    maps["_z"] = divide(mean if request.z_from_mean else estimate, se)
    if "moment" in request.intervals:
        margin = NormalDist().inv_cdf(request.tails[1]) * se
        maps["_moment_lower"] = np.clip(mean - margin, -request.bound, request.bound)
        maps["_moment_upper"] = np.clip(mean + margin, -request.bound, request.bound)
    return maps


def _draws(
    weights: Array | FactoredWeights, tile_in: Callable[[Any], Array], ranked: bool
) -> Draws:
    """Return one component's draws, given the tile in any type."""
    if not isinstance(weights, FactoredWeights):
        return draws_of_product(weights, tile_in(weights.dtype), ranked)
    tile = tile_in(np.dtype(np.float32))
    if kernels := library.with_products():
        return ScreenedDraws.of_product(kernels, weights, tile)
    # This is a worker whose processor is older than that which made the plan.
    return draws_of_product(weights.multiplied.T, tile, ranked)
