"""How a task writes images as rows of a matrix on disk that other tasks are writing too."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from bootpca_cli.arrays import Array

PAGE_BYTES = 1 << 16  # the largest pages of memory that file systems write whole


class RowSink(Protocol):
    """A matrix that takes images as its rows, from several tasks at once."""

    @property
    def columns(self) -> int:
        """The length of a row."""

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The type in which values are stored."""

    @property
    def row_group(self) -> int:
        """A task is quickest if it has whole groups of this many rows."""

    def write_rows(self, row: int, values: Array) -> Any:
        """Store values (m, columns) from this row on, and return a receipt for `settle`."""

    def settle(self, receipts: Sequence[Any]) -> None:
        """Finish the matrix. The process that made it calls this once, with every receipt."""


class RowWriter:
    """Writes about `batch` neighbouring rows together, as whole groups where it has them."""

    def __init__(self, sink: RowSink, batch: int) -> None:
        self._sink = sink
        groups = -(-batch // sink.row_group)
        self._buffer = np.empty((groups * sink.row_group, sink.columns), sink.dtype)
        self._first_row = 0  # the sink's row for the start of the buffer
        self._count = 0  # the rows in the buffer
        self._receipts: list[Any] = []

    def slot(self, row: int) -> Array:
        """Return the array (columns,) to fill with this row's values before the next call."""
        group = self._sink.row_group
        is_full = row % group == 0 and self._count + group > len(self._buffer)
        is_next = row == self._first_row + self._count
        if is_full or not is_next:
            self._flush()
            self._first_row = row
        self._count += 1
        return np.asarray(self._buffer[self._count - 1])

    def close(self) -> list[Any]:
        """Write the remaining rows, and return the receipts of all."""
        self._flush()
        return self._receipts

    def _flush(self) -> None:
        if self._count:
            receipt = self._sink.write_rows(self._first_row, self._buffer[: self._count])
            self._receipts.append(receipt)
        self._count = 0
