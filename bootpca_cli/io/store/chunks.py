"""The data matrix in svd.h5: chunks of all n images by some thousand voxels.

The chunks are allocated at once and never filtered, so workers read and write their bytes with
plain file calls, side by side. HDF5 itself would serve one thread at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import fill, write_all

_CHUNK_BYTES = 12 << 20
_PAGE_VOXELS = 1024  # a row of a chunk is whole 4 kB pages
_FEWEST_CHUNKS = 8


@dataclass(frozen=True)
class Chunk:
    """One chunk, and where the voxels that it contributes lie among the p analysed."""

    index: int
    kept: Array | slice  # its columns that are analysed
    span: slice

    @property
    def width(self) -> int:
        return int(self.span.stop - self.span.start)


@dataclass(frozen=True)
class StoredMatrix:
    path: Path
    n: int
    columns: int
    width: int
    dtype: np.dtype[np.generic]
    offsets: Array  # (chunks,): where each begins in the file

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
        pages = min(
            _CHUNK_BYTES // (n * np.dtype(dtype).itemsize), columns // _FEWEST_CHUNKS, 65536
        )
        width = min(columns, max(1, pages // _PAGE_VOXELS) * _PAGE_VOXELS)
        options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        options.set_chunk((n, width))
        options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        kind = h5py.h5t.py_create(np.dtype(dtype).newbyteorder("<"))
        h5py.h5d.create(file.id, b"data", kind, h5py.h5s.create_simple((n, columns)), options)
        file.flush()
        return cls.of(file["data"], path)

    @classmethod
    def of(cls, dataset: Any, path: Path) -> "StoredMatrix":
        n, columns = dataset.shape
        if (
            not dataset.chunks
            or dataset.chunks[0] != n
            or dataset.id.get_create_plist().get_nfilters()
        ):
            raise BootpcaError(f"{path}: its data were repacked. Run `bootpca svd` again.")
        width = dataset.chunks[1]
        places: dict[int, int] = {}
        dataset.id.chunk_iter(
            lambda chunk: places.update({chunk.chunk_offset[1]: chunk.byte_offset})
        )
        offsets = np.array([places[start] for start in range(0, columns, width)])
        return cls(path.absolute(), n, columns, width, dataset.dtype, offsets)

    def write_rows(self, row: int, values: Array) -> None:
        """Store images (m, columns) from this row on."""
        with open(self.path, "r+b", buffering=0) as file:
            piece = np.zeros((len(values), self.width), self.dtype)
            for chunk, offset in enumerate(self.offsets.tolist()):
                part = values[:, chunk * self.width : (chunk + 1) * self.width]
                piece[:, : part.shape[1]] = part
                file.seek(offset + row * self.width * self.dtype.itemsize)
                write_all(file, piece)

    @property
    def row_group(self) -> int:
        return 1

    def settle(self, receipts: Sequence[Any]) -> None:
        """Every row is in place once it is written."""

    def chunks(self, kept: Array) -> list[Chunk]:
        """The chunks that hold analysed voxels, given which stored columns (columns,) are."""
        chunks, start = [], 0
        for chunk in range(len(self.offsets)):
            inside = kept[chunk * self.width : (chunk + 1) * self.width]
            if count := int(np.count_nonzero(inside)):
                columns = slice(count) if count == len(inside) else inside
                chunks.append(Chunk(chunk, columns, slice(start, start + count)))
                start += count
        return chunks

    def read(self, chunk: Chunk) -> Array:
        """The chunk's stored numbers: (n, its width)."""
        values = np.empty((self.n, self.width), self.dtype)
        try:
            with open(self.path, "rb", buffering=0) as file:
                file.seek(int(self.offsets[chunk.index]))
                fill(file, values)
        except (OSError, EOFError) as error:
            raise BootpcaError(
                f"{self.path}: cannot be read ({error or 'truncated'}). On a cluster, every worker "
                "must see it at this path."
            ) from None
        if isinstance(chunk.kept, slice):
            return values[:, chunk.kept]
        return values.take(np.flatnonzero(chunk.kept), axis=1)
