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
    """A matrix in a working file, of which tasks may write different rows at once."""

    path: Path
    rows: int
    columns: int
    dtype: np.dtype[np.generic]

    @classmethod
    def create(cls, path: Path, rows: int, columns: int, dtype: type[np.generic]) -> "ScratchRows":
        """Make the file, which is empty until rows are written."""
        path.touch(exist_ok=False)  # two sets of rows must never share one
        return cls(path, rows, columns, np.dtype(dtype))

    @property
    def _stride(self) -> int:
        """The bytes from row to row. No two share a page, for Dask workers write side by side."""
        pages = -(-self.columns * self.dtype.itemsize // PAGE_BYTES)
        return pages * PAGE_BYTES

    def write_rows(self, row: int, values: Array, column: int = 0) -> None:
        """Put values (r, w) with their first entry at (row, column)."""
        with open(self.path, "r+b", buffering=0) as file:
            for index, line in enumerate(np.ascontiguousarray(values, self.dtype), start=row):
                file.seek(index * self._stride + column * self.dtype.itemsize)
                write_all(file, line)

    @property
    def row_group(self) -> int:
        """Any row can be written alone."""
        return 1

    def settle(self, receipts: Sequence[Any]) -> None:
        """Do nothing, since every row is in place once it is written."""

    def read(self, rows: range, columns: slice = slice(None)) -> Array:
        """Return these rows, or some neighbouring columns of them."""
        start, stop, _ = columns.indices(self.columns)
        values = np.empty((len(rows), stop - start), self.dtype)
        with open(self.path, "rb", buffering=0) as file:
            for index, line in zip(rows, values, strict=True):
                file.seek(index * self._stride + start * self.dtype.itemsize)
                fill(file, line)
        return values

    def row(self, index: int) -> Array:
        """Return one row (columns,)."""
        return np.asarray(self.read(range(index, index + 1))[0])


@dataclass(frozen=True)
class RowsInMemory:
    """Takes the place of `ScratchRows` in an analysis that writes no files."""

    values: Array  # (rows, columns)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.values)

    def write_rows(self, row: int, values: Array, column: int = 0) -> None:
        """Put values (r, w) with their first entry at (row, column)."""
        height, width = values.shape
        self.values[row : row + height, column : column + width] = values

    def read(self, rows: range, columns: slice = slice(None)) -> Array:
        """Return a copy of these rows, or of some columns of them."""
        return np.array(self.values[rows.start : rows.stop, columns])

    def row(self, index: int) -> Array:
        """Return a copy of one row (columns,)."""
        return np.array(self.values[index])


Scratch = ScratchRows | RowsInMemory
