"""TFCE of a map, or its maximum alone. c/tfce.c has the method."""

import ctypes
from collections.abc import Iterable
from ctypes import c_double, c_int64, c_void_p
from typing import Any, ClassVar

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.kernels.library import Library, aligned
from bootpca_cli.lattice import Lattice


class _Neighbourhood(ctypes.Structure):
    _fields_: ClassVar = [
        ("variables", c_int64),
        ("cells", c_int64),
        ("extent_power", c_double),
        ("cell_of", c_void_p),
        ("row", c_int64),
        ("slice", c_int64),
        ("starts", c_void_p),
        ("neighbours", c_void_p),
    ]


class Enhancer:
    """Enhances maps, one at a time, on a `Lattice` or on a sparse graph (p, p)."""

    def __init__(self, library: Library, neighbours: Any, extent_power: float) -> None:
        self._library = library
        self._structure = _Neighbourhood(extent_power=extent_power)
        self._cells: Array | slice = slice(None)
        if isinstance(neighbours, Lattice):
            self._cells = neighbours.cells
            self._structure.variables = len(neighbours.cells)
            self._structure.cells = neighbours.size
            self._structure.cell_of = neighbours.cells.ctypes.data
            self._structure.slice, self._structure.row, _ = neighbours.steps
        else:
            self._starts = np.ascontiguousarray(neighbours.indptr, np.int32)
            self._neighbours = np.ascontiguousarray(neighbours.indices, np.int32)
            self._structure.variables = self._structure.cells = neighbours.shape[0]
            self._structure.starts = self._starts.ctypes.data
            self._structure.neighbours = self._neighbours.ctypes.data
        self._work = aligned((library.call("tfce_work_bytes", self._structure),), np.uint8)

    def enhanced(self, t: Array) -> Array:
        """Return the unsigned enhancement (p,) of a t map."""
        by_cell = np.zeros(self._structure.cells, np.float32)
        self._enhance(t, by_cell)
        return by_cell[self._cells]

    def largest(self, maps: Iterable[Array]) -> Array:
        """Return the largest enhanced value (b,) of each of b t maps."""
        return np.array([self._enhance(t, None) for t in maps], np.float32)

    def _enhance(self, t: Array, by_cell: Array | None) -> float:
        t = np.ascontiguousarray(t, np.float32)
        assert t.shape == (self._structure.variables,)
        return float(self._library.call("enhance", self._structure, t, by_cell, self._work))
