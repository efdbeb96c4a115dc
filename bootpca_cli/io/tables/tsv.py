"""The tables that commands write, and reading them back."""

import csv
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain, compress
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
import orjson

from bootpca_cli.arrays import Array
from bootpca_cli.io.files import check_readable

MISSING = "n/a"
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NEEDS_QUOTES = re.compile(r'[\t\n\r"]')
_ROWS_AT_ONCE = 1024
_WHOLE = re.compile(r"-?\d{1,18}", re.A)
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]?\d+)?|inf)", re.A)
# These hold names, also where every one is spelt as a number.
_TEXT_COLUMNS = {
    *("image", "variable", "name", "map", "file", "column", "region", "contrast"),
    *("components", "matched_to", "group", "condition", "behaviour", "caveats", "dominates"),
}

Row = TypeVar("Row")


def _cell(value: object) -> str:
    if isinstance(value, float):  # adding 0 turns -0.0 into 0.0
        return MISSING if math.isnan(value) else repr(float(value) + 0)
    if isinstance(value, str):
        # A spreadsheet would run such a label; the apostrophe makes it text.
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return str(value)


def unguarded(cell: str) -> str:
    """Remove the apostrophe that was written to keep a spreadsheet from running a cell."""
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _cells(values: Iterable[Any]) -> Iterator[str]:
    """Spell a column. Arrays of floats may hold millions, and need none of the care of text."""
    if not (isinstance(values, np.ndarray) and values.dtype == float):
        return (_quoted(_cell(value)) for value in values)
    starts = range(0, len(values), _ROWS_AT_ONCE)
    return chain.from_iterable(_float_cells(values[row : row + _ROWS_AT_ONCE]) for row in starts)


def _float_cells(numbers: Array) -> list[str]:
    # orjson is many times quicker than `repr`, and spells alike those that need no exponent.
    cells = orjson.dumps(numbers.tolist()).decode()[1:-1].split(",")
    sizes = np.abs(numbers)
    spelt_alike = (sizes >= 1e-4) & (sizes < 1e15)
    for row in np.flatnonzero(~spelt_alike).tolist():
        cells[row] = _cell(numbers[row])
    return cells


def write_tsv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write named columns as a TSV file. Numbers keep every digit."""
    rows = chain([_cells(columns)], zip(*map(_cells, columns.values()), strict=True))
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.writelines(("\t".join(row) or '""') + "\n" for row in rows)


class Columns(dict[str, list[str]]):
    """A table that `write_tsv` wrote."""

    def numbers(self, name: str) -> Array:
        """Return a column as floats, with NaN for its gaps."""
        return np.array([np.nan if cell == MISSING else float(cell) for cell in self[name]])

    def flags(self, name: str) -> Array:
        """Return a column of yes and no as truth values."""
        return np.array([cell == "yes" for cell in self[name]])

    def typed(self) -> dict[str, Any]:
        """Return each column as whole numbers, numbers, truth values or text. A gap is NaN."""
        return {name: _typed_column(name, cells) for name, cells in self.items()}


def _typed_column(name: str, cells: list[str]) -> Array | list[Any]:
    present = [cell for cell in cells if cell != MISSING]
    is_padded = any(cell[:1] == "0" and cell[1:2].isdigit() for cell in present)  # as 007 is
    if name not in _TEXT_COLUMNS and not is_padded:
        if present and set(present) <= {"yes", "no"}:
            return [math.nan if cell == MISSING else cell == "yes" for cell in cells]
        if all(map(_WHOLE.fullmatch, cells)):
            return np.array(cells, np.int64)
        if all(map(_NUMBER.fullmatch, present)):
            return np.array([math.nan if cell == MISSING else float(cell) for cell in cells])
    return [math.nan if cell == MISSING else cell for cell in cells]


def as_text(columns: Mapping[str, Iterable[Any]]) -> Columns:
    """Return the cells that `read_tsv` would give for a table, had it been written."""
    return Columns(
        {name: [unguarded(_cell(value)) for value in values] for name, values in columns.items()}
    )


def rows_as(kind: type[Row], columns: Mapping[str, Any]) -> list[Row]:
    """Make a dataclass of each row, from cells or from values.

    Its fields name the columns and give their types. A gap is None where the field allows that.
    """
    types = {name: hint for name, hint in get_type_hints(kind).items() if name in columns}
    return [
        kind(**{name: _as(types[name], value) for name, value in zip(types, row, strict=True)})
        for row in zip(*(columns[name] for name in types), strict=True)
    ]


def _as(hint: Any, value: Any) -> Any:
    """Convert a cell or value to the type of a field's annotation."""
    kind, *optional = get_args(hint) or [hint]
    if value == MISSING or (isinstance(value, float) and math.isnan(value)):
        return None if optional else math.nan
    if kind is bool and isinstance(value, str):
        return value == "yes"
    return int(float(value)) if kind is int else kind(value)


def read_tsv(path: Path, only: Collection[str] = ()) -> Columns:
    """Read a table that `write_tsv` wrote. With `only`, the other columns take no memory."""
    check_readable(path)
    with open(path, encoding="utf-8", newline="") as file:
        lines = csv.reader(file, delimiter="\t")
        names = list(map(unguarded, next(lines, [])))
        wanted = [not only or name in only for name in names]
        rows = [list(map(unguarded, compress(row, wanted))) for row in lines]
    columns = zip(compress(names, wanted), *rows, strict=True)
    return Columns({name: cells for name, *cells in columns})
