"""Applies what --missing and --numeric say of a table's cells, as soon as it is read.

`--missing -9999,refused` reads those cells as `n/a` in every column but the identifiers, and
`--missing age=999` in one. It acts before `--where` and `--drop-missing`, and `project` keeps to
the sample's codes.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError, listing
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.columns import fitting_columns, named_columns
from bootpca_cli.io.tables.table import Table, is_missing, with_decimal_marks
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.io.text import folded
from bootpca_cli.messages import note, warn

_WITH_UNIT = re.compile(r"([+-]?[\d.,]*\d)\s*([^\d\s.,+-]\D*)")


@dataclass(frozen=True)
class Declared:
    """What --missing and --numeric say of the cells."""

    missing: Sequence[object] = ()  # each a code, or COLUMN=CODE
    numeric: Sequence[str] = ()

    @property
    def codes(self) -> list[tuple[str, str]]:
        """The missing codes as (columns, code), where "" stands for every column."""
        parts = (str(item).rpartition("=") for item in self.missing)
        return [(name.strip(), code.strip()) for name, _, code in parts]

    def require(self, *tables: Table | None) -> None:
        """Refuse a column that is named, but is in none of the tables."""
        present = [table for table in tables if table]
        if not present and (self.missing or self.numeric):
            raise UsageError("--missing and --numeric are for --table or --matrix, not for voxels.")
        for name in [*self.numeric, *(name for name, _ in self.codes if name)]:
            if not any(fitting_columns(table, name) for table in present):
                named_columns(present[0], [name])  # this raises the error that lists the columns

    def about(self, names: Sequence[str]) -> "Declared":
        """Keep only what is said of the columns with these names."""
        table = Table.headed(names)
        pairs = zip(self.missing, self.codes, strict=True)
        return Declared(
            [item for item, (name, _) in pairs if fitting_columns(table, name or "*")],
            [name for name in self.numeric if fitting_columns(table, name)],
        )

    def settled(self, table: Table) -> set[int]:
        """Find the columns that --numeric says are measurements."""
        return {column for name in self.numeric for column in fitting_columns(table, name)}

    def on_table(self, table: Table) -> Table:
        """Return the table with n/a for the missing codes, and no units in the numeric columns."""
        if not (self.missing or self.numeric):
            return table
        columns = [table.cells(column) for column in range(len(table.names))]
        for column in self.settled(table):
            columns[column] = without_unit(columns[column]) or columns[column]
        self._replace_codes(table, columns)
        rows = [list(row) for row in zip(*columns, strict=True)]
        amounts = {table.names[column] for column in self.settled(table)}
        categorical = table.categorical - amounts
        return with_decimal_marks(replace(table, rows=rows, categorical=categorical))

    def _replace_codes(self, table: Table, columns: list[list[str]]) -> None:
        """Put n/a for each missing code in `columns`, the table's cells, and say where."""
        changed: dict[int, None] = {}  # an ordered set
        ordinary: list[str] = []
        for name, code in self.codes:
            number = numbers.parse(code, comma=False)
            for column in fitting_columns(table, name or "*"):
                cells = columns[column]
                values = np.array(numbers.parse_all(cells, bool(table.mark(column))))
                same_text = np.array([folded(cell) == folded(code) for cell in cells])
                is_code = (values == number) | same_text
                if not is_code.any():
                    continue
                changed[column] = None
                columns[column] = [MISSING if is_code[i] else cell for i, cell in enumerate(cells)]
                if not name and _is_ordinary(number, values[~is_code]):
                    ordinary.append(f"{table.names[column]} ({code})")
        if changed:
            names = [table.names[column] for column in changed]
            note(f"{table.source}: --missing applies in {listing(names)}.")
        if ordinary:
            warn(
                f"{table.source}: --missing also takes out ordinary values of {listing(ordinary)}. "
                "To keep them, give each code with its column, as in --missing COLUMN=CODE."
            )

    def on_array(self, values: Array, headings: Table) -> Array:
        """Return the values (n, p) with NaN for the missing codes. `headings` names the columns."""
        for name, code in self.codes:
            is_code = values == numbers.parse(code, comma=False)
            if name:
                is_code &= np.isin(np.arange(values.shape[1]), fitting_columns(headings, name))
            if is_code.any():
                values = np.where(is_code, np.nan, values)
        return values


def _is_ordinary(code: float, others: Array) -> bool:
    """Say whether a code lies amid the other values, and not merely between other codes."""
    known = others[np.isfinite(others)]
    return bool(min(np.sum(known < code), np.sum(known > code)) > len(known) / 10)


def without_unit(cells: Sequence[str]) -> list[str] | None:
    """Strip the unit from cells such as "34 years". Give None unless all are numbers of one unit.

    A cell may also be missing, or a bare number.
    """
    matches = [_WITH_UNIT.fullmatch(cell) for cell in cells]
    bare = [match[1] if match else cell for match, cell in zip(matches, cells, strict=True)]
    units = {folded(match[2]) for match in matches if match}
    if len(units) == 1 and all(numbers.looks_numeric(cell) or is_missing(cell) for cell in bare):
        return bare
    return None
