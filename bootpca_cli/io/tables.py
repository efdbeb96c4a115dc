"""Tables as people save them: TSV, CSV, xlsx and FSL's text matrices, read into cells of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io import numbers
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.text import folded, printable, read_text
from bootpca_cli.messages import note, warn

Rows = list[tuple[int, list[str]]]  # (line number, cells)

IDENTIFIER = re.compile(
    r"(participant|subject|subj|sub|patient)[ _]?(id)?|(e|r|pt)?id|label|name|rownames"
    r"|measure:.*|[lr]h\.aparc.*"  # FreeSurfer's tables
)
_DELIMITERS = ("\t", ";", ",", "|", None)
_MISSING = {
    "",
    "n/a",
    "na",
    "nan",
    "#n/a",
    "null",
    ".",
    "?",
    "-",
    "--",
    "<na>",
    "#null!",
    "#div/0!",
}


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file
    decimal_comma: bool | None  # None where nothing in the file settles it

    def find(self, name: str) -> int:
        """A column's position, whatever the case of its name."""
        found = [i for i, own in enumerate(self.names) if own == name]
        found = found or [i for i, own in enumerate(self.names) if _key(own) == _key(name)]
        if len(found) != 1:
            fault = "several columns" if found else "no column"
            raise BootpcaError(
                f"{self.source} has {fault} named '{name}'. Its columns: {listing(self.names, 40)}."
            )
        return found[0]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def take(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def numeric_share(self, column: int) -> float:
        """Of the cells that are not missing, the share that look like numbers."""
        present = [cell for cell in self.cells(column) if not is_missing(cell)]
        return sum(map(numbers.looks_numeric, present)) / max(len(present), 1)

    def _require(
        self, column: int, bad: Sequence[bool], fault: str, labels: Sequence[str] | None
    ) -> None:
        places = [
            f"line {self.lines[i]}"
            + (f" ({labels[i]})" if labels else "")
            + f": '{self.rows[i][column]}'"
            for i in range(len(bad))
            if bad[i]
        ]
        if places:
            raise BootpcaError(
                f"{self.source}: column '{self.names[column]}' " + fault.format(listing(places))
            )

    def complete(self, column: int, labels: Sequence[str] | None = None) -> list[str]:
        cells = self.cells(column)
        fault = "has missing values at {}. Fill them in, or leave those rows' data out."
        self._require(column, [is_missing(cell) for cell in cells], fault, labels)
        return cells

    def numbers(self, column: int, labels: Sequence[str] | None = None) -> Array:
        cells = self.complete(column, labels)
        if self.decimal_comma is None:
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
        values = np.array([numbers.parse(cell, bool(self.decimal_comma)) for cell in cells])
        self._require(
            column, list(~np.isfinite(values)), "is not a number at {}. Correct it.", labels
        )
        return values

    def levels(self, column: int, labels: Sequence[str] | None = None) -> list[str]:
        """Cells as categories: case and spacing do not matter, and 1.0 is 1."""
        return [
            re.sub(r"^(\d+)[.,]0$", r"\1", folded(cell)) for cell in self.complete(column, labels)
        ]

    def codes(self, name: str, labels: Sequence[str]) -> Array:
        """A column's categories as numbers from 0, in order of first appearance."""
        seen: dict[str, int] = {}
        return np.array(
            [seen.setdefault(level, len(seen)) for level in self.levels(self.find(name), labels)]
        )


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", folded(name))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _split(text: str, delimiter: str | None) -> Rows:
    if delimiter is None:
        words = (re.findall(r'"([^"]*)"|(\S+)', line) for line in text.split("\n"))
        return [
            (i, [quoted or bare for quoted, bare in row]) for i, row in enumerate(words, start=1)
        ]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _filled(rows: Rows) -> Rows:
    trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in trimmed if any(cells)]


def _delimiter_score(text: str, delimiter: str | None) -> float:
    rows = [cells for _, cells in _filled(_split(text, delimiter))]
    if not rows:
        return 0
    if delimiter is None:  # one word at the top is the name of a single column
        if len(rows[-1]) > 1 and all(numbers.looks_numeric(cell) for cell in rows[-1]):
            return 0.75 * (len(rows[0]) > 1)  # so any commas in the rows are decimal
        return 0.45 * (len(rows[0]) > 1) * sum(len(cells) > 1 for cells in rows) / len(rows)
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if delimiter != ",":
        return (width > 1) * count / len(rows)
    decimals = all(numbers.looks_numeric(",".join(cells)) for cells in rows[1:])
    one_column = width == 1 or (width == 2 and len(rows[0]) == 1 and decimals)
    return 0.7 * (not one_column) * count / len(rows)


def _delimiter(text: str) -> str | None:
    """The one that cuts most lines into equally many cells; None for runs of spaces.

    Commas and spaces count for less, since cells often hold them.
    """
    start = "\n".join([line for line in text.split("\n") if line.strip() and line[0] != "#"][:200])
    scores = {delimiter: _delimiter_score(start, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return best if scores[best] > 0.3 else "\t"


def _workbook_rows(path: Path) -> Rows:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except Exception as error:
        raise BootpcaError(f"{path}: not a readable xlsx workbook ({error}).") from None
    sheets = {
        sheet.title: _filled(
            [
                (i, ["" if cell is None else str(cell) for cell in row])
                for i, row in enumerate(sheet.values, start=1)
            ]
        )
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }
    filled = [title for title, rows in sheets.items() if rows]
    if not filled:
        return []
    title = next(
        (
            title
            for title in filled
            if sum(sum(map(bool, cells)) > 1 for _, cells in sheets[title]) > 1
        ),
        filled[0],
    )
    if len(filled) > 1:
        note(f"{path} has several sheets; '{title}' was read.")
    return sheets[title]


def _vest_table(path: Path, text: str) -> Table:
    head, _, _ = text.partition("/Matrix")
    rows = [
        (line, cells) for line, cells in _filled(_split(text, None)) if line > head.count("\n") + 1
    ]
    declared = dict(re.findall(r"^/(NumWaves|NumPoints)\s+(\d+)", head, re.M))
    width = int(declared.get("NumWaves", len(rows[0][1]) if rows else 0))
    if int(declared.get("NumPoints", len(rows))) != len(rows) or {
        len(cells) for _, cells in rows
    } != {width}:
        raise BootpcaError(
            f"{path}: its matrix does not have the /NumPoints rows and /NumWaves columns that it "
            "declares."
        )
    names = (
        ["group"]
        if path.suffix.lower() == ".grp" and width == 1
        else [f"ev{i + 1}" for i in range(width)]
    )
    return Table(
        printable(str(path)), names, [cells for _, cells in rows], [line for line, _ in rows], False
    )


def read_rows(path: Path) -> tuple[Rows, bool | None]:
    """The rows that hold anything, and whether numbers have decimal commas (None: unsettled)."""
    start = check_readable(path)
    if start.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(path)
        return rows, numbers.decimal_comma(cell for _, cells in rows for cell in cells)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"MATLAB")):
        raise BootpcaError(
            f"{path}: old Excel and MATLAB files are not read. Save it as xlsx or CSV."
        )
    text = read_text(path)
    try:
        declared = re.match(r'"?sep=(.)"?\n', text, re.I)
        delimiter = declared[1] if declared else _delimiter(text)
        rows = _filled(_split(text, delimiter))[bool(declared) :]
    except csv.Error as error:
        raise BootpcaError(f"{path}: not a table ({error}). Look for an unclosed quote.") from None
    return rows, numbers.decimal_comma(cell for _, cells in rows for cell in cells)


def body(path: Path, rows: Rows) -> Rows:
    """The rows from the first full one on, without titles above them or empty columns."""
    if not rows:
        raise BootpcaError(f"{path}: the table is empty.")
    usual = Counter(sum(map(bool, cells)) for _, cells in rows).most_common(1)[0][0]

    def is_title(cells: list[str]) -> bool:
        filled = sum(map(bool, cells))
        comment = cells[0].startswith("#") and (filled != usual or cells[0].startswith("# "))
        short = filled < usual - 1 or (filled == 1 < usual and bool(cells[0]))
        return comment or (
            short
            and not all(numbers.looks_numeric(cell) for cell in cells if cell)
            and filled <= max(2, usual // 2)
        )

    first = next((i for i, (_, cells) in enumerate(rows) if not is_title(cells)), 0)
    if titles := [str(line) for line, _ in rows[:first]]:
        note(f"{path}: passed over the title on line {listing(titles)}.")
    comments = {
        line
        for line, cells in rows[first:]
        if cells[0].startswith("#") and is_title(cells) and sum(map(bool, cells)) != usual
    }
    if comments:
        note(f"{path}: passed over the comment on line {listing(sorted(comments))}.")
    rows = [(line, cells) for line, cells in rows[first:] if line not in comments]
    width = max(len(cells) for _, cells in rows)
    used = [i for i in range(width) if any(cells[i] for _, cells in rows if i < len(cells))]
    return [(line, [cells[i] for i in used if i < len(cells)]) for line, cells in rows]


def read_table(path: Path, matrix: bool = False, header: bool | None = None) -> Table:
    """Without a header, columns are named 1, 2, ... A `matrix` is less sure to have one."""
    if re.match(rb"(\xef\xbb\xbf)?\s*[/%]", check_readable(path)) or path.suffix.lower() in (
        ".mat",
        ".grp",
    ):
        text = "" if check_readable(path).startswith(b"MATLAB") else read_text(path)
        if "/Matrix" in text:
            return _vest_table(path, text)
    found, decimal_comma = read_rows(path)
    rows = body(path, found)
    if header is None:
        header = (
            _has_header(path, rows) if matrix else not all(map(numbers.looks_numeric, rows[0][1]))
        )
    if header:
        (_, names), *rows = rows
        if rows and all(len(cells) == len(names) + 1 for _, cells in rows):
            names = ["", *names]  # R leaves its row names without a heading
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
    return Table(printable(str(path)), names, padded, [line for line, _ in rows], decimal_comma)


def _has_header(path: Path, rows: Rows) -> bool:
    """Whether a matrix's first row names its columns. Numbers can be names, such as times."""
    (line, first), second = rows[0], rows[min(1, len(rows) - 1)][1]
    if len(first) != len(second) or IDENTIFIER.fullmatch(folded(first[0])):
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
    guessed = not first[0] or bool((steps > 0).all() and (even or whole))
    if guessed:
        warn(
            f"{path}: the numbers on line {line} were taken as the columns' names. If they are "
            "data, add --no-header."
        )
    return guessed
