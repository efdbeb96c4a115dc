"""Finds each image's row in a table: by file name, by participant, or else by order.

1. By a column of file names. The name as it was typed comes first, and a row with the volume's
   selector before one for the whole file. Failing that, case and extensions are ignored, and
   folders count only as far as they are needed to tell files apart.
2. By the identifiers, or any column that names the images, found whole in the path, after any
   prefix that all files share: `sub-1` never matches `sub-10`. The longest label wins, whatever
   characters it has. Case, separators and padding may differ (`AB_007` matches `ab7`), unless that
   would merge two participants. Several images may share a row; `session` and `run` columns choose
   among a participant's rows.
3. Otherwise by order. That is a warning if a column looks like identifiers, or if the files are not
   in their natural order, as when a pattern puts `s10` before `s2`. `--id-column none` asks for the
   order, and confirms it.

`readings.py` decides among the columns that name the images.

A 4D file takes one row for all its volumes, or one for each. An image with no row is an error, and
a row with no image is a warning.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.id_columns import identifiers
from bootpca_cli.io.tables.readings import Candidates, choose_reading, numbered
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
    """Each image's row. Images that are `left_out` need none, nor does any if they `may_lack`.

    Where there are too many rows, those that are `failing` a condition are passed over.
    """
    reading = choose_reading(table, files, labels, left_out)
    if reading is None:
        return _by_order(table, files, labels, left_out, failing)
    key = f"column '{reading.title}'"
    absent = [files[at] for at, rows in enumerate(reading.rows) if not rows and at not in left_out]
    if absent and not (may_lack and reading.images_named):
        raise BootpcaError(
            f"{table.source}: {key} has no row for {listing(list(dict.fromkeys(absent)))}. Add the "
            "rows, or leave the images out of the cohort with --drop-missing."
        )
    # One row serves all volumes of a file; as many rows as volumes serve them in order.
    sharing: dict[tuple[str, int, int], list[int]] = defaultdict(list)
    candidates = _same_session(table, files, reading.rows)
    for image, (file, rows) in enumerate(zip(files, candidates, strict=True)):
        sharing[file, len(rows), rows[0] if rows else -1].append(image)
    chosen: list[int | None] = [None] * len(files)
    unwanted: Collection[int] = ()
    for (file, _, _), images in sharing.items():
        own, kept = candidates[images[0]], [image for image in images if image not in left_out]
        if not kept or (may_lack and not own):
            continue
        if own and len(own) not in (1, len(images), len(kept)):
            unwanted = unwanted or failing()
            own = [row for row in own if row not in unwanted] or own[:1]
        if len(own) not in (1, len(images), len(kept)):
            fault = (
                f"{len(own)} rows{table.on_lines(own)}" if own else "no row of the right session"
            )
            raise BootpcaError(
                f"{table.source}: {key} has {fault} for {file}. Choose among them with --where in "
                "`svd` or `run`, or add a column named 'file' that names each image."
            )
        for position, image in enumerate(images if len(own) == len(images) else kept):
            chosen[image] = own[position % len(own)]
    used = {*chosen, *unwanted, *(row for at in left_out for row in candidates[at])}
    cells = enumerate(table.cells(reading.column.column))
    if unused := [cell + table.on_lines([row]) for row, cell in cells if row not in used]:
        warn(f"{table.source}: no image matches {listing(unused, 20)}; those rows are not used.")
    note(f"{table.source}: rows were matched to images by {key}.")
    return chosen


def _by_order(
    table: Table,
    files: Sequence[str],
    labels: Sequence[str],
    left_out: Collection[int],
    failing: Callable[[], Collection[int]],
) -> list[int | None]:
    rows = list(range(len(table.rows)))
    kept = [at for at in range(len(files)) if at not in left_out]
    if len(rows) not in (len(files), len(kept)):
        rows = sorted({*rows}.difference(failing()))
    if len(rows) not in (len(files), len(kept)):
        raise BootpcaError(
            f"{table.source} has {counted(len(rows), 'row')} for {counted(len(files), 'image')}, "
            "and no file or participant column that matches their names. Add a column named "
            "'file', or give each image a row."
            + " If a matrix has its people in columns, add --transpose."
            * numbered(files)
        )
    distinct, doubts = list(dict.fromkeys(files)), []
    if likely := [own.column for own in identifiers(table) if not own.row_numbers]:
        name, first = table.names[likely[0]], table.rows[0][likely[0]]
        doubts.append(f"column '{name}' looks like identifiers ('{first}') that they do not have")
    keys = [natural(file) for file in distinct]
    if (late := next((i for i in range(1, len(keys)) if keys[i] < keys[i - 1]), None)) is not None:
        doubts.append(f"{distinct[late - 1]} comes before {distinct[late]}")
    if is_in_memory(table.source) and numbered(
        files
    ):  # one of two data frames may have been sorted
        index = table.cells(0) if heading(table.names[0]) is Heading.UNNAMED else list(files)
        if index != list(labels) and set(index) == set(labels):
            doubts.append("its index is in another order than the matrix's")
    matched = f"{table.source}: rows were matched to images by order"
    if doubts and table.key != BY_ORDER:
        warn(
            f"{matched}, although {', and '.join(doubts)}. Check that the two orders agree, and "
            f"confirm it with --id-column {BY_ORDER}."
        )
    else:
        note(f"{matched}.")
    own = dict(zip(range(len(rows)) if len(rows) == len(files) else kept, rows, strict=True))
    return [own.get(at) for at in range(len(files))]


def _same_session(table: Table, files: Sequence[str], candidates: Candidates) -> Candidates:
    """Where a participant has several rows, keep those of the file's session and run."""
    for column, name in enumerate(table.names):
        if entity := {Heading.SESSION: "ses", Heading.RUN: "run"}.get(heading(name)):
            cells = [
                folded(cell).removesuffix(".0").removeprefix(f"{entity}-").lstrip("0")
                for cell in table.cells(column)
            ]
            wanted = [re.findall(rf"{entity}-([^\W_]+)", folded(file)) for file in files]
            candidates = [
                [row for row in rows if cells[row] == own[-1].lstrip("0")] if own else rows
                for rows, own in zip(candidates, wanted, strict=True)
            ]
    return candidates
