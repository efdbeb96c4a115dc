"""Makes a table of a data frame, a dict or an array, with its types and labels as they are.

Nothing is guessed: there is no search for a header, a title, a decimal comma or a code for missing
values. A column of numbers holds amounts, as does one of durations, in days. Any other column holds
categories, also where those are spelt as whole numbers. Only text that spells fractions, such as
"34.5", counts as numbers, with a warning.
"""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from numbers import Number
from typing import Any

import numpy as np

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.tables.numbers import Typed, looks_numeric
from bootpca_cli.io.tables.table import FIRST_ROW_LINE, Digits, Label, Table
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.messages import warn


def table_of_columns(source: str, columns: Sequence[tuple[str, Any]]) -> Table:
    """Make a table of named columns, each of which is a series, an array or a list."""
    names = [
        " ".join(name.split()) or f"column{position}"
        for position, (name, _) in enumerate(columns, start=1)
    ]
    if not names or len(set(names)) < len(names):
        raise BootpcaError(f"{source}: it needs columns, and a name of its own for each.")
    cells = [_cells(values) for _, values in columns]
    if len(set(map(len, cells))) > 1:
        raise BootpcaError(f"{source}: its columns differ in length.")
    if not cells[0]:
        raise BootpcaError(f"{source}: the table has no rows.")
    categorical = frozenset(
        name
        for name, (_, values), column in zip(names, columns, cells, strict=True)
        if _holds_categories(values, column)
    )
    spelt = [
        name
        for name, column in zip(names, cells, strict=True)
        if name not in categorical and any(isinstance(cell, Label) for cell in column)
    ]
    if spelt:
        warn(
            f"{source}: the text in {listing(spelt)} spells fractions, and is read as numbers. If "
            "these are codes, make the column categorical."
        )
    rows = [list(row) for row in zip(*cells, strict=True)]
    lines = list(range(FIRST_ROW_LINE, FIRST_ROW_LINE + len(rows)))
    return Table(source, names, rows, lines, decimal_comma=False, categorical=categorical)


def table_of_rows(source: str, rows: Iterable[Any]) -> Table:
    """Make a table with no headings, whose columns are named 1, 2, ... Rows may be ragged."""
    listed = [list(row) if _is_row(row) else [row] for row in rows]
    width = max(map(len, listed), default=0)
    padded = [row + [None] * (width - len(row)) for row in listed]
    numbered = enumerate(zip(*padded, strict=True), start=1)
    return table_of_columns(source, [(str(number), column) for number, column in numbered])


def _is_row(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _cells(values: Iterable[Any]) -> list[str]:
    """Spell each value so that it is read back exactly."""
    cells = [_cell(value) for value in values]
    if _is_categorical(values):
        return cells
    return [
        Digits(cell) if isinstance(cell, Label) and cell.isdecimal() else cell for cell in cells
    ]


def _is_categorical(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "name", None) == "category"


def _cell(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return MISSING if value in ("", MISSING) else Label(value)
    if isinstance(value, float | np.floating):
        return MISSING if np.isnan(value) else Typed.of(float(value))
    if isinstance(value, np.timedelta64):
        return _cell(value / np.timedelta64(1, "D"))
    if isinstance(value, timedelta):
        return _cell(value / timedelta(days=1))
    text = str(value)
    return MISSING if value is None or text in ("<NA>", "NaT") else text


def _holds_categories(values: Any, cells: Sequence[str]) -> bool:
    """Say whether a column holds categories, by its dtype, or else by the types of its values."""
    dtype = getattr(values, "dtype", None)
    if _is_categorical(values):
        return True
    if getattr(dtype, "kind", "O") in "iufm":
        return False
    present = [(value, cell) for value, cell in zip(values, cells, strict=True) if cell != MISSING]
    if all(
        isinstance(value, Number | timedelta) and not isinstance(value, bool)
        for value, _ in present
    ):
        return False
    spelt_as_numbers = all(looks_numeric(cell) for _, cell in present)
    return not (spelt_as_numbers and any("." in cell for _, cell in present))
