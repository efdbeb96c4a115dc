"""The data matrix of an analysis that writes no svd.h5."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.store.chunks import Chunk, chunk_width, cut_into_chunks


@dataclass(frozen=True)
class MatrixInMemory:
    """A data matrix that is read in the chunks of a `StoredMatrix`, so both give the same sums."""

    values: Array  # (n, columns)
    dtype: np.dtype[np.generic]  # in which they are read
    borrowed: bool = False  # whether they are the caller's own array, which is never written

    @classmethod
    def empty(cls, n: int, columns: int, dtype: type[np.generic]) -> "MatrixInMemory":
        """Make a matrix whose rows are yet to be written."""
        return cls(np.empty((n, columns), dtype), np.dtype(dtype))

    @property
    def n(self) -> int:
        """The number of images."""
        return len(self.values)

    @property
    def columns(self) -> int:
        """The number of stored voxels, analysed or not."""
        return int(self.values.shape[1])

    @property
    def width(self) -> int:
        """The number of columns in a chunk."""
        return chunk_width(self.n, self.columns, self.dtype.itemsize)

    @property
    def chunk_bytes(self) -> int:
        """The size of a whole chunk."""
        return self.n * self.width * self.dtype.itemsize

    @property
    def precision(self) -> float:
        """The machine epsilon of the type in which values are read."""
        return float(np.finfo(self.dtype.name).eps)

    @property
    def row_group(self) -> int:
        """Any row can be written alone."""
        return 1

    def write_rows(self, row: int, values: Array) -> None:
        """Store images (m, columns) from this row on. A borrowed array has them already."""
        if not self.borrowed:
            self.values[row : row + len(values)] = values

    def settle(self, receipts: Sequence[Any]) -> None:
        """Do nothing, since every row is in place once it is written."""

    def chunks(self, kept: Array) -> list[Chunk]:
        """List the chunks that hold analysed voxels, given which columns (columns,) are."""
        return cut_into_chunks(kept, self.width)

    def read(self, chunk: Chunk) -> Array:
        """Return a copy of the chunk's analysed columns: (n, chunk.width)."""
        first = chunk.index * self.width
        whole = self.values[:, first : first + self.width]
        return np.array(whole[:, chunk.kept], self.dtype, order="C")
