"""A table of named columns, and its cells as numbers or categories."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, islice, zip_longest
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.cells import Rows, body, read_rows, read_vest
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.io.text import folded, printable
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import InMemory, Readable, is_in_memory

BY_ORDER = "none"  # as --id-column: no column identifies the rows
YES_OR_NO = {"yes": "1", "y": "1", "true": "1", "no": "0", "n": "0", "false": "0"}
_BOUND = re.compile(r"[<>≤≥]=?\s*([\d.,]+)|([\d.,]+)\s*\+")  # as BIDS caps ages at 89+
_CELLS_JUDGED = 500  # of a long column, to tell numbers from text
_MISSING = re.compile(r"|#?n/?a|<na>|nan|null|#null!|#div/0!|[.?]|--?", re.I)
FIRST_ROW_LINE = 2  # the rows of a data frame count as if they followed a header


class Label(str):
    """A cell that a data frame declares to be text, so that NA or - in it is no missing value."""


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file; 0 if joined or transposed
    decimal_comma: bool | None  # as the numeric columns have it; None if they do not settle it
    marks: list[bool | None] = field(default_factory=list)  # the same, by each column's own cells
    key: str = ""  # the column that --id-column names, or BY_ORDER
    categorical: frozenset[str] = frozenset()  # the columns that a data frame declares to be so

    @classmethod
    def headed(cls, names: Sequence[str], source: str = "") -> "Table":
        """With no rows, for finding columns by name."""
        return cls(source, list(names), [], [], False)

    def declaring(self, categorical: Collection[str]) -> "Table":
        """The same table, with these columns as a data frame had declared them."""
        if not categorical:
            return self
        declared = [name in categorical for name in self.names]
        rows = [
            [
                Label(cell) if is_label and cell != MISSING else cell
                for cell, is_label in zip(row, declared, strict=True)
            ]
            for row in self.rows
        ]
        return replace(self, rows=rows, categorical=frozenset(categorical))

    @property
    def as_written(self) -> Rows:
        """The numbered rows, below any header, for the readers of lists and of region names."""
        rows = list(zip(self.lines, self.rows, strict=True))
        return rows if is_unnamed(self.names) else [(1, self.names), *rows]

    def mark(self, column: int) -> bool | None:
        own = self.marks[column] if self.marks else None
        return self.decimal_comma if own is None else own

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(self.names):
            found[column_key(name)].append(column)
        return found

    def has(self, name: str) -> bool:
        return column_key(name) in self._positions

    def find(self, name: str) -> int:
        """A column's position, whatever the case of its name."""
        found = self._positions.get(column_key(name), [])
        found = [i for i in found if self.names[i] == name] or found
        if len(found) != 1:
            fault = "several columns" if found else "no column"
            raise BootpcaError(
                f"{self.source} has {fault} named '{name}'. Its columns: {listing(self.names, 40)}."
            )
        return found[0]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def on_lines(self, rows: Sequence[int]) -> str:
        """For a message, as in " (lines 3, 5)"."""
        lines = [self.lines[row] for row in rows if self.lines[row]]
        return f" ({self._place(lines)})" if lines else ""

    def _place(self, lines: Sequence[int]) -> str:
        """As in "lines 3, 5", or for a data frame "rows 1, 3", counted from 0."""
        noun = "line"
        if is_in_memory(self.source):
            noun = "row"
            lines = [line - FIRST_ROW_LINE for line in lines]
        return f"{noun}{'s' if len(lines) > 1 else ''} {listing(lines)}"

    def take(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def numeric_share(self, column: int) -> float:
        """Of the cells that are not missing, the share that look like numbers."""
        if self.names[column] in self.categorical:
            return 0
        filled = (row[column] for row in self.rows if not _MISSING.fullmatch(row[column]))
        present = list(islice(filled, _CELLS_JUDGED))
        return sum(map(numbers.looks_numeric, present)) / max(len(present), 1)

    def _require(
        self, column: int, bad: Sequence[bool], fault: str, labels: Sequence[str] | None
    ) -> None:
        places = [
            self._place([line]) + (f" ({labels[i]})" if labels else "") + f": '{row[column]}'"
            if line
            else f"{labels[i] if labels else row[0]}: '{row[column]}'"
            for i, (line, row) in enumerate(zip(self.lines, self.rows, strict=True))
            if bad[i]
        ]
        if places:
            raise BootpcaError(
                f"{self.source}: column '{self.names[column]}' "
                + fault.replace("{}", listing(places), 1)
            )

    def complete(self, column: int, labels: Sequence[str] | None = None) -> list[str]:
        cells = self.cells(column)
        fault = "has missing values at {}. Fill them in."
        if labels:
            fault += (
                " Or leave them out when `svd` or `run` reads the data: with --drop-missing if it "
                f"uses the column, and otherwise with --where '{self.names[column]}!=n/a'. "
                "Any --missing goes there too."
            )
        if any(is_missing(cell) for cell in cells if not cell[:1].isdigit()):
            self._require(column, [is_missing(cell) for cell in cells], fault, labels)
        return cells

    def numbers(self, column: int, labels: Sequence[str] | None = None) -> Array:
        """Yes and No are 1 and 0, and a bound such as 89+ is its number."""
        cells = self.complete(column, labels)
        if all(cell.lower() in YES_OR_NO for cell in cells):
            return np.array([float(YES_OR_NO[cell.lower()]) for cell in cells])
        comma = self.mark(column)
        if comma is not None and self.marks and self.marks[column] is None:
            self._warn_of_thousands(column, "." if comma else ",")
        if comma is None:
            fault = (
                "is ambiguous at {}: the mark may be for decimals or thousands. Remove it, or "
                "add a digit."
            )
            self._require(
                column, [numbers.is_ambiguous(cell, ",") for cell in cells], fault, labels
            )
            dotted = [numbers.is_ambiguous(cell, ".") for cell in cells]
            if any(dotted) and any(cell.isdigit() and len(cell) == 3 for cell in cells):
                self._require(column, dotted, fault, labels)  # as in 987 and 1.234
        values = np.array(numbers.parse_all(cells, bool(comma)))
        for row in np.flatnonzero(np.isnan(values)):
            if bound := _BOUND.fullmatch(cells[row]):
                values[row] = numbers.parse(bound[1] or bound[2], bool(comma))
                warn(
                    f"{self.source}: {cells[row]} in column '{self.names[column]}' was read as "
                    f"{values[row]:g}. If that will not do, leave those rows out with --where."
                )
        if (bad := ~np.isfinite(values)).any():
            self._require(column, list(bad), "is not a number at {}. Correct it.", labels)
        return values

    def _warn_of_thousands(self, column: int, mark: str) -> None:
        doubtful = (cell for cell in self.cells(column) if numbers.is_ambiguous(cell, mark))
        if cell := next(doubtful, None):
            warn(
                f"{self.source}: {cell} in column '{self.names[column]}' was read as "
                f"{cell.replace(mark, '')}, going by the decimal mark of the other columns."
            )

    def numbers_if_any(self, column: int) -> Array | None:
        """With NaN for what is missing; None unless every other cell is plainly a number."""
        present = [row for row, cell in enumerate(self.cells(column)) if not is_missing(cell)]
        values = np.full(len(self.rows), np.nan)
        if not all(numbers.looks_numeric(self.rows[row][column]) for row in present):
            return None
        try:
            values[present] = self.take(present).numbers(column)
        except BootpcaError:
            return None
        return values

    def levels(self, column: int, labels: Sequence[str] | None = None) -> list[str]:
        """Cells as categories. Those that a data frame tells apart are never taken for one."""
        cells = self.complete(column, labels)
        levels = [as_level(cell) for cell in cells]
        merges_labels = self.names[column] in self.categorical and len({*levels}) < len({*cells})
        return cells if merges_labels else levels

    def codes(self, name: str, labels: Sequence[str]) -> Array:
        """A column's categories as numbers from 0, in order of first appearance."""
        seen: dict[str, int] = {}
        return np.array(
            [seen.setdefault(level, len(seen)) for level in self.levels(self.find(name), labels)]
        )


def column_key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", folded(name))


def as_level(cell: str) -> str:
    """A cell as a category: case and spacing do not matter, and 1.0 is 1."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", folded(cell))


def is_missing(cell: str) -> bool:
    return not isinstance(cell, Label) and bool(_MISSING.fullmatch(cell))


def is_unnamed(names: Sequence[str]) -> bool:
    """Whether these are the names 1, 2, ... of columns that had no headings."""
    return all(name == str(number) for number, name in enumerate(names, start=1))


def read_table(
    path: Readable,
    matrix: bool = False,
    header: bool | None = None,
    id_column: str | None = None,
    transpose: bool = False,
) -> Table:
    """Without a header, columns are named 1, 2, ... A `matrix` is less sure to have one."""
    table: Table
    if isinstance(path, InMemory):
        table = _turned(path.value) if transpose else path.value
    else:
        table = _read(path, matrix, header, transpose)
    if id_column and table.has(id_column):
        return replace(table, key=table.names[table.find(id_column)])
    return replace(table, key=BY_ORDER) if id_column == BY_ORDER else table


def _read(path: Path, matrix: bool, header: bool | None, transpose: bool) -> Table:
    if (rows := read_vest(path)) and not transpose:
        names = [f"ev{i + 1}" for i in range(len(rows[0][1]))]
        grouping = path.suffix.lower() == ".grp" and len(names) == 1
        lines, cells = map(list, zip(*rows, strict=True))
        return Table(printable(str(path)), ["group"] if grouping else names, cells, lines, False)
    rows = rows or body(path, read_rows(path))
    if transpose:
        rows = _transposed(rows)
    if header is None:
        all_words = not any(map(numbers.looks_numeric, rows[0][1]))
        header = all_words or _has_header(path, rows, matrix)
    if header:
        (_, names), *rows = rows
        names = [name.shown if isinstance(name, numbers.Typed) else name for name in names]
        if _has_row_names(path, names, rows):
            names = ["", *names]
        if repeated := [str(line) for line, cells in rows if cells == names]:
            note(f"{path}: passed over the repeated header on line {listing(repeated)}.")
            rows = [(line, cells) for line, cells in rows if cells != names]
    else:
        names = [str(i + 1) for i in range(len(rows[0][1]))]
    if not rows:
        raise BootpcaError(f"{path}: the table has a header and no rows.")
    if long := [line for line, cells in rows if any(cells[len(names) :])]:
        raise BootpcaError(
            f"{path}: line {listing(long)} has more cells than the {len(names)} columns. Quote "
            "cells that hold the separator."
        )
    padded = [(cells + [""] * len(names))[: len(names)] for _, cells in rows]
    names = [" ".join(name.split()) or f"column{i + 1}" for i, name in enumerate(names)]
    lines = [0 if transpose else line for line, _ in rows]
    return with_marks(Table(printable(str(path)), names, padded, lines, None))


def _turned(table: Table) -> Table:
    """Transpose a table in memory. Its first column gives the new headings, if it holds labels."""
    rows = table.as_written
    if table.numeric_share(0) >= 0.5 and heading(table.names[0]) is not Heading.UNNAMED:
        rows = [(0, [str(number), *cells]) for number, (_, cells) in enumerate(rows)]
    (_, names), *turned = _transposed(rows)
    cells = [row for _, row in turned]
    return Table(table.source, ["id", *names[1:]], cells, [0] * len(cells), decimal_comma=False)


def _transposed(rows: Rows) -> Rows:
    """Its "lines" are the file's columns."""
    grid = [cells for _, cells in rows]
    if len(grid) > 1 and all(len(cells) == len(grid[0]) + 1 for cells in grid[1:]):  # as from R
        grid[0] = ["", *grid[0]]
    if not grid[0][0] or heading(grid[0][0]) is Heading.VARIABLE:  # it will head the people
        grid[0] = ["id", *grid[0][1:]]
    return [(i, list(cells)) for i, cells in enumerate(zip_longest(*grid, fillvalue=""), start=1)]


def _has_row_names(path: Path, names: list[str], rows: Rows) -> bool:
    """R gives them no heading, so each row is a cell longer than the header. They never repeat."""
    firsts = {cells[0] for _, cells in rows if len(cells) == len(names) + 1}
    if not rows or len(firsts) < len(rows):
        return False
    if heading(names[0]).names_rows and not all(map(str.isdecimal, firsts)):
        warn(
            f"{path}: the header is a cell short, so '{names[0]}' was taken to head the second "
            "column. If it heads the first, name the last column."
        )
    return True


def with_marks(table: Table) -> Table:
    """Only columns that are wholly numbers speak for the others, and only if they agree."""
    columns = range(len(table.names))
    marks = [numbers.decimal_comma(row[i] for row in table.rows) for i in columns]
    agreed = {marks[i] for i in columns if marks[i] is not None and table.numeric_share(i) == 1}
    return replace(table, decimal_comma=agreed.pop() if len(agreed) == 1 else None, marks=marks)


def _has_header(path: Path, rows: Rows, matrix: bool) -> bool:
    """Whether a first row with numbers names the columns. In a matrix, they may be times."""
    (line, first), second = rows[0], rows[min(1, len(rows) - 1)][1]
    kind = heading(first[0])
    if len(first) != len(second) or kind.names_rows or kind is Heading.VARIABLE:
        return True
    numeric = [numbers.looks_numeric(cell) for cell in first]
    for cell, number, below in zip(first, numeric, second, strict=True):
        if not (number or is_missing(cell)) and numbers.looks_numeric(below):
            return True
    values, following = (
        np.array([numbers.parse(cell, False) for cell in compress(row, numeric)])
        for row in (first, second)
    )
    steps = np.diff(values)
    even = len(steps) >= 2 and np.allclose(steps, steps[0], rtol=1e-2)
    whole = len(steps) >= 1 and not (values % 1).any() and (following % 1).any()
    guessed = matrix and (not first[0] or bool((steps > 0).all() and (even or whole)))
    if guessed:
        warn(
            f"{path}: the numbers on line {line} were taken as the columns' names. If they are "
            "data, add --no-header."
        )
    return guessed
