"""Finds the images that a column of file names stands for."""

import re
from collections import defaultdict
from collections.abc import Sequence

from bootpca_cli.io.names import split_extension
from bootpca_cli.io.selectors import selects, split_selector
from bootpca_cli.io.sides import without_side
from bootpca_cli.io.text import folded

Parts = tuple[str, ...]


def path_parts(file: str) -> Parts:
    """Cut a path into its stem and folders, last first, in one letter case."""
    parts = re.split(r"[/\\]", folded(split_extension(file.strip())[0]))
    return tuple(part for part in parts[::-1] if part not in ("", ".", "..")) or ("",)


def selector_of(file: str, label: str) -> str:
    """Return what stands in brackets at the end of an image's label, or "0" if nothing does."""
    return label[len(file) + 1 : -1] if label.startswith(f"{file}[") else "0"


def rows_by_file(
    cells: Sequence[str], files: Sequence[str], labels: Sequence[str]
) -> list[list[int]]:
    """Find for each image the rows that name it most exactly."""
    file_names = set(files)  # a name such as scan[1].nii or a,2 may be a file's own
    parsed = [(cell, None) if cell in file_names else split_selector(cell)[:2] for cell in cells]
    names = [name for name, _ in parsed]
    selectors = [selector for _, selector in parsed]
    rows_of_name: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(names):
        rows_of_name[name].append(row)
    distinct = list(dict.fromkeys(files))
    exact = {file: _Selectors(rows_of_name.get(file, []), selectors) for file in distinct}
    loose = {
        file: _Selectors([row for row in rows if names[row] not in file_names], selectors)
        for file, rows in _loose_rows(names, distinct).items()
    }
    candidates = []
    for file, label in zip(files, labels, strict=True):
        volume = selector_of(file, label)
        # The closer selector comes first, and then the closer name.
        ranked = zip(exact[file].rows(volume), loose[file].rows(volume), strict=True)
        candidates.append(next((rows for pair in ranked for rows in pair if rows), []))
    return candidates


def _loose_rows(names: Sequence[str], files: Sequence[str]) -> dict[str, list[int]]:
    """Find each file's rows by how its path ends. A pair of hemispheres goes by either's name."""
    rows_of = _by_ending(names, files)
    if all(rows_of.values()):
        return rows_of
    sideless_names = [without_side(name) for name in names]
    either_side = _by_ending(sideless_names, [without_side(file) for file in files])
    if len(either_side) < len(files):  # only their sides tell some files apart
        return rows_of
    return {file: rows or either_side[without_side(file)] for file, rows in rows_of.items()}


class _Selectors:
    """The rows that name one file, by the volumes that they select."""

    def __init__(self, rows: Sequence[int], selectors: Sequence[str | None]) -> None:
        self._rows: dict[str | None, list[int]] = defaultdict(list)
        for row in rows:
            selector = selectors[row]
            plain = str(int(selector)) if selector and selector.isdecimal() else selector
            self._rows[plain].append(row)
        self._several = [key for key in self._rows if key and not key.isdecimal()]

    def rows(self, volume: str) -> list[list[int]]:
        """List the rows of this volume alone, of a range or list with it, and of the whole file."""
        within = [row for key in self._several if selects(key, volume) for row in self._rows[key]]
        return [self._rows.get(volume, []), within, self._rows.get(None, [])]


def _endings(path: Parts) -> list[Parts]:
    """List a path's stem, then its stem and last folder, and so on up to the whole of it."""
    return [path[:depth] for depth in range(1, len(path) + 1)]


def _by_ending(names: Sequence[str], files: Sequence[str]) -> dict[str, list[int]]:
    """Find for each file the rows whose path ends as its own does, and agrees furthest."""
    row_paths = [path_parts(name) for name in names]
    rows_with: dict[Parts, list[int]] = defaultdict(list)
    for row, path in enumerate(row_paths):
        for ending in _endings(path):
            rows_with[ending].append(row)
    file_paths = {file: path_parts(file) for file in files}
    files_with: dict[Parts, set[Parts]] = defaultdict(set)
    for path in file_paths.values():
        for ending in _endings(path):
            files_with[ending].add(path)
    longest_ending = {
        file: next((ending for ending in reversed(_endings(path)) if ending in rows_with), ())
        for file, path in file_paths.items()
    }
    deepest = max(map(len, longest_ending.values()))
    rows_of = {}
    for file, ending in longest_ending.items():
        # An ending that two files share, such as con_0001 alone, names neither of them.
        rows = rows_with[ending] if len(files_with[ending]) == 1 else []
        if len(ending) < min(deepest, len(file_paths[file])):
            # Other images agree on a folder where this one differs.
            rows = [row for row in rows if len(row_paths[row]) == len(ending)]
        rows_of[file] = rows
    return rows_of
