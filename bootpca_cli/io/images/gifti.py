"""GIFTI files of values, or of labels, on a surface's vertices."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.brain_models import gifti_spelling
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import STANDARD_MESHES, Space, is_overlay

_LABEL, _NODE_INDEX = 1002, 2002
_NOT_MAPS = (*range(1004, 1011), 2003, 2004)  # matrices, vectors, the mesh itself, and colours
_EXTERNAL = nib.gifti.util.gifti_encoding_codes.code["ExternalFileBinary"]
_STRUCTURE = "AnatomicalStructurePrimary"


def _parsed(path: Path) -> Any:
    with open_bytes(path) as stream:
        content = io.BytesIO(stream.read())
    content.name = str(path)  # data in an external file are found beside it
    return nib.GiftiImage.from_file_map({"image": nib.FileHolder(fileobj=content)})


class _Gifti:
    """The maps of a GIFTI image, with their names and the vertices that they are for."""

    def __init__(self, name: Name) -> None:
        path = name.data
        self.image = _parsed(path) if name.image is None else name.image
        arrays = [array for array in self.image.darrays if array.intent not in _NOT_MAPS]
        indices = [array.data.ravel() for array in arrays if array.intent == _NODE_INDEX]
        if any(not np.array_equal(each, indices[0]) for each in indices[1:]):
            raise BootpcaError(
                f"{path}: its maps list different vertices. Save each in a file of its own."
            )
        self.vertices = indices[0].astype(np.int64) if indices else None
        values = [array for array in arrays if array.intent not in (_LABEL, _NODE_INDEX)]
        arrays = values or [array for array in arrays if array.intent == _LABEL]
        self.labelled = not values or ".label.gii" in path.name.lower()
        self.maps: list[Array] = []
        self.names: list[str] = []
        for array in arrays:
            columns = self._maps_in(array.data)
            self.maps += list(columns)
            self.names += [array.meta.get("Name") or ""] * len(columns)

    def _maps_in(self, data: Array) -> Array:
        """(maps, vertices). The vertices run down the first axis, unless only the last fits."""
        if data.ndim == 3 and is_overlay(data.shape):
            return data.ravel("F")[None]
        data = np.atleast_1d(np.squeeze(data))
        sizes = STANDARD_MESHES if self.vertices is None else (len(self.vertices),)
        if len(data) not in sizes and data.shape[-1] in sizes:
            data = data.T
        return data.reshape(len(data), -1).T

    @property
    def structure(self) -> str:
        metadata = (self.image.meta, *(array.meta for array in self.image.darrays))
        name = next(filter(None, (meta.get(_STRUCTURE) for meta in metadata)), "").strip()
        name = gifti_spelling(name) if name.isupper() else name
        return "" if name in ("Invalid", "Other", "Unknown") else str(name)


def _load_gifti(source: Source, volumes: Sequence[int]) -> Iterator[Array]:
    gifti = _Gifti(source.name)
    for volume in volumes:
        values = np.zeros(source.space.size, source.dtype)
        values[slice(None) if gifti.vertices is None else gifti.vertices] = gifti.maps[volume]
        yield values


def open_gifti(name: Name) -> Source:
    gifti = _Gifti(name)
    maps, vertices = gifti.maps, gifti.vertices
    if len({len(values) for values in maps}) != 1:
        raise BootpcaError(
            f"{name.given}: not one value a vertex (is it a surface mesh, or vectors?). "
            "Give a .func.gii or .shape.gii file."
        )
    size = len(maps[0])
    if vertices is not None:
        if not len(np.unique(vertices)) == len(vertices) == size or vertices.min() < 0:
            raise BootpcaError(f"{name.given}: its node indices do not give each value a vertex.")
        size = int(vertices.max()) + 1
    external = {array.ext_fname for array in gifti.image.darrays if array.encoding == _EXTERNAL}
    table = {int(label.key): label.label or "" for label in gifti.image.labeltable.labels}
    return Source(
        name,
        Space("gifti", (size,), detail=gifti.structure),
        len(maps),
        np.result_type(*{values.dtype for values in maps}),
        loader=_load_gifti,
        labels=gifti.names,
        regions=[table] * len(maps) if gifti.labelled else (),
        sparse=vertices is not None,
        side_files=[name.header.parent / file for file in sorted(external)],
    )
