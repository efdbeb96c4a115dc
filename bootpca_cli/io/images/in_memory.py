"""Opens a nibabel image that is in memory, and says whether one is still as it was loaded."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.images.cifti import as_cifti
from bootpca_cli.io.images.gifti import open_gifti
from bootpca_cli.io.images.mgh import seconds
from bootpca_cli.io.images.nifti import as_nifti, refuse_vectors
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import SCANNER_CODE, Space, is_overlay

_NIFTI1_LARGEST = 32767


def open_in_memory(name: Name) -> Source:
    """Describe the image that a name carries, as the reader of its format would its file."""
    image = name.image
    if isinstance(image, nib.GiftiImage):
        return open_gifti(name)
    values = _values(image)
    if values.dtype in (bool, np.float16):
        values = values.astype(np.uint8 if values.dtype == bool else np.float32)
    if isinstance(image, nib.Cifti2Image):
        source = Source(name, Space("cifti", values.shape[1:]), len(values), values.dtype)
        source = as_cifti(source, (1, 1, 1, 1, *values.shape), _cifti_xml(image))
        return replace(source, loader=partial(_load_rows, values), interleaved=False)
    grid = (*values.shape, 1, 1)[:3]
    refuse_vectors(name, values.shape, intent=0)
    count = math.prod(values.shape[3:])
    loader = partial(_load_volumes, values.reshape(*grid, count))
    source = Source(name, Space("volume", grid), count, values.dtype, loader=loader)
    if not isinstance(image, nib.MGHImage):
        return as_nifti(source, _nifti_header(image, values))
    source = replace(source, tr=seconds(image.header["tr"]))
    if is_overlay(grid):
        return replace(source, space=Space("overlay", (math.prod(grid),), detail=".mgh"))
    return replace(source, space=Space("volume", grid, image.affine.astype(float), SCANNER_CODE))


def _cifti_xml(image: Any) -> bytes:
    return bytes(image.header.to_xml())


def _nifti_header(image: Any, values: Array) -> Any:
    """Return the header that nibabel would save the image with, which follows its affine."""
    is_nifti2 = isinstance(image.header, nib.Nifti2Header) or max(image.shape) > _NIFTI1_LARGEST
    image_class: Any = nib.Nifti2Image if is_nifti2 else nib.Nifti1Image
    header = image.header if isinstance(image, nib.Nifti1Pair) else None
    return image_class(values, image.affine, header, dtype=values.dtype).header


def _load_rows(values: Array, _: Source, volumes: Sequence[int]) -> Iterator[Array]:
    return (values[volume] for volume in volumes)


def _load_volumes(values: Array, _: Source, volumes: Sequence[int]) -> Iterator[Array]:
    return (values[..., volume].ravel(order="F") for volume in volumes)


def unmasked(values: Any) -> Array:
    """Return the values of an array, with NaN for any that are masked."""
    if np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    return np.asarray(values)


def _values(image: Any) -> Array:
    """Return the image's values, with any change that was made in place to those that it caches."""
    if not nib.is_proxy(image.dataobj):
        return unmasked(image.dataobj)
    stored = np.asanyarray(image.dataobj)
    for cache in ("_fdata_cache", "_data_cache"):  # those of `get_fdata`, and of nilearn
        cached = getattr(image, cache, None)
        if cached is not None and not _same(cached, stored):
            return np.asarray(cached)
    return np.asarray(stored)


def _same(values: Array, stored: Array) -> bool:
    return np.array_equal(values, stored.astype(values.dtype, copy=False), equal_nan=True)


def unchanged_file(image: Any) -> str | None:
    """Return the file that an image was loaded from, if it is still as loaded.

    The file's name may say whose image it is, and the file need not be kept in memory.
    """
    proxy = getattr(image, "dataobj", None)
    file = image.get_filename()
    if not (file and nib.is_proxy(proxy) and getattr(proxy, "file_like", None) == file):
        return None
    try:
        reloaded = type(image).from_filename(file)
    except OSError:  # the file is gone, and its values may be cached
        return None
    if hasattr(image, "affine") and not np.array_equal(image.affine, reloaded.affine):
        return None
    if image.header != reloaded.header:
        return None
    changed = image.in_memory and not _same(_values(image), np.asanyarray(proxy))
    return None if changed else str(file)
