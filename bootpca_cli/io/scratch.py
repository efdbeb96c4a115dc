"""A scratch matrix on disk, so that maps need not fit in memory together."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.files import fill, write_all
from bootpca_cli.io.rows import PAGE_BYTES


@dataclass(frozen=True)
class ScratchRows:
    path: Path
    rows: int
    columns: int
    dtype: np.dtype[np.generic]

    @classmethod
    def create(cls, path: Path, rows: int, columns: int, dtype: type[np.generic]) -> "ScratchRows":
        path.touch()
        return cls(path, rows, columns, np.dtype(dtype))

    @property
    def _stride(self) -> int:
        """Each row has pages of its own, for Dask workers write rows side by side."""
        return -(-self.columns * self.dtype.itemsize // PAGE_BYTES) * PAGE_BYTES

    def write_rows(self, row: int, values: Array, column: int = 0) -> None:
        """Put values (r, w) with their first entry at (row, column)."""
        with open(self.path, "r+b", buffering=0) as file:
            for index, line in enumerate(np.ascontiguousarray(values, self.dtype), start=row):
                file.seek(index * self._stride + column * self.dtype.itemsize)
                write_all(file, line)

    @property
    def row_group(self) -> int:
        return 1

    def settle(self, receipts: Sequence[Any]) -> None:
        """Every row is in place once it is written."""

    def read(self, rows: range, columns: slice = slice(None)) -> Array:
        start, stop, _ = columns.indices(self.columns)
        values = np.empty((len(rows), stop - start), self.dtype)
        with open(self.path, "rb", buffering=0) as file:
            for index, line in zip(rows, values, strict=True):
                file.seek(index * self._stride + start * self.dtype.itemsize)
                fill(file, line)
        return values

    def row(self, index: int) -> Array:
        return np.asarray(self.read(range(index, index + 1))[0])


@dataclass(frozen=True)
class RowsInMemory:
    """The same for an analysis that writes no files."""

    values: Array  # (rows, columns)

    @property
    def rows(self) -> int:
        return len(self.values)

    def write_rows(self, row: int, values: Array, column: int = 0) -> None:
        """Put values (r, w) with their first entry at (row, column)."""
        height, width = values.shape
        self.values[row : row + height, column : column + width] = values

    def read(self, rows: range, columns: slice = slice(None)) -> Array:
        return np.array(self.values[rows.start : rows.stop, columns])

    def row(self, index: int) -> Array:
        return np.array(self.values[index])


Scratch = ScratchRows | RowsInMemory
