"""Finds each image's row in a table: by file name, by participant, or else by order."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.selectors import split_selector
from bootpca_cli.io.tables.file_columns import rows_by_file
from bootpca_cli.io.tables.identifiers import ImageNames, Labels
from bootpca_cli.io.tables.table import IDENTIFIER, Table, read_table
from bootpca_cli.io.text import folded
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import PathLike

_FILE_COLUMNS = re.compile(
    r"(image|img|nifti|scan|input)?_?(file|path|filename|filepath|file_name|file_path)s?|images?"
)
_ID_COLUMNS = re.compile(r"(participant|subject|subj|sub|patient)_?(id)?|id|eid|label")
_ID_LIKE = re.compile(r"(.*_)?(id|code|nr|no|number|identifier)|fsid|ptid|case|scan")
_ENTITY_COLUMNS = {"ses": re.compile(r"(session|ses)(_?id)?"), "run": re.compile(r"run(_?id)?")}

Candidates = list[list[int]]  # for each image, the rows that could be its own


def matched_table(
    path: PathLike,
    files: Sequence[str],
    labels: Sequence[str],
    excluded: Sequence[Mapping[str, Any]] = (),
) -> Table:
    """The table with one row for each image, in the images' order.

    It may also have rows for the `excluded` images, which were once at their `position`.
    """
    table, gone = read_table(Path(path)), {entry["position"]: entry for entry in excluded}
    kept = iter(zip(files, labels, strict=True))
    given = [
        (gone[at]["file"], gone[at]["image"]) if at in gone else next(kept)
        for at in range(len(files) + len(gone))
    ]
    rows = match_rows(table, [file for file, _ in given], [label for _, label in given], gone)
    return table.take([row for at, row in enumerate(rows) if at not in gone and row is not None])


def match_rows(
    table: Table,
    files: Sequence[str],
    labels: Sequence[str],
    left_out: Collection[int] = (),
    may_lack: bool = False,
) -> list[int | None]:
    """Each image's row. Images that are `left_out` need none, nor does any if they `may_lack`."""
    column, candidates = _by_key(table, files, labels)
    if column is None:
        return _by_order(table, files, left_out)
    key, own = f"column '{table.names[column]}'", _narrowed(table, files, candidates)
    absent = [at for at, rows in enumerate(candidates) if not rows and at not in left_out]
    if absent and not (may_lack and any(candidates)):
        named = dict.fromkeys(files[at] for at in absent)
        raise BootpcaError(
            f"{table.source}: {key} has no row for {listing(list(named))}. Add the rows, or leave "
            "the images out of the cohort with --drop-missing."
        )
    chosen = _one_each(table, key, files, own, left_out, may_lack)
    used = {*chosen, *(row for at in left_out for row in own[at])}
    if unused := [row for row in range(len(table.rows)) if row not in used]:
        lines = [f"{table.rows[row][column]} (line {table.lines[row]})" for row in unused]
        warn(f"{table.source}: no image matches {listing(lines, 20)}; those rows are not used.")
    note(f"{table.source}: rows were matched to images by {key}.")
    return chosen


def numbered(labels: Sequence[str]) -> bool:
    """Whether these are a matrix's rows that have no names but their positions."""
    return all(label == str(position) for position, label in enumerate(labels))


def identifier_columns(table: Table) -> list[int]:
    """Those that are named like identifiers, then those of text that never repeats."""
    named = [
        i for pattern in (_ID_COLUMNS, _FILE_COLUMNS, IDENTIFIER) for i in _named(table, pattern)
    ]
    like = _named(table, _ID_LIKE)
    distinct = [
        i
        for i in range(len(table.names))
        if (i in like or table.numeric_share(i) < 0.5)
        and len(set(table.cells(i))) == len(table.rows)
    ]
    return list(dict.fromkeys(named + distinct))


def _natural(name: str) -> list[str | int]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", folded(name)))]


def _by_order(table: Table, files: Sequence[str], left_out: Collection[int]) -> list[int | None]:
    count, kept = len(table.rows), [at for at in range(len(files)) if at not in left_out]
    if count not in (len(files), len(kept)):
        raise BootpcaError(
            f"{table.source} has {counted(count, 'row')} for {counted(len(files), 'image')}, and "
            "no file or participant column that matches their names. Add a column named 'file', "
            "or give each image a row."
        )
    distinct, doubts = list(dict.fromkeys(files)), []
    if columns := identifier_columns(table):
        name, first = table.names[columns[0]], table.rows[0][columns[0]]
        doubts.append(f"column '{name}' looks like identifiers ('{first}') that they do not have")
    keys = [_natural(file) for file in distinct]
    if (late := next((i for i in range(1, len(keys)) if keys[i] < keys[i - 1]), None)) is not None:
        doubts.append(f"{distinct[late - 1]} comes before {distinct[late]}")
    matched = f"{table.source}: rows were matched to images by order"
    if doubts:
        warn(f"{matched}, although {', and '.join(doubts)}. Check that the two orders agree.")
    else:
        note(f"{matched}, as no column names the images.")
    rows = {at: row for row, at in enumerate(range(count) if count == len(files) else kept)}
    return [rows.get(at) for at in range(len(files))]


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [
        i
        for i, name in enumerate(map(folded, table.names))
        if pattern.fullmatch(name) or pattern.fullmatch(re.sub(r"[\s.-]+", "_", name))
    ]


def _by_key(
    table: Table, files: Sequence[str], labels: Sequence[str]
) -> tuple[int | None, Candidates]:
    first, names = table.rows[0], ImageNames(files)
    id_columns = _named(table, _ID_COLUMNS)
    if numbered(files):
        return _by_position(table, id_columns, files)
    holding_files = [
        i for i, cell in enumerate(first) if split_extension(split_selector(cell).file)[1]
    ]
    as_typed = [
        i
        for i, cell in enumerate(first)
        if split_selector(cell).file in names.paths and table.numeric_share(i) < 0.5
    ]
    file_columns = list(dict.fromkeys(_named(table, _FILE_COLUMNS) + holding_files + as_typed))
    id_columns += [
        i for i, cell in enumerate(first) if folded(cell).startswith("sub-") and i not in id_columns
    ]
    tried = [(i, rows_by_file(table.cells(i), files, labels)) for i in file_columns]
    if not any(all(rows) for _, rows in tried):
        tried += [(i, names.rows(Labels(table.cells(i)))) for i in id_columns]
    column, candidates = max(tried, key=lambda found: sum(map(bool, found[1])), default=(0, []))
    if any(candidates):
        return column, candidates
    if len(names.paths) == 1:
        return None, []
    if found := _by_other_column(table, names):
        return found
    return (column, candidates) if holding_files or (id_columns and names.bids) else (None, [])


def _by_position(
    table: Table, id_columns: Sequence[int], positions: Sequence[str]
) -> tuple[int | None, Candidates]:
    """Rows without names are nobody's: participant 1 is not row 1, unless there is a 0 too."""
    for column in [*_named(table, _FILE_COLUMNS), *id_columns]:
        rows = {cell: row for row, cell in enumerate(table.cells(column))}
        if all(position in rows for position in positions):
            return column, [[rows[position]] for position in positions]
    return None, []


def _by_other_column(table: Table, names: ImageNames) -> tuple[int, Candidates] | None:
    """A column of text with a cell of its own for every file. Numbers may fit by chance."""
    for column in range(len(table.names)):
        cells, text = table.cells(column), table.numeric_share(column) < 0.5
        if not (text or cells[0].isdecimal()) or len(set(cells)) < len(names.paths):
            continue
        labels = Labels(cells)
        if not names.hits(names.files[0], labels):
            continue
        found = names.rows(labels)
        if {len(rows) for rows in found} != {1} or len({r[0] for r in found}) < len(names.paths):
            continue
        if text:
            return column, found
        if [rows[0] for rows in found] != list(range(len(found))):
            warn(
                f"{table.source}: the numbers in column '{table.names[column]}' are in the images' "
                "names, in another order than the rows. If they identify the images, name that "
                "column 'id'."
            )
    return None


def _entity(name: str, file: str) -> str | None:
    found = re.findall(rf"{name}-([^\W_]+)", folded(file))
    return found[-1] if found else None


def _narrowed(table: Table, files: Sequence[str], candidates: Candidates) -> Candidates:
    """Where a participant has several rows, keep those of the file's session and run."""
    for entity, pattern in _ENTITY_COLUMNS.items():
        for column in _named(table, pattern):
            cells = [
                folded(cell).removesuffix(".0").removeprefix(f"{entity}-").lstrip("0")
                for cell in table.cells(column)
            ]
            wanted = [_entity(entity, file) for file in files]
            candidates = [
                [row for row in rows if cells[row] == own.lstrip("0")] if own else rows
                for rows, own in zip(candidates, wanted, strict=True)
            ]
    return candidates


def _one_each(
    table: Table,
    key: str,
    files: Sequence[str],
    candidates: Candidates,
    left_out: Collection[int],
    may_lack: bool,
) -> list[int | None]:
    """One row serves all volumes of a file; as many rows as volumes serve them in order."""
    sharing: dict[tuple[str, int, int], list[int]] = defaultdict(list)
    for image, (file, rows) in enumerate(zip(files, candidates, strict=True)):
        sharing[file, len(rows), rows[0] if rows else -1].append(image)
    chosen: list[int | None] = [None] * len(files)
    for (file, _, _), images in sharing.items():
        own, kept = candidates[images[0]], [image for image in images if image not in left_out]
        if not kept or (may_lack and not own):
            continue
        if len(own) not in (1, len(images), len(kept)):
            lines = listing([table.lines[row] for row in own])
            fault = (
                f"{len(own)} rows (lines {lines})" if own else "no row of the right session or run"
            )
            raise BootpcaError(
                f"{table.source}: {key} has {fault} for {file}. Add a column named 'file' that "
                "names each image."
            )
        for position, image in enumerate(images if len(own) == len(images) else kept):
            chosen[image] = own[position % len(own)]
    return chosen
