"""Headers of the formats beside NIfTI and Analyze volumes: MGH, AFNI, MINC, GIFTI and CIFTI."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.names import Name
from bootpca_cli.io.sources import Source
from bootpca_cli.io.spaces import Space

_MGH_HEADER_BYTES = 284
_MGH_FIELDS_BYTES = 90
_SCANNER = 1
_AFNI_CODES = {"ORIG": 1, "ACPC": 2, "TLRC": 3, "MNI": 4}
_GIFTI_GEOMETRY = (1008, 1009)  # point sets and triangles


def mat_gives_handedness(content: bytes) -> bool:
    """SPM2's `mat` includes the left-right flip; SPM99's `M` leaves it to a setting."""
    from scipy.io import whosmat

    return bool(content) and any(entry[0] == "mat" for entry in whosmat(io.BytesIO(content)))


def open_mgh(name: Name) -> Source:
    with open_bytes(name.header) as stream:
        start = stream.read(_MGH_FIELDS_BYTES)
    header: Any = nib.freesurfer.mghformat.MGHHeader(start, check=False)
    if len(start) < _MGH_FIELDS_BYTES or header["version"] != 1:
        raise BootpcaError(f"{name.given}: not an MGH image.")
    *grid, count = (int(size) for size in header["dims"])
    affine = header.get_affine().astype(np.float64)
    if grid[1] == 1 and (grid[2] == 1 or grid[0] > 10_000):  # fsaverage is folded to 27307 x 1 x 6
        space = Space("overlay", (grid[0] * grid[2],), detail=name.extension)
    else:
        space = Space("volume", tuple(grid), affine, _SCANNER, guessed=start[28:30] == b"\0\0")
    return Source(name, space, count, header.get_data_dtype(), _MGH_HEADER_BYTES)


def open_afni(name: Name) -> Source:
    with open_bytes(name.header) as stream:
        text = stream.read().decode("latin-1")
    header: Any = nib.brikhead.AFNIHeader.from_fileobj(io.StringIO(text))
    *grid, count = (int(size) for size in header.get_data_shape())
    view = name.header.name.rpartition("+")[2][:4].upper()
    template = str(header.info.get("TEMPLATE_SPACE", view)).split("_")[0][:4]
    code = _AFNI_CODES.get(template.replace("MNI1", "MNI").replace("TT", "TLRC"), _SCANNER)
    scaling = header.get_data_scaling()
    return Source(
        name,
        Space("volume", tuple(grid), header.get_affine(), code),
        count,
        header.get_data_dtype(),
        slopes=(1.0,) if scaling is None else tuple(scaling.tolist()),
        timed="TAXIS_NUMS" in header.info,
    )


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
    space = Space("volume", grid, affine[:, [2, 1, 0, 3]], _SCANNER)
    count = int(shape[0]) if len(shape) == 4 else 1
    return Source(name, space, count, np.dtype(np.float64), loader=_load_minc)


def _gifti(path: Path) -> tuple[Any, list[Array]]:
    with open_bytes(path) as stream:
        content = io.BytesIO(stream.read())
    content.name = str(path)  # data in an external file are found beside it
    image: Any = nib.GiftiImage.from_file_map({"image": nib.FileHolder(fileobj=content)})
    arrays = [array.data for array in image.darrays if array.intent not in _GIFTI_GEOMETRY]
    return image, [column for array in arrays for column in array.reshape(len(array), -1).T]


def _load_gifti(path: Path, volumes: Sequence[int]) -> Iterator[Array]:
    maps = _gifti(path)[1]
    return (maps[volume] for volume in volumes)


def open_gifti(name: Name) -> Source:
    image, maps = _gifti(name.header)
    if len({len(values) for values in maps}) != 1:
        raise BootpcaError(
            f"{name.given}: not one value a vertex (is it a surface mesh?). "
            "Give a .func.gii or .shape.gii file."
        )
    key = "AnatomicalStructurePrimary"
    structure = image.meta.get(key) or image.darrays[0].meta.get(key) or ""
    space = Space("gifti", (len(maps[0]),), detail=structure)
    return Source(name, space, len(maps), np.result_type(*maps), loader=_load_gifti)


def as_cifti(source: Source) -> Source:
    axes: Any = nib.cifti2.cifti2_axes
    with open_bytes(source.name.header) as stream:
        header: Any = nib.cifti2.parse_cifti2._Cifti2AsNiftiHeader.from_fileobj(stream)
    matrix = next(found for found in header.extensions if found.get_code() == 32).get_content()
    maps, places = matrix.get_axis(0), matrix.get_axis(1)
    located = (axes.BrainModelAxis, axes.ParcelsAxis)
    if isinstance(maps, located) or not isinstance(places, located):
        raise BootpcaError(f"{source.name.given}: a connectivity matrix. Give dscalar or dtseries.")
    if tuple(header.get_data_shape()[4:]) != (len(maps), len(places)):
        raise BootpcaError(
            f"{source.name.given}: its CIFTI axes do not fit its data. It is corrupt."
        )
    xml = axes.to_header((axes.ScalarAxis([""]), places)).to_xml().decode()
    space = Space("cifti", (len(places),), detail=xml)
    timed = isinstance(maps, axes.SeriesAxis)
    return replace(source, space=space, count=len(maps), interleaved=True, timed=timed)
