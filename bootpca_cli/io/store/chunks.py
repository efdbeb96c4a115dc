"""The data matrix in svd.h5: chunks of all n images by some thousand voxels.

The chunks are allocated at once and never filtered, so workers read and write their bytes with
plain file calls, side by side. HDF5 itself would serve one thread at a time.

An NFS client writes whole pages, so a worker could undo bytes that another has put in the same one.
Chunks therefore start on a page, and a task writes only groups of rows that fill whole pages. It
leaves any other row in a file of its own, and one process puts those in place afterwards.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from isal import isal_zlib

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import fill, write_all
from bootpca_cli.io.rows import PAGE_BYTES

_CHUNK_BYTES = 12 << 20
LEAST_WIDTH = 1024
_FEWEST_CHUNKS = 8
_PIECE_BYTES = 512 << 10


@dataclass(frozen=True)
class Chunk:
    """One chunk, and where the voxels that it contributes lie among the p analysed."""

    index: int
    kept: Array | slice  # its columns that are analysed
    span: slice

    @property
    def width(self) -> int:
        return int(self.span.stop - self.span.start)


def chunk_width(n: int, columns: int, itemsize: int) -> int:
    """The columns of one chunk. With a power of two, few rows fill whole pages."""
    fitting = min(_CHUNK_BYTES // (n * itemsize), columns // _FEWEST_CHUNKS, 65536)
    return min(columns, 1 << (max(fitting, LEAST_WIDTH).bit_length() - 1))


def cut_into_chunks(kept: Array, width: int) -> list[Chunk]:
    """The chunks that hold analysed voxels, given which stored columns (columns,) are."""
    chunks = []
    start = 0
    for index, first in enumerate(range(0, len(kept), width)):
        inside = kept[first : first + width]
        if count := int(np.count_nonzero(inside)):
            columns = slice(count) if count == len(inside) else inside
            chunks.append(Chunk(index, columns, slice(start, start + count)))
            start += count
    return chunks


class _Receipt(NamedTuple):
    row: int
    rows: int
    checksums: Array  # (chunks,): of these rows in each
    set_aside: list[range]


@dataclass(frozen=True)
class StoredMatrix:
    path: Path
    n: int
    columns: int
    width: int
    dtype: np.dtype[np.generic]
    offsets: Array  # (chunks,): where each begins in the file
    checksums: Array | None  # (chunks,): the CRC-32 of each. Format 1 has none
    inode: int

    @property
    def chunk_bytes(self) -> int:
        return self.n * self.width * self.dtype.itemsize

    @property
    def precision(self) -> float:
        return float(np.finfo(self.dtype.name).eps)

    @classmethod
    def create(
        cls, file: Any, path: Path, n: int, columns: int, dtype: type[np.generic]
    ) -> "StoredMatrix":
        width = chunk_width(n, columns, np.dtype(dtype).itemsize)
        dataset = allocate(file, "data", (n, columns), (n, width), dtype)
        return cls.of(dataset, path, np.zeros(-(-columns // width), np.uint32))

    @classmethod
    def of(cls, dataset: Any, path: Path, checksums: Array | None) -> "StoredMatrix":
        (n, columns), offsets = dataset.shape, chunk_offsets(dataset, path, axis=1)
        width, inode = dataset.chunks[1], path.stat().st_ino
        return cls(path.absolute(), n, columns, width, dataset.dtype, offsets, checksums, inode)

    @property
    def row_group(self) -> int:
        return min(PAGE_BYTES // math.gcd(self.width * self.dtype.itemsize, PAGE_BYTES), self.n)

    def write_rows(self, row: int, values: Array) -> _Receipt:
        """Store images (m, columns) from this row on."""
        group, stop = self.row_group, row + len(values)
        first = min(-(-row // group) * group, stop)
        whole = range(first, stop if stop == self.n else max(stop // group * group, first))
        aside = [rows for rows in (range(row, whole.start), range(whole.stop, stop)) if rows]
        for rows in aside:
            np.save(self._aside(rows), values[rows.start - row : rows.stop - row])
        return _Receipt(row, len(values), self._write(row, values, whole), aside)

    def settle(self, receipts: Sequence[_Receipt]) -> None:
        """Put the other rows in place, and join the checksums that were taken as rows were read."""
        assert self.checksums is not None
        joined = [0] * len(self.offsets)
        for receipt in sorted(receipts, key=lambda receipt: receipt.row):
            for rows in receipt.set_aside:
                self._write(rows.start, np.load(self._aside(rows)), rows)
                self._aside(rows).unlink()
            size = repeat(receipt.rows * self.width * self.dtype.itemsize)
            joined = list(map(isal_zlib.crc32_combine, joined, receipt.checksums.tolist(), size))
        self.checksums[:] = joined

    def _aside(self, rows: range) -> Path:
        return self.path.with_name(f".rows-{rows.start}.npy")

    def _write(self, row: int, values: Array, written: range) -> Array:
        """Write some of the rows that start at `row`, and return the checksums of them all."""
        piece, checksums = np.zeros((len(values), self.width), self.dtype), []
        with open(self.path, "r+b", buffering=0) as file:
            for chunk, offset in enumerate(self.offsets.tolist()):
                part = values[:, chunk * self.width : (chunk + 1) * self.width]
                piece[:, : part.shape[1]], piece[:, part.shape[1] :] = part, 0
                checksums.append(isal_zlib.crc32(piece.data))
                if written:
                    file.seek(offset + written.start * self.width * self.dtype.itemsize)
                    write_all(file, piece[written.start - row : written.stop - row])
        return np.array(checksums, np.uint32)

    def chunks(self, kept: Array) -> list[Chunk]:
        """The chunks that hold analysed voxels, given which stored columns (columns,) are."""
        return cut_into_chunks(kept, self.width)

    def read(self, chunk: Chunk) -> Array:
        """The chunk's stored numbers: (n, its width)."""
        values = self.read_whole(chunk.index)
        if isinstance(chunk.kept, slice):
            return values[:, chunk.kept]
        return values.take(np.flatnonzero(chunk.kept), axis=1)

    def read_whole(self, index: int) -> Array:
        values = np.empty((self.n, self.width), self.dtype)
        expected = None if self.checksums is None else int(self.checksums[index])
        read_checked(self.path, self.inode, int(self.offsets[index]), values, expected)
        return values


def allocate(
    file: Any, name: str, shape: tuple[int, ...], chunk: tuple[int, ...], dtype: type[np.generic]
) -> Any:
    """A dataset whose chunks have their places in the file, and are not yet written."""
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_chunk(chunk)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind = h5py.h5t.py_create(np.dtype(dtype).newbyteorder("<"))
    h5py.h5d.create(file.id, name.encode(), kind, h5py.h5s.create_simple(shape), options)
    file.flush()
    return file[name]


def chunk_offsets(dataset: Any, path: Path, axis: int) -> Array:
    """Where each chunk begins, for a dataset that is cut along this axis alone."""
    cut = np.flatnonzero(np.not_equal(dataset.chunks or 0, dataset.shape)).tolist()
    if cut not in ([], [axis]) or dataset.id.get_create_plist().get_nfilters():
        raise BootpcaError(f"{path}: its data were repacked. Run `bootpca svd` again.")
    places: dict[int, int] = {}
    dataset.id.chunk_iter(
        lambda chunk: places.update({chunk.chunk_offset[axis]: chunk.byte_offset})
    )
    return np.array([places[at] for at in range(0, dataset.shape[axis], dataset.chunks[axis])])


def read_checked(path: Path, inode: int, offset: int, values: Array, expected: int | None) -> None:
    """Fill an array from a place in svd.h5. Each piece is summed while it is in the cache."""
    raw, found = values.reshape(-1).view(np.uint8), 0
    try:
        with open(path, "rb", buffering=0) as file:
            same = os.fstat(file.fileno()).st_ino == inode
            file.seek(offset)
            for start in range(0, len(raw), _PIECE_BYTES):
                fill(file, piece := raw[start : start + _PIECE_BYTES])
                found = found if expected is None else isal_zlib.crc32(piece.data, found)
    except (OSError, EOFError) as error:
        raise BootpcaError(
            f"{path}: cannot be read ({error or 'truncated'}). On a cluster, every worker must "
            "see it at this path."
        ) from None
    if expected not in (None, found):
        raise BootpcaError(
            f"{path}: corrupt; the checksum of the data from byte {offset:,} on is wrong. Run "
            "`bootpca svd` again."
            if same
            else f"{path} was replaced while it was being read. Run this command again."
        )
