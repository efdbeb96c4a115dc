"""How a task writes images as rows of a matrix on disk that other tasks are writing too."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from bootpca_cli.arrays import Array

PAGE_BYTES = 1 << 16  # the largest pages of memory that file systems write whole


class RowSink(Protocol):
    @property
    def columns(self) -> int: ...
    @property
    def dtype(self) -> np.dtype[np.generic]: ...
    @property
    def row_group(self) -> int:
        """A task is quickest if it has whole groups of this many rows."""

    def write_rows(self, row: int, values: Array) -> Any:
        """Returns a receipt."""

    def settle(self, receipts: Sequence[Any]) -> None:
        """Called once by the process that made the sink, with every task's receipts."""


class RowWriter:
    """Writes about `batch` neighbouring rows together, as whole groups where it has them."""

    def __init__(self, sink: RowSink, batch: int) -> None:
        self._sink, self._first, self._count = sink, 0, 0
        group = sink.row_group
        self._rows = np.empty((-(-batch // group) * group, sink.columns), sink.dtype)
        self._receipts: list[Any] = []

    def slot(self, row: int) -> Array:
        """Where to put this row's values, before the next call."""
        group = self._sink.row_group
        full = row % group == 0 and self._count + group > len(self._rows)
        if full or row != self._first + self._count:
            self._flush()
            self._first = row
        self._count += 1
        return np.asarray(self._rows[self._count - 1])

    def close(self) -> list[Any]:
        self._flush()
        return self._receipts

    def _flush(self) -> None:
        if self._count:
            self._receipts.append(self._sink.write_rows(self._first, self._rows[: self._count]))
        self._count = 0
