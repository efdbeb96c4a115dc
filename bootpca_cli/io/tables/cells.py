"""Cuts a text file or workbook into rows of cells, and finds where its table lies."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.tsv import unguarded
from bootpca_cli.io.text import read_text
from bootpca_cli.messages import note
from bootpca_cli.paths import InMemory, Readable

Rows = list[tuple[int, list[str]]]  # (line number, cells)

_DELIMITERS = ("\t", ";", ",", "|", None)


def _split(text: str, delimiter: str | None) -> Rows:
    if delimiter is None:
        words = (re.findall(r'"([^"]*)"|(\S+)', line) for line in text.split("\n"))
        return [
            (i, [quoted or bare for quoted, bare in row]) for i, row in enumerate(words, start=1)
        ]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _stripped(cell: str) -> str:
    return cell if isinstance(cell, numbers.Typed) else unguarded(cell.strip())


def _filled(rows: Rows) -> Rows:
    trimmed = ((line, [_stripped(cell) for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in trimmed if any(cells)]


def _delimiter_score(text: str, delimiter: str | None) -> float:
    try:
        rows = [cells for _, cells in _filled(_split(text, delimiter))]
    except csv.Error:  # the wrong one leaves a wide line as one cell, longer than csv allows
        return 0
    if not rows:
        return 0
    if delimiter is None:  # one word at the top is the name of a single column
        if len(rows[-1]) > 1 and all(
            numbers.looks_numeric(cell) and cell[-1] != "," for cell in rows[-1]
        ):
            return 0.75 * (len(rows[0]) > 1)  # so any commas in the rows are decimal
        return 0.45 * (len(rows[0]) > 1) * sum(len(cells) > 1 for cells in rows) / len(rows)
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if delimiter != ",":
        return (width > 1) * count / len(rows)
    decimals = all(numbers.looks_numeric(",".join(cells)) for cells in rows[1:])
    one_column = width == 1 or (width == 2 and len(rows[0]) == 1 and decimals)
    return 0.7 * (not one_column) * count / len(rows)


def find_delimiter(text: str) -> str | None:
    """The one that cuts most lines into equally many cells; None for runs of spaces.

    Commas and spaces count for less, since cells often hold them.
    """
    start = "\n".join([line for line in text.split("\n") if line.strip() and line[0] != "#"][:200])
    scores = {delimiter: _delimiter_score(start, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return best if scores[best] > 0.3 else "\t"


def _workbook_cell(value: object) -> str:
    if isinstance(value, float):
        return numbers.Typed.of(value)
    return "" if value is None else str(value)


def _workbook_rows(path: Path) -> Rows:
    """Those of the first visible sheet that holds a table."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except Exception as error:
        raise BootpcaError(f"{path}: not a readable xlsx workbook ({error}).") from None
    sheets: dict[str, Rows] = {}
    for sheet in book.worksheets:
        text = ([_workbook_cell(cell) for cell in row] for row in sheet.values)
        if sheet.sheet_state == "visible" and (rows := _filled(list(enumerate(text, start=1)))):
            sheets[sheet.title] = rows

    def holds_a_table(title: str) -> bool:
        return sum(sum(map(bool, cells)) > 1 for _, cells in sheets[title]) > 1

    title = max(sheets, key=holds_a_table, default="")
    if len(sheets) > 1:
        note(f"{path} has several sheets; '{title}' was read.")
    return sheets.get(title, [])


def read_vest(path: Path) -> Rows | None:
    """The rows of an FSL design matrix, contrast or group file; None for any other file."""
    start = check_readable(path)
    if start.startswith((b"MATLAB", b"PK")) or not (
        path.suffix.lower() in (".mat", ".con", ".grp") or re.search(rb"(?m)^\W*/[A-Z]", start)
    ):
        return None
    text = read_text(path)
    head, *marked = re.split(r"(?m)^[ \t]*/Matrix\b", text, maxsplit=1)
    if not marked:
        return None
    rows = [row for row in _filled(_split(text, None)) if row[0] > head.count("\n") + 1]
    widths = {len(cells) for _, cells in rows}
    found = {"Points": {len(rows)}, "Contrasts": {len(rows)}, "Waves": widths}
    declared = re.findall(r"^/Num(Waves|Points|Contrasts)\s+(\d+)", head, re.M)
    if len(widths) != 1 or any(found[name] != {int(count)} for name, count in declared):
        raise BootpcaError(f"{path}: its matrix has not the size that its /Num lines declare.")
    return rows


def _fsgd_rows(path: Path, text: str) -> Rows:
    """The subjects of a FreeSurfer group descriptor file, under a header."""
    lines = _filled(_split(re.sub(r"(?m)(^|\s)#.*", r"\1", text), None))
    declared = [words for _, words in lines if words[0].lower() in ("variables", "variable")]
    variables = [word for words in declared for word in words[1:]]
    inputs = [(line, words[1:]) for line, words in lines if words[0].lower() == "input"]
    if odd := [line for line, words in inputs if len(words) != 2 + len(variables)]:
        raise BootpcaError(
            f"{path}: line {listing(odd)} does not have a subject, a class and the "
            f"{counted(len(variables), 'variable')} that the file declares."
        )
    return [(lines[0][0], ["subject", "class", *variables]), *inputs]


def read_body(path: Readable) -> Rows:
    """The rows of a file without its titles, or those of a table in memory as they are."""
    if isinstance(path, InMemory):
        return list(path.value.as_written)
    return body(path, read_rows(path))


def read_rows(path: Path) -> Rows:
    """The rows that hold anything."""
    start = check_readable(path)
    if start.startswith(b"PK\x03\x04"):
        return _workbook_rows(path)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"MATLAB")):
        raise BootpcaError(
            f"{path}: old Excel and MATLAB files are not read. Save it as xlsx or CSV."
        )
    text = read_text(path)
    if re.search(r"(?im)^[ \t]*GroupDescriptorFile\b", text[:10_000]):
        return _fsgd_rows(path, text)
    try:
        declared = re.match(r'"?sep=(.)"?\n', text, re.I)
        delimiter = declared[1] if declared else find_delimiter(text)
        rows = _filled(_split(text, delimiter))[bool(declared) :]
    except csv.Error as error:
        raise BootpcaError(f"{path}: not a table ({error}). Look for an unclosed quote.") from None
    return rows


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
