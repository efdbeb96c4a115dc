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


def split_at_spaces(line: str) -> list[str]:
    """Cut a line at runs of spaces, except between double quotes."""
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]


def _split(text: str, delimiter: str | None) -> Rows:
    if delimiter is None:
        return list(enumerate(map(split_at_spaces, text.split("\n")), start=1))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _stripped(cell: str) -> str:
    return cell if isinstance(cell, numbers.Typed) else unguarded(cell.strip())


def _filled(rows: Rows) -> Rows:
    """Trim the cells, and keep the rows that hold anything."""
    trimmed = ((line, [_stripped(cell) for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in trimmed if any(cells)]


def _count_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _delimiter_score(text: str, delimiter: str | None) -> float:
    """Rate from 0 to 1 how well a delimiter cuts the text into a table."""
    try:
        rows = [cells for _, cells in _filled(_split(text, delimiter))]
    except csv.Error:  # the wrong one leaves a wide line as one cell, longer than csv allows
        return 0
    if not rows:
        return 0
    if delimiter is None:
        return _spaces_score(rows)
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if width == 1:
        return 0
    if delimiter != ",":
        return count / len(rows)
    one_heading = width == 2 and len(rows[0]) == 1
    if one_heading and all(numbers.looks_numeric(",".join(cells)) for cells in rows[1:]):
        return 0  # it is a single column with decimal commas
    return 0.7 * count / len(rows)


def _spaces_score(rows: list[list[str]]) -> float:
    if len(rows[0]) <= 1:  # one word at the top is the name of a single column
        return 0
    last = rows[-1]
    if len(last) > 1 and all(numbers.looks_numeric(cell) and cell[-1] != "," for cell in last):
        return 0.75  # this beats commas, so any in the rows are decimal
    return 0.45 * sum(len(cells) > 1 for cells in rows) / len(rows)


def find_delimiter(text: str) -> str | None:
    """Find the delimiter that cuts most lines into equally many cells. None means runs of spaces.

    Commas and spaces count for less, since cells often hold them.
    """
    lines = [line for line in text.split("\n") if line.strip() and line[0] != "#"]
    start = "\n".join(lines[:200])
    scores = {delimiter: _delimiter_score(start, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return best if scores[best] > 0.3 else "\t"


def _workbook_cell(value: object) -> str:
    if isinstance(value, float):
        return numbers.Typed.of(value)
    return "" if value is None else str(value)


def _workbook_rows(path: Path) -> Rows:
    """Read the rows of the first visible sheet that holds a table."""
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
        return sum(_count_filled(cells) > 1 for _, cells in sheets[title]) > 1

    title = max(sheets, key=holds_a_table, default="")
    if len(sheets) > 1:
        note(f"{path} has several sheets; '{title}' was read.")
    return sheets.get(title, [])


def read_vest(path: Path) -> Rows | None:
    """Read the rows of an FSL design matrix, contrast or group file. Any other file gives None."""
    start = check_readable(path)
    if start.startswith((b"MATLAB", b"PK")):
        return None
    has_fsl_suffix = path.suffix.lower() in (".mat", ".con", ".grp")
    if not (has_fsl_suffix or re.search(rb"(?m)^\W*/[A-Z]", start)):
        return None
    text = read_text(path)
    head, *matrix = re.split(r"(?m)^[ \t]*/Matrix\b", text, maxsplit=1)
    if not matrix:
        return None
    matrix_line = head.count("\n") + 1
    rows = [(line, cells) for line, cells in _filled(_split(text, None)) if line > matrix_line]
    widths = {len(cells) for _, cells in rows}
    sizes = {"Points": {len(rows)}, "Contrasts": {len(rows)}, "Waves": widths}
    declared = re.findall(r"^/Num(Waves|Points|Contrasts)\s+(\d+)", head, re.M)
    if len(widths) != 1 or any(sizes[name] != {int(count)} for name, count in declared):
        raise BootpcaError(f"{path}: its matrix has not the size that its /Num lines declare.")
    return rows


def _fsgd_rows(path: Path, text: str) -> Rows:
    """Read the subjects of a FreeSurfer group descriptor file, and put a header above them."""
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
    """Read the rows of a file without its titles, or those of a table in memory as they are."""
    if isinstance(path, InMemory):
        return list(path.value.as_written)
    return body(path, read_rows(path))


def read_rows(path: Path) -> Rows:
    """Read the rows that hold anything, from a workbook, an FSGD file or delimited text."""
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
        if declared := re.match(r'"?sep=(.)"?\n', text, re.I):  # Excel's line for the delimiter
            return _filled(_split(text, declared[1]))[1:]
        return _filled(_split(text, find_delimiter(text)))
    except csv.Error as error:
        raise BootpcaError(f"{path}: not a table ({error}). Look for an unclosed quote.") from None


def _is_title(cells: list[str], usual: int) -> bool:
    """Say whether a row is a title or comment, in a table whose rows fill `usual` cells."""
    filled = _count_filled(cells)
    if cells[0].startswith("#") and (filled != usual or cells[0].startswith("# ")):
        return True
    only_first_cell = filled == 1 < usual and bool(cells[0])
    is_short = (filled < usual - 1 or only_first_cell) and filled <= max(2, usual // 2)
    return is_short and not all(numbers.looks_numeric(cell) for cell in cells if cell)


def body(path: Path, rows: Rows) -> Rows:
    """Keep the rows from the first full one on, without titles, comments or empty columns."""
    if not rows:
        raise BootpcaError(f"{path}: the table is empty.")
    usual = Counter(_count_filled(cells) for _, cells in rows).most_common(1)[0][0]
    first = next((i for i, (_, cells) in enumerate(rows) if not _is_title(cells, usual)), 0)
    if titles := [str(line) for line, _ in rows[:first]]:
        note(f"{path}: passed over the title on line {listing(titles)}.")
    comments = {
        line
        for line, cells in rows[first:]
        if cells[0].startswith("#") and _count_filled(cells) != usual
    }
    if comments:
        note(f"{path}: passed over the comment on line {listing(sorted(comments))}.")
    rows = [(line, cells) for line, cells in rows[first:] if line not in comments]
    width = max(len(cells) for _, cells in rows)
    used = [i for i in range(width) if any(cells[i] for _, cells in rows if i < len(cells))]
    return [(line, [cells[i] for i in used if i < len(cells)]) for line, cells in rows]
