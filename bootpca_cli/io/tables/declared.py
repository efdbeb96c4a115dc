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
from bootpca_cli.io.tables.table import Table, is_missing, with_marks
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.io.text import folded
from bootpca_cli.messages import note, warn

_WITH_UNIT = re.compile(r"([+-]?[\d.,]*\d)\s*([^\d\s.,+-]\D*)")


@dataclass(frozen=True)
class Declared:
    missing: Sequence[object] = ()  # each a code, or COLUMN=CODE
    numeric: Sequence[str] = ()

    @property
    def codes(self) -> list[tuple[str, str]]:
        """(columns, code), with "" for every column."""
        parts = (str(item).rpartition("=") for item in self.missing)
        return [(name.strip(), code.strip()) for name, _, code in parts]

    def require(self, *tables: Table | None) -> None:
        """Some table must have each column that is named."""
        given = [table for table in tables if table]
        if not given and (self.missing or self.numeric):
            raise UsageError("--missing and --numeric are for --table or --matrix, not for voxels.")
        for name in [*self.numeric, *(name for name, _ in self.codes if name)]:
            if not any(fitting_columns(table, name) for table in given):
                named_columns(given[0], [name])

    def about(self, names: Sequence[str]) -> "Declared":
        """Less what it says of other columns than these."""
        table, pairs = Table.headed(names), zip(self.missing, self.codes, strict=True)
        return Declared(
            [item for item, (name, _) in pairs if fitting_columns(table, name or "*")],
            [name for name in self.numeric if fitting_columns(table, name)],
        )

    def settled(self, table: Table) -> set[int]:
        """The columns that are said to be measurements."""
        return {column for name in self.numeric for column in fitting_columns(table, name)}

    def on_table(self, table: Table) -> Table:
        if not (self.missing or self.numeric):
            return table
        columns = [table.cells(column) for column in range(len(table.names))]
        for column in self.settled(table):
            columns[column] = without_unit(columns[column]) or columns[column]
        marked: dict[int, None] = {}
        ordinary: list[str] = []
        for name, code in self.codes:
            for column in fitting_columns(table, name or "*"):
                cells, number = columns[column], numbers.parse(code, False)
                values = np.array(numbers.parse_all(cells, bool(table.mark(column))))
                found = (values == number) | np.array([folded(c) == folded(code) for c in cells])
                if found.any():
                    marked[column] = None
                    columns[column] = [MISSING if found[i] else own for i, own in enumerate(cells)]
                    if not name and _is_ordinary(number, values[~found]):
                        ordinary.append(f"{table.names[column]} ({code})")
        if marked:
            note(
                f"{table.source}: --missing applies in {listing([table.names[i] for i in marked])}."
            )
        if ordinary:
            warn(
                f"{table.source}: --missing also takes out ordinary values of {listing(ordinary)}. "
                "To keep them, give each code with its column, as in --missing COLUMN=CODE."
            )
        rows = [list(row) for row in zip(*columns, strict=True)]
        amounts = {table.names[column] for column in self.settled(table)}
        return with_marks(replace(table, rows=rows, categorical=table.categorical - amounts))

    def on_array(self, values: Array, headings: Table) -> Array:
        """The codes become NaN."""
        for name, code in self.codes:
            found = values == numbers.parse(code, False)
            if name:
                found &= np.isin(np.arange(values.shape[1]), fitting_columns(headings, name))
            values = np.where(found, np.nan, values) if found.any() else values
        return values


def _is_ordinary(code: float, others: Array) -> bool:
    """Whether it lies within the middle of the others, and not merely between other codes."""
    known = others[np.isfinite(others)]
    return bool(min(np.sum(known < code), np.sum(known > code)) > len(known) / 10)


def without_unit(cells: Sequence[str]) -> list[str] | None:
    """The numbers of cells such as "34 years", if those with a unit all have the same one."""
    found = [_WITH_UNIT.fullmatch(cell) for cell in cells]
    bare = [own[1] if own else cell for own, cell in zip(found, cells, strict=True)]
    one_unit = len({folded(own[2]) for own in found if own}) == 1
    return (
        bare if one_unit and all(numbers.looks_numeric(c) or is_missing(c) for c in bare) else None
    )
