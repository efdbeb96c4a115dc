"""A pass that turns every voxel into maps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.store.chunks import Chunk
from bootpca_cli.kernels import library
from bootpca_cli.pipeline.reading.prepared import TILE_VOXELS, PreparedData, TileReader
from bootpca_cli.stats.pca.prepare import Preparation

Layout = Mapping[str, Sequence[str]]  # the name of each set of maps, and of each map in it


def rows_of(layout: Layout) -> dict[str, slice]:
    """Find the rows of each set of maps, when all the maps are stacked."""
    bounds = pairwise(accumulate(map(len, layout.values()), initial=0))
    return {name: slice(*ends) for name, ends in zip(layout, bounds, strict=True)}


@dataclass(frozen=True)
class MapJob:
    """The maps that one pass over the data computes, and the memory that it needs.

    `compute(plan, preparation, stored)` takes a stored tile (n, w), and gives each named set of
    maps as (maps, w). What it gives under a name that the layout lacks is no map, and its maximum
    over the tiles is kept.
    """

    compute: Callable[[Any, Preparation, Array], dict[str, Array]]
    plan: Any
    layout: Layout
    tile_width: int = TILE_VOXELS
    working_bytes: int = 0  # for each task
    plan_bytes: int = 0  # shared by all tasks

    @property
    def count(self) -> int:
        """The number of maps in all the sets."""
        return sum(map(len, self.layout.values()))


def keep_largest(maxima: dict[str, Array], more: Mapping[str, Array]) -> None:
    """Update the running maxima in place, element by element."""
    for name, values in more.items():
        maxima[name] = np.maximum(values, maxima.get(name, values))


class ChunkMaps(NamedTuple):
    """What a job gives for one chunk."""

    maps: Array  # (maps, w), stacked
    maxima: dict[str, Array]
    kernels: str  # those that ran. The workers of a cluster may differ in that


def _chunk_maps(shared: tuple[TileReader, MapJob, Any], chunk: Chunk) -> ChunkMaps:
    reader, job, dtype = shared
    maps = np.empty((job.count, chunk.width), dtype)
    maxima: dict[str, Array] = {}
    rows_by_name = rows_of(job.layout)
    for span, stored in reader.stored(chunk, job.tile_width):
        results = job.compute(job.plan, reader.preparation, stored)
        voxels = slice(span.start - chunk.span.start, span.stop - chunk.span.start)
        for name, rows in rows_by_name.items():
            maps[rows, voxels] = results.pop(name)
        keep_largest(maxima, results)
    return ChunkMaps(maps, maxima, library.chosen_name())


def compute_maps(
    engine: Engine, data: PreparedData, job: MapJob, label: str, dtype: type[np.generic]
) -> Iterator[ChunkMaps]:
    """Run a job, and give each chunk's stacked maps and its maxima in turn."""
    task_bytes = data.task_bytes + job.working_bytes + 16 * job.count * data.reader.matrix.width
    resident_bytes = job.plan_bytes + 4 * data.p
    shared = (data.reader, job, dtype)
    return engine.map(_chunk_maps, shared, data.chunks, label, task_bytes, resident_bytes)
