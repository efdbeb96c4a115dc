"""Runs the portable build with no NumPy, whose BLAS may be set to need a newer processor.

Usage: python -m tests.kernels.bare LEVEL, where LEVEL is the `instruction_level` to expect.
"""

import ctypes
import math
import random
import statistics
import struct
import sys
from array import array

from bootpca_cli.kernels import build


def address(values):
    return ctypes.c_void_p(values.buffer_info()[0])


def zeros(count):
    return array("d", bytes(8 * count))


def check_quartiles(kernels, count=101, voxels=19):
    draws = array("f", (random.gauss(0, 1) for _ in range(count * voxels)))
    rough, length, scale, work = zeros(16 * count), zeros(64), zeros(64), zeros(100 * count)
    pointers = (address(each).value for each in (rough, length, scale))
    structure = struct.pack("11q", count, voxels, 2, *pointers, 0, 0, 0, address(draws).value, 0)
    found = array("d", [0.25] * voxels)
    kernels.round_draws(structure)
    kernels.find_quantiles(structure, address(found), ctypes.c_int64(1), address(work))
    for voxel, quartile in enumerate(found):
        assert quartile == statistics.quantiles(draws[voxel::voxels], method="inclusive")[0]


def check_enhancement(kernels):
    """Three vertices in a line, with heights of 1, 3 and -2."""
    starts, neighbours = array("i", [0, 1, 3, 4]), array("i", [1, 0, 2, 1])
    graph = address(starts).value, address(neighbours).value
    structure = struct.pack("2qd5q", 3, 3, 1.0, 0, 0, 0, *graph)
    t, found, work = array("f", [1, 3, -2]), array("f", [0, 0, 0]), zeros(100)
    kernels.enhance(structure, address(t), address(found), address(work))
    for value, expected in zip(found, [2 / 3, 2 / 3 + 26 / 3, 8 / 3], strict=True):
        assert math.isclose(value, expected, rel_tol=1e-6)


if __name__ == "__main__":
    random.seed(0)
    portable = ctypes.CDLL(str(build.LIBRARIES / build.library_name("portable")))
    assert portable.instruction_level() == int(sys.argv[1])
    check_quartiles(portable)
    check_enhancement(portable)
