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
from bootpca_cli.io.tables import numbers

_SHORTEST_MS = 50  # of a repetition time
_LABEL = 1002
_NODE_INDEX = 2002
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
        value_arrays = [array for array in arrays if array.intent not in (_LABEL, _NODE_INDEX)]
        label_arrays = [array for array in arrays if array.intent == _LABEL]
        self.holds_labels = not value_arrays or ".label.gii" in path.name.lower()
        self.maps: list[Array] = []
        self.names: list[str] = []
        for array in value_arrays or label_arrays:
            maps = self._maps_in(array.data)
            self.maps += list(maps)
            self.names += [array.meta.get("Name") or ""] * len(maps)

    def _maps_in(self, data: Array) -> Array:
        """Return (maps, vertices). Vertices run down the first axis, unless only the last fits."""
        if data.ndim == 3 and is_overlay(data.shape):
            return data.ravel("F")[None]
        data = np.atleast_1d(np.squeeze(data))
        mesh_sizes = STANDARD_MESHES if self.vertices is None else (len(self.vertices),)
        if len(data) not in mesh_sizes and data.shape[-1] in mesh_sizes:
            data = data.T
        return data.reshape(len(data), -1).T

    @property
    def tr(self) -> float | None:
        """The TimeStep in seconds. FreeSurfer writes milliseconds there, and AFNI seconds."""
        metadata = (self.image.meta, *(array.meta for array in self.image.darrays[:1]))
        stated = next(filter(None, (meta.get("TimeStep") for meta in metadata)), "")
        step = numbers.parse(stated.strip(), comma=False)
        if not 0 < step < np.inf:
            return None
        return step / 1000 if step >= _SHORTEST_MS else step

    @property
    def structure(self) -> str:
        """The structure that the file states, such as CortexLeft, or "" if it states none."""
        metadata = (self.image.meta, *(array.meta for array in self.image.darrays))
        stated = (meta.get(_STRUCTURE) for meta in metadata)
        name = next(filter(None, stated), "").strip()
        if name.isupper():
            name = gifti_spelling(name)
        return "" if name in ("Invalid", "Other", "Unknown") else str(name)


def _load_gifti(source: Source, volumes: Sequence[int]) -> Iterator[Array]:
    gifti = _Gifti(source.name)
    vertices = slice(None) if gifti.vertices is None else gifti.vertices
    for volume in volumes:
        values = np.zeros(source.space.size, source.dtype)
        values[vertices] = gifti.maps[volume]
        yield values


def open_gifti(name: Name) -> Source:
    """Open a GIFTI file, or the GIFTI image that the name carries."""
    gifti = _Gifti(name)
    maps = gifti.maps
    vertices = gifti.vertices
    if len({len(values) for values in maps}) != 1:
        raise BootpcaError(
            f"{name.given}: not one value a vertex (is it a surface mesh, or vectors?). "
            "Give a .func.gii or .shape.gii file."
        )
    size = len(maps[0])
    if vertices is not None:
        one_for_each_value = len(np.unique(vertices)) == len(vertices) == size
        if not one_for_each_value or vertices.min() < 0:
            raise BootpcaError(f"{name.given}: its node indices do not give each value a vertex.")
        size = int(vertices.max()) + 1
    external = {array.ext_fname for array in gifti.image.darrays if array.encoding == _EXTERNAL}
    label_table = {int(label.key): label.label or "" for label in gifti.image.labeltable.labels}
    return Source(
        name,
        Space("gifti", (size,), detail=gifti.structure),
        len(maps),
        np.result_type(*{values.dtype for values in maps}),
        loader=_load_gifti,
        tr=gifti.tr,
        labels=gifti.names,
        regions=[label_table] * len(maps) if gifti.holds_labels else (),
        sparse=vertices is not None,
        side_files=[name.header.parent / file for file in sorted(external)],
    )
