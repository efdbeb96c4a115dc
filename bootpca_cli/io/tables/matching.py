"""Finds each image's row in a table: by file name, by participant, or else by order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.selectors import split_selector
from bootpca_cli.io.tables.table import Table, is_missing, read_table
from bootpca_cli.io.text import folded
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import PathLike

_FILE_COLUMNS = re.compile(
    r"(image|img|nifti|scan)?_?(file|path|filename|filepath|file_name|file_path)s?|images?"
)
_ID_COLUMNS = re.compile(r"(participant|subject|subj|sub|patient)_?(id)?|id|eid|label")
_ENTITY_COLUMNS = {"ses": re.compile(r"(session|ses)(_?id)?"), "run": re.compile(r"run(_?id)?")}

_TISSUE_PREFIX = re.compile(r"w[pc]\d$")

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
        i for i, cell in enumerate(table.rows[0]) if split_extension(split_selector(cell).file)[1]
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
    for other in range(len(table.names)) if len(set(files)) > 1 else ():
        found = _by_participant(table.cells(other), files)
        if {len(rows) for rows in found} != {1} or len({rows[0] for rows in found}) < len(
            set(files)
        ):
            continue
        if table.numeric_share(other) < 0.5:
            return other, found
        if [rows[0] for rows in found] != list(range(len(files))):
            warn(
                f"{table.source}: the numbers in column '{table.names[other]}' are in the images' "
                "names, in another order than the rows. If they identify the images, name that "
                "column 'id'."
            )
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
    file, volume, _ = split_selector(folded(name))
    parts = re.split(r"[/\\]", split_extension(file)[0])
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
    agreed = [
        next((path[:d] for d in range(len(path), 0, -1) if path[:d] in endings), ())
        for path in paths
    ]
    deepest, candidates = max(map(len, agreed)), []
    for path, ending, label in zip(paths, agreed, labels, strict=True):
        # An ending that two files share, such as con_0001 alone, names neither of them.
        rows = endings[ending] if len(owners[ending]) == 1 else []
        if len(ending) < min(
            deepest, len(path)
        ):  # other images agree on a folder where this differs
            rows = [entry for entry in rows if len(_parts(cells[entry[0]])[0]) == len(ending)]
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
    subjects = {file: _entity("sub", file) for file in set(files)}
    if not any(subjects.values()):
        merged = len(subjects) == 1 < len(files)  # one 4D file: its name is nobody's
        names = {} if merged else _names_in_paths(list(rows), list(subjects))
        return [[row for name in names.get(file, ()) for row in rows[name]] for file in files]
    # A spreadsheet turns 007 into 7. That is undone unless it would merge two participants.
    unpadded = {name.lstrip("0"): name for name in rows if name.isdigit()}
    numbered = [name.lstrip("0") for name in set(subjects.values()) if name and name.isdigit()]
    if len(unpadded) < sum(map(str.isdigit, rows)) or len(set(numbered)) < len(numbered):
        unpadded = {}
    labels = (subjects[file] or "?" for file in files)
    return [
        rows.get(label) or rows.get(unpadded.get(label.lstrip("0"), ""), []) for label in labels
    ]


def _names_in_paths(names: Sequence[str], files: Sequence[str]) -> dict[str, list[str]]:
    """The names that stand whole in each path, but for what all paths have, like cope1's 1."""
    paths = {file: "/".join(_parts(file)[0][::-1]) for file in files}
    words = [re.findall(r"[^\W_]+", path) for path in paths.values()]

    @cache
    def may_precede(prefix: str, digits: bool) -> bool:
        """A prefix that every file has, as SPM adds. Zeros may pad a number."""
        prefix = prefix.rstrip("0") if digits else prefix
        if digits and prefix[-1:].isdigit() and not _TISSUE_PREFIX.search(prefix):
            return False
        return all(any(word.startswith(prefix) for word in own) for own in words)

    def count(name: str, path: str) -> int:
        places = re.findall(rf"([^\W_]*){re.escape(name)}(?![^\W_])", path)
        return sum(may_precede(prefix, name[0].isdigit()) for prefix in places)

    counts = {
        file: {name: count(name, path) for name in names if name in path}
        for file, path in paths.items()
    }
    shared = {
        name: min(own.get(name, 0) for own in counts.values()) * (len(files) > 1)
        for name in counts[files[0]]
    }
    held = {
        file: [name for name, times in own.items() if times > shared.get(name, 0)]
        for file, own in counts.items()
    }
    return {
        file: [
            name for name in own if not any(name != other and other.endswith(name) for other in own)
        ]
        for file, own in held.items()
    }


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
