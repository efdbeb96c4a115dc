"""Some of the rows of a stored matrix, which are read without a copy on the disk."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.store.chunks import Chunk, StoredMatrix


@dataclass(frozen=True)
class SomeRows:
    """A matrix that is read in the chunks of the whole."""

    whole: StoredMatrix
    rows: Array

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.rows)

    @property
    def width(self) -> int:
        """The number of columns in a chunk."""
        return self.whole.width

    @property
    def chunk_bytes(self) -> int:
        """The size of a chunk as it is read, with every row."""
        return self.whole.chunk_bytes

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The stored type."""
        return self.whole.dtype

    @property
    def precision(self) -> float:
        """The machine epsilon of the stored type."""
        return self.whole.precision

    def chunks(self, kept: Array) -> list[Chunk]:
        """List the chunks that hold analysed voxels, given which columns (columns,) are."""
        return self.whole.chunks(kept)

    def read(self, chunk: Chunk) -> Array:
        """Return these rows of the chunk's analysed columns: (n, chunk.width)."""
        return self.whole.read(chunk).take(self.rows, axis=0)
