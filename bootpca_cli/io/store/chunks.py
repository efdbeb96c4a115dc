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
_GREATEST_WIDTH = 65536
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
        """The number of its columns that are analysed."""
        return int(self.span.stop - self.span.start)


def chunk_width(n: int, columns: int, itemsize: int) -> int:
    """Choose the columns in a chunk. With a power of two, a few rows already fill whole pages."""
    fitting = min(_CHUNK_BYTES // (n * itemsize), columns // _FEWEST_CHUNKS, _GREATEST_WIDTH)
    power_of_two = 1 << (max(fitting, LEAST_WIDTH).bit_length() - 1)
    return min(columns, power_of_two)


def cut_into_chunks(kept: Array, width: int) -> list[Chunk]:
    """List the chunks that hold analysed voxels, given which stored columns (columns,) are."""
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
    """What a task reports of the neighbouring rows that it stored."""

    row: int
    rows: int
    checksums: Array  # (chunks,): of these rows in each
    set_aside: list[range]


@dataclass(frozen=True)
class StoredMatrix:
    """Where the chunks of the data (n, columns) lie in svd.h5. It keeps no file open."""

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
        """The size of a whole chunk."""
        return self.n * self._row_bytes

    @property
    def _row_bytes(self) -> int:
        """The size of one row of a chunk."""
        return self.width * self.dtype.itemsize

    @property
    def precision(self) -> float:
        """The machine epsilon of the stored type."""
        return float(np.finfo(self.dtype.name).eps)

    @classmethod
    def create(
        cls, file: Any, path: Path, n: int, columns: int, dtype: type[np.generic]
    ) -> "StoredMatrix":
        """Make room for the dataset `data` in the open file at `path`."""
        width = chunk_width(n, columns, np.dtype(dtype).itemsize)
        dataset = allocate(file, "data", (n, columns), (n, width), dtype)
        chunk_count = -(-columns // width)
        return cls.of(dataset, path, np.zeros(chunk_count, np.uint32))

    @classmethod
    def of(cls, dataset: Any, path: Path, checksums: Array | None) -> "StoredMatrix":
        """Describe the dataset `data` of the open file at `path`."""
        n, columns = dataset.shape
        offsets = chunk_offsets(dataset, path, axis=1)
        width = dataset.chunks[1]
        inode = path.stat().st_ino
        return cls(path.absolute(), n, columns, width, dataset.dtype, offsets, checksums, inode)

    @property
    def row_group(self) -> int:
        """The fewest rows of a chunk that fill whole pages, or n if that is less."""
        return min(PAGE_BYTES // math.gcd(self._row_bytes, PAGE_BYTES), self.n)

    def write_rows(self, row: int, values: Array) -> _Receipt:
        """Store images (m, columns) from this row on. Those outside whole groups are set aside."""
        stop = row + len(values)
        whole = self._whole_groups(row, stop)
        before = range(row, whole.start)
        after = range(whole.stop, stop)
        set_aside = [rows for rows in (before, after) if rows]
        for rows in set_aside:
            np.save(self._aside_path(rows), values[rows.start - row : rows.stop - row])
        checksums = self._write(row, values, whole)
        return _Receipt(row, len(values), checksums, set_aside)

    def _whole_groups(self, start: int, stop: int) -> range:
        """Return those of these rows that make whole groups. The matrix's last may be short."""
        group = self.row_group
        first = min(-(-start // group) * group, stop)
        if stop == self.n:
            return range(first, stop)
        return range(first, max(stop // group * group, first))

    def settle(self, receipts: Sequence[_Receipt]) -> None:
        """Put the rows that were set aside in place, and join the receipts' checksums."""
        assert self.checksums is not None
        joined = [0] * len(self.offsets)
        for receipt in sorted(receipts, key=lambda receipt: receipt.row):
            for rows in receipt.set_aside:
                self._write(rows.start, np.load(self._aside_path(rows)), rows)
                self._aside_path(rows).unlink()
            size = receipt.rows * self._row_bytes
            joined = [
                isal_zlib.crc32_combine(so_far, checksum, size)
                for so_far, checksum in zip(joined, receipt.checksums.tolist(), strict=True)
            ]
        self.checksums[:] = joined

    def _aside_path(self, rows: range) -> Path:
        return self.path.with_name(f".rows-{rows.start}.npy")

    def _write(self, row: int, values: Array, written: range) -> Array:
        """Write some of the rows that start at `row`, and return the checksums of them all."""
        piece = np.zeros((len(values), self.width), self.dtype)
        checksums = []
        with open(self.path, "r+b", buffering=0) as file:
            for index, offset in enumerate(self.offsets.tolist()):
                part = values[:, index * self.width : (index + 1) * self.width]
                piece[:, : part.shape[1]] = part
                piece[:, part.shape[1] :] = 0  # the last chunk is padded
                checksums.append(isal_zlib.crc32(piece.data))
                if written:
                    file.seek(offset + written.start * self._row_bytes)
                    write_all(file, piece[written.start - row : written.stop - row])
        return np.array(checksums, np.uint32)

    def chunks(self, kept: Array) -> list[Chunk]:
        """List the chunks that hold analysed voxels, given which columns (columns,) are."""
        return cut_into_chunks(kept, self.width)

    def read(self, chunk: Chunk) -> Array:
        """Return the chunk's analysed columns: (n, chunk.width)."""
        values = self.read_whole(chunk.index)
        if isinstance(chunk.kept, slice):
            return values[:, chunk.kept]
        return values.take(np.flatnonzero(chunk.kept), axis=1)

    def read_whole(self, index: int) -> Array:
        """Return every column of a chunk, with any padding: (n, width)."""
        values = np.empty((self.n, self.width), self.dtype)
        expected = None if self.checksums is None else int(self.checksums[index])
        read_checked(self.path, self.inode, int(self.offsets[index]), values, expected)
        return values


def allocate(
    file: Any, name: str, shape: tuple[int, ...], chunk: tuple[int, ...], dtype: type[np.generic]
) -> Any:
    """Make a dataset whose chunks have their room in the file, and are not yet written."""
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_chunk(chunk)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    stored_type = h5py.h5t.py_create(np.dtype(dtype).newbyteorder("<"))
    h5py.h5d.create(file.id, name.encode(), stored_type, h5py.h5s.create_simple(shape), options)
    file.flush()
    return file[name]


def chunk_offsets(dataset: Any, path: Path, axis: int) -> Array:
    """Return the byte at which each chunk begins, for a dataset cut along this axis alone."""
    cut_axes = np.flatnonzero(np.not_equal(dataset.chunks or 0, dataset.shape)).tolist()
    if cut_axes not in ([], [axis]) or dataset.id.get_create_plist().get_nfilters():
        raise BootpcaError(f"{path}: its data were repacked. Run `bootpca svd` again.")
    offset_by_start: dict[int, int] = {}

    def note_offset(chunk: Any) -> None:
        offset_by_start[chunk.chunk_offset[axis]] = chunk.byte_offset

    dataset.id.chunk_iter(note_offset)
    starts = range(0, dataset.shape[axis], dataset.chunks[axis])
    return np.array([offset_by_start[start] for start in starts])


def read_checked(path: Path, inode: int, offset: int, values: Array, expected: int | None) -> None:
    """Fill an array from this byte of svd.h5 on, and compare it with the checksum, if there is one.

    The `inode` that the file had tells one that was replaced from one that is corrupt.
    """
    raw = values.reshape(-1).view(np.uint8)
    checksum = 0
    try:
        with open(path, "rb", buffering=0) as file:
            is_same_file = os.fstat(file.fileno()).st_ino == inode
            file.seek(offset)
            # Each piece is summed while it is still in the processor's cache.
            for start in range(0, len(raw), _PIECE_BYTES):
                piece = raw[start : start + _PIECE_BYTES]
                fill(file, piece)
                if expected is not None:
                    checksum = isal_zlib.crc32(piece.data, checksum)
    except (OSError, EOFError) as error:
        raise BootpcaError(
            f"{path}: cannot be read ({str(error) or 'truncated'}). On a cluster, every worker "
            "must see it at this path."
        ) from None
    if expected is None or checksum == expected:
        return
    if not is_same_file:
        raise BootpcaError(f"{path} was replaced while it was being read. Run this command again.")
    raise BootpcaError(
        f"{path}: corrupt; the checksum of the data from byte {offset:,} on is wrong. Run "
        "`bootpca svd` again."
    )
