"""MINC 1 and 2 volumes."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import SCANNER_CODE, Space


@contextmanager
def _minc(path: Path) -> Iterator[Any]:
    with open_bytes(path) as stream:
        content = stream.read()
    if content.startswith(b"\x89HDF"):
        import h5py

        with h5py.File(io.BytesIO(content), "r") as file:
            yield nib.minc2.Minc2File(file)
    else:
        from nibabel.externals.netcdf import netcdf_file

        yield nib.minc1.Minc1File(netcdf_file(io.BytesIO(content)))


def _load_minc(source: Source, volumes: Sequence[int]) -> Iterator[Array]:
    with _minc(source.name.data) as minc:
        series = len(minc.get_data_shape()) == 4
        for volume in volumes:
            values = np.array(minc.get_scaled_data((volume,) if series else ()), np.float64)
            steps = _steps(minc)
            values[np.abs(values) < (steps[volume] if series else steps) / 2] = 0
            # MINC's last axis runs fastest, so its own order is ours with the axes reversed.
            yield values.ravel()


def _steps(minc: Any) -> Array:
    """What separates two stored values, at each voxel. Whole numbers are scaled by slice."""
    shape = minc.get_data_shape()
    if minc.get_data_dtype().kind == "f":
        return np.broadcast_to(0.0, shape)
    low, high = minc._get_valid_range()
    top, bottom = (np.asarray(minc._get_array(end)) for end in (minc._image_max, minc._image_min))
    steps = np.abs(top - bottom) / (high - low)
    return np.broadcast_to(steps.reshape(steps.shape + (1,) * (len(shape) - steps.ndim)), shape)


def open_minc(name: Name) -> Source:
    with _minc(name.header) as minc:
        shape, affine = minc.get_data_shape(), minc.get_affine()
        spatial = [dimension.endswith("space") for dimension in minc._dim_names]
    if spatial not in ([True] * 3, [False, True, True, True]):
        raise BootpcaError(
            f"{name.given}: MINC is read with three axes of space, after any of time."
        )
    grid = tuple(int(size) for size in shape[::-1][:3])
    space = Space("volume", grid, affine[:, [2, 1, 0, 3]], SCANNER_CODE)
    count = int(shape[0]) if len(shape) == 4 else 1
    return Source(name, space, count, np.dtype(np.float64), loader=_load_minc)
