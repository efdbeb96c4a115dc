"""Weights as 16-bit integers, with the bound on their products. c/products.c has the algebra."""

import ctypes
from ctypes import c_double, c_int64, c_void_p
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels.library import Library, aligned, rounded_up

ROWS = 6  # of weights, that are multiplied at once
LONGEST_ROW = 8192  # up to this, a bound leaves the rough draws room in 16 bits
_WEIGHTS_LENGTH = 64_000
_VOXEL_LENGTH = 32_700
_LARGEST_INTEGER = 32_767
_PREFETCHED = 256  # weights that are asked for before they are needed


class _Weights(ctypes.Structure):
    _fields_: ClassVar = [
        ("count", c_int64),
        ("pairs", c_int64),
        ("width", c_int64),
        ("scale", c_double),
        ("bound", c_double),
        ("exact", c_void_p),
        ("whole", c_void_p),
    ]


class _Tile(ctypes.Structure):
    _fields_: ClassVar = [
        ("images", c_int64),
        ("voxels", c_int64),
        ("stride", c_int64),
        ("values", c_void_p),
    ]


@dataclass(frozen=True)
class RoundedWeights:
    """Rows of weights, both exact and rounded. They serve any build, so workers can share them."""

    exact: Array  # (count, width), in float32, padded with zeros
    whole: Array  # the integers, in the order in which they are multiplied
    length: int  # of a row
    scale: float  # from the exact weights to the integers
    bound: float  # on the error of an integer product with any voxel

    @classmethod
    def of(cls, weights: Array) -> "RoundedWeights":
        """Round weights (count, length), all by one scale, so that their products compare."""
        count, length = weights.shape
        exact = padded_rows(weights)
        scaled = exact.astype(np.float64)
        longest = _longest_row(scaled)
        scale = 1.0
        if longest > 0:
            scale = min(_WEIGHTS_LENGTH / longest, _LARGEST_INTEGER / float(np.abs(exact).max()))
        scaled *= scale
        whole = np.rint(scaled)
        scaled -= whole

        whole_length = _longest_row(whole)
        weights_error = _longest_row(scaled)
        # A voxel is scaled in float32 before it is rounded, which adds up to 2^-9 to the half.
        voxel_error = 0.502 * np.sqrt(length)
        voxel_length = _VOXEL_LENGTH + 1
        # The "exact" product is in float32. It has at least 16 running sums, which are then added.
        roundings = exact.shape[1] / 16 + 8
        float_error = roundings * 2.0**-24 * scale * longest * voxel_length
        bound = whole_length * voxel_error + weights_error * voxel_length + float_error

        integers = np.zeros((rounded_up(count, ROWS), rounded_up(length, 2)), np.int16)
        integers[:count, :length] = whole[:, :length]
        return cls(exact, interleaved(integers.view(np.int32)), length, float(scale), float(bound))

    @property
    def count(self) -> int:
        """The number of rows."""
        return len(self.exact)

    @property
    def width(self) -> int:
        """The length of a row with its padding."""
        return int(self.exact.shape[1])

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return self.exact.nbytes + self.whole.nbytes

    def structure(self) -> ctypes.Structure:
        """Describe these weights to the kernels."""
        pairs = rounded_up(self.length, 2) // 2
        addresses = self.exact.ctypes.data, self.whole.ctypes.data
        return _Weights(self.count, pairs, self.width, self.scale, self.bound, *addresses)


def _longest_row(rows: Array) -> float:
    return float(np.sqrt(np.vecdot(rows, rows).max()))


def padded_rows(rows: Array) -> Array:
    """Return rows in float32, with zeros to fill their last cache line."""
    count, length = rows.shape
    padded = aligned((count, rounded_up(length, 16)), np.float32, zeroed=True)
    padded[:, :length] = rows
    return padded


def interleaved(rows: Array) -> Array:
    """Put each ROWS rows column by column, as a product reads them, with room to read ahead."""
    count, length = rows.shape
    padded = np.pad(rows, ((0, -count % ROWS), (0, 0)))
    return np.pad(padded.reshape(-1, ROWS, length).mT.ravel(), (0, _PREFETCHED))


def tile_structure(tile: Array) -> ctypes.Structure:
    """Describe a float32 tile (n, w) to the kernels. It may be part of a wider array."""
    if tile.dtype != np.float32 or tile.strides[1] != tile.itemsize or not tile.flags.aligned:
        tile = np.array(tile, np.float32, order="C")
    structure = _Tile(*tile.shape, tile.strides[0] // tile.itemsize, tile.ctypes.data)
    structure.owner = tile  # a copy must last as long as its address
    return structure


def products_work(library: Library, length: int) -> Array:
    """Make the working memory of a product with voxels of this length."""
    return aligned((library.call("products_work_bytes", length),), np.uint8, zeroed=True)
