"""The gate for images, arrays and data frames that are given in place of paths.

Each is saved without loss in a temporary folder, so that it meets the readers and checks of a file.

These objects are taken.

- An image, mask, atlas or background: A nibabel image (NIfTI, GIFTI, CIFTI or MGH), or nilearn's
  `SurfaceImage`. An array has no place in space, and is refused.
- `matrix`, or the images: A data frame, or a 2D array, which is quicker for many variables.
- A table, contrasts, resamples or region names: A data frame, a dict, or an array.
- A matrix's `target` or `hypothesis`: A series indexed by variable, a data frame laid out like
  `pc.tsv`, or an array with a map in each row.
- A mesh: A GIFTI image, or nilearn's mesh.

Messages and records call them `<mask>` or `<images 3>`. `if_changed` takes an object as changed.
The type annotations list only paths.

What an option takes follows from its metavar, by `Takes` in declaration.py.
"""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.gifti.gifti import GiftiDataArray, GiftiMetaData

from bootpca_cli.declaration import Parameter, Takes
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.tables.headings import heading
from bootpca_cli.io.tables.numbers import Typed
from bootpca_cli.io.tables.tsv import MISSING, write_tsv
from bootpca_cli.io.temporary import temporary_folder
from bootpca_cli.paths import shown

_MARKS = {"left": "lh", "right": "rh"}
_NIFTI1_LARGEST = 32767


@contextmanager
def as_files(declared: Sequence[Parameter], given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The options with paths for their objects. What is of no known kind is left, to be refused."""
    given, takes = dict(given), {each.name: each.takes for each in declared}
    first = next((name for name in given if takes[name] is Takes.COHORT), "")
    if "matrix" in takes and first and _are_rows(given[first]) and given.get("matrix") is None:
        given["matrix"], given[first] = given[first], None
    with ExitStack() as stack:

        @cache
        def folder() -> Path:
            return stack.enter_context(temporary_folder())

        try:
            for each in declared:
                if each.takes not in (None, Takes.PATH) and given.get(each.name) is not None:
                    given[each.name] = _Saver(each, folder).paths(given[each.name])
            yield given
        except BootpcaError as error:
            error.args = (shown(str(error)),)
            raise


def _is(value: object, module: str, *kinds: str) -> bool:
    """Nobody has an object of a module that is not loaded, so none is imported for this."""
    return isinstance(value, tuple(getattr(sys.modules.get(module), kind, ()) for kind in kinds))


def _is_numbers(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"


def _are_rows(value: Any) -> bool:
    return _is(value, "pandas", "DataFrame") or (_is_numbers(value) and value.ndim == 2)


class _Saver:
    def __init__(self, parameter: Parameter, folder: Any) -> None:
        self._parameter, self._takes, self._folder = parameter, parameter.takes, folder

    def paths(self, value: Any) -> Any:
        name, several = self._parameter.name, self._parameter.several
        try:
            if saved := self._saved(value, name):
                return saved if len(saved) > 1 else saved[0]
            if not several or isinstance(value, str | bytes | Mapping | np.generic):
                return value
            if not isinstance(value, Iterable) or _is_numbers(value) or _are_rows(value):
                return value
            items = enumerate(value)
            return [path for i, own in items for path in self._saved(own, f"{name} {i}") or [own]]
        except OSError as error:
            raise BootpcaError(
                f"<{name}> cannot be copied to {gettempdir()} ({error.strerror or error}). Free "
                "some space there, or set TMPDIR to another folder."
            ) from None

    def _saved(self, value: Any, name: str) -> list[str]:
        """Its files: two for two hemispheres, and none if it is not of a kind that is taken."""
        takes, spatial = self._takes, self._takes is not Takes.TABLE
        if isinstance(value, str | os.PathLike):
            return []
        if spatial and isinstance(value, nib.filebasedimages.FileBasedImage):
            return [_own_file(value) or self._image(value, name)]
        if takes is Takes.MESH:
            return self._meshes(value, name)
        if spatial and _is(value, "nilearn.surface", "SurfaceImage"):
            parts = sorted(value.data.parts.items())
            return [self._gifti(name, side, _per_vertex(own)) for side, own in parts]
        if spatial and _is_numbers(value) and (value.ndim > 2 or takes is Takes.IMAGE):
            raise UsageError(
                f"{name} is an array of shape {value.shape}, which has no place in space. Make it "
                "an image, as with nilearn.image.new_img_like."
            )
        if takes is Takes.IMAGE:
            return []
        variables = takes is Takes.COHORT or self._parameter.name == "matrix"
        if _is_numbers(value) and variables:
            np.save(path := self._path(name, ".npy"), _filled(value))
            return [path]
        if columns := _columns(
            value, name, variables, takes is Takes.MAPS, self._parameter.several
        ):
            write_tsv(Path(path := self._path(name, ".frame")), columns)
            return [path]
        if takes is Takes.TABLE and (rows := _rows(value, self._parameter.several)):
            lines = ("\t".join(map(_cell, row)) + "\n" for row in rows)
            Path(path := self._path(name, ".txt")).write_text("".join(lines), "utf-8")
            return [path]
        return []

    def _path(self, name: str, extension: str) -> str:
        return str(self._folder() / f"{name}{extension}")

    def _image(self, image: Any, name: str) -> str:
        if isinstance(image, nib.GiftiImage):
            Path(path := self._path(name, ".gii")).write_bytes(image.to_bytes(mode="force"))
            return path
        values = _values(image)
        if values.dtype in (bool, np.float16):
            values = values.astype(np.uint8 if values.dtype == bool else np.float32)
        copy: Any
        if isinstance(image, nib.Cifti2Image):
            copy = nib.Cifti2Image(values, image.header, image.nifti_header)
        elif isinstance(image, nib.MGHImage) and np.can_cast(values.dtype, np.float32):
            nib.MGHImage(values.astype("f4"), image.affine).to_filename(self._path(name, ".mgh"))
            return self._path(name, ".mgh")
        else:
            wide = isinstance(image.header, nib.Nifti2Header) or max(image.shape) > _NIFTI1_LARGEST
            header = image.header if isinstance(image, nib.Nifti1Pair) else None
            kind: Any = nib.Nifti2Image if wide else nib.Nifti1Image
            copy = kind(values, image.affine, header, dtype=values.dtype)
        copy.set_data_dtype(values.dtype)  # a header that says int16 would round the values
        copy.to_filename(path := self._path(name, ".nii"))
        return path

    def _gifti(self, name: str, side: str, arrays: list[GiftiDataArray]) -> str:
        meta = {"AnatomicalStructurePrimary": f"Cortex{side.title()}"} if side else {}
        image = nib.GiftiImage(darrays=arrays, meta=GiftiMetaData(meta))
        return self._image(image, f"{name} {_MARKS[side]}" if side else name)

    def _meshes(self, value: Any, name: str) -> list[str]:
        parts = value.parts if _is(value, "nilearn.surface", "PolyMesh") else {"": value}
        return [
            self._gifti(
                name, side, [_array(mesh.coordinates, "pointset"), _array(mesh.faces, "triangle")]
            )
            for side, mesh in sorted(parts.items())
            if _is(mesh, "nilearn.surface", "SurfaceMesh")
        ]


def _array(values: Any, intent: str = "none") -> GiftiDataArray:
    values = values.astype(np.uint8) if values.dtype == bool else np.asarray(values)
    return GiftiDataArray(values, intent, values.dtype, encoding="B64BIN")


def _per_vertex(values: Any) -> list[GiftiDataArray]:
    return [_array(own) for own in values.reshape(len(values), -1).T]


def _filled(values: Any) -> Any:
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)


def _values(image: Any) -> Any:
    """What `get_fdata` or nilearn keeps of a file's values may have been changed in place."""
    kept = (getattr(image, cache, None) for cache in ("_fdata_cache", "_data_cache"))
    if not nib.is_proxy(image.dataobj):
        return _filled(image.dataobj)
    stored = np.asanyarray(image.dataobj)
    changed = (own for own in kept if own is not None and not _same(own, stored))
    return next(changed, stored)


def _same(values: Any, stored: Any) -> bool:
    return np.array_equal(values, stored.astype(values.dtype, copy=False), equal_nan=True)


def _own_file(image: Any) -> str | None:
    """The file that it was loaded from, if it is still as loaded. The name may say whose it is."""
    proxy, file = getattr(image, "dataobj", None), image.get_filename()
    if not (file and nib.is_proxy(proxy) and getattr(proxy, "file_like", None) == file):
        return None
    fresh: Any = type(image).from_filename(file)
    if hasattr(image, "affine") and not np.array_equal(image.affine, fresh.affine):
        return None
    same = image.header == fresh.header and (
        not image.in_memory or _same(_values(image), np.asanyarray(proxy))
    )
    return str(file) if same else None


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return MISSING if np.isnan(value) else Typed.of(float(value))
    absent = value is None or str(value) in ("<NA>", "NaT", "")
    return MISSING if absent else " ".join(str(value).split())


def _rows(value: Any, several: bool) -> list[Any]:
    """A table without headings, such as resamples or the names of regions."""
    if isinstance(value, Mapping):
        return list(value.items())
    listed = isinstance(value, list | tuple | np.ndarray) and not several
    if not (listed or _is_numbers(value)) or getattr(value, "ndim", 1) not in (1, 2):
        return []
    return [row if np.ndim(row) else [row] for row in value]


def _columns(
    value: Any, name: str, variables: bool, maps: bool, several: bool
) -> dict[str, list[str]]:
    """A table with headings. A frame's index comes first, unless it only counts the rows."""
    if maps and _is_numbers(value) and value.ndim:
        rows = np.atleast_2d(value)
        value = {"variable": range(1, rows.shape[1] + 1)}
        value |= {f"{name} {i}": row for i, row in enumerate(rows)}
    if maps and _is(value, "pandas", "Series") and value.dtype.kind in "biuf":
        value = {"variable": value.index, name: value}
    if isinstance(value, Mapping) and value and all(np.ndim(own) == 1 for own in value.values()):
        if len(set(map(len, value.values()))) > 1:
            raise BootpcaError(f"<{name}>: its columns differ in length.")
        return {str(key): list(map(_cell, own)) for key, own in value.items()}
    if _is(value, "pandas", "Series") and (value.dtype.kind in "biuf" or not several):
        value = value.to_frame(name if value.name is None else value.name)
    if not _is(value, "pandas", "DataFrame"):
        return {}
    index, columns = value.index, list(value.items())
    if index.nlevels > 1 and variables:
        raise UsageError(f"<{name}>: its index has several levels. Keep one that names the rows.")
    if any(index.names) or list(index) != list(range(len(index))):
        # An index is no variable, and an empty heading says so.
        plain = variables and index.dtype.kind in "iuf" and not heading(str(index.name)).names_rows
        columns[:0] = [
            ("" if plain or level is None else level, index.get_level_values(at))
            for at, level in enumerate(index.names)
            if level is None or level not in value.columns
        ]
    named = {" ".join(map(str, np.atleast_1d(key))): list(map(_cell, own)) for key, own in columns}
    if len(named) < len(columns) or not named:
        raise BootpcaError(f"<{name}>: it needs columns, and a name of its own for each.")
    return named
