"""What counts as a difference between two texts, numbers, arrays, tables or records.

Each comparer takes the earlier value and then the present one, and yields a line for each
difference. All that is ignored on purpose is named at the top of this file.
"""

import difflib
import itertools
import json
import math
import re

import numpy as np

TOLERANCE = 1e-5  # relative; maps are summed in single precision, in an order that may change
# A gap below this is rounding, as between two correlations that are 0 by construction. It is not
# allowed for in a column of p values, which are rightly that small.
ROUNDING_OF_ZERO = 1e-13
P_VALUES = re.compile(r"(.*_)?p(_.*)?")

# Only the presence of these keys is compared. They hold the time, the versions, or a digest of the
# source or of bytes that are themselves compared, within the tolerance.
VOLATILE_KEYS = re.compile(r"created|source_id|origin|data_checksums|gram_checksums|\w*content_id")
# Only the names under these keys are compared: the values are checksums and the files' times.
VOLATILE_ENTRIES = ("checksums", "inputs", "versions")
# The same things where they stand in a text, and the signs of life of a stage that runs long.
VOLATILE_TEXT = [
    (r"(?<=bootpca[ =])\d+\.\d+\.\d+(?:[.+]?\w+)*", "<version>"),
    (r"\d{4}-\d\d-\d\dT[\d:+]+|(?<=· )\d{4}-\d\d-\d\d", "<time>"),
    (r"(?m)^(source_id|\w*content_id): +\w+$", r"\1: <digest>"),
    (r"/[^\s'\"]*/differences/outputs-\w+", "<outputs>"),
    (r"(?<= object at )0x[0-9a-f]+", "<address>"),
    (r"(?m)^.* \d+ s so far\.\n", ""),
]
_CONTEXT_WORDS = 5
_LONGEST_QUOTE = 240


def steady(text):
    """The text without what must differ from one run to the next."""
    for pattern, replacement in VOLATILE_TEXT:
        text = re.sub(pattern, replacement, text)
    return text


def under(label, lines):
    return (f"{label}: {line}" for line in lines)


def _quoted(value):
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…"


def compare_names(earlier, now, noun):
    """Names that only one side has."""
    yield from (f"{noun} {name} is gone" for name in earlier if name not in now)
    yield from (f"{noun} {name} is new" for name in now if name not in earlier)


def compare_texts(earlier, now):
    """Line by line. A changed line is shown by its changed words, as `[old -> new]`."""
    earlier_lines = steady(earlier).split("\n")
    now_lines = steady(now).split("\n")
    matcher = difflib.SequenceMatcher(None, earlier_lines, now_lines, autojunk=False)
    for change, start, end, now_start, now_end in matcher.get_opcodes():
        if change == "equal":
            continue
        old_lines = earlier_lines[start:end]
        new_lines = now_lines[now_start:now_end]
        if len(old_lines) == len(new_lines):
            for old, new in zip(old_lines, new_lines, strict=True):
                yield from _changed_words(old.split(" "), new.split(" "))
        else:
            yield from (f"line gone: {_quoted(line)}" for line in old_lines)
            yield from (f"line new: {_quoted(line)}" for line in new_lines)


def _changed_words(old, new):
    matcher = difflib.SequenceMatcher(None, old, new, autojunk=False)
    for group in matcher.get_grouped_opcodes(_CONTEXT_WORDS):
        parts = []
        for change, start, end, new_start, new_end in group:
            was = " ".join(old[start:end])
            becomes = " ".join(new[new_start:new_end])
            parts.append(was if change == "equal" else f"[{was} -> {becomes}]")
        yield " ".join(parts)


def _close(earlier, now, tolerance):
    if math.isnan(earlier) or math.isnan(now):
        return math.isnan(earlier) and math.isnan(now)
    return math.isclose(earlier, now, rel_tol=tolerance)


def compare_arrays(earlier, now, tolerance):
    """Whole numbers must be equal. Others may differ by the tolerance times their size.

    A value near zero is the difference of larger ones, and has their rounding. So no value's size
    is taken as less than the median of those that are not zero.
    """
    if earlier.dtype != now.dtype:
        yield f"data type {earlier.dtype} -> {now.dtype}"
    if earlier.shape != now.shape:
        yield f"shape {earlier.shape} -> {now.shape}"
        return
    if earlier.dtype.kind == now.dtype.kind == "f":
        moved = np.isnan(earlier) != np.isnan(now)
        if moved.any():
            yield f"{moved.sum():,} of {moved.size:,} values are NaN on one side only"
        sizes = np.abs(earlier[np.isfinite(earlier) & (earlier != 0)])
        floor = max(tolerance * np.median(sizes) if sizes.size else 0, ROUNDING_OF_ZERO)
        differs = ~moved & ~np.isclose(now, earlier, tolerance, floor, equal_nan=True)
    else:
        differs = np.asarray(earlier != now)
    if differs.any():
        places = np.argwhere(differs)
        with np.errstate(invalid="ignore"):
            gaps = np.abs(earlier[differs].astype(float) - now[differs])
        place = tuple(places[gaps.argmax()].tolist())
        yield (
            f"{len(places):,} of {differs.size:,} values differ, most at {place}: "
            f"{earlier[place].item():.9g} -> {now[place].item():.9g}"
        )


def _same_cell(earlier, now, tolerance, floor):
    """A cell may differ by rounding, but not in how it is written, as 007 does from 7."""
    if steady(earlier) == steady(now):
        return True
    try:
        numbers = float(earlier), float(now)
    except ValueError:
        return False
    is_whole = earlier.lstrip("-").isdigit() or now.lstrip("-").isdigit()
    if is_whole or (numbers[0] == numbers[1] != 0):
        return False
    return math.isclose(*numbers, rel_tol=tolerance, abs_tol=floor)


def compare_tables(earlier, now, tolerance):
    """Two texts of tab-separated cells under a header, with one line for each changed column."""
    earlier_header, *earlier_rows = _rows(earlier)
    now_header, *now_rows = _rows(now)
    yield from compare_names(earlier_header, now_header, "column")
    earlier_order = [name for name in earlier_header if name in now_header]
    now_order = [name for name in now_header if name in earlier_header]
    if earlier_order != now_order:
        reordered = compare_texts(" ".join(earlier_order), " ".join(now_order))
        yield from under("order of columns", reordered)
    if len(earlier_rows) != len(now_rows):
        yield f"{len(earlier_rows) + 1} lines -> {len(now_rows) + 1}"
        return
    if ragged := [row for row in now_rows if len(row) != len(now_header)]:
        yield f"a row has {len(ragged[0])} cells, and the header {len(now_header)}"
    earlier_columns = _columns(earlier_header, earlier_rows)
    now_columns = _columns(now_header, now_rows)
    for key, earlier_cells in earlier_columns.items():
        cells = zip(earlier_cells, now_columns.get(key, earlier_cells), strict=True)
        floor = 0 if P_VALUES.fullmatch(key[0]) else ROUNDING_OF_ZERO
        changed = [
            (line, old, new)
            for line, (old, new) in enumerate(cells, start=2)
            if old != new and not _same_cell(old, new, tolerance, floor)
        ]
        if changed:
            line, old, new = changed[0]
            others = f", and {len(changed) - 1:,} more cells" if changed[1:] else ""
            yield f"column {key[0]}, line {line}: {_quoted(old)} -> {_quoted(new)}{others}"


def _rows(table):
    return [line.split("\t") for line in table.removesuffix("\n").split("\n")]


def _columns(header, rows):
    """Each column's cells, by its name and by how many before it have that name."""
    columns = itertools.zip_longest(header, *rows, fillvalue="")
    return {
        (name, header[:place].count(name)): cells for place, (name, *cells) in enumerate(columns)
    }


def compare_records(earlier, now, tolerance):
    """Nested dicts and lists of texts, numbers and arrays, key by key."""
    if type(earlier) is not type(now):
        yield f"{_quoted(earlier)} -> {_quoted(now)}"
    elif isinstance(earlier, dict):
        yield from _compare_dicts(earlier, now, tolerance)
    elif isinstance(earlier, np.ndarray):
        yield from compare_arrays(earlier, now, tolerance)
    elif isinstance(earlier, list) and len(earlier) == len(now):
        for place, (old, new) in enumerate(zip(earlier, now, strict=True)):
            yield from under(f"[{place}]", compare_records(old, new, tolerance))
    elif isinstance(earlier, list):
        yield f"{len(earlier)} entries -> {len(now)}"
        if all(isinstance(entry, str) for entry in earlier + now):
            yield from compare_texts("\n".join(earlier), "\n".join(now))
    elif isinstance(earlier, str):
        yield from compare_texts(earlier, now)
    elif not (_close(earlier, now, tolerance) if isinstance(earlier, float) else earlier == now):
        yield f"{_quoted(earlier)} -> {_quoted(now)}"


def _compare_dicts(earlier, now, tolerance):
    earlier = {steady(key): value for key, value in earlier.items()}
    now = {steady(key): value for key, value in now.items()}
    yield from compare_names(earlier, now, "key")
    for key, old in earlier.items():
        if key not in now or VOLATILE_KEYS.fullmatch(key):
            continue
        if key in VOLATILE_ENTRIES and isinstance(old, dict) and isinstance(now[key], dict):
            yield from under(
                key, compare_names([*map(steady, old)], [*map(steady, now[key])], "key")
            )
        else:
            yield from under(key, compare_records(old, now[key], tolerance))


def parsed(text):
    """The record that a text holds as JSON, or else the text."""
    try:
        return json.loads(text) if text.startswith(("{", "[")) else text
    except ValueError:
        return text
