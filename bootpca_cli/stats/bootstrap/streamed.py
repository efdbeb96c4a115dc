"""Replicates' coordinates that stay in their file, and are read a part at a time.

This is bootpca's own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array

_BATCH_NUMBERS = 1 << 21


@dataclass(frozen=True)
class Streamed:
    """A stand-in for an array (B, dimensions, K) that is only sliced and multiplied."""

    read: Callable[[range, range], Array]  # reads some coordinates of some replicates
    shape: tuple[int, int, int]
    rotations: Array | None = None  # (B, K, K), applied as it is read

    __array_ufunc__ = None  # so that `array @ streamed` comes here

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: int | slice | tuple[slice, slice]) -> Array:
        if isinstance(key, int):
            return np.asarray(self[key : key + 1][0])
        replicates, coordinates = key if isinstance(key, tuple) else (key, slice(None))
        values = self.read(range(len(self))[replicates], range(self.shape[1])[coordinates])
        if self.rotations is None:
            return values
        return np.asarray(values @ self.rotations[replicates])

    def __matmul__(self, rotations: Array) -> "Streamed":
        assert self.rotations is None
        return replace(self, rotations=rotations)

    def __rmatmul__(self, rows: Array) -> Array:
        products = [np.tensordot(rows, part, (1, 1)).swapaxes(0, 1) for _, part in parts_of(self)]
        return np.concatenate(products)


Coordinates = Array | Streamed


def parts_of(a: Coordinates, numbers_per_replicate: int = 0) -> Iterator[tuple[slice, Array]]:
    """Yield a few replicates at a time, as their slice and their coordinates.

    The parts are smaller if the caller will turn each replicate into more numbers than it has.
    """
    step = max(1, _BATCH_NUMBERS // max(a.shape[1] * a.shape[2], numbers_per_replicate, 1))
    for start in range(0, len(a), step):
        replicates = slice(start, start + step)
        yield replicates, a[replicates]


def mean_of(a: Coordinates) -> Array:
    """Return the mean (dimensions, K) over the replicates."""
    return np.asarray(sum(part.sum(axis=0) for _, part in parts_of(a)) / len(a))
