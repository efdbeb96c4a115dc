"""The names of an atlas's regions, in the many layouts that atlases come with.

`--atlas-names` takes any of these, and keeps each name whole, with its spaces and dots:

- A table of numbers and names, such as BIDS `dseg.tsv` or a FreeSurfer colour table. The column of
  labels is the one that holds the atlas's own values, and the header decides between equals.
- Workbench's label list, or the XML file of an FSL atlas.
- One name a line, for the labels 1, 2, ...
"""

import re
from collections.abc import Collection, Sequence
from itertools import dropwhile, takewhile
from xml.etree import ElementTree

from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.names import unquoted
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.cells import find_delimiter, read_body, split_at_spaces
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
    """Read the name of each region, by its label.

    `labels` are the atlas's own values, which tell the column of labels from other numbers. For an
    atlas in two hemispheres, `shifts` are the offsets that a list may have added to them.
    """
    atlas_labels = {label + shift for label in labels for shift in shifts}
    two_hemispheres = len(shifts) > 1
    list_lengths = [max(labels) + shift for shift in shifts]
    has_cells = isinstance(path, InMemory) or check_readable(path).startswith(b"PK\x03\x04")
    lines = [] if has_cells else [line for _, line in read_lines(path)]
    if lines and lines[0].startswith("<"):
        return _from_fsl(path, lines)
    if names := _from_workbench(lines):
        return names
    rows = [[" ".join(cell.split()) for cell in row] for _, row in read_body(path)]
    if has_cells or find_delimiter("\n".join(lines)) is not None:
        names = _from_columns(path, rows, atlas_labels, two_hemispheres)
        # If every name ends in a colour, it was spaces that parted the columns.
        if not all(_COLOURS.search(name) for name in names.values()):
            return names
    lines = lines or [" ".join(row) for row in rows]
    rows = _cut_at_numbers(lines, atlas_labels)
    if names := _from_columns(path, rows, atlas_labels, two_hemispheres):
        return names
    return _in_order(path, [unquoted(line.rstrip(",;")) for line in lines], list_lengths)


def _whole_number(cell: str) -> int | None:
    match = _WHOLE.fullmatch(cell)
    return int(match[1]) if match else None


def _has_no_whole_number(row: Sequence[str]) -> bool:
    return all(_whole_number(cell) is None for cell in row)


def _from_fsl(path: Readable, lines: Sequence[str]) -> dict[int, str]:
    """Read the XML of an FSL atlas.

    The labels of a probabilistic atlas count its volumes, and its summary image adds 1.
    """
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", "\n".join(lines)))
        # Some of FSL's own files spell it "Probabalistic".
        is_probabilistic = folded(root.findtext("header/type", "")).startswith("probab")
        shift = 1 if is_probabilistic else 0
        labels = root.findall("data/label")
        names = {int(label.attrib["index"]) + shift: (label.text or "").strip() for label in labels}
    except (ElementTree.ParseError, KeyError, ValueError):
        names = {}
    if not names:
        raise BootpcaError(f"{path}: not the XML of an FSL atlas. Give numbers and names instead.")
    return names


def _from_workbench(lines: Sequence[str]) -> dict[int, str]:
    """Read Workbench's label list. The result is empty for any other layout.

    Each name has a line, and the next has its key and four numbers for its colour.
    """
    keys = [re.fullmatch(r"(\d+)([\s,;]+[\d.]+){4}", line) for line in lines[1::2]]
    if len(lines) % 2 or not all(keys):
        return {}
    names = (unquoted(line.rstrip(",;")) for line in lines[::2])
    return {int(key[1]): name for key, name in zip(keys, names, strict=True) if key}


def _leading_numbers(words: Sequence[str]) -> int:
    """Count the numbers that come before the first other word."""
    return len(list(takewhile(numbers.looks_numeric, words)))


def _cut_at_numbers(lines: Sequence[str], atlas_labels: Collection[int]) -> Grid:
    """Cut lines into cells: the numbers that all start or end with, and the name between them."""
    rows = [split_at_spaces(line) for line in lines]
    start = next((i for i, row in enumerate(rows) if any(map(numbers.looks_numeric, row))), 0)
    header = rows[start - 1] if start else []
    rows = rows[start:]
    leading = min(min(_leading_numbers(row), len(row) - 1) for row in rows)
    trailing = min(min(_leading_numbers(row[::-1]), len(row) - leading - 1) for row in rows)
    if 0 < trailing < 3 and len(header) != leading + 1 + trailing:
        # Last numbers that are neither colours nor headed may be part of the name, as in "Area 4".
        first_fit = len({_whole_number(row[0]) for row in rows} & set(atlas_labels))
        last_fit = len({_whole_number(row[-1]) for row in rows} & set(atlas_labels))
        names_differ = len({tuple(row[leading:-trailing]) for row in rows}) == len(rows)
        if not (names_differ and last_fit > first_fit):
            trailing = 0
    if start and not leading and not (trailing and start == 1):
        return []  # the lines above are names too
    cells = []
    for row in rows:
        name_end = len(row) - trailing
        cells.append([*row[:leading], " ".join(row[leading:name_end]), *row[name_end:]])
    return [header, *cells] if len(header) == len(cells[0]) else cells


def _header_and_columns(rows: Grid) -> tuple[list[str], list[tuple[str, ...]]]:
    """Part the rows into a heading for each column, which may be empty, and the columns."""
    header = []
    has_header = len(rows) > 1 and _has_no_whole_number(rows[0])
    if has_header:
        header = [folded(cell) for cell in rows[0]]
    rows = list(dropwhile(_has_no_whole_number, rows))
    width = max(map(len, rows), default=0)
    if has_header and len(header) == width - 1:  # R gives its row names no heading
        header.insert(0, "")
    header += [""] * (width - len(header))
    padded = (row + [""] * (width - len(row)) for row in rows)
    return header, list(zip(*padded, strict=True))


def _from_columns(
    path: Readable, rows: Grid, atlas_labels: Collection[int], two_hemispheres: bool
) -> dict[int, str]:
    """Read a column of whole numbers and one of text. The result is empty if either is lacking."""
    header, columns = _header_and_columns(rows)
    candidates: dict[int, list[int]] = {}  # the numbers of each column that may hold the labels
    text_columns = []
    for column, cells in enumerate(columns):
        values = [number for number in map(_whole_number, cells) if number is not None]
        if len(values) == len(cells) and not _OTHER_HEADING.fullmatch(header[column]):
            candidates[column] = _number_through(values) if two_hemispheres else values
        if not all(map(numbers.looks_numeric, cells)):
            text_columns.append(column)
    if not (candidates and text_columns):
        return {}
    headed_as_names = (
        column
        for pattern in _NAME_HEADINGS
        for column in text_columns
        if re.fullmatch(pattern, header[column])
    )
    names = columns[next(headed_as_names, text_columns[0])]
    labels = candidates[_label_column(path, candidates, header, atlas_labels)]
    return {label: name or str(label) for label, name in zip(labels, names, strict=True)}


def _number_through(values: list[int]) -> list[int]:
    """Make numbers that start again once, for the second hemisphere, carry on instead."""
    restart = values.index(values[0], 1) if values.count(values[0]) == 2 else 0
    if min(restart, len(values) - restart) < max(2, len(values) / 3):
        return values
    offset = max(values[:restart]) + 1 - values[0]
    return values[:restart] + [value + offset for value in values[restart:]]


def _label_column(
    path: Readable,
    candidates: dict[int, list[int]],
    header: Sequence[str],
    atlas_labels: Collection[int],
) -> int:
    """Choose the column that has most of the atlas's labels. The header decides between equals."""

    def fit(column: int) -> tuple[int, bool]:
        labels_in_common = len(set(candidates[column]) & set(atlas_labels))
        return labels_in_common, bool(_NUMBER_HEADING.fullmatch(header[column]))

    distinct = [column for column, values in candidates.items() if len(set(values)) == len(values)]
    best = max(distinct, key=fit, default=None)
    if best is None or any(fit(column) > fit(best) for column in candidates):
        raise BootpcaError(f"{path}: a region's number appears twice.")
    if not fit(best)[0]:
        examples = listing(sorted(atlas_labels), 5)
        raise BootpcaError(f"{path}: none of its numbers is in the atlas, which has {examples}.")
    rivals = [
        column
        for column in distinct
        if fit(column) == fit(best) and candidates[column] != candidates[best]
    ]
    if rivals:
        warn(
            f"{path}: columns {best + 1} and {rivals[0] + 1} both fit the atlas's labels, and "
            f"column {best + 1} is used. If that is wrong, remove it."
        )
    return best


def _in_order(path: Readable, names: Sequence[str], lengths: Sequence[int]) -> dict[int, str]:
    """Give the names the labels 1, 2, ... One too many may be a heading or the background."""
    if len(names) - 1 in lengths:
        first = folded(names[0])
        is_heading = any(re.fullmatch(f"({pattern})s?", first) for pattern in _NAME_HEADINGS)
        if is_heading or first in _BACKGROUND:
            names = names[1:]
    if len(names) not in lengths:
        raise BootpcaError(
            f"{path}: has {counted(len(names), 'name')} for the labels 1 to {lengths[0]}. Put each "
            "region's number before its name."
        )
    return dict(enumerate(names, start=1))
