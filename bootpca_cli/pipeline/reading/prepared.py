"""Passes over the data: every chunk on the engine, and within a chunk, cache-sized tiles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from typing import Any, Protocol, TypeVar

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine, batches
from bootpca_cli.io.store.chunks import Chunk
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.stats.pca.prepare import Preparation

Given = TypeVar("Given")
Total = TypeVar("Total")

TILE_VOXELS = 512
# For passes that are mostly one matrix product. Rows a power of two apart would clash in the cache.
WIDE_TILE_VOXELS = 1648
_TILE_NUMBERS = 3_500_000
_VOXELS_PER_SUM = 16384


def widest_tile(n: int) -> int:
    """Past 32 MiB, the allocator gives every array fresh pages, which cost more than its sums."""
    return max(_TILE_NUMBERS // n, 64)


class Readable(Protocol):
    @property
    def n(self) -> int: ...
    @property
    def width(self) -> int: ...
    @property
    def chunk_bytes(self) -> int: ...
    def read(self, chunk: Chunk) -> Array: ...


@dataclass(frozen=True)
class TileReader:
    """All that a worker needs to get at prepared data."""

    matrix: Readable
    preparation: Preparation

    def stored(self, chunk: Chunk, width: int = TILE_VOXELS) -> Iterator[tuple[slice, Array]]:
        """(where the tile lies among the p voxels, its stored numbers (n, w))."""
        values, first = self.matrix.read(chunk), chunk.span.start
        width = min(width, widest_tile(self.matrix.n))
        for start in range(0, chunk.width, width):
            stop = min(start + width, chunk.width)
            yield slice(first + start, first + stop), values[:, start:stop]

    def tiles(self, chunk: Chunk, width: int = TILE_VOXELS) -> Iterator[tuple[slice, Array]]:
        for span, stored in self.stored(chunk, width):
            yield span, self.preparation.apply(stored)


@dataclass(frozen=True)
class PreparedData:
    reader: TileReader
    chunks: Sequence[Chunk]

    @classmethod
    def of(cls, store: Store) -> "PreparedData":
        return cls(TileReader(store.matrix, store.preparation), store.chunks)

    @property
    def n(self) -> int:
        return self.reader.matrix.n

    @property
    def p(self) -> int:
        return int(self.chunks[-1].span.stop)

    @property
    def task_bytes(self) -> int:
        """A chunk, its analysed columns, and a few tiles."""
        matrix = self.reader.matrix
        width = min(WIDE_TILE_VOXELS, matrix.width, widest_tile(self.n))
        return 2 * matrix.chunk_bytes + 3 * 8 * self.n * width

    @property
    def groups(self) -> list[Sequence[Chunk]]:
        """Chunks that one task sums over. They depend on the file alone, as do the sums' bits."""
        return batches(self.chunks, -(-_VOXELS_PER_SUM // self.reader.matrix.width))

    def load(self) -> Array:
        """All the prepared data (n, p), for when they are small."""
        values = np.empty((self.n, self.p))
        for chunk in self.chunks:
            for span, tile in self.reader.tiles(chunk):
                values[:, span] = tile
        return values

    def total(
        self,
        engine: Engine,
        term: Callable[[Given, slice, Array], Total],
        plan: Given,
        label: str,
        size: int,
        prepared: bool = True,
    ) -> Total:
        """The sum over tiles of term(plan, span, tile), where a term takes `size` bytes."""
        shared = (self.reader.tiles if prepared else self.reader.stored, term, plan)
        parts = engine.map(_sum_terms, shared, self.groups, label, self.task_bytes + 4 * size, size)
        total: Total = reduce(iadd, parts)
        return total


def _sum_terms(shared: tuple[Any, Any, Any], chunks: Sequence[Chunk]) -> Any:
    tiles, term, plan = shared
    return reduce(iadd, (term(plan, span, tile) for chunk in chunks for span, tile in tiles(chunk)))
