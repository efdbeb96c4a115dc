"""The names of an atlas's regions, in the many layouts that atlases come with.

`--atlas-names` takes any of these, and keeps each name whole, with its spaces and dots:

- A table of numbers and names, such as BIDS `dseg.tsv` or a FreeSurfer colour table. The column of
  labels is the one that holds the atlas's own values, and the header decides between equals.
- Workbench's label list, or the XML file of an FSL atlas.
- One name a line, for the labels 1, 2, ...
"""

import re
from collections.abc import Collection, Sequence
from itertools import dropwhile
from xml.etree import ElementTree

from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.names import unquoted
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.cells import find_delimiter, read_body
from bootpca_cli.io.text import folded, read_lines
from bootpca_cli.messages import warn
from bootpca_cli.paths import InMemory, Readable

_WHOLE = re.compile(r"'?(\d+)(?:[.,]0+)?", re.A)
_COLOURS = re.compile(r"(\s+[\d.]+){3,}$")
_NUMBER_HEADING = re.compile(
    r"#?((roi|region|label|parcel|atlas|voxel)[ _.-]?)?(index|idx|id|label|value|key|code|no\.?"
    r"|num(ber)?|intensity)|roi|region|parcel|#"
)
_OTHER_HEADING = re.compile(r"[rgbaxyz]|red|green|blue|alpha|colou?r.*|size|volume|n?_?voxels")
_NAME_HEADINGS = (r"name", r".*name:?", r"label|region|roi|structure|parcel|area")
_BACKGROUND = ("background", "unknown", "none", "???")

Grid = list[list[str]]


def read_atlas_names(
    path: Readable, labels: Collection[int], shifts: Collection[int] = (0,)
) -> dict[int, str]:
    """`labels` are the atlas's own values, which tell the column of labels from other numbers.

    For hemispheres, `shifts` are all that a list may have added to them.
    """
    present = {label + shift for label in labels for shift in shifts}
    sided, lengths = len(shifts) > 1, [max(labels) + shift for shift in shifts]
    workbook = isinstance(path, InMemory) or check_readable(path).startswith(b"PK\x03\x04")
    lines = [] if workbook else [line for _, line in read_lines(path)]
    if lines and lines[0].startswith("<"):
        return _from_fsl(path, lines)
    if names := _from_workbench(lines):
        return names
    cells = [[" ".join(cell.split()) for cell in row] for _, row in read_body(path)]
    spaced = not workbook and find_delimiter("\n".join(lines)) is None
    names = {} if spaced else _from_columns(path, cells, present, sided)
    if not all(_COLOURS.search(name) for name in names.values()):
        return names
    lines = lines or [" ".join(row) for row in cells]
    return _from_columns(path, _cut_at_numbers(lines, present), present, sided) or _in_order(
        path, [unquoted(line.rstrip(",;")) for line in lines], lengths
    )


def _number(cell: str) -> int | None:
    return int(found[1]) if (found := _WHOLE.fullmatch(cell)) else None


def _from_fsl(path: Readable, lines: Sequence[str]) -> dict[int, str]:
    """The labels of a probabilistic atlas count its volumes, and its summary image adds 1."""
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", "\n".join(lines)))
        shift = folded(root.findtext("header/type", "")).startswith("probabil")
        labels = root.findall("data/label")
        names = {int(label.attrib["index"]) + shift: (label.text or "").strip() for label in labels}
    except (ElementTree.ParseError, KeyError, ValueError):
        names = {}
    if not names:
        raise BootpcaError(f"{path}: not the XML of an FSL atlas. Give numbers and names instead.")
    return names


def _from_workbench(lines: Sequence[str]) -> dict[int, str]:
    """A name on one line, and its key and four numbers for its colour on the next."""
    keys = [re.fullmatch(r"(\d+)([\s,;]+[\d.]+){4}", line) for line in lines[1::2]]
    if len(lines) % 2 or not all(keys):
        return {}
    names = (unquoted(line.rstrip(",;")) for line in lines[::2])
    return {int(key[1]): name for key, name in zip(keys, names, strict=True) if key}


def _cut_at_numbers(lines: Sequence[str], present: Collection[int]) -> Grid:
    """Lines with spaces, as cells: the numbers that all start or end with, and the name between."""
    rows = [[a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)] for line in lines]
    start = next((i for i, row in enumerate(rows) if any(map(numbers.looks_numeric, row))), 0)
    header, rows = rows[start - 1] if start else [], rows[start:]

    def run(words: Sequence[str]) -> int:
        return next(
            (i for i, word in enumerate(words) if not numbers.looks_numeric(word)), len(words)
        )

    lead = min(min(run(row), len(row) - 1) for row in rows)
    tail = min(min(run(row[::-1]), len(row) - lead - 1) for row in rows)
    if 0 < tail < 3 and len(header) != lead + 1 + tail:  # neither colours nor headed: Area 4
        ends = [{_number(row[at]) for row in rows} for at in (0, -1)]
        distinct = len({tuple(row[lead:-tail]) for row in rows}) == len(rows)
        tail *= distinct and len(ends[1] & set(present)) > len(ends[0] & set(present))
    cells = [
        [*row[:lead], " ".join(row[lead : len(row) - tail]), *row[len(row) - tail :]]
        for row in rows
    ]
    if start and not lead and not (tail and start == 1):
        return []  # the lines above are names too
    return [header] * (len(header) == len(cells[0])) + cells


def _from_columns(
    path: Readable, rows: Grid, present: Collection[int], sided: bool
) -> dict[int, str]:
    """Empty unless there is a column of whole numbers and one of text."""
    if not rows:
        return {}
    headed = len(rows) > 1 and all(_number(cell) is None for cell in rows[0])
    header, rows = [folded(cell) for cell in rows[0]] * headed, rows[headed:]
    rows = list(dropwhile(lambda row: all(_number(cell) is None for cell in row), rows))
    width = max(map(len, rows), default=0)
    header = [""] * (headed and len(header) == width - 1) + header  # R's row names
    header += [""] * (width - len(header))
    columns = list(zip(*(row + [""] * (width - len(row)) for row in rows), strict=True))
    whole = {
        i: [number for number in map(_number, cells) if number is not None]
        for i, cells in enumerate(columns)
        if all(_WHOLE.fullmatch(cell) for cell in cells) and not _OTHER_HEADING.fullmatch(header[i])
    }
    if sided:
        whole = {i: _run_on(values) for i, values in whole.items()}
    text = [i for i, cells in enumerate(columns) if not all(map(numbers.looks_numeric, cells))]
    if not (whole and text):
        return {}
    headed_names = (i for form in _NAME_HEADINGS for i in text if re.fullmatch(form, header[i]))
    names = columns[next(headed_names, text[0])]
    labels = whole[_label_column(path, whole, header, present)]
    return {label: name or str(label) for label, name in zip(labels, names, strict=True)}


def _run_on(values: list[int]) -> list[int]:
    """Numbers that start again once, for the second hemisphere, carry on instead."""
    half = values.index(values[0], 1) if values.count(values[0]) == 2 else 0
    if min(half, len(values) - half) < max(2, len(values) / 3):
        return values
    return values[:half] + [value + max(values[:half]) + 1 - values[0] for value in values[half:]]


def _label_column(
    path: Readable, whole: dict[int, list[int]], header: Sequence[str], present: Collection[int]
) -> int:
    def fit(column: int) -> tuple[int, bool]:
        return len(set(whole[column]) & set(present)), bool(
            _NUMBER_HEADING.fullmatch(header[column])
        )

    distinct = [i for i, values in whole.items() if len(set(values)) == len(values)]
    best = max(distinct, key=fit, default=None)
    if best is None or any(fit(i) > fit(best) for i in whole):
        raise BootpcaError(f"{path}: a region's number appears twice.")
    if not fit(best)[0]:
        raise BootpcaError(
            f"{path}: none of its numbers is in the atlas, which has {listing(sorted(present), 5)}."
        )
    if rivals := [i for i in distinct if fit(i) == fit(best) and whole[i] != whole[best]]:
        warn(
            f"{path}: columns {best + 1} and {rivals[0] + 1} both fit the atlas's labels, and "
            f"column {best + 1} is used. If that is wrong, remove it."
        )
    return best


def _in_order(path: Readable, names: Sequence[str], lengths: Sequence[int]) -> dict[int, str]:
    if len(names) - 1 in lengths and (
        (first := folded(names[0])) in _BACKGROUND
        or any(re.fullmatch(f"({form})s?", first) for form in _NAME_HEADINGS)
    ):
        names = names[1:]
    if len(names) not in lengths:
        raise BootpcaError(
            f"{path}: has {counted(len(names), 'name')} for the labels 1 to {lengths[0]}. Put each "
            "region's number before its name."
        )
    return dict(enumerate(names, start=1))
