"""An image file whose header has been read, and its volumes, read forward in one go."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import cycle
from pathlib import Path
from threading import local

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import fill, open_bytes
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import Space

VOLUMES_AHEAD = 4
_PIECE_VALUES = 1 << 20  # read at a time from an interleaved file
_INTERLEAVED_BYTES = 32 << 20  # of volumes gathered in one pass over an interleaved file
_buffers = local()


@dataclass(frozen=True)
class Source:
    """What an image file's header says, which is all that is needed to read its volumes."""

    name: Name
    space: Space
    count: int  # volumes
    dtype: np.dtype[np.generic]
    offset: int = 0  # the byte at which the data start
    slopes: Sequence[float] = (1.0,)  # one for the file, or one a volume
    intercept: float = 0.0
    interleaved: bool = False  # whether the volume index runs fastest on disk, as in CIFTI
    # Where the data are not raw bytes, this yields the values of the source's chosen volumes.
    loader: Callable[["Source", Sequence[int]], Iterator[Array]] | None = None
    timed: bool = False  # whether the header marks it as a time series
    tr: float | None = None  # the header's step between volumes, in seconds
    read_tr: Callable[["Source"], float | None] | None = None  # where that lies behind the data
    warnings: Sequence[str] = ()
    labels: Sequence[str] = ()  # of the volumes, where the file has any
    regions: Sequence[dict[int, str]] = ()  # in a file of labels, each volume's names for them
    sparse: bool = False  # whether it lists vertices, so that its mesh may have more
    placements: dict[int, Space] = field(default_factory=dict)  # volumes that lie elsewhere
    side_files: Sequence[Path] = ()  # other files whose content counts
    halves: Sequence["Source"] = ()  # the left and right files, if it joins two

    @property
    def paths(self) -> list[Path]:
        """Every file that the image is read from. A single file is listed as header and as data."""
        paths = []
        for source in self.halves or [self]:
            paths += [source.name.header, source.name.data, *source.side_files]
        return paths

    def absolute(self) -> "Source":
        """Return a copy whose data a worker can read from another current folder."""
        name = replace(self.name, data=Path(os.path.abspath(self.name.data)))
        return replace(self, name=name, halves=[half.absolute() for half in self.halves])

    @property
    def volume_bytes(self) -> int:
        """The size of one volume, in its stored type."""
        return self.space.size * self.dtype.itemsize

    @property
    def fits_float32(self) -> bool:
        """Whether single precision holds every stored number exactly."""
        return bool(np.can_cast(self.dtype, np.float32))

    def slope(self, volume: int) -> float:
        """Return the factor by which this volume's stored numbers are scaled."""
        return self.slopes[volume if len(self.slopes) > 1 else 0]

    def zero(self, volume: int) -> float:
        """Return the stored number that means 0: of integers, the one within half a step of it."""
        exact = -self.intercept / self.slope(volume)
        nearest = float(np.round(exact))
        return nearest if self.dtype.kind in "iu" and abs(nearest - exact) < 0.5 else exact

    def scaled(self, stored: Array, volume: int) -> Array:
        """Apply the slope and intercept. Where there are none, return `stored` itself."""
        if self.slope(volume) == 1 and self.intercept == 0:
            return stored
        values = stored.astype(np.float64) * self.slope(volume) + self.intercept
        if self.intercept:
            values[stored == self.zero(volume)] = 0
        return values

    def read_ahead(self, volumes: Sequence[int]) -> Iterator[Array]:
        """Yield what `read` does, while a second thread inflates the volumes that follow."""
        reader = self.read(volumes, n_buffers=VOLUMES_AHEAD + 1)
        pool = ThreadPoolExecutor(1)
        try:
            pending = deque(pool.submit(next, reader, None) for _ in range(VOLUMES_AHEAD))
            while (values := pending.popleft().result()) is not None:
                pending.append(pool.submit(next, reader, None))
                yield values
        finally:
            pool.shutdown(cancel_futures=True)
            reader.close()

    def read(self, volumes: Sequence[int], n_buffers: int = 1) -> Generator[Array, None, None]:
        """Yield unscaled flat volumes, for ascending indices.

        Memory is reused, so only the last `n_buffers` volumes stay valid.
        """
        if self.halves:
            yield from self._read_halves(volumes)
        elif self.loader is not None:
            try:
                yield from self.loader(self, volumes)
            except (BootpcaError, MemoryError):
                raise
            except Exception as error:
                raise BootpcaError(f"{self.name.given}: corrupt data ({error}).") from None
        elif self.interleaved:
            yield from self._read_interleaved(volumes)
        else:
            yield from self._read_contiguous(volumes, n_buffers)

    def _read_halves(self, volumes: Sequence[int]) -> Iterator[Array]:
        """Join the hemispheres. Each is scaled first, since their scaling may differ."""
        left, right = self.halves
        pairs = zip(volumes, left.read(volumes), right.read(volumes), strict=True)
        for volume, left_stored, right_stored in pairs:
            parts = left.scaled(left_stored, volume), right.scaled(right_stored, volume)
            yield np.concatenate(parts, dtype=self.dtype)

    def _read_contiguous(self, volumes: Sequence[int], n_buffers: int) -> Iterator[Array]:
        # Fresh memory costs a page fault for every 4 kB, so a thread keeps its buffer.
        buffer = vars(_buffers).pop("spare", np.empty(0, np.uint8))
        needed = n_buffers * self.volume_bytes
        if buffer.size < needed:
            buffer = np.empty(needed, np.uint8)
        slots = buffer[:needed].reshape(n_buffers, -1)
        with open_bytes(self.name.data) as stream:
            for volume, slot in zip(volumes, cycle(slots)):
                stream.seek(self.offset + volume * self.volume_bytes)
                fill(stream, slot)
                yield slot.view(self.dtype)
            stream.seek(0, 2)  # a compressed file's checksum is checked at its end
        _buffers.spare = buffer

    def _read_interleaved(self, volumes: Sequence[int]) -> Iterator[Array]:
        """Gather volumes in batches, with one pass over the whole file for each batch."""
        size = self.space.size
        batch_size = max(1, _INTERLEAVED_BYTES // self.volume_bytes)
        piece_rows = max(1, _PIECE_VALUES // self.count)
        piece = np.empty((piece_rows, self.count), self.dtype)
        for first in range(0, len(volumes), batch_size):
            batch = list(volumes[first : first + batch_size])
            values = np.empty((len(batch), size), self.dtype)
            with open_bytes(self.name.data) as stream:
                stream.seek(self.offset)
                for start in range(0, size, piece_rows):
                    rows = piece[: size - start]
                    fill(stream, rows.view(np.uint8))
                    values[:, start : start + piece_rows] = rows[:, batch].T
                stream.seek(0, 2)
            yield from values


def release_buffer() -> None:
    """Free the buffer that this thread keeps between reads."""
    vars(_buffers).clear()
