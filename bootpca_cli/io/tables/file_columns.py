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
    """A path's stem and folders, last first, in one case."""
    parts = re.split(r"[/\\]", folded(split_extension(file.strip())[0]))
    return tuple(part for part in parts[::-1] if part not in ("", ".", "..")) or ("",)


def selector_of(file: str, label: str) -> str:
    """What stands in brackets at the end of an image's label."""
    return label[len(file) + 1 : -1] if label.startswith(f"{file}[") else "0"


def rows_by_file(
    cells: Sequence[str], files: Sequence[str], labels: Sequence[str]
) -> list[list[int]]:
    """For each image, the rows that name it most exactly."""
    whole = set(files)  # a name such as scan[1].nii or a,2 may be a file's own
    named = [(cell, None) if cell in whole else split_selector(cell)[:2] for cell in cells]
    names = [name for name, _ in named]
    exact: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(names):
        exact[name].append(row)
    distinct = list(dict.fromkeys(files))
    loose = _by_ending(names, distinct)
    if not all(loose.values()):  # a pair of hemispheres goes by the name of either
        sideless = [without_side(name) for name in names]
        either = _by_ending(sideless, [without_side(file) for file in distinct])
        paired = len(either) == len(distinct)
        loose = {file: rows or either[without_side(file)] * paired for file, rows in loose.items()}
    selectors = [selector for _, selector in named]
    typed = {file: _Selectors(exact.get(file, []), selectors) for file in distinct}
    others = {
        file: _Selectors([row for row in rows if names[row] not in whole], selectors)
        for file, rows in loose.items()
    }
    found = []
    for file, label in zip(files, labels, strict=True):
        own = selector_of(file, label)
        ranked = zip(typed[file].rows(own), others[file].rows(own), strict=True)
        found.append(next((rows for pair in ranked for rows in pair if rows), []))
    return found


class _Selectors:
    """The rows that name one file, by the volumes that they select."""

    def __init__(self, rows: Sequence[int], selectors: Sequence[str | None]) -> None:
        self._rows: dict[str | None, list[int]] = defaultdict(list)
        for row in rows:
            selector = selectors[row]
            plain = str(int(selector)) if selector and selector.isdecimal() else selector
            self._rows[plain].append(row)
        self._several = [key for key in self._rows if key and not key.isdecimal()]

    def rows(self, own: str) -> list[list[int]]:
        """Those of this volume alone, of a range or list with it, and of the whole file."""
        within = [row for key in self._several if selects(key, own) for row in self._rows[key]]
        return [self._rows.get(own, []), within, self._rows.get(None, [])]


def _by_ending(names: Sequence[str], files: Sequence[str]) -> dict[str, list[int]]:
    """The rows whose path ends as the file's does; of those, the ones that agree furthest."""
    named = [path_parts(name) for name in names]
    endings: dict[Parts, list[int]] = defaultdict(list)
    for row, parts in enumerate(named):
        for depth in range(1, len(parts) + 1):
            endings[parts[:depth]].append(row)
    paths = {file: path_parts(file) for file in files}
    owners: dict[Parts, set[Parts]] = defaultdict(set)
    for path in paths.values():
        for depth in range(1, len(path) + 1):
            owners[path[:depth]].add(path)
    agreed = {
        file: next((path[:d] for d in range(len(path), 0, -1) if path[:d] in endings), ())
        for file, path in paths.items()
    }
    deepest, found = max(map(len, agreed.values())), {}
    for file, ending in agreed.items():
        # An ending that two files share, such as con_0001 alone, names neither of them.
        rows = endings[ending] if len(owners[ending]) == 1 else []
        if len(ending) < min(deepest, len(paths[file])):
            # Other images agree on a folder where this one differs.
            rows = [row for row in rows if len(named[row]) == len(ending)]
        found[file] = rows
    return found
