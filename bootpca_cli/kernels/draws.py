"""The bootstrap's draws at a tile's voxels, ranked without a sort. c/ranks.c has the method."""

import ctypes
import math
from ctypes import c_int64, c_void_p
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels.library import Library, aligned, rounded_up
from bootpca_cli.kernels.rounded import (
    ROWS,
    RoundedWeights,
    interleaved,
    products_work,
    tile_structure,
)

MOST_DRAWS = 65_535  # they are counted in 16 bits
_WIDEST_BLOCK = 64  # voxels
_ROUNDING_MARGIN = 2  # of given draws, which are scaled and then cut to an integer


class _Draws(ctypes.Structure):
    _fields_: ClassVar = [
        ("count", c_int64),
        ("voxels", c_int64),
        ("margin", c_int64),
        ("rough", c_void_p),
        ("length", c_void_p),
        ("scale", c_void_p),
        ("width", c_int64),
        ("basis", c_void_p),
        ("whitened", c_void_p),
        ("singles", c_void_p),
        ("doubles", c_void_p),
    ]


@dataclass(frozen=True)
class FactoredWeights:
    """The replicates' weights (B, n) as Q R, where Q is orthonormal and R is triangular."""

    basis: RoundedWeights  # Q (B, m)
    factor: Array  # R (m, n), interleaved
    images: int

    @classmethod
    def of(cls, weights: Array) -> "FactoredWeights":
        """Factorise weights (B, n)."""
        basis, factor = np.linalg.qr(weights.astype(np.float64))
        packed = interleaved(factor.astype(np.float32))
        return cls(RoundedWeights.of(basis), packed, weights.shape[1])

    @cached_property
    def multiplied(self) -> Array:
        """The weights (B, n) again, in float32."""
        rows = self.basis.length
        groups = self.factor[: rounded_up(rows, ROWS) * self.images].reshape(-1, self.images, ROWS)
        factor = groups.mT.reshape(-1, self.images)[:rows]
        return np.asarray(self.basis.exact[:, :rows] @ factor.astype(np.float64), np.float32)

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return self.basis.nbytes + self.factor.nbytes


class ScreenedDraws:
    """B draws at each of w voxels: all as 16-bit integers, and the close calls exactly."""

    def __init__(self, library: Library, count: int, voxels: int, margin: int) -> None:
        assert 2 <= count <= MOST_DRAWS
        self.count = count
        self._library = library
        self._voxels = voxels
        self._padded = rounded_up(voxels, _WIDEST_BLOCK)
        self._structure = _Draws(count, voxels, margin)
        self._arrays: dict[str, Array] = {}
        self._point_to("rough", aligned((self._padded, count), np.int16))
        self._point_to("length", np.zeros(self._padded))
        self._point_to("scale", np.zeros(self._padded))

    def _point_to(self, field: str, array: Array) -> None:
        """Give the kernels an array, and keep it for as long as they have its address."""
        assert array.flags.c_contiguous
        self._arrays[field] = array
        setattr(self._structure, field, array.ctypes.data)

    @classmethod
    def of_values(cls, library: Library, values: Array) -> "ScreenedDraws":
        """Take finite draws (B, w) that have been computed, in float32 or float64."""
        count, voxels = values.shape
        draws = cls(library, count, voxels, _ROUNDING_MARGIN)
        field = {"float32": "singles", "float64": "doubles"}[values.dtype.name]
        draws._point_to(field, np.ascontiguousarray(values))
        library.call("round_draws", draws._structure)
        return draws

    @classmethod
    def of_product(cls, library: Library, weights: FactoredWeights, tile: Array) -> "ScreenedDraws":
        """Compute the draws of a prepared tile (n, w)."""
        assert len(tile) == weights.images
        basis = weights.basis
        # A rough draw is the high half of a 32-bit product, so it loses less than 1 more.
        margin = math.ceil(basis.bound / 2**16) + 1
        draws = cls(library, basis.count, tile.shape[1], margin)
        draws._structure.width = basis.width
        draws._point_to("basis", basis.exact)
        draws._point_to("whitened", aligned((draws._padded, basis.width), np.float32))
        library.call(
            "screen_draws",
            basis.structure(),
            weights.factor,
            basis.length,
            tile_structure(tile),
            draws._structure,
            products_work(library, weights.images),
        )
        return draws

    @property
    def se(self) -> Array:
        """The SD (w,) of each voxel's draws, about 0."""
        return np.asarray(self._arrays["length"][: self._voxels] / math.sqrt(self.count - 1))

    def quantiles(self, probabilities: Array) -> Array:
        """Return the quantiles (m, w) at probabilities (m, 1), or at each voxel's own (m, w)."""
        result = np.empty((len(probabilities), self._voxels))
        result[:] = probabilities
        self._library.call("find_quantiles", self._structure, result, len(result), self._work())
        return result

    def place(self, values: Array, tolerances: Array) -> tuple[Array, Array, Array | None]:
        """Count the draws (w,) below each voxel's value, and those within its tolerance of it.

        The third array has the number of one of those close draws.
        """
        given = np.array([values, tolerances], np.float64)
        assert given.shape == (2, self._voxels)
        placing = np.empty((3, self._voxels), np.int64)
        self._library.call("place_values", self._structure, *given, placing, self._work())
        below, close, close_draw = placing
        return below, close, close_draw

    def _work(self) -> Array:
        return aligned((self._library.call("ranks_work_bytes", self.count),), np.uint8)
