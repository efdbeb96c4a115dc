"""The data matrix of an analysis that writes no svd.h5."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.store.chunks import Chunk, chunk_width, cut_into_chunks


@dataclass(frozen=True)
class MatrixInMemory:
    """It is read in the same chunks as a `StoredMatrix`, so that both give the same sums."""

    values: Array  # (n, columns)
    dtype: np.dtype[np.generic]  # in which they are read
    borrowed: bool = False  # whether they are the caller's own array, which is never written

    @classmethod
    def empty(cls, n: int, columns: int, dtype: type[np.generic]) -> "MatrixInMemory":
        return cls(np.empty((n, columns), dtype), np.dtype(dtype))

    @property
    def n(self) -> int:
        return len(self.values)

    @property
    def columns(self) -> int:
        return int(self.values.shape[1])

    @property
    def width(self) -> int:
        return chunk_width(self.n, self.columns, self.dtype.itemsize)

    @property
    def chunk_bytes(self) -> int:
        return self.n * self.width * self.dtype.itemsize

    @property
    def precision(self) -> float:
        return float(np.finfo(self.dtype.name).eps)

    @property
    def row_group(self) -> int:
        return 1

    def write_rows(self, row: int, values: Array) -> None:
        """Store images (m, columns) from this row on. A borrowed array has them already."""
        if not self.borrowed:
            self.values[row : row + len(values)] = values

    def settle(self, receipts: Sequence[Any]) -> None:
        """Every row is in place once it is written."""

    def chunks(self, kept: Array) -> list[Chunk]:
        """The chunks that hold analysed voxels, given which stored columns (columns,) are."""
        return cut_into_chunks(kept, self.width)

    def read(self, chunk: Chunk) -> Array:
        """A copy of the chunk's numbers: (n, its width)."""
        first = chunk.index * self.width
        whole = self.values[:, first : first + self.width]
        return np.array(whole[:, chunk.kept], self.dtype, order="C")
