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


class Digits(Label):
    """Text that spells a whole number, in a column that a data frame does not call categorical."""


@dataclass(frozen=True)
class Table:
    """The cells of a table as text, with what is needed to read them and to say where they are."""

    source: str
    names: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file; 0 if joined or transposed
    decimal_comma: bool | None  # as the numeric columns have it; None if they do not settle it
    # Whether each column's own cells have decimal commas. HDF5 files store it under this name.
    marks: list[bool | None] = field(default_factory=list)
    key: str = ""  # the column that --id-column names, or BY_ORDER
    categorical: frozenset[str] = frozenset()  # the columns that a data frame declares to be so

    @classmethod
    def headed(cls, names: Sequence[str], source: str = "") -> "Table":
        """Make a table with no rows, for finding columns by name."""
        return cls(source, list(names), [], [], False)

    def declaring(self, categorical: Collection[str]) -> "Table":
        """Return the same table, with these columns categorical as a data frame had them."""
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
        """Say whether a column has decimal commas, by its own cells or else by the other columns.

        None means that nothing settles it.
        """
        by_own_cells = self.marks[column] if self.marks else None
        return self.decimal_comma if by_own_cells is None else by_own_cells

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(self.names):
            positions[column_key(name)].append(column)
        return positions

    def has(self, name: str) -> bool:
        """Say whether a column has this name, whatever its case."""
        return column_key(name) in self._positions

    def find(self, name: str) -> int:
        """Find the one column of this name. Its case matters only if several would fit."""
        in_any_case = self._positions.get(column_key(name), [])
        columns = [column for column in in_any_case if self.names[column] == name] or in_any_case
        if len(columns) != 1:
            fault = "several columns" if columns else "no column"
            raise BootpcaError(
                f"{self.source} has {fault} named '{name}'. Its columns: {listing(self.names, 40)}."
            )
        return columns[0]

    def cells(self, column: int) -> list[str]:
        """Return a new list of a column's cells."""
        return [row[column] for row in self.rows]

    def cells_with_points(self, column: int) -> list[str]:
        """Return its cells, with numbers spelt so that they can join those of another table."""
        cells = self.cells(column)
        if self.mark(column) is False or self.numeric_share(column) < 1:
            return cells
        values = self.numbers_with_gaps(column).tolist()
        return [
            cell if cell.isdigit() or is_missing(cell) else repr(value)
            for cell, value in zip(cells, values, strict=True)
        ]

    def on_lines(self, rows: Sequence[int]) -> str:
        """Say where rows are, for a message, as in " (lines 3, 5)". It is empty if unknown."""
        lines = [self.lines[row] for row in rows if self.lines[row]]
        return f" ({self._place(lines)})" if lines else ""

    def _place(self, lines: Sequence[int]) -> str:
        """Name lines as in "lines 3, 5", or for a data frame "rows 1, 3", counted from 0."""
        noun = "line"
        if is_in_memory(self.source):
            noun = "row"
            lines = [line - FIRST_ROW_LINE for line in lines]
        return f"{noun}{'s' if len(lines) > 1 else ''} {listing(lines)}"

    def take(self, rows: Sequence[int]) -> "Table":
        """Return a table of these rows, in this order."""
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def numeric_share(self, column: int) -> float:
        """Return the share that look like numbers, of the first cells that are not missing."""
        if self.names[column] in self.categorical:
            return 0
        filled = (row[column] for row in self.rows if not _MISSING.fullmatch(row[column]))
        present = list(islice(filled, _CELLS_JUDGED))
        return sum(map(numbers.looks_numeric, present)) / max(len(present), 1)

    def _refuse_cells(
        self, column: int, bad: Sequence[bool], fault: str, labels: Sequence[str] | None
    ) -> None:
        """Raise an error if any cell is `bad`. They are listed in place of the {} in `fault`."""
        cells = [self._cite(row, column, labels) for row in range(len(self.rows)) if bad[row]]
        if cells:
            raise BootpcaError(
                f"{self.source}: column '{self.names[column]}' "
                + fault.replace("{}", listing(cells), 1)
            )

    def _cite(self, row: int, column: int, labels: Sequence[str] | None) -> str:
        """Quote a cell after its line and its row's label, as far as those are known."""
        if line := self.lines[row]:
            where = self._place([line])
            if labels:
                where += f" ({labels[row]})"
        else:
            where = labels[row] if labels else self.rows[row][0]
        return f"{where}: '{self.rows[row][column]}'"

    def complete(self, column: int, labels: Sequence[str] | None = None) -> list[str]:
        """Return a column's cells, and refuse a missing one. `labels` name the rows in errors."""
        cells = self.cells(column)
        fault = "has missing values at {}. Fill them in."
        if labels:
            fault += (
                " Or leave them out: with --drop-missing, or where a command lacks that, with "
                f"--where '{self.names[column]}!=n/a' in `svd` or `run`."
            )
        if any(is_missing(cell) for cell in cells if not cell[:1].isdigit()):
            self._refuse_cells(column, [is_missing(cell) for cell in cells], fault, labels)
        return cells

    def numbers(self, column: int, labels: Sequence[str] | None = None) -> Array:
        """Read a column as numbers. Yes and No are 1 and 0, and a bound such as 89+ is 89."""
        cells = self.complete(column, labels)
        if all(cell.lower() in YES_OR_NO for cell in cells):
            return np.array([float(YES_OR_NO[cell.lower()]) for cell in cells])
        comma = self.mark(column)
        if comma is None:
            self._refuse_ambiguous(column, cells, labels)
        elif self.marks and self.marks[column] is None:
            self._warn_of_thousands(column, "." if comma else ",")
        values = np.array(numbers.parse_all(cells, bool(comma)))
        for row in np.flatnonzero(np.isnan(values)):
            if bound := _BOUND.fullmatch(cells[row]):
                values[row] = numbers.parse(bound[1] or bound[2], bool(comma))
                warn(
                    f"{self.source}: {cells[row]} in column '{self.names[column]}' was read as "
                    f"{values[row]:g}. If that will not do, leave those rows out with --where."
                )
        bad = ~np.isfinite(values)
        if bad.any():
            self._refuse_cells(column, list(bad), "is not a number at {}. Correct it.", labels)
        return values

    def _refuse_ambiguous(
        self, column: int, cells: Sequence[str], labels: Sequence[str] | None
    ) -> None:
        """Refuse a number such as 1,234, and one such as 1.234 if there is also one like 987."""
        fault = (
            "is ambiguous at {}: the mark may be for decimals or thousands. Remove it, or "
            "add a digit."
        )
        with_comma = [numbers.is_ambiguous(cell, ",") for cell in cells]
        self._refuse_cells(column, with_comma, fault, labels)
        with_point = [numbers.is_ambiguous(cell, ".") for cell in cells]
        if any(with_point) and any(cell.isdigit() and len(cell) == 3 for cell in cells):
            self._refuse_cells(column, with_point, fault, labels)

    def _warn_of_thousands(self, column: int, mark: str) -> None:
        doubtful = (cell for cell in self.cells(column) if numbers.is_ambiguous(cell, mark))
        if cell := next(doubtful, None):
            warn(
                f"{self.source}: {cell} in column '{self.names[column]}' was read as "
                f"{cell.replace(mark, '')}, going by the decimal mark of the other columns."
            )

    def numbers_with_gaps(self, column: int, labels: Sequence[str] | None = None) -> Array:
        """Read a column as `numbers` does, but with NaN for its gaps."""
        cells = self.cells(column)
        present = [
            row for row, cell in enumerate(cells) if cell[:1].isdigit() or not is_missing(cell)
        ]
        if len(present) == len(cells):
            return self.numbers(column, labels)
        values = np.full(len(cells), np.nan)
        values[present] = self.take(present).numbers(
            column, labels and [labels[i] for i in present]
        )
        return values

    def numbers_if_any(self, column: int) -> Array | None:
        """Read a column with NaN for its gaps, or give None unless the rest are plain numbers."""
        if not all(numbers.looks_numeric(cell) or is_missing(cell) for cell in self.cells(column)):
            return None
        try:
            return self.numbers_with_gaps(column)
        except BootpcaError:
            return None

    def levels(self, column: int, labels: Sequence[str] | None = None) -> list[str]:
        """Read a column as categories. Those that a data frame tells apart are never merged."""
        cells = self.complete(column, labels)
        levels = [as_level(cell) for cell in cells]
        merges_labels = self.names[column] in self.categorical and len({*levels}) < len({*cells})
        return cells if merges_labels else levels

    def codes(self, name: str, labels: Sequence[str]) -> Array:
        """Number a column's categories from 0, in order of first appearance."""
        levels = self.levels(self.find(name), labels)
        code_of = {level: code for code, level in enumerate(dict.fromkeys(levels))}
        return np.array([code_of[level] for level in levels])


def column_key(name: str) -> str:
    """Return the form in which columns' names are compared: one case, with _ for spaces."""
    return re.sub(r"[\s_]+", "_", folded(name))


def as_level(cell: str) -> str:
    """Read a cell as a category: case and spacing do not matter, and 1.0 is 1."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", folded(cell))


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty or spells a missing value, as n/a and NaN do."""
    return not isinstance(cell, Label) and bool(_MISSING.fullmatch(cell))


def is_unnamed(names: Sequence[str]) -> bool:
    """Say whether these are the names 1, 2, ... of columns that had no headings."""
    return all(name == str(number) for number, name in enumerate(names, start=1))


def read_table(
    path: Readable,
    matrix: bool = False,
    header: bool | None = None,
    id_column: str | None = None,
    transpose: bool = False,
) -> Table:
    """Read a table from a file, or take one that is in memory.

    If `header` is None, the first row is judged, and in a `matrix` even numbers may be a header.
    Without one, the columns are named 1, 2, ... `id_column` becomes the key, if the table has it.
    """
    table: Table
    if isinstance(path, InMemory):
        table = _transposed_table(path.value) if transpose else path.value
    else:
        table = _read(path, matrix, header, transpose)
    if id_column and table.has(id_column):
        return replace(table, key=table.names[table.find(id_column)])
    return replace(table, key=BY_ORDER) if id_column == BY_ORDER else table


def _read(path: Path, matrix: bool, header: bool | None, transpose: bool) -> Table:
    rows = read_vest(path)
    if rows and not transpose:
        return _fsl_table(path, rows)
    rows = rows or body(path, read_rows(path))
    if transpose:
        rows = _transposed(rows)
    if header is None:
        all_words = not any(map(numbers.looks_numeric, rows[0][1]))
        header = all_words or _has_header(path, rows, matrix)
    if header:
        names, rows = _split_header(path, rows)
    else:
        names = [str(i + 1) for i in range(len(rows[0][1]))]
    if not rows:
        raise BootpcaError(f"{path}: the table has a header and no rows.")
    if too_long := [line for line, cells in rows if any(cells[len(names) :])]:
        raise BootpcaError(
            f"{path}: line {listing(too_long)} has more cells than the {len(names)} columns. Quote "
            "cells that hold the separator."
        )
    padded = [(cells + [""] * len(names))[: len(names)] for _, cells in rows]
    names = [" ".join(name.split()) or f"column{i + 1}" for i, name in enumerate(names)]
    lines = [0 if transpose else line for line, _ in rows]
    return with_decimal_marks(Table(printable(str(path)), names, padded, lines, None))


def _fsl_table(path: Path, rows: Rows) -> Table:
    """Make a table of an FSL matrix. Its columns are ev1, ev2, ..., or `group` in a .grp file."""
    names = [f"ev{i + 1}" for i in range(len(rows[0][1]))]
    if path.suffix.lower() == ".grp" and len(names) == 1:
        names = ["group"]
    lines, cells = map(list, zip(*rows, strict=True))
    return Table(printable(str(path)), names, cells, lines, decimal_comma=False)


def _split_header(path: Path, rows: Rows) -> tuple[list[str], Rows]:
    """Part the columns' names from the rows below, and drop any row that repeats them."""
    (_, names), *rows = rows
    names = [name.shown if isinstance(name, numbers.Typed) else name for name in names]
    if _has_row_names(path, names, rows):
        names = ["", *names]
    if repeated := [str(line) for line, cells in rows if cells == names]:
        note(f"{path}: passed over the repeated header on line {listing(repeated)}.")
        rows = [(line, cells) for line, cells in rows if cells != names]
    return names, rows


def _transposed_table(table: Table) -> Table:
    """Transpose a table in memory. Its first column gives the new headings, if it holds labels."""
    rows = table.as_written
    if table.numeric_share(0) >= 0.5 and heading(table.names[0]) is not Heading.UNNAMED:
        rows = [(0, [str(number), *cells]) for number, (_, cells) in enumerate(rows)]
    (_, names), *turned = _transposed(rows)
    cells = [row for _, row in turned]
    return Table(table.source, ["id", *names[1:]], cells, [0] * len(cells), decimal_comma=False)


def _transposed(rows: Rows) -> Rows:
    """Transpose the rows of a file. The new rows are numbered by the file's columns."""
    grid = [cells for _, cells in rows]
    if len(grid) > 1 and all(len(cells) == len(grid[0]) + 1 for cells in grid[1:]):  # as from R
        grid[0] = ["", *grid[0]]
    if not grid[0][0] or heading(grid[0][0]) is Heading.VARIABLE:  # it will head the people
        grid[0] = ["id", *grid[0][1:]]
    return [(i, list(cells)) for i, cells in enumerate(zip_longest(*grid, fillvalue=""), start=1)]


def _has_row_names(path: Path, names: list[str], rows: Rows) -> bool:
    """Say whether the rows start with names as R writes them.

    R gives them no heading, so each row is a cell longer than the header. They never repeat.
    """
    firsts = {cells[0] for _, cells in rows if len(cells) == len(names) + 1}
    if not rows or len(firsts) < len(rows):
        return False
    if heading(names[0]).names_rows and not all(map(str.isdecimal, firsts)):
        warn(
            f"{path}: the header is a cell short, so '{names[0]}' was taken to head the second "
            "column. If it heads the first, name the last column."
        )
    return True


def with_decimal_marks(table: Table) -> Table:
    """Return the table with the decimal mark of each column worked out, and that of the whole.

    Only columns that are wholly numbers speak for the others, and only if they agree.
    """
    columns = range(len(table.names))
    marks = [numbers.decimal_comma(row[column] for row in table.rows) for column in columns]
    votes = {
        mark
        for column, mark in enumerate(marks)
        if mark is not None and table.numeric_share(column) == 1
    }
    return replace(table, decimal_comma=votes.pop() if len(votes) == 1 else None, marks=marks)


def _has_header(path: Path, rows: Rows, matrix: bool) -> bool:
    """Say whether a first row with numbers names the columns. In a matrix, they may be times."""
    line, first = rows[0]
    second = rows[1][1] if len(rows) > 1 else first
    kind = heading(first[0])
    if len(first) != len(second) or kind.names_rows or kind is Heading.VARIABLE:
        return True
    numeric = [numbers.looks_numeric(cell) for cell in first]
    for cell, is_number, below in zip(first, numeric, second, strict=True):
        if not (is_number or is_missing(cell)) and numbers.looks_numeric(below):
            return True
    values = np.array([numbers.parse(cell, False) for cell in compress(first, numeric)])
    values_below = np.array([numbers.parse(cell, False) for cell in compress(second, numeric)])
    steps = np.diff(values)
    evenly_spaced = len(steps) >= 2 and np.allclose(steps, steps[0], rtol=1e-2)
    whole_above_fractions = len(steps) >= 1 and not (values % 1).any() and (values_below % 1).any()
    rise_as_headings = bool((steps > 0).all() and (evenly_spaced or whole_above_fractions))
    guessed = matrix and (not first[0] or rise_as_headings)
    if guessed:
        warn(
            f"{path}: the numbers on line {line} were taken as the columns' names. If they are "
            "data, add --no-header."
        )
    return guessed
