"""Takes the images, arrays and data frames that Python callers give in place of paths.

Each becomes an `InMemory`, which goes wherever a path goes, and which the readers open without a
file. Messages and records call it `<mask>` or `<images 3>`, and `if_changed` takes it as changed.

- An image, mask, atlas or background: A nibabel image (NIfTI, GIFTI, CIFTI or MGH), or nilearn's
  `SurfaceImage`. An array has no place in space, and is refused.
- `matrix`, or the images: A data frame, or a 2D array, which is quicker for many variables.
- A table, contrasts, resamples or region names: A data frame, a dict, or an array.
- A matrix's `target` or `hypothesis`: A series indexed by variable, a data frame laid out like
  `pc.tsv`, or an array with a map in each row.
- `connectomes`: An array (n, R, R), or a list of square arrays or data frames.
- A mesh: A GIFTI image, or nilearn's mesh.

What an option takes follows from its metavar, by `Takes` in declaration.py.
"""

import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.gifti.gifti import GiftiDataArray, GiftiMetaData

from bootpca_cli.declaration import Parameter, Takes
from bootpca_cli.errors import UsageError
from bootpca_cli.io.images.in_memory import unchanged_file, unmasked
from bootpca_cli.io.tables.connectomes import is_symmetric
from bootpca_cli.io.tables.frames import table_of_columns, table_of_rows
from bootpca_cli.io.tables.headings import heading
from bootpca_cli.io.tables.matrices import BY_POSITION, NamedArray
from bootpca_cli.io.tables.table import Table
from bootpca_cli.paths import InMemory, PathLike

_HEMISPHERE_MARKS = {"left": "lh", "right": "rh"}
_READ_BY_POSITION = ("indices", "contrasts", "confound_files", "events")
_LIST_FILE = re.compile(r"\.(txt|tsv|csv|xlsx|xml|lut|ctab)$", re.I)


def admit_objects(declared: Sequence[Parameter], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Wrap the objects among a step's options. What is of no known kind is left, to be refused."""
    options = dict(keywords)
    by_name = {parameter.name: parameter for parameter in declared}
    # A data frame or a 2D array in place of the images is the matrix.
    cohort_option = next((name for name in options if by_name[name].takes is Takes.COHORT), None)
    takes_matrix = "matrix" in by_name and options.get("matrix") is None
    if cohort_option and takes_matrix and _has_rows(options[cohort_option]):
        options["matrix"] = options[cohort_option]
        options[cohort_option] = None
    if cohort_option and "connectomes" in by_name and _are_connectomes(options[cohort_option]):
        options["connectomes"] = options[cohort_option]
        options[cohort_option] = None
    for name, value in options.items():
        if by_name[name].takes not in (None, Takes.PATH) and value is not None:
            options[name] = _admitted(by_name[name], value)
    return options


def is_instance(value: object, module: str, kind: str) -> bool:
    """Test for a class without importing its module, which is loaded if anyone has such a value."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def _is_numbers(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"


def _has_rows(value: Any) -> bool:
    """Say whether this is a data frame, or a 2D array of numbers."""
    return is_instance(value, "pandas", "DataFrame") or (_is_numbers(value) and value.ndim == 2)


def _are_connectomes(value: Any) -> bool:
    """Say whether this is a stack of symmetric matrices, as nilearn's measures are."""
    return _is_numbers(value) and value.ndim == 3 and len(value) > 0 and is_symmetric(value[0])


def _connectome(value: Any, name: str) -> list[PathLike]:
    """Wrap an array of matrices, or a data frame of one, whose headings name the regions."""
    if is_instance(value, "pandas", "DataFrame"):
        numbers = value.select_dtypes("number")
        index = value.index if numbers.shape == value.shape else value.iloc[:, 0]
        columns, rows = [list(map(str, labels)) for labels in (numbers.columns, index)]
        return [InMemory(name, NamedArray(numbers.to_numpy(float, na_value=np.nan), columns, rows))]
    return [InMemory(name, NamedArray(unmasked(value)))] if _is_numbers(value) else []


def _admitted(parameter: Parameter, value: Any) -> Any:
    """Wrap one object, or each of several."""
    if wrapped := _wrapped(parameter, value, parameter.name):
        return wrapped if len(wrapped) > 1 else wrapped[0]
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    if not (parameter.several and is_list) or _is_numbers(value) or _has_rows(value):
        return value
    admitted: list[Any] = []
    for position, item in enumerate(value):
        admitted += _wrapped(parameter, item, f"{parameter.name} {position}") or [item]
    return admitted


def _wrapped(parameter: Parameter, value: Any, name: str) -> list[PathLike]:
    """Wrap one object. Two hemispheres give two names, and what the option refuses gives none."""
    if isinstance(value, str | os.PathLike):
        return []
    if parameter.name == "connectomes":
        return _connectome(value, name)
    if parameter.takes is not Takes.TABLE and (images := _images(parameter.takes, value, name)):
        return images
    if parameter.takes in (Takes.IMAGE, Takes.MESH):
        return []
    holds_variables = parameter.takes is Takes.COHORT or parameter.name == "matrix"
    if holds_variables and _is_numbers(value):
        return [InMemory(name, NamedArray(unmasked(value)))]
    table = _table(parameter, value, name, holds_variables)
    return [InMemory(name, table)] if table else []


def _images(takes: Takes | None, value: Any, name: str) -> list[PathLike]:
    """Wrap an image or a mesh, and refuse a bare array in its place. Anything else gives none."""
    if isinstance(value, nib.filebasedimages.FileBasedImage):
        return [unchanged_file(value) or InMemory(name, value)]
    if takes is Takes.MESH:
        parts = value.parts if is_instance(value, "nilearn.surface", "PolyMesh") else {"": value}
        return [
            _gifti(name, side, _mesh_arrays(mesh))
            for side, mesh in sorted(parts.items())
            if is_instance(mesh, "nilearn.surface", "SurfaceMesh")
        ]
    if is_instance(value, "nilearn.surface", "SurfaceImage"):
        return [
            _gifti(name, side, [_array(column) for column in part.reshape(len(part), -1).T])
            for side, part in sorted(value.data.parts.items())
        ]
    if _is_numbers(value) and (value.ndim > 2 or takes is Takes.IMAGE):
        raise UsageError(
            f"{name} is an array of shape {value.shape}, which has no place in space. Make it "
            "an image, as with nilearn.image.new_img_like."
        )
    return []


def _gifti(name: str, side: str, arrays: list[GiftiDataArray]) -> InMemory:
    """Wrap the arrays as a GIFTI image of the side "left" or "right", or of none."""
    if not side:
        return InMemory(name, nib.GiftiImage(darrays=arrays))
    meta = GiftiMetaData({"AnatomicalStructurePrimary": f"Cortex{side.title()}"})
    return InMemory(f"{name} {_HEMISPHERE_MARKS[side]}", nib.GiftiImage(darrays=arrays, meta=meta))


def _mesh_arrays(mesh: Any) -> list[GiftiDataArray]:
    return [_array(mesh.coordinates, "pointset"), _array(mesh.faces, "triangle")]


def _array(values: Any, intent: str = "none") -> GiftiDataArray:
    values = values.astype(np.uint8) if values.dtype == bool else np.asarray(values)
    return GiftiDataArray(values, intent, values.dtype)


def _table(parameter: Parameter, value: Any, name: str, holds_variables: bool) -> Table | None:
    """Make a table of an object, or give None if the option does not take it as one."""
    source = f"<{name}>"
    is_series = is_instance(value, "pandas", "Series")
    if parameter.takes is Takes.MAPS and _is_numbers(value) and value.ndim:
        maps = np.atleast_2d(value)
        columns: list[tuple[str, Any]] = [(BY_POSITION, range(1, maps.shape[1] + 1))]
        columns += [(f"{name} {position}", row) for position, row in enumerate(maps)]
        return table_of_columns(source, columns)
    if parameter.takes is Takes.MAPS and is_series and value.dtype.kind in "biuf":
        return table_of_columns(source, [("variable", value.index), (name, value)])
    if isinstance(value, Mapping) and value and all(np.ndim(each) == 1 for each in value.values()):
        return table_of_columns(source, _dict_columns(value))
    if is_series and not _may_list_files(parameter, value):
        value = value.to_frame(name if value.name is None else value.name)
    if is_instance(value, "pandas", "DataFrame"):
        has_row_numbers = not any(value.index.names) and value.index.dtype.kind in "iu"
        if parameter.name in _READ_BY_POSITION and has_row_numbers:  # as a slice leaves them
            value = value.reset_index(drop=True)
        return table_of_columns(source, _frame_columns(source, value, holds_variables))
    if parameter.takes is not Takes.TABLE:
        return None
    if isinstance(value, Mapping):
        return table_of_rows(source, value.items())
    is_listed = isinstance(value, list | tuple | np.ndarray) and getattr(value, "ndim", 1) in (1, 2)
    if is_listed and not _may_list_files(parameter, value):
        return table_of_rows(source, value)
    return None


def _may_list_files(parameter: Parameter, items: Any) -> bool:
    """Say whether a list stands for several inputs, and is not itself the rows of one."""
    if not parameter.several:
        return False
    dtype = getattr(items, "dtype", None)
    if getattr(dtype, "kind", "O") in "biuf":
        return False
    if parameter.name != "atlas_names":
        return True
    # This takes a list of files, and also the list of the regions' names itself.
    if any(isinstance(item, os.PathLike | Mapping) or _has_rows(item) for item in items):
        return True
    texts = [item for item in items if isinstance(item, str)]
    return any(os.path.lexists(text) or _LIST_FILE.search(text) or not text for text in texts)


def _dict_columns(mapping: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """List a dict's columns. Series with the same labels are lined up by them, as pandas does."""
    columns = []
    first = None
    for key, column in mapping.items():
        if is_instance(column, "pandas", "Series") and column.index.is_unique:
            first = column.index if first is None else first
            if set(column.index) == set(first):
                column = column.loc[first]
        columns.append((str(key), column))
    return columns


def _frame_columns(source: str, frame: Any, holds_variables: bool) -> list[tuple[str, Any]]:
    """List a frame's columns by name. Its index comes first, unless it only counts the rows."""
    index = frame.index
    columns = [(_column_name(label), values) for label, values in frame.items()]
    if index.nlevels > 1 and holds_variables:
        raise UsageError(f"{source}: its index has several levels. Keep one that names the rows.")
    if not any(index.names) and list(index) == list(range(len(index))):
        return columns
    # An index of numbers is no variable, and an empty heading says so.
    looks_like_variable = holds_variables and index.dtype.kind in "iuf"
    unheaded = looks_like_variable and not heading(str(index.name)).names_rows
    levels = [
        ("" if unheaded or level is None else _column_name(level), index.get_level_values(position))
        for position, level in enumerate(index.names)
        if level is None or level not in frame.columns
    ]
    return levels + columns


def _column_name(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
