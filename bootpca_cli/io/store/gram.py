"""The Gram matrix in an svd.h5 made with --leading: the squares of its lower triangle.

As with the data, tasks write and read the squares' bytes themselves, and none holds them all.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.files import preallocate, write_all
from bootpca_cli.io.rows import PAGE_BYTES
from bootpca_cli.io.store import hdf5
from bootpca_cli.io.store.chunks import allocate, chunk_offsets, read_checked

_SIDE = 1024  # the longest side of a square
_SIDE_STEP = 128  # so that a square is whole pages
# The file's state, the offset and the checksum of each square that this process has checked.
# Every product reads them all, and one check is enough.
_checked_squares: set[tuple[object, int, int]] = set()


def _file_state(path: Path) -> object:
    """Return a value that changes when the file is written to or replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns, status.st_mtime_ns  # Windows' ctime is its creation


@dataclass(frozen=True)
class StoredGram:
    """Where the squares of a Gram matrix G (n, n) lie in svd.h5, and how to multiply by it."""

    path: Path
    n: int
    side: int
    offsets: Array  # (squares,)
    checksums: Array  # (squares,)
    inode: int

    @classmethod
    def create(cls, path: Path, n: int) -> "StoredGram":
        """Make room for the squares in an svd.h5 that is being written."""
        across = -(-n // _SIDE)
        side = -(-n // (across * _SIDE_STEP)) * _SIDE_STEP
        count = across * (across + 1) // 2
        layout = {"alignment_threshold": PAGE_BYTES, "alignment_interval": PAGE_BYTES}
        with hdf5.writing(path, "r+", **layout) as out:
            dataset = allocate(out.file, "gram", (count, side, side), (1, side, side), np.float64)
            gram = cls.of(dataset, path, n, np.zeros(count, np.uint32))
        preallocate(path)
        return gram

    @classmethod
    def of(cls, dataset: Any, path: Path, n: int, checksums: Array) -> "StoredGram":
        """Describe the dataset `gram` of the open file at `path`."""
        offsets = chunk_offsets(dataset, path, axis=0)
        return cls(path.absolute(), n, dataset.shape[1], offsets, checksums, path.stat().st_ino)

    @property
    def square_bytes(self) -> int:
        """The size of one square."""
        return 8 * self.side**2

    @property
    def squares(self) -> list[tuple[slice, slice]]:
        """The rows and columns of G that each square holds, row by row."""
        starts = range(0, self.n, self.side)
        spans = [slice(start, min(start + self.side, self.n)) for start in starts]
        return [(rows, columns) for i, rows in enumerate(spans) for columns in spans[: i + 1]]

    def write(self, index: int, values: Array) -> int:
        """Store one square, padded with zeros, and return its checksum."""
        square = np.pad(values, [(0, self.side - size) for size in values.shape])
        with open(self.path, "r+b", buffering=0) as file:
            file.seek(int(self.offsets[index]))
            write_all(file, square)
        return hdf5.crc32(square)

    def _read(self, index: int, buffer: Array) -> None:
        """Fill a buffer (side, side) with one square, which is checked the first time."""
        offset = int(self.offsets[index])
        checksum = int(self.checksums[index])
        key = (_file_state(self.path), offset, checksum)
        expected = None if key in _checked_squares else checksum
        read_checked(self.path, self.inode, offset, buffer, expected)
        _checked_squares.add(key)

    def times(self, rows: Array, rough: int = 0, squares: Iterable[int] | None = None) -> Array:
        """Return rows (m, n) times G, or what the squares of these indices add to that.

        The last `rough` rows are multiplied in float32.
        """
        spans = self.squares
        if squares is None:
            squares = range(len(spans))
        product = np.zeros_like(rows)
        buffer = np.empty((self.side, self.side))
        exact = len(rows) - rough
        parts = [
            (rows[:exact], product[:exact]),
            (rows[exact:].astype(np.float32), product[exact:]),
        ]
        for index in squares:
            self._read(index, buffer)
            down, across = spans[index]
            for factors, sums in parts:
                if len(factors) == 0:
                    continue
                square = buffer[: down.stop - down.start, : across.stop - across.start]
                square = square.astype(factors.dtype, copy=False)
                sums[:, across] += factors[:, down] @ square
                if down != across:  # its mirror image in the upper triangle
                    sums[:, down] += factors[:, across] @ square.T
        return product
