"""An image file whose header has been read, and its volumes, read forward in one go."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from threading import local

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import fill, open_bytes
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import Space

_PIECE = 1 << 20
_INTERLEAVED_BYTES = 32 << 20
_buffers = local()


@dataclass(frozen=True)
class Source:
    name: Name
    space: Space
    count: int  # volumes
    dtype: np.dtype[np.generic]
    offset: int = 0
    slopes: Sequence[float] = (1.0,)  # one for the file, or one a volume
    intercept: float = 0.0
    interleaved: bool = False  # whether the volume index runs fastest on disk, as in CIFTI
    loader: Callable[[Path, Sequence[int]], Iterator[Array]] | None = (
        None  # where bytes are not raw
    )
    timed: bool = False  # whether the header gives a repetition time
    warnings: Sequence[str] = field(default_factory=tuple)

    @property
    def volume_bytes(self) -> int:
        return self.space.size * self.dtype.itemsize

    @property
    def fits_float32(self) -> bool:
        return bool(np.can_cast(self.dtype, np.float32))

    def slope(self, volume: int) -> float:
        return self.slopes[volume if len(self.slopes) > 1 else 0]

    def scaled(self, stored: Array, volume: int) -> Array:
        if self.slope(volume) == 1 and self.intercept == 0:
            return stored
        return stored.astype(np.float64) * self.slope(volume) + self.intercept

    def read(self, volumes: Sequence[int]) -> Iterator[Array]:
        """Unscaled flat volumes, for ascending indices. Each is valid until the next is read."""
        if self.loader is None:
            yield from self._interleaved(volumes) if self.interleaved else self._in_turn(volumes)
            return
        try:
            yield from self.loader(self.name.data, volumes)
        except (BootpcaError, MemoryError):
            raise
        except Exception as error:
            raise BootpcaError(f"{self.name.given}: corrupt data ({error}).") from None

    def _in_turn(self, volumes: Sequence[int]) -> Iterator[Array]:
        # Fresh memory costs a page fault for every 4 kB, so a thread keeps its buffer.
        buffer = vars(_buffers).pop("spare", np.empty(0, np.uint8))
        if buffer.size < self.volume_bytes:
            buffer = np.empty(self.volume_bytes, np.uint8)
        raw = buffer[: self.volume_bytes]
        with open_bytes(self.name.data) as stream:
            for volume in volumes:
                stream.seek(self.offset + volume * self.volume_bytes)
                fill(stream, raw)
                yield raw.view(self.dtype)
            stream.seek(0, 2)  # a compressed file's checksum is checked at its end
        _buffers.spare = buffer

    def _interleaved(self, volumes: Sequence[int]) -> Iterator[Array]:
        size, batch = self.space.size, max(1, _INTERLEAVED_BYTES // self.volume_bytes)
        step = max(1, _PIECE // self.count)
        piece = np.empty((step, self.count), self.dtype)
        for first in range(0, len(volumes), batch):
            wanted = list(volumes[first : first + batch])
            values = np.empty((len(wanted), size), self.dtype)
            with open_bytes(self.name.data) as stream:
                stream.seek(self.offset)
                for start in range(0, size, step):
                    rows = piece[: size - start]
                    fill(stream, rows.view(np.uint8))
                    values[:, start : start + step] = rows[:, wanted].T
                stream.seek(0, 2)
            yield from values


def release_buffer() -> None:
    vars(_buffers).clear()
