"""Voxel-by-voxel bootstrap summaries of maps V a, from a tile of the data and the coordinates a.

Fisher et al. (2016): section 3.2 for the moments, 3.3.1 for the moment and percentile intervals.
That section also points to the BCa interval of Efron (1987), which is here as SciPy computes it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.order import places, quantiles, quantiles_by_row
from bootpca_cli.stats.bootstrap.streamed import Coordinates, mean_of, parts_of
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

# A float32 product errs by about 1e-7 times d_1 |W| / |a|; past this factor, use float64.
_FLOAT32_AMPLIFICATION = 100
_FLOAT32_RANGE = 1e20
_FLOAT32_ERROR = 3e-7  # of the lengths of two vectors: over ten SDs of their product's error
_NO_SPREAD = 1e-13
_TILE_NUMBERS = 1 << 21


@dataclass(frozen=True)
class Request:
    intervals: Sequence[str] = ("moment", "percentile")
    level: float = 0.95
    percentiles: Sequence[float] = ()
    z_from_mean: bool = False
    bound: float = 1.0  # moment intervals are cut here: a loading cannot pass 1
    double: bool = False  # whether maps are kept in float64, and so must be computed in it

    @property
    def tails(self) -> tuple[float, float]:
        return (1 - self.level) / 2, (1 + self.level) / 2

    @property
    def probabilities(self) -> dict[str, float]:
        named = {f"_p{percent:g}": percent / 100 for percent in self.percentiles}
        if "percentile" in self.intervals:
            named["_percentile_lower"], named["_percentile_upper"] = self.tails
        return named

    @property
    def suffixes(self) -> list[str]:
        """The maps that `summarise` returns; the estimate's own suffix is empty."""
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
        """From coordinates: estimate (rank, K), replicates (B, rank, K), influence (J, rank, K)."""
        mean, components = mean_of(replicates), range(estimate.shape[1])
        narrow = sample.narrow
        weigh = np.asarray if narrow else sample.image_weights
        spread = _squares(sample, (part - mean for _, part in parts_of(replicates)))
        moving = spread[0] > len(replicates) * _NO_SPREAD**2 * np.sum(mean[: sample.rank] ** 2, 0)
        quick = _float32_suffices(sample, spread, _FLOAT32_AMPLIFICATION)
        quick &= moving & (not (narrow or request.double))
        both = np.hstack([estimate, mean])
        single = quick.all() and all(
            _float32_suffices(sample, _squares(sample, [both[None]]), _FLOAT32_AMPLIFICATION / 10)
        )
        centres, ordered = weigh(both).T, bool(request.probabilities) or influence is not None
        factored = not ordered and len(replicates) > centres.shape[1]
        if influence is not None:
            quick[:] = single
        dtypes = [np.float32 if own else np.float64 for own in quick]
        deviations, precise = [], []
        # BCa and the factor need float64 first. Otherwise the weights are never held in it.
        wide = [np.float64] * len(dtypes) if factored or influence is not None else dtypes
        for k, weights in enumerate(_weights(weigh, replicates, mean, moving, wide)):
            if factored:  # |R y| = |W'y|, in at most n columns
                weights = np.asarray(np.linalg.qr(weights.T, mode="r")).T
            deviations.append(np.ascontiguousarray(weights, dtypes[k]))
            if influence is not None and single:
                weights += (centres[len(dtypes) + k] - centres[k])[:, None]
                precise.append(weights)
        terms = [] if influence is None else [weigh(influence[:, :, k].T) for k in components]
        return cls(
            request,
            len(replicates),
            np.ascontiguousarray(centres, np.float32 if single else np.float64),
            deviations,
            [own.astype(dtypes[k]) for k, own in enumerate(terms)],
            (sample.u / sample.d).T if narrow else None,
            precise,
        )

    @cached_property
    def rounding(self) -> Array:
        """(K,): how far float32 can move a replicate from the estimate, for a voxel of length 1."""
        centres = np.linalg.norm(self.centres.astype(float), axis=1).reshape(2, -1).sum(axis=0)
        longest = [np.linalg.norm(own, axis=0).max() for own in self.precise]
        return np.asarray(_FLOAT32_ERROR * (centres + longest))

    @property
    def nbytes(self) -> int:
        return sum(own.nbytes for own in (*self.deviations, *self.influence, *self.precise))

    @property
    def single(self) -> bool:
        return bool(self.centres.dtype == np.float32)

    @property
    def columns(self) -> int:
        return int(self.deviations[0].shape[1])

    @property
    def tile_width(self) -> int:
        return max(16, _TILE_NUMBERS // self.columns)


def _squares(sample: Sample, parts: Iterable[Array]) -> Array:
    """(2, K): the sums of squares of coordinates (b, dimensions, K), and of their weights."""
    squares = sum(np.einsum("bik,bik->ik", part, part) for part in parts)
    known, rest = np.split(np.asarray(squares), [sample.rank])
    return np.array([known.sum(axis=0), sample.d**-2 @ known + rest[: sample.n].sum(axis=0)])


def _float32_suffices(sample: Sample, squares: Array, most: float) -> Array:
    size, weights = np.sqrt(squares)
    in_range = (1 / _FLOAT32_RANGE < sample.d[0] < _FLOAT32_RANGE) & (size > 1e-10) & (size < 1e10)
    return np.asarray(in_range & (sample.d[0] * weights <= most * size))


def _weights(
    weigh: Callable[[Array], Array],
    replicates: Coordinates,
    mean: Array,
    moving: Array,
    dtypes: Sequence[Any],
) -> list[Array]:
    """K of (n, B), for the replicates less their mean. One that does not move has zeros."""
    length = len(weigh(mean))
    found = [np.empty((length, len(replicates)), dtype) for dtype in dtypes]
    for some, part in parts_of(replicates):
        centred = ((part - mean) * moving).transpose(1, 2, 0)
        weights = weigh(centred.reshape(len(mean), -1)).reshape(length, len(found), -1)
        for k, own in enumerate(found):
            own[:, some] = weights[:, k]
    return found


def summarise(
    plan: ReplicateWeights, tile: Array, precisely: Callable[[Array], Array] | None = None
) -> dict[str, Array]:
    """Maps (K, w) by suffix, for a prepared tile (n, w).

    If the tile was rounded, `precisely` gives some of its columns in float64.
    """
    request, count = plan.request, len(plan.deviations)
    tile = tile if plan.to_loadings is None else plan.to_loadings @ tile
    centres = plan.centres @ tile.astype(plan.centres.dtype, copy=False)
    estimate, mean = np.split(centres.astype(np.float64), 2)
    maps = {suffix: np.empty((count, tile.shape[1])) for suffix in request.suffixes}
    dtypes = {weights.dtype for weights in plan.deviations}
    voxels = {dtype: tile.astype(dtype, copy=False).T for dtype in dtypes}
    probabilities = request.probabilities
    buffers = {dtype: np.empty((tile.shape[1], plan.columns), dtype) for dtype in voxels}
    lengths = np.sqrt(np.einsum("ij,ij->j", tile, tile, dtype=float)) if plan.precise else None
    for k, weights in enumerate(plan.deviations):
        draws = np.matmul(voxels[weights.dtype], weights, out=buffers[weights.dtype])
        maps["_se"][k] = np.sqrt(np.vecdot(draws, draws).astype(float) / (plan.replicates - 1))
        if plan.influence:
            draws.sort(axis=1)
            below, gaps = _below(draws, estimate[k] - mean[k])
            # One rounding could move the count by a step, so close calls are made again.
            if plan.precise and len(close := np.flatnonzero(gaps < plan.rounding[k] * lengths)):
                columns = precisely(close) if precisely else tile[:, close]
                below[close] = _below(np.sort(columns.T @ plan.precise[k]), np.zeros(len(close)))[0]
            ends = _bca_ends(draws, below, voxels[weights.dtype] @ plan.influence[k], request.tails)
            maps["_bca_lower"][k], maps["_bca_upper"][k] = mean[k] + ends
        if probabilities:
            levels = list(probabilities.values())
            found = (
                quantiles_by_row(draws, np.array(levels)[:, None])
                if plan.influence
                else quantiles(draws, levels, maps["_se"][k])
            )
            for suffix, values in zip(probabilities, found, strict=True):
                maps[suffix][k] = mean[k] + values
    maps[""], maps["_mean"], se = estimate, mean, maps["_se"]
    maps["_z"] = divide(mean if request.z_from_mean else estimate, se)
    if "moment" in request.intervals:
        margin = NormalDist().inv_cdf(request.tails[1]) * se
        maps["_moment_lower"] = np.clip(mean - margin, -request.bound, request.bound)
        maps["_moment_upper"] = np.clip(mean + margin, -request.bound, request.bound)
    return maps


def bca_ends(draws: Array, estimate: Array, influence: Array, tails: tuple[float, float]) -> Array:
    """Efron's interval (2, w) from draws (w, B), estimate (w,) and influence terms (w, J)."""
    draws.sort(axis=1)
    return _bca_ends(draws, _below(draws, estimate)[0], influence, tails)


def _below(draws: Array, estimate: Array) -> tuple[Array, Array]:
    """(w,) each, for sorted draws (w, B): how many lie below the estimate, and how near any comes.

    A resample that repeats the sample ties with the estimate, and a tie counts as half.
    """
    tie = 1e-11 * (draws[:, -1].astype(float) - draws[:, 0])
    under, highest = places(draws, estimate - tie), np.nextafter(estimate + tie, np.inf)
    beside = np.clip([under - 1, under], 0, draws.shape[1] - 1)
    nearest, below = draws[np.arange(len(draws)), beside], under.astype(float)
    if len(tied := np.flatnonzero((nearest[1] < highest) & (under < draws.shape[1]))):
        below[tied] = (under[tied] + places(draws[tied], highest[tied])) / 2
    return below, np.abs(nearest - estimate).min(axis=0)


def _bca_ends(draws: Array, below: Array, influence: Array, tails: tuple[float, float]) -> Array:
    from scipy.special import ndtr, ndtri

    count = draws.shape[1]
    bias = ndtri(np.clip(below, 0.5, count - 0.5) / count)
    # Only its shape counts, and scaled to 1 its cubes are within the range of float32.
    sizes = np.sqrt(np.vecdot(influence, influence))[:, None]
    influence = influence / np.where(sizes > 0, sizes, 1)
    acceleration = np.vecdot(influence * influence, influence) / 6
    shifted = bias + ndtri(np.array(tails))[:, None]
    # Past the formula's pole the level would wrap round; the last replicate is its limit.
    levels = ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-12))
    return quantiles_by_row(draws, levels)
