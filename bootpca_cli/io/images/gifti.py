"""GIFTI files of values on a surface's vertices."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import Space

_GIFTI_GEOMETRY = (1008, 1009)  # point sets and triangles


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
