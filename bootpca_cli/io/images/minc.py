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


def _load_minc(path: Path, volumes: Sequence[int]) -> Iterator[Array]:
    with _minc(path) as minc:
        series = len(minc.get_data_shape()) == 4
        for volume in volumes:
            # MINC's last axis runs fastest, so its own order is ours with the axes reversed.
            yield np.asarray(minc.get_scaled_data((volume,) if series else ()), np.float64).ravel()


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
