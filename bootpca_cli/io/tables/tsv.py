"""The tables that commands write, and reading them back."""

import csv
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from bootpca_cli.arrays import Array
from bootpca_cli.io.files import check_readable

MISSING = "n/a"
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NEEDS_QUOTES = re.compile(r'[\t\n\r"]')
_ROWS_AT_ONCE = 1024


def _cell(value: object) -> str:
    if isinstance(value, float):
        return MISSING if math.isnan(value) else repr(float(value) + 0)
    if isinstance(value, str):
        # A spreadsheet would run such a label; the apostrophe makes it text.
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return str(value)


def unguarded(cell: str) -> str:
    """Without the apostrophe that `_cell` gave it."""
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _cells(values: Iterable[Any]) -> Iterator[str]:
    """A table of scores has millions of numbers, which need none of the care that text does."""
    if not (isinstance(values, np.ndarray) and values.dtype == float):
        return (_quoted(_cell(value)) for value in values)
    parts = (values[at : at + _ROWS_AT_ONCE] for at in range(0, len(values), _ROWS_AT_ONCE))
    return chain.from_iterable(map(_spelt, parts))


def _spelt(numbers: Array) -> list[str]:
    """orjson is many times quicker than `repr`, and spells alike those that need no exponent."""
    cells, sizes = orjson.dumps(numbers.tolist()).decode()[1:-1].split(","), np.abs(numbers)
    for at in np.flatnonzero(~((sizes >= 1e-4) & (sizes < 1e15))).tolist():
        cells[at] = _cell(numbers[at])
    return cells


def write_tsv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Numbers keep every digit."""
    rows = chain([_cells(columns)], zip(*map(_cells, columns.values()), strict=True))
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.writelines(("\t".join(row) or '""') + "\n" for row in rows)


class Columns(dict[str, list[str]]):
    """A table that `write_tsv` wrote."""

    def numbers(self, name: str) -> Array:
        return np.array([np.nan if cell == MISSING else float(cell) for cell in self[name]])

    def flags(self, name: str) -> Array:
        return np.array([cell == "yes" for cell in self[name]])


def read_tsv(path: Path, only: Collection[str] = ()) -> Columns:
    """With `only`, the other columns take no memory."""
    check_readable(path)
    with open(path, encoding="utf-8", newline="") as file:
        lines = csv.reader(file, delimiter="\t")
        names = list(map(unguarded, next(lines, [])))
        wanted = [not only or name in only for name in names]
        rows = [list(map(unguarded, compress(row, wanted))) for row in lines]
    columns = zip(compress(names, wanted), *rows, strict=True)
    return Columns({name: cells for name, *cells in columns})
