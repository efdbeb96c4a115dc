"""Passes over the data: every chunk on the engine, and within a chunk, cache-sized tiles."""

import math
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

Plan = TypeVar("Plan")
Total = TypeVar("Total")

TILE_VOXELS = 512
# For passes that are mostly one matrix product. Rows a power of two apart would clash in the cache.
WIDE_TILE_VOXELS = 1648
_TILE_NUMBERS = 3_500_000
_VOXELS_PER_SUM = 16384


def widest_tile(n: int) -> int:
    """Return the most voxels that a tile of n images may have.

    Past 32 MiB, the allocator gives every array fresh pages, which cost more than its sums.
    """
    return max(_TILE_NUMBERS // n, 64)


class ChunkedMatrix(Protocol):
    """A matrix of stored values that is read a chunk at a time."""

    @property
    def n(self) -> int:
        """The number of rows."""

    @property
    def width(self) -> int:
        """The number of stored voxels in a full chunk."""

    @property
    def chunk_bytes(self) -> int:
        """The size of a full chunk."""

    def read(self, chunk: Chunk) -> Array:
        """Return the stored numbers (n, chunk.width) of a chunk's analysed voxels."""


@dataclass(frozen=True)
class TileReader:
    """Reads a chunk tile by tile. It is all that a worker needs to get at the prepared data."""

    matrix: ChunkedMatrix
    preparation: Preparation

    def stored(self, chunk: Chunk, width: int = TILE_VOXELS) -> Iterator[tuple[slice, Array]]:
        """Yield where each tile lies among the p voxels, and its stored numbers (n, w)."""
        values = self.matrix.read(chunk)
        offset = chunk.span.start
        width = min(width, widest_tile(self.matrix.n))
        for start in range(0, chunk.width, width):
            stop = min(start + width, chunk.width)
            yield slice(offset + start, offset + stop), values[:, start:stop]

    def tiles(self, chunk: Chunk, width: int = TILE_VOXELS) -> Iterator[tuple[slice, Array]]:
        """Yield where each tile lies among the p voxels, and its prepared values (n, w)."""
        for span, stored in self.stored(chunk, width):
            yield span, self.preparation.apply(stored)


@dataclass(frozen=True)
class PreparedData:
    """The prepared data (n, p), as chunks that are read when a pass needs them."""

    reader: TileReader
    chunks: Sequence[Chunk]

    @classmethod
    def of(cls, store: Store) -> "PreparedData":
        """Return the data of a finished decomposition."""
        return cls(TileReader(store.matrix, store.preparation), store.chunks)

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.reader.matrix.n

    @property
    def p(self) -> int:
        """The number of analysed voxels."""
        return int(self.chunks[-1].span.stop)

    @property
    def task_bytes(self) -> int:
        """The memory that a task needs for a chunk, its analysed columns, and a few tiles."""
        matrix = self.reader.matrix
        width = min(WIDE_TILE_VOXELS, matrix.width, widest_tile(self.n))
        return 2 * matrix.chunk_bytes + 3 * 8 * self.n * width

    @property
    def groups(self) -> list[Sequence[Chunk]]:
        """The chunks that each task sums. They depend on the file alone, as do the sums' bits."""
        return batches(self.chunks, math.ceil(_VOXELS_PER_SUM / self.reader.matrix.width))

    def stored_tiles(self) -> Iterator[tuple[slice, Array]]:
        """Yield where each tile lies among the p voxels, and its stored numbers (n, w)."""
        for chunk in self.chunks:
            yield from self.reader.stored(chunk)

    def load(self) -> Array:
        """Return all the prepared data (n, p), for when they are small."""
        values = np.empty((self.n, self.p))
        for chunk in self.chunks:
            for span, tile in self.reader.tiles(chunk):
                values[:, span] = tile
        return values

    def total(
        self,
        engine: Engine,
        term: Callable[[Plan, slice, Array], Total],
        plan: Plan,
        label: str,
        size: int,
        prepared: bool = True,
    ) -> Total:
        """Return the sum over tiles of term(plan, span, tile), where a term takes `size` bytes.

        Unless they are `prepared`, the tiles have the numbers as they are stored.
        """
        tiles = self.reader.tiles if prepared else self.reader.stored
        task_bytes = self.task_bytes + 4 * size
        parts = engine.map(_sum_terms, (tiles, term, plan), self.groups, label, task_bytes, size)
        total: Total = reduce(iadd, parts)
        return total


def _sum_terms(shared: tuple[Any, Any, Any], chunks: Sequence[Chunk]) -> Any:
    tiles, term, plan = shared
    terms = (term(plan, span, tile) for chunk in chunks for span, tile in tiles(chunk))
    return reduce(iadd, terms)
