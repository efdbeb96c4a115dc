"""A pass that turns every voxel into maps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.store.chunks import Chunk
from bootpca_cli.pipeline.reading.prepared import TILE_VOXELS, PreparedData, TileReader
from bootpca_cli.stats.pca.prepare import Preparation

Layout = Mapping[str, Sequence[str]]  # the name of each set of maps, and of each map in it


def rows_of(layout: Layout) -> dict[str, slice]:
    """Where each set lies when all the maps are stacked."""
    bounds = pairwise(accumulate(map(len, layout.values()), initial=0))
    return {name: slice(*ends) for name, ends in zip(layout, bounds, strict=True)}


@dataclass(frozen=True)
class MapJob:
    """compute(plan, preparation, stored (n, w)) gives each named set of maps, as (maps, w).

    What it gives under a name that the layout lacks is no map, and its maximum over tiles is kept.
    """

    compute: Callable[[Any, Preparation, Array], dict[str, Array]]
    plan: Any
    layout: Layout
    tile_width: int = TILE_VOXELS
    working_bytes: int = 0
    plan_bytes: int = 0

    @property
    def count(self) -> int:
        return sum(map(len, self.layout.values()))


def keep_largest(maxima: dict[str, Array], more: Mapping[str, Array]) -> None:
    maxima |= {name: np.maximum(own, maxima.get(name, own)) for name, own in more.items()}


def _chunk_maps(
    shared: tuple[TileReader, MapJob, Any], chunk: Chunk
) -> tuple[Array, dict[str, Array]]:
    reader, job, dtype = shared
    maps, maxima = np.empty((job.count, chunk.width), dtype), dict[str, Array]()
    rows, first = rows_of(job.layout), chunk.span.start
    for span, stored in reader.stored(chunk, job.tile_width):
        found = job.compute(job.plan, reader.preparation, stored)
        for name, own in rows.items():
            maps[own, span.start - first : span.stop - first] = found.pop(name)
        keep_largest(maxima, found)
    return maps, maxima


def compute_maps(
    engine: Engine, data: PreparedData, job: MapJob, label: str, dtype: type[np.generic]
) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Each chunk's maps, and its maxima."""
    each = data.task_bytes + job.working_bytes + 16 * job.count * data.reader.matrix.width
    held = job.plan_bytes + 4 * data.p
    return engine.map(_chunk_maps, (data.reader, job, dtype), data.chunks, label, each, held)
