"""Loads the build that this process is to use. Calls through ctypes release the GIL."""

import ctypes
import os
from collections.abc import Sequence
from ctypes import c_float, c_int, c_int64, c_void_p
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError, series
from bootpca_cli.kernels import build

NUMPY = "numpy"
_VARIABLE = "BOOTPCA_KERNELS"
_CACHE_LINE = 64
# What each function returns, and then what it takes.
_SIGNATURES: dict[str, list[Any]] = {
    "instruction_level": [c_int],
    "ranks_work_bytes": [c_int64, c_int64],
    "round_draws": [None, c_void_p],
    "find_quantiles": [None, c_void_p, c_void_p, c_int64, c_void_p],
    "place_values": [None, *[c_void_p] * 5],
    "products_work_bytes": [c_int64, c_int64],
    "screen_draws": [None, c_void_p, c_void_p, c_int64, *[c_void_p] * 3],
    "raise_maxima": [None, *[c_void_p] * 5],
    "tfce_work_bytes": [c_int64, c_void_p],
    "enhance": [c_float, *[c_void_p] * 4],
}


@dataclass(frozen=True)
class Library:
    """One build of the kernels."""

    name: str
    functions: ctypes.CDLL

    @property
    def has_products(self) -> bool:
        """Whether it multiplies in integers. The portable build leaves products to the BLAS."""
        return self.name != "portable"

    def call(self, function: str, *arguments: Any) -> Any:
        """Call a function. Arrays and structures are passed by their addresses."""
        return getattr(self.functions, function)(*map(_passed, arguments))


def _passed(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return argument.ctypes.data
    return ctypes.byref(argument) if isinstance(argument, ctypes.Structure) else argument


@cache
def _load(name: str) -> Library | None:
    try:
        functions = ctypes.CDLL(str(build.LIBRARIES / build.library_name(name)))
    except OSError:  # it was not built, or for another system
        return None
    for function_name, (returned, *taken) in _SIGNATURES.items():
        if function := getattr(functions, function_name, None):
            function.restype = returned
            function.argtypes = taken
    return Library(name, functions)


@cache
def available() -> Sequence[str]:
    """List the kernels that can run here, the fastest first. The last is always NumPy."""
    portable = _load("portable")
    if not portable:
        return [NUMPY]
    runnable = list(build.INSTRUCTION_SETS)[: 1 + portable.call("instruction_level")]
    return [*filter(_load, reversed(runnable)), NUMPY]


def chosen_name() -> str:
    """Name the kernels that BOOTPCA_KERNELS asks for, or else the fastest."""
    name = os.environ.get(_VARIABLE, "").strip().lower()
    if name == NUMPY:  # nothing is loaded, in case it is the loading that fails
        return name
    if name and name not in available():
        raise UsageError(
            f"{_VARIABLE} is '{name}', but only {series(available())} can run here. Unset it to "
            "get the fastest."
        )
    return name or available()[0]


def chosen() -> Library | None:
    """Return the build to use, or None for NumPy."""
    name = chosen_name()
    return None if name == NUMPY else _load(name)


def with_products() -> Library | None:
    """Return the build to use, if it multiplies in integers."""
    library = chosen()
    return library if library and library.has_products else None


def aligned(shape: tuple[int, ...], dtype: type[np.generic], zeroed: bool = False) -> Array:
    """Make an array that starts on a cache line, so that no vector of it lies across two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = (np.zeros if zeroed else np.empty)(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def rounded_up(size: int, multiple: int) -> int:
    """Return the first multiple that is at least this size."""
    return -(-size // multiple) * multiple
