"""Finds each image's row in a table: by file name, by participant, or else by order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.files import PathLike
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.tables import Table, is_missing, read_table
from bootpca_cli.io.text import folded
from bootpca_cli.messages import note, warn

_FILE_COLUMNS = re.compile(
    r"(image|img|nifti|scan)?_?(file|path|filename|filepath|file_name|file_path)s?|images?"
)
_ID_COLUMNS = re.compile(r"(participant|subject|subj|sub|patient)_?(id)?|id|eid|label")
_ENTITY_COLUMNS = {"ses": re.compile(r"(session|ses)(_?id)?"), "run": re.compile(r"run(_?id)?")}

Candidates = list[list[int]]  # for each image, the rows that could be its own


def matched_table(path: PathLike, files: Sequence[str], labels: Sequence[str]) -> Table:
    """The table with one row for each image, in the images' order."""
    table = read_table(Path(path))
    column, candidates = _by_key(table, files, labels)
    if column is None:
        return _by_order(table, len(files))
    key = f"column '{table.names[column]}'"
    if absent := [file for file, rows in zip(files, candidates, strict=True) if not rows]:
        raise BootpcaError(
            f"{table.source}: {key} has no row for {listing(list(dict.fromkeys(absent)))}. "
            "Add the rows, or leave the images out."
        )
    chosen = _one_each(table, key, files, _narrowed(table, files, candidates))
    if unused := sorted(set(range(len(table.rows))) - set(chosen)):
        named = [f"{table.rows[row][column]} (line {table.lines[row]})" for row in unused]
        warn(f"{table.source}: no image matches {listing(named, 20)}; those rows are not used.")
    note(f"{table.source}: rows were matched to images by {key}.")
    return table.take(chosen)


def _by_order(table: Table, n: int) -> Table:
    if len(table.rows) != n:
        raise BootpcaError(
            f"{table.source} has {len(table.rows)} rows for {n} images, and no file or participant "
            "column that matches their names. Add a column named 'file', or give a row an image."
        )
    note(f"{table.source}: rows were matched to images by order, as no column names the images.")
    return table


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    keys = (re.sub(r"[\s.-]+", "_", folded(name)) for name in table.names)
    return [i for i, key in enumerate(keys) if pattern.fullmatch(key)]


def _by_key(
    table: Table, files: Sequence[str], labels: Sequence[str]
) -> tuple[int | None, Candidates]:
    holding_files = [
        i for i, cell in enumerate(table.rows[0]) if split_extension(cell.split(",")[0])[1]
    ]
    file_columns = list(dict.fromkeys(_named(table, _FILE_COLUMNS) + holding_files))
    id_columns = _named(table, _ID_COLUMNS)
    id_columns += [
        i
        for i, cell in enumerate(table.rows[0])
        if folded(cell).startswith("sub-") and i not in id_columns
    ]
    tried = [(i, _by_file(table.cells(i), files, labels)) for i in file_columns]
    tried += [(i, _by_participant(table.cells(i), files)) for i in id_columns]
    column, candidates = max(tried, key=lambda found: sum(map(bool, found[1])), default=(0, []))
    if any(candidates):
        return column, candidates
    if tried and len(set(files)) > 1:
        names_subjects = id_columns and any("sub-" in folded(file) for file in files)
        if holding_files or names_subjects:
            return column, candidates
        warn(
            f"{table.source}: nothing in column '{table.names[column]}' is in the images' names, "
            "so the rows must be in the images' order."
        )
    return None, []


def _parts(name: str) -> tuple[tuple[str, ...], int | None]:
    """A path's folders and stem, last first, and the volume that it selects."""
    found = re.fullmatch(r"(.*?)(?:,\s*(\d+)|\[(\d+)\])?", folded(name), re.S)
    assert found
    volume = int(found[3]) if found[3] else int(found[2]) - 1 if found[2] else None
    parts = re.split(r"[/\\]", split_extension(found[1])[0])
    return tuple(part for part in parts[::-1] if part not in ("", ".", "..")) or ("",), volume


def _by_file(cells: Sequence[str], files: Sequence[str], labels: Sequence[str]) -> Candidates:
    """The rows whose path ends as the image's does; of those, the ones that agree furthest."""
    endings: dict[tuple[str, ...], list[tuple[int, int | None]]] = defaultdict(list)
    for row, (parts, volume) in enumerate(map(_parts, cells)):
        for depth in range(1, len(parts) + 1):
            endings[parts[:depth]].append((row, volume))
    paths = [_parts(file)[0] for file in files]
    owners: dict[tuple[str, ...], set[tuple[str, ...]]] = defaultdict(set)
    for path in set(paths):
        for depth in range(1, len(path) + 1):
            owners[path[:depth]].add(path)
    candidates = []
    for path, label in zip(paths, labels, strict=True):
        ending = next((path[:d] for d in range(len(path), 0, -1) if path[:d] in endings), ())
        # An ending that two files share, such as con_0001 alone, names neither of them.
        rows = endings[ending] if len(owners[ending]) == 1 else []
        volume = _parts(label)[1] or 0
        candidates.append([row for row, selected in rows if selected in (None, volume)])
    return candidates


def _entity(name: str, file: str) -> str | None:
    found = re.findall(rf"{name}-([^\W_]+)", folded(file))
    return found[-1] if found else None


def _label(cell: str, entity: str) -> str:
    return re.sub(r"\.0$", "", folded(cell)).removeprefix(f"{entity}-")


def _by_participant(cells: Sequence[str], files: Sequence[str]) -> Candidates:
    rows: dict[str, list[int]] = defaultdict(list)
    for row, cell in enumerate(cells):
        if not is_missing(cell):
            rows[_label(cell, "sub")].append(row)
    subjects = {_entity("sub", file) for file in files}
    # A spreadsheet turns 007 into 7. That is undone unless it would merge two participants.
    unpadded = {name.lstrip("0"): name for name in rows if name.isdigit()}
    numbered = [name.lstrip("0") for name in subjects if name and name.isdigit()]
    if len(unpadded) < sum(map(str.isdigit, rows)) or len(set(numbered)) < len(numbered):
        unpadded = {}

    def find(file: str) -> list[int]:
        subject = _entity("sub", file)
        if subject is not None:
            return rows.get(subject) or rows.get(unpadded.get(subject.lstrip("0"), ""), [])
        for part in _parts(file)[0]:
            held = [name for name in rows if name in part and _stands_alone(name, part)]
            if held := [name for name in held if not any(name in other != name for other in held)]:
                return [row for name in held for row in rows[name]]
        return []

    found = {file: find(file) for file in set(files)}
    # Something in the name that all files share, like the 1 of mwp1, is no participant's.
    if len(found) > 1 and subjects == {None} and len({tuple(rows) for rows in found.values()}) == 1:
        return [[] for _ in files]
    return [found[file] for file in files]


def _stands_alone(name: str, text: str) -> bool:
    """Whether the name is in the text and not part of a longer one. SPM adds prefixes."""
    before = (
        r"(?<!\d)(?<!mwp)(?<!wc)"
        if name[0].isdigit()
        else ""
        if re.search(r"\d", name)
        else r"(?<![^\W\d_])"
    )
    return bool(re.search(before + re.escape(name) + r"(?![^\W_])", text))


def _narrowed(table: Table, files: Sequence[str], candidates: Candidates) -> Candidates:
    """Where a participant has several rows, keep those of the file's session and run."""
    for entity, pattern in _ENTITY_COLUMNS.items():
        for column in _named(table, pattern):
            cells = [_label(cell, entity).lstrip("0") for cell in table.cells(column)]
            wanted = [_entity(entity, file) for file in files]
            candidates = [
                [row for row in rows if cells[row] == own.lstrip("0")] if own else rows
                for rows, own in zip(candidates, wanted, strict=True)
            ]
    return candidates


def _one_each(table: Table, key: str, files: Sequence[str], candidates: Candidates) -> list[int]:
    """One row serves all volumes of a file; as many rows as volumes serve them in order."""
    sharing: dict[tuple[str, tuple[int, ...]], list[int]] = defaultdict(list)
    for image, (file, rows) in enumerate(zip(files, candidates, strict=True)):
        sharing[file, tuple(rows)].append(image)
    chosen = [0] * len(files)
    for (file, own), images in sharing.items():
        if len(own) not in (1, len(images)):
            lines = listing([table.lines[row] for row in own])
            fault = (
                f"{len(own)} rows (lines {lines})" if own else "no row of the right session or run"
            )
            raise BootpcaError(
                f"{table.source}: {key} has {fault} for {file}. Add a column named 'file' that "
                "names each image."
            )
        for position, image in enumerate(images):
            chosen[image] = own[position % len(own)]
    return chosen
