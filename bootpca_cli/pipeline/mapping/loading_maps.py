"""The job that maps bootstrap moments and intervals, and any further maps, in one pass."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.pipeline.mapping.jobs import MapJob
from bootpca_cli.pipeline.mapping.options import IntervalOptions
from bootpca_cli.pipeline.reading.prepared import WIDE_TILE_VOXELS, widest_tile
from bootpca_cli.stats.bootstrap import pointwise
from bootpca_cli.stats.corrected.maps import LARGEST, SUFFIXES, Corrected, Null, Source
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class FurtherMaps:
    """Maps beside the bootstrap's own. compute(prepared tile) gives them by suffix."""

    stem: str
    compute: Callable[[Array], dict[str, Array]]
    columns: Mapping[str, Sequence[str]]  # for each suffix that is wanted
    tiles_held: int = 5  # arrays as large as the tile that it needs at once
    draws: int = 0  # null maps of a tile that it holds, in float32

    @property
    def layout(self) -> dict[str, Sequence[str]]:
        return {self.stem + suffix: names for suffix, names in self.columns.items()}

    def voxel_bytes(self, n: int) -> int:
        return 8 * n * self.tiles_held + 4 * self.draws

    def job(self, n: int) -> MapJob:
        """For a pass of their own."""
        width = min(WIDE_TILE_VOXELS, widest_tile(n))
        return MapJob(_only_further, self, self.layout, width, width * self.voxel_bytes(n))


@dataclass(frozen=True)
class _MapWeights:
    stem: str
    bootstrap: pointwise.ReplicateWeights
    further: Sequence[FurtherMaps]


def _tile_maps(plan: _MapWeights, preparation: Preparation, stored: Array) -> dict[str, Array]:
    tile = preparation.for_contrasts(stored) if plan.bootstrap.single else preparation.apply(stored)
    found = pointwise.summarise(plan.bootstrap, tile, lambda at: preparation.apply(stored[:, at]))
    maps = {plan.stem + suffix: values for suffix, values in found.items()}
    if plan.further and tile.dtype == np.float32:
        tile = preparation.apply(stored)
    return maps | _further_maps(plan.further, tile)


def _further_maps(further: Sequence[FurtherMaps], tile: Array) -> dict[str, Array]:
    return {
        each.stem + suffix: values
        for each in further
        for suffix, values in each.compute(tile).items()
        if suffix in each.columns or suffix == LARGEST
    }


def _only_further(
    further: FurtherMaps, preparation: Preparation, stored: Array
) -> dict[str, Array]:
    return _further_maps([further], preparation.apply(stored))


def _weighted(weights: Array, tile: Array) -> dict[str, Array]:
    return {"": weights @ tile}


def plain_maps(sample: Sample, name: str, columns: Sequence[str], a: Array) -> FurtherMaps:
    """The maps V a, for coordinates (rank, maps)."""
    return FurtherMaps(name, partial(_weighted, sample.image_weights(a).T), {"": columns}, 0)


def corrected_maps(
    stem: str,
    source: Source,
    columns: Sequence[str],
    null: Null | None = None,
    suffixes: Sequence[str] = SUFFIXES,
) -> FurtherMaps:
    held = 7 + source.correction.k if isinstance(source, CorrectedPattern) else 7
    compute, draws = Corrected(source, null).maps, null.count if null else 0
    return FurtherMaps(stem, compute, dict.fromkeys(suffixes, columns), held, draws)


def interval_request(
    options: IntervalOptions, double: bool, bound: float = 1.0
) -> pointwise.Request:
    return pointwise.Request(
        options.intervals, options.level, options.percentiles, options.z == "mean", bound, double
    )


def map_job(
    sample: Sample,
    stem: str,
    columns: Sequence[str],
    bootstrap: pointwise.ReplicateWeights,
    further: Sequence[FurtherMaps] = (),
) -> MapJob:
    layout = {stem + suffix: columns for suffix in bootstrap.request.suffixes}
    layout |= {name: names for each in further for name, names in each.layout.items()}
    width = min(bootstrap.tile_width, WIDE_TILE_VOXELS, widest_tile(sample.n))
    influence_terms = len(bootstrap.influence[0].T) if bootstrap.influence else 0
    working = 8 * width * (bootstrap.columns + 3 * influence_terms)
    working += width * max((each.voxel_bytes(sample.n) for each in further), default=0)
    held = bootstrap.nbytes + sample.u.nbytes
    held += bootstrap.replicates * (8 * sample.rank * len(columns) + 4 * sample.n)
    return MapJob(_tile_maps, _MapWeights(stem, bootstrap, further), layout, width, working, held)
