"""The job that maps bootstrap moments and intervals, and any further maps, in one pass."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from bootpca_cli.arrays import Array
from bootpca_cli.pipeline.mapping.jobs import MapJob
from bootpca_cli.pipeline.mapping.options import IntervalOptions
from bootpca_cli.pipeline.reading.prepared import WIDE_TILE_VOXELS, widest_tile
from bootpca_cli.stats.bootstrap import pointwise
from bootpca_cli.stats.corrected.maps import LARGEST, SUFFIXES, Corrected, CorrectedSource, Null
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.pca.prepare import Preparation, Tile
from bootpca_cli.stats.pca.sample import Sample

_NARROWEST_TILE = 16


@dataclass(frozen=True)
class FurtherMaps:
    """Maps beside the bootstrap's own. `compute` gives them by suffix, from a tile."""

    stem: str
    compute: Callable[[Tile], dict[str, Array]]
    columns: Mapping[str, Sequence[str]]  # for each suffix that is wanted
    working_tiles: int = 5  # arrays as large as the tile that it needs at once
    draws: int = 0  # null maps of a tile that it holds, in float32

    @property
    def layout(self) -> dict[str, Sequence[str]]:
        """The name of each set of maps, and of each map in it."""
        return {self.stem + suffix: names for suffix, names in self.columns.items()}

    def voxel_bytes(self, n: int) -> int:
        """Give the working memory that each voxel of a tile needs, with n images."""
        return 8 * n * self.working_tiles + 4 * self.draws

    def job(self, n: int) -> MapJob:
        """Make a job that computes these maps in a pass of their own."""
        width = min(WIDE_TILE_VOXELS, widest_tile(n))
        return MapJob(_only_further, self, self.layout, width, width * self.voxel_bytes(n))


@dataclass(frozen=True)
class _MapWeights:
    stem: str
    bootstrap: pointwise.ReplicateWeights
    further: Sequence[FurtherMaps]


def _tile_maps(plan: _MapWeights, preparation: Preparation, stored: Array) -> dict[str, Array]:
    """Compute a tile's bootstrap maps and its further ones."""
    tile = Tile(preparation, stored)
    values = tile.for_contrasts() if plan.bootstrap.single else tile.exact()
    summaries = pointwise.summarise(plan.bootstrap, values, tile.exact_at)
    maps = {plan.stem + suffix: values for suffix, values in summaries.items()}
    return maps | _further_maps(plan.further, tile)


def _further_maps(further: Sequence[FurtherMaps], tile: Tile) -> dict[str, Array]:
    """Compute the wanted maps of a tile, and the maxima of any null draws."""
    return {
        maps.stem + suffix: values
        for maps in further
        for suffix, values in maps.compute(tile).items()
        if suffix in maps.columns or suffix.endswith(LARGEST)
    }


def _only_further(
    further: FurtherMaps, preparation: Preparation, stored: Array
) -> dict[str, Array]:
    return _further_maps([further], Tile(preparation, stored))


def _weighted(weights: Array, tile: Tile) -> dict[str, Array]:
    return {"": weights @ tile.exact()}


def plain_maps(sample: Sample, name: str, columns: Sequence[str], a: Array) -> FurtherMaps:
    """Ask for the maps V a, given their coordinates a (rank, maps)."""
    return FurtherMaps(name, partial(_weighted, sample.image_weights(a).T), {"": columns}, 0)


def corrected_maps(
    stem: str,
    source: CorrectedSource,
    columns: Sequence[str],
    null: Null | None = None,
    suffixes: Sequence[str] = SUFFIXES,
) -> FurtherMaps:
    """Ask for the noise-corrected maps and, with a `null`, the maxima of its draws."""
    working_tiles = 7 + source.correction.k if isinstance(source, CorrectedPattern) else 7
    compute = Corrected(source, null).maps
    draws = null.count if null else 0
    return FurtherMaps(stem, compute, dict.fromkeys(suffixes, columns), working_tiles, draws)


def interval_request(
    options: IntervalOptions, double: bool, bound: float = 1.0
) -> pointwise.Request:
    """Turn the options into a request for interval maps. `double` asks for float64."""
    return pointwise.Request(
        options.kinds, options.level, options.percentiles, options.z == "mean", bound, double
    )


def map_job(
    sample: Sample,
    stem: str,
    columns: Sequence[str],
    bootstrap: pointwise.ReplicateWeights,
    further: Sequence[FurtherMaps],
    memory: int,
) -> MapJob:
    """Make the job for the bootstrap's maps, named `stem` and a suffix, and the further ones.

    The tiles are narrowed if a task's further maps would take over a third of the `memory`.
    """
    layout = {stem + suffix: columns for suffix in bootstrap.request.suffixes}
    for maps in further:
        layout |= maps.layout
    width = min(bootstrap.tile_width, WIDE_TILE_VOXELS, widest_tile(sample.n))
    influence_terms = len(bootstrap.influence[0].T) if bootstrap.influence else 0
    further_bytes = max((maps.voxel_bytes(sample.n) for maps in further), default=0)
    width = min(width, max(memory // (3 * further_bytes + 1), _NARROWEST_TILE))
    working_bytes = width * (8 * (bootstrap.columns + 3 * influence_terms) + further_bytes)
    replicate_bytes = 8 * sample.rank * len(columns) + 4 * sample.n
    plan_bytes = bootstrap.nbytes + sample.u.nbytes + bootstrap.replicates * replicate_bytes
    plan = _MapWeights(stem, bootstrap, further)
    return MapJob(_tile_maps, plan, layout, width, working_bytes, plan_bytes)
