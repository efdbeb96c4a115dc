"""Reads square matrices of connectivity, as the pipelines write them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile
from operator import eq
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.files import check_readable, open_bytes
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.cells import body, read_rows
from bootpca_cli.io.tables.matrices import NamedArray
from bootpca_cli.io.tables.plain import Block, read_block
from bootpca_cli.io.tables.table import is_missing
from bootpca_cli.messages import without_notes
from bootpca_cli.paths import InMemory, Readable

_BINARY_ENDINGS = (".npy", ".npz", ".mat", ".nii", ".nii.gz", ".xlsx")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.I)
_ASYMMETRY = 1e-4  # of the largest edge, which allows for rounding


class SeveralArraysError(BootpcaError):
    """A file has several arrays that could be meant."""


@dataclass(frozen=True)
class Matrices:
    """The square matrices of one file."""

    values: Array  # (matrices, R, R)
    regions: list[str]  # 1, 2, ... where the file names none


def read_matrices(path: Readable, variable: str | None = None) -> Matrices:
    """Read text, a workbook, CIFTI's .pconn.nii, or arrays. `variable` chooses among those."""
    if isinstance(path, InMemory):
        array: NamedArray = path.value
        return _square(path, Block(array.values, list(array.names), list(array.labels)))
    check_readable(path)
    name = path.name.lower()
    try:
        if name.endswith(".npy"):
            return _square(path, Block(np.load(path, mmap_mode="r", allow_pickle=False), [], []))
        if name.endswith(".npz"):
            with np.load(path, allow_pickle=False) as arrays:
                return _among_arrays(path, dict(arrays), variable)
        if name.endswith(".mat") and _is_matlab(path):
            return _among_arrays(path, _matlab_arrays(path), variable)
        if name.endswith((".nii", ".nii.gz")):
            return _cifti(path)
    except (BootpcaError, MemoryError):
        raise
    except Exception as error:
        raise BootpcaError(f"{path}: cannot be read ({error}). Copy or make it again.") from None
    return _square(path, _with_numbers_as_names(read_block(path) or _block_of_cells(path)))


def layout_key(path: Readable) -> object:
    """Return a value that text files share if they start alike, and so should have one layout.

    That is a line of names, or else the number of cells in the first line. Other files give None.
    """
    if isinstance(path, InMemory) or path.name.lower().endswith(_BINARY_ENDINGS):
        return None
    check_readable(path)
    with open_bytes(path) as stream:
        start = stream.read(1 << 16)
    lines = [line for line in start.splitlines()[:-1] if not line.startswith(b"# ")]
    if not lines:
        return None
    cells = re.split(rb"[\s,;]+", lines[0].strip())
    return len(cells) if b"." in lines[0] and _is_number(cells[0].decode("latin-1")) else lines[0]


def _is_number(cell: str) -> bool:
    return numbers.looks_numeric(cell) or is_missing(cell) or bool(_INFINITE.fullmatch(cell))


def _block_of_cells(path: Path) -> Block:
    """Read a matrix as people save it: with quotes, decimal commas, or half its cells empty."""
    with without_notes():
        rows = read_rows(path)
        rows = [(line, cells) for line, cells in rows if not cells[0].startswith("# ")]
        if all(len(cells) == 1 for _, cells in rows):  # a triangle's rows show no delimiter
            rows = [(line, re.split(r"[\s,]+", cells[0])) for line, cells in rows]
        if len({len(cells) for _, cells in rows}) > 1 and not _is_triangle(rows):
            rows = body(path, rows)
    if not rows:
        raise BootpcaError(f"{path}: is empty.")
    grid = [cells for _, cells in rows]
    if (
        not any(cells[-1] for cells in grid)
        and min(map(len, grid)) >= len(grid) > 1
        and all(grid[0][1:-1])
    ):
        grid = [cells[:-1] for cells in grid]  # each line ended in a separator
    has_row_names = not _is_number(grid[-1][0]) or not (len(grid) < 2 or _is_number(grid[1][0]))
    has_header = not all(map(_is_number, grid[0][1:])) or (not grid[0][0] and bool(grid[-1][0]))
    has_header &= len(grid) > 1 and all(grid[0][1:]) and len(grid[0]) > 1
    header = grid.pop(0) if has_header else []
    has_row_names |= bool(header) and max(map(len, grid)) == len(grid) + 1
    row_names = [cells.pop(0) for cells in grid] if has_row_names else []
    width = max(map(len, grid))
    cells = [cell for row in grid for cell in row + [""] * (width - len(row))]
    if text := [cell for cell in cells if not (cell[:1].isdigit() or _is_number(cell))]:
        raise BootpcaError(f"{path}: '{text[0]}' is not a number. Give a square matrix.")
    values = np.array(numbers.parse_all(cells, bool(numbers.decimal_comma(cells))))
    for index in np.flatnonzero(np.isnan(values)):
        if not (is_missing(cells[index]) or _INFINITE.fullmatch(cells[index])):
            raise BootpcaError(f"{path}: '{cells[index]}' is not a number. Correct it.")
    return Block(values.reshape(len(grid), width), header[-width:], row_names)


def _is_triangle(rows: list[tuple[int, list[str]]]) -> bool:
    """Say whether each row is one cell longer than the last, but perhaps for a header."""
    return bool((np.diff([len(cells) for _, cells in rows[1:]]) == 1).all())


def _with_numbers_as_names(block: Block) -> Block:
    """Take a surplus first row or column of distinct whole numbers for the regions' labels."""

    def labels(values: Array) -> list[str]:
        are_labels = not (values % 1).any() and len(set(values)) == len(values)
        return [str(int(value)) for value in values] if are_labels else []

    values = block.values
    rows, columns = values.shape
    if not block.column_names and rows == columns + 1 and (names := labels(values[0])):
        return Block(values[1:], names, block.row_names)
    if not block.row_names and columns == rows + 1 and (names := labels(values[:, 0])):
        if block.column_names:  # then the first column only counts the rows
            return Block(values[:, 1:], block.column_names[1:], [])
        return Block(values[:, 1:], [], names)
    return block


def _square(path: Readable, block: Block) -> Matrices:
    """Check that one matrix or a stack is square, and put its rows in its columns' order."""
    values = block.values
    if values.ndim == 3 and not _are_stacked_first(values):
        values = np.moveaxis(values, 2, 0)  # as MATLAB stacks them
    side = math.isqrt(values.shape[-1]) if values.ndim == 2 else 0
    if (
        side
        and side**2 == values.shape[1] != len(values)
        and is_symmetric(values[0].reshape(side, side))
    ):
        return _square(path, Block(values.reshape(-1, side, side), [], []))  # as from FSLNets
    values = values[None] if values.ndim == 2 else values
    is_square = values.ndim == 3 and values.shape[1] == values.shape[2] > 1 and len(values) > 0
    if not is_square or values.dtype.kind not in "biuf":
        shape = " x ".join(map(str, block.values.shape))
        raise BootpcaError(
            f"{path}: holds {shape} values, and not square matrices of numbers. Any regional "
            "series go to --matrix with --connectivity. nilearn's measures need vectorize=False."
        )
    counting = [str(number) for number in range(values.shape[1])]
    columns, rows = (
        [] if each == counting else each for each in (block.column_names, block.row_names)
    )
    if list(map(str.lower, rows)) == list(map(str.lower, columns)):
        rows = columns
    if columns and rows and rows != columns and rows != [str(int(each) + 1) for each in counting]:
        if sorted(rows) != sorted(columns):
            differing = listing(sorted(set(rows) ^ set(columns)), 4)
            raise BootpcaError(f"{path}: its rows and columns are other regions: {differing}.")
        row_of = {name: row for row, name in enumerate(rows)}
        values = values[:, [row_of[name] for name in columns]]
    regions = columns or rows or [str(number + 1) for number in range(values.shape[1])]
    if len(set(regions)) < len(regions):
        twice = next(name for name in regions if regions.count(name) > 1)
        raise BootpcaError(f"{path}: several regions are named {twice}. Rename them.")
    return Matrices(values, regions)


def _are_stacked_first(values: Array) -> bool:
    """Say whether the first axis counts the matrices. In a cube, their symmetry tells."""
    if len(set(values.shape)) > 1:
        return bool(values.shape[0] != values.shape[1])
    return is_symmetric(values[0]) or not is_symmetric(values[:, :, 0])


def _halves(matrix: Array) -> tuple[Array, Array]:
    """Return the upper triangle row by row, and its mirror image, with NaN for what is infinite."""
    above = ~np.tri(len(matrix), dtype=bool)
    halves = np.array([matrix[above], matrix.T[above]], float)
    halves[np.isinf(halves)] = np.nan
    return halves[0], halves[1]


def _asymmetry(upper: Array, lower: Array) -> Array:
    """Say which edges differ between the two triangles."""
    largest = np.abs(np.nan_to_num(upper)).max(initial=0)
    return np.asarray(np.abs(upper - lower) > _ASYMMETRY * largest)


def is_symmetric(matrix: Array) -> bool:
    """Say whether a matrix is square, and symmetric in values that are not all alike."""
    if matrix.shape[0] != matrix.shape[1] or len(matrix) < 4:
        return False
    upper, lower = _halves(matrix)
    return bool(np.ptp(np.nan_to_num(upper))) and not _asymmetry(upper, lower).any()


def edges_of(matrix: Array, regions: list[str], label: str) -> Array:
    """Return the upper triangle, row by row, of a symmetric matrix or of one triangle alone."""
    upper, lower = _halves(matrix)
    has_upper, has_lower = (bool(np.nan_to_num(half).any()) for half in (upper, lower))
    if not (has_upper and has_lower):
        return lower if has_lower else upper
    if (differing := _asymmetry(upper, lower)).any():
        edge = int(differing.argmax())
        first, second = (regions[each[edge]] for each in np.triu_indices(len(matrix), 1))
        raise BootpcaError(
            f"{label}: is not symmetric, as {first} to {second} is {upper[edge]:.6g} and the way "
            f"back is {lower[edge]:.6g}. Average it with its transpose, or keep one triangle."
        )
    return np.where(np.isnan(upper), lower, upper)


def _is_matlab(path: Path) -> bool:
    """Tell MATLAB's files from FSL's text. Version 4, as DSI Studio writes it, has no mark."""
    start = check_readable(path)
    return start.startswith(b"MATLAB") or b"\0\0" in start


def _matlab_arrays(path: Path) -> dict[str, Array]:
    if check_readable(path).startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(path, "r") as file:
            datasets = {name: each for name, each in file.items() if isinstance(each, h5py.Dataset)}
            return {name: _from_hdf5(file, each[()].T) for name, each in datasets.items()}
    from scipy.io import loadmat

    arrays = loadmat(path, squeeze_me=True)
    return {
        name: np.asarray(array.toarray() if hasattr(array, "toarray") else array)
        for name, array in arrays.items()
        if not name.startswith("__")
    }


def _from_hdf5(file: Any, array: Array) -> Array:
    """Turn MATLAB's cell array of names, which refers to their characters, into text."""
    if array.dtype.kind != "O":
        return array
    cells = [file[reference] for reference in array.ravel()]
    if not all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
        return array
    return np.array(["".join(map(chr, cell[()].ravel())) for cell in cells])


def _among_arrays(path: Path, arrays: Mapping[str, Array], variable: str | None) -> Matrices:
    """Find the one array of square matrices in a file of several, and any list of their names."""
    if {"Z", "names", "names2"} <= arrays.keys():
        arrays = _without_extra_targets(arrays)
    squares = [
        name
        for name, array in arrays.items()
        if array.dtype.kind in "biuf" and array.ndim in (2, 3) and min(array.shape[1:2]) > 1
        if array.shape[1] in (array.shape[0], array.shape[-1] if array.ndim == 3 else -1)
    ]
    chosen = [variable] if variable else squares
    if len(chosen) != 1 or chosen[0] not in arrays:
        if squares:
            raise SeveralArraysError(
                f"{path}: has the square arrays {listing(squares, 20)}. Choose one, as in "
                f"'{path}[{squares[0]}]'. The brackets may follow a pattern too."
            )
        raise BootpcaError(f"{path}: has no array of square matrices, but {listing(list(arrays))}.")
    values = arrays[chosen[0]]
    return _square(path, Block(values, _region_names(arrays, chosen[0]), []))


def _without_extra_targets(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Keep those columns of CONN's matrices that are also rows, in the rows' order."""
    sources, targets = (_texts(arrays[name]) for name in ("names", "names2"))
    if arrays["Z"].shape[:2] != (len(sources), len(targets)) or not set(sources) <= set(targets):
        return dict(arrays)
    return {"Z": arrays["Z"][:, list(map(targets.index, sources))], "names": arrays["names"]}


def _texts(array: Array) -> list[str]:
    """Read a list of names, which may be the bytes of a text with one on each line."""
    if array.ndim != 1:
        return []
    if array.dtype == np.uint8:
        return array.tobytes().decode("latin-1").strip("\0\n").splitlines()
    return [each.strip() for each in array] if all(isinstance(each, str) for each in array) else []


def _region_names(arrays: Mapping[str, Array], variable: str) -> list[str]:
    """Find the one list that names an array's regions. Of several, its own starts as it does."""
    lists = {
        name: texts
        for name, array in arrays.items()
        if re.search("name|label|region|roi|node|parcel", name, re.I)
        if len(texts := _texts(array)) == arrays[variable].shape[1]
    }
    shared = {name: sum(1 for _ in takewhile(bool, map(eq, name, variable))) for name in lists}
    closest = [texts for name, texts in lists.items() if shared[name] == max(shared.values())]
    return closest[0] if closest and all(texts == closest[0] for texts in closest) else []


def _cifti(path: Path) -> Matrices:
    image: Any = nib.load(path)
    axes = (
        [image.header.get_axis(0), image.header.get_axis(1)]
        if hasattr(image.header, "get_axis")
        else []
    )
    if len(image.shape) != 2 or not (axes and all(hasattr(axis, "voxels") for axis in axes)):
        raise BootpcaError(f"{path}: is no .pconn.nii, which has parcels on both axes.")
    rows, columns = ([str(name) for name in axis.name] for axis in axes)
    return _square(path, Block(np.asarray(image.dataobj), columns, rows))
