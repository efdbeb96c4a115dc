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
    """Read a file whole, and yield nibabel's `Minc1File` or `Minc2File` for it."""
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
    """Yield scaled flat volumes, in which a value within half a step of 0 is 0."""
    with _minc(source.name.data) as minc:
        is_series = len(minc.get_data_shape()) == 4
        for volume in volumes:
            index = (volume,) if is_series else ()
            values = np.array(minc.get_scaled_data(index), np.float64)
            steps = _quantisation_steps(minc)[index]
            values[np.abs(values) < steps / 2] = 0
            # MINC's last axis runs fastest, so its own order is ours with the axes reversed.
            yield values.ravel()


def _quantisation_steps(minc: Any) -> Array:
    """Return what separates two stored values, at each voxel. Integers are scaled by slice."""
    shape = minc.get_data_shape()
    if minc.get_data_dtype().kind == "f":
        return np.broadcast_to(0.0, shape)
    stored_min, stored_max = minc._get_valid_range()
    scaled_max = np.asarray(minc._get_array(minc._image_max))
    scaled_min = np.asarray(minc._get_array(minc._image_min))
    steps = np.abs(scaled_max - scaled_min) / (stored_max - stored_min)
    padded_shape = steps.shape + (1,) * (len(shape) - steps.ndim)
    return np.broadcast_to(steps.reshape(padded_shape), shape)


def open_minc(name: Name) -> Source:
    """Describe a MINC file, with its axes of space reversed so that the first runs fastest."""
    with _minc(name.header) as minc:
        shape = minc.get_data_shape()
        affine = minc.get_affine()
        is_spatial = [dimension.endswith("space") for dimension in minc._dim_names]
        tr = _repetition_time(minc)
    if is_spatial not in ([True] * 3, [False, True, True, True]):
        raise BootpcaError(
            f"{name.given}: MINC is read with three axes of space, after any of time."
        )
    grid = tuple(int(size) for size in shape[::-1][:3])
    space = Space("volume", grid, affine[:, [2, 1, 0, 3]], SCANNER_CODE)
    count = int(shape[0]) if len(shape) == 4 else 1
    return Source(name, space, count, np.dtype(np.float64), loader=_load_minc, tr=tr)


def _repetition_time(minc: Any) -> float | None:
    """Return the step of the axis of time, which MINC gives in seconds."""
    if minc._dim_names[0] != "time":
        return None
    step = float(getattr(minc._dims[0], "step", 0))
    return step if step > 0 else None
