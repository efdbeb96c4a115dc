"""Finds each image's row in a table: by file name, by participant, or else by order.

1. By a column of file names. The name as it was typed comes first, and a row with the volume's
   selector before one for the whole file. Failing that, case and extensions are ignored, and
   folders count only as far as they are needed to tell files apart.
2. By the identifiers, or any column that names the images, found whole in the path, after any
   prefix that all files share: `sub-1` never matches `sub-10`. The longest label wins, whatever
   characters it has. Case, separators and padding may differ (`AB_007` matches `ab7`), unless that
   would merge two participants. Several images may share a row; `session` and `run` columns choose
   among a participant's rows, and so does any column of words that tell their files apart.
3. Otherwise by order. That is a warning if a column looks like identifiers, or if the files are not
   in their natural order, as when a pattern puts `s10` before `s2`. `--id-column none` asks for the
   order, and confirms it.

`readings.py` decides among the columns that name the images.

A 4D file takes one row for all its volumes, or one for each. An image with no row is an error, and
a row with no image is a warning.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise

from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.id_columns import identifiers
from bootpca_cli.io.tables.readings import Candidates, Reading, choose_reading, numbered
from bootpca_cli.io.tables.table import BY_ORDER, Table
from bootpca_cli.io.text import folded, natural
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import is_in_memory


def match_rows(
    table: Table,
    files: Sequence[str],
    labels: Sequence[str],
    left_out: Collection[int] = (),
    may_lack: bool = False,
    failing: Callable[[], Collection[int]] = tuple,
) -> list[int | None]:
    """Find each image's row, or None for an image that needs none and is given none.

    Images that are `left_out` need no row, nor does any if they `may_lack` one. Where there are too
    many rows, `failing` is called for those that fail a condition, and they are passed over.
    """
    reading = choose_reading(table, files, labels, left_out)
    if reading is None:
        return _by_order(table, files, labels, left_out, failing)
    if not (may_lack and reading.images_named):
        _refuse_images_without_rows(reading, files, left_out)
    candidates = _same_session(table, files, reading.rows)
    candidates = _told_apart(table, files, candidates)
    chosen: list[int | None] = [None] * len(files)
    failed_rows: Collection[int] = ()
    files_given: dict[int, set[str]] = defaultdict(set)  # the rows that a condition chose
    for images in _volumes_with_same_rows(files, candidates):
        rows = candidates[images[0]]
        kept = [image for image in images if image not in left_out]
        if not kept or (may_lack and not rows):
            continue
        # One row serves all volumes of a file; as many rows as volumes serve them in order.
        fitting_counts = (1, len(images), len(kept))
        if rows and len(rows) not in fitting_counts:
            failed_rows = failed_rows or failing()
            passing = [row for row in rows if row not in failed_rows]
            if len(passing) == 1:
                files_given[passing[0]].add(files[images[0]])
            rows = passing or rows[:1]
        if len(rows) not in fitting_counts:
            raise _wrong_count_of_rows(reading, files[images[0]], rows)
        served = images if len(rows) == len(images) else kept
        for position, image in enumerate(served):
            chosen[image] = rows[0] if len(rows) == 1 else rows[position]
    _warn_of_shared_choice(table, files_given)
    rows_left_out = (row for image in left_out for row in candidates[image])
    _warn_of_unused_rows(reading, {*chosen, *failed_rows, *rows_left_out})
    note(f"{table.source}: rows were matched to images by column '{reading.title}'.")
    return chosen


def _refuse_images_without_rows(
    reading: Reading, files: Sequence[str], left_out: Collection[int]
) -> None:
    absent = [
        files[image]
        for image, rows in enumerate(reading.rows)
        if not rows and image not in left_out
    ]
    if absent:
        raise BootpcaError(
            f"{reading.table.source}: column '{reading.title}' has no row for "
            f"{listing(list(dict.fromkeys(absent)))}. Add the rows, or leave the images out of the "
            "cohort with --drop-missing."
        )


def _volumes_with_same_rows(files: Sequence[str], candidates: Candidates) -> list[list[int]]:
    """Group the images that are of one file and have the same candidate rows."""
    groups: dict[tuple[str, int, int], list[int]] = defaultdict(list)
    for image, (file, rows) in enumerate(zip(files, candidates, strict=True)):
        first_row = rows[0] if rows else -1
        groups[file, len(rows), first_row].append(image)
    return list(groups.values())


def _wrong_count_of_rows(reading: Reading, file: str, rows: Sequence[int]) -> BootpcaError:
    table = reading.table
    fault = f"{len(rows)} rows{table.on_lines(rows)}" if rows else "no row of the right session"
    return BootpcaError(
        f"{table.source}: column '{reading.title}' has {fault} for {file}. If a column names each "
        "image, head it 'file' or give it as --id-column. Or choose among the rows with --where in "
        "`svd` or `run`."
    )


def _warn_of_shared_choice(table: Table, files_given: Mapping[int, set[str]]) -> None:
    """Warn where a condition left one of a person's rows, and several images of theirs took it."""
    if sharing := [sorted(files) for files in files_given.values() if len(files) > 1]:
        warn(
            f"{table.source}: --where chose one of a person's rows, and {listing(sharing[0], 3)} "
            "all take it, so none of them is left out. If the other rows are for some of these "
            "images, add a column named 'file' that names each image."
        )


def _warn_of_unused_rows(reading: Reading, used: Collection[int | None]) -> None:
    table = reading.table
    cells = enumerate(table.cells(reading.column.column))
    if unused := [cell + table.on_lines([row]) for row, cell in cells if row not in used]:
        warn(f"{table.source}: no image matches {listing(unused, 20)}; those rows are not used.")


def _by_order(
    table: Table,
    files: Sequence[str],
    labels: Sequence[str],
    left_out: Collection[int],
    failing: Callable[[], Collection[int]],
) -> list[int | None]:
    """Give the rows in turn to all the images, or to those that are kept."""
    rows = list(range(len(table.rows)))
    images = range(len(files))
    kept = [image for image in images if image not in left_out]
    if len(rows) not in (len(files), len(kept)):
        rows = sorted(set(rows).difference(failing()))
    if len(rows) not in (len(files), len(kept)):
        message = (
            f"{table.source} has {counted(len(rows), 'row')} for {counted(len(files), 'image')}, "
            "and no file or participant column that matches their names. Add a column named "
            "'file', or give each image a row."
        )
        if numbered(files):
            message += " If a matrix has its people in columns, add --transpose."
        raise BootpcaError(message)
    doubts = _doubts_of_order(table, files, labels)
    matched = f"{table.source}: rows were matched to images by order"
    if doubts and table.key != BY_ORDER:
        warn(
            f"{matched}, although {', and '.join(doubts)}. Check that the two orders agree, and "
            f"confirm it with --id-column {BY_ORDER}."
        )
    else:
        note(f"{matched}.")
    row_of = dict(zip(images if len(rows) == len(files) else kept, rows, strict=True))
    return [row_of.get(image) for image in images]


def _doubts_of_order(table: Table, files: Sequence[str], labels: Sequence[str]) -> list[str]:
    """List the signs that the rows are not in the images' order, as clauses of a warning."""
    doubts = []
    if likely := [each.column for each in identifiers(table) if not each.row_numbers]:
        name = table.names[likely[0]]
        first = table.rows[0][likely[0]]
        doubts.append(f"column '{name}' looks like identifiers ('{first}') that they do not have")
    for earlier, later in pairwise(dict.fromkeys(files)):
        if natural(later) < natural(earlier):
            doubts.append(f"{earlier} comes before {later}")
            break
    if is_in_memory(table.source) and numbered(files):
        # One of two data frames may have been sorted.
        index = table.cells(0) if heading(table.names[0]) is Heading.UNNAMED else list(files)
        if index != list(labels) and set(index) == set(labels):
            doubts.append("its index is in another order than the matrix's")
    return doubts


def _same_session(table: Table, files: Sequence[str], candidates: Candidates) -> Candidates:
    """Keep, of each image's candidate rows, those of the session and run that its name gives."""
    for column, name in enumerate(table.names):
        entity = {Heading.SESSION: "ses", Heading.RUN: "run"}.get(heading(name))
        if not entity:
            continue
        cells = [
            folded(cell).removesuffix(".0").removeprefix(f"{entity}-").lstrip("0")
            for cell in table.cells(column)
        ]
        in_names = [re.findall(rf"{entity}-([^\W_]+)", folded(file)) for file in files]
        candidates = [
            [row for row in rows if cells[row] == values[-1].lstrip("0")] if values else rows
            for rows, values in zip(candidates, in_names, strict=True)
        ]
    return candidates


def _told_apart(table: Table, files: Sequence[str], candidates: Candidates) -> Candidates:
    """Where files share several rows, give each the one that has a word of its path.

    A column serves if it settles every such file, as `visit` does for s01/pre and s01/post, or an
    identifier of the scan. It is not used if another such column disagrees.
    """
    rows_of = dict(zip(files, candidates, strict=True))
    sharers = Counter(tuple(rows) for rows in rows_of.values())
    volumes = Counter(files)
    unsettled = {
        file: rows
        for file, rows in rows_of.items()
        if len(rows) not in (0, 1, volumes[file]) and sharers[tuple(rows)] > 1
    }
    if not unsettled:
        return candidates
    people = len({tuple(rows) for rows in unsettled.values()})
    choices = (_rows_in_paths(table.cells(column), unsettled) for column in range(len(table.names)))
    telling = [choice for choice in choices if len(set(choice.values())) > people]
    if not telling or any(choice != telling[0] for choice in telling):
        return candidates
    row_of = telling[0]
    pairs = zip(files, candidates, strict=True)
    return [[row_of[file]] if file in row_of else rows for file, rows in pairs]


def _rows_in_paths(cells: Sequence[str], rows_of: Mapping[str, list[int]]) -> dict[str, int]:
    """Give each file its one row whose cell is in its path. It is empty if any file has not one."""
    row_of = {}
    for file, rows in rows_of.items():
        path = _as_words(file)
        # A short number, such as a visit's 1, is in a path for many reasons.
        named = [row for row in rows if re.search(r"[^\W\d_]|\d{4}", cells[row])]
        found = [row for row in named if _as_words(cells[row]) in path]
        if len(found) != 1:
            return {}
        row_of[file] = found[0]
    return row_of


def _as_words(text: str) -> str:
    """Put one space around each word, so that a search finds whole words only."""
    return re.sub(r"[\W_]+", " ", f" {folded(text)} ")
