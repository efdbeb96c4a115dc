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

_SIDE = 1024
_SIDE_STEP = 128  # so that a square is whole pages
# Squares that this process has checked. Every product reads them all, and one check is enough.
_sound: set[tuple[object, int, int]] = set()


def _state(path: Path) -> object:
    """It changes when the file is written to or replaced."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_ctime_ns, found.st_mtime_ns  # Windows' ctime is its creation


@dataclass(frozen=True)
class StoredGram:
    path: Path
    n: int
    side: int
    offsets: Array  # (squares,)
    checksums: Array  # (squares,)
    inode: int

    @classmethod
    def create(cls, path: Path, n: int) -> "StoredGram":
        across = -(-n // _SIDE)
        side, count = -(-n // (across * _SIDE_STEP)) * _SIDE_STEP, across * (across + 1) // 2
        layout = {"alignment_threshold": PAGE_BYTES, "alignment_interval": PAGE_BYTES}
        with hdf5.writing(path, "r+", **layout) as out:
            dataset = allocate(out.file, "gram", (count, side, side), (1, side, side), np.float64)
            gram = cls.of(dataset, path, n, np.zeros(count, np.uint32))
        preallocate(path)
        return gram

    @classmethod
    def of(cls, dataset: Any, path: Path, n: int, checksums: Array) -> "StoredGram":
        offsets = chunk_offsets(dataset, path, axis=0)
        return cls(path.absolute(), n, dataset.shape[1], offsets, checksums, path.stat().st_ino)

    @property
    def square_bytes(self) -> int:
        return 8 * self.side**2

    @property
    def squares(self) -> list[tuple[slice, slice]]:
        """The rows and columns of each, row by row."""
        spans = [slice(at, min(at + self.side, self.n)) for at in range(0, self.n, self.side)]
        return [(rows, columns) for i, rows in enumerate(spans) for columns in spans[: i + 1]]

    def write(self, index: int, values: Array) -> int:
        """Returns the checksum."""
        square = np.pad(values, [(0, self.side - size) for size in values.shape])
        with open(self.path, "r+b", buffering=0) as file:
            file.seek(int(self.offsets[index]))
            write_all(file, square)
        return hdf5.crc32(square)

    def times(self, rows: Array, rough: int = 0, squares: Iterable[int] | None = None) -> Array:
        """rows (m, n) G, or what some squares add to that. The last `rough` rows take float32."""
        places, product = self.squares, np.zeros_like(rows)
        exact, buffer = len(rows) - rough, np.empty((self.side, self.side))
        parts = (rows[:exact], product[:exact]), (rows[exact:].astype(np.float32), product[exact:])
        for index in range(len(places)) if squares is None else squares:
            offset, expected = int(self.offsets[index]), int(self.checksums[index])
            key = _state(self.path), offset, expected
            read_checked(self.path, self.inode, offset, buffer, None if key in _sound else expected)
            _sound.add(key)
            down, across = places[index]
            for own, sums in (part for part in parts if len(part[0])):
                square = buffer[: down.stop - down.start, : across.stop - across.start]
                square = square.astype(own.dtype, copy=False)
                sums[:, across] += own[:, down] @ square
                if down != across:
                    sums[:, down] += own[:, across] @ square.T
        return product
