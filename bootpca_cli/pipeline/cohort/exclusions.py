"""Which images a name given to --exclude, or a line of --exclude-list, stands for."""

import csv
import glob
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import groupby
from pathlib import Path

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.names import split_extension, unquoted
from bootpca_cli.io.selectors import selects, split_selector
from bootpca_cli.io.sides import without_side
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.file_columns import Parts, path_parts, selector_of
from bootpca_cli.io.tables.headings import heading
from bootpca_cli.io.tables.id_columns import identifiers
from bootpca_cli.io.tables.identifiers import ImageNames, Labels, bare_label
from bootpca_cli.io.tables.readings import numbered
from bootpca_cli.io.tables.table import Table
from bootpca_cli.io.text import printable, read_lines
from bootpca_cli.paths import Readable, is_in_memory, with_slashes

_BETWEEN_CELLS = re.compile(r"[\t;]|,(?!\s*\d+(?:$|\W))")  # not the comma of a volume selector
_MOST_WORDS = 4


@dataclass(frozen=True)
class Exclusion:
    """One image or person to leave out."""

    spellings: list[str]  # of which the first that names any image counts
    listed_in: str = ""  # empty if it was given on the command line
    remarks: Sequence[str] = ()  # the rest of its line

    @property
    def reason(self) -> str:
        return f"listed in {self.listed_in}" if self.listed_in else "named by --exclude"


def typed_requests(name: str) -> list[Exclusion]:
    parts = [part.strip() for part in name.split(",")]
    several = not (os.path.lexists(name) or split_selector(name).selector) and all(parts)
    return [Exclusion([printable(part)]) for part in (parts if several else [name])]


def listed_requests(path: Readable) -> list[Exclusion]:
    """A name starts each line, and may be followed by a reason. An empty list is no fault."""
    if os.path.isfile(path) and not os.path.getsize(path):
        return []
    requests, column = list[Exclusion](), 0
    for _, line in read_lines(path):
        text = re.split(r"\s+#", line)[0].rstrip(",;\t ")
        cells = [unquoted(cell.strip()) for cell in _BETWEEN_CELLS.split(text)]
        headings = [i for i, cell in enumerate(cells) if heading(cell).names_rows]
        if headings and (not requests or (headings[0] == 0 and len(cells) > 1)):
            column = headings[0]
            continue
        if column:
            cells = [*next(csv.reader([re.sub(r"[\t;]", ",", text)])), *[""] * column]
            forms, remarks = [cells[column].strip() or line], []
        else:
            words = [word.strip(",;") for word in text.split()] or [text]
            forms, remarks = [line, unquoted(text), cells[0]], cells[1:] + words[1:]
            # A volume that is not there must not become its whole file.
            file, selector, bracketed = split_selector(cells[0])
            if not (bracketed or (selector and split_extension(file)[1])):
                forms += [unquoted(cells[0].split(",")[0]), words[0]]
        forms += [os.path.join(Path(path).parent, form) for form in forms[:3]]
        requests.append(Exclusion(list(dict.fromkeys(forms)), printable(str(path)), remarks))
    return requests


class ImageFinder:
    def __init__(self, files: Sequence[str], labels: Sequence[str], paired: bool = False) -> None:
        self._files, self._labels, self._paired = files, labels, paired
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._endings: dict[Parts, list[int]] = defaultdict(list)
        for image, (file, label) in enumerate(zip(files, labels, strict=True)):
            for name in {file, label}:
                self._exact[name].append(image)
        for file in dict.fromkeys(files):
            parts = self._parts(os.path.abspath(file))
            for depth in range(1, len(parts) + 1):
                self._endings[parts[:depth]] += self._exact[file]

    def _parts(self, file: str) -> Parts:
        return path_parts(without_side(file) if self._paired else file)

    def _by_name(self, name: str) -> list[int]:
        """As the outputs label it, as a path or its end, or as a pattern."""
        if name in self._exact:
            return self._exact[name]
        file, selector, _ = split_selector(name)
        parts = self._parts(os.path.abspath(file) if ".." in Path(file).parts else file)
        images = self._endings.get(parts, [])
        if not images and glob.has_magic(name):
            file, selector = (file, selector) if glob.has_magic(file) else (name, None)
            images = [
                image
                for image, own in enumerate(self._files)
                if any(fnmatchcase(f"/{own}", f"*/{with_slashes(file)}{end}") for end in ("", ".*"))
            ]
        return [
            image
            for image in images
            if not selector
            or selects(selector, selector_of(self._files[image], self._labels[image]))
        ]

    def find(self, requests: Sequence[Exclusion]) -> list[list[int]]:
        """Each request's images: by their names, or else by a participant's label in those."""
        names = {form for request in requests for form in request.spellings}
        words = names | {word for request in requests for word in request.remarks}
        found = {word: list(self._by_name(word)) for word in sorted(words)}
        people = [word for word, images in found.items() if not images]
        people = [word for word in people if not numbers.looks_numeric(word) or word in names]
        if people and not numbered(self._files):
            # Apart, so that a label does not hide inside a longer one, as sub-1 in sub-1_ses-2.
            in_names = ImageNames(self._files)
            for _, alike in groupby(sorted(people, key=_word_count), _word_count):
                group = list(alike)
                for image, rows in enumerate(in_names.rows(Labels(group))):
                    for row in () if is_in_memory(self._files[image]) else rows:
                        found[group[row]].append(image)
        chosen = [_first(request, found) for request in requests]
        for request, own in zip(requests, chosen, strict=True):
            remarks = [word for word in request.remarks if not numbers.looks_numeric(word)]
            others = {image for word in remarks for image in found.get(word, ())} - set(own)
            if others and not found[request.spellings[0]]:
                raise BootpcaError(
                    f"{request.listed_in}: '{request.spellings[0]}' names several images. Put each "
                    "on a line of its own."
                )
        return chosen


def _word_count(name: str) -> int:
    return min(len(re.findall(r"[^\W_]+", bare_label(name))), _MOST_WORDS)


def _first(request: Exclusion, found: dict[str, list[int]]) -> list[int]:
    return next((found[form] for form in request.spellings if found.get(form)), [])


def rows_named(table: Table, requests: Sequence[Exclusion]) -> list[list[int]]:
    """Each request's rows, by the table's identifiers. That serves a 4D file, or an array."""
    found: dict[str, list[int]] = {}
    for own in (own for own in identifiers(table) if not own.row_numbers):
        labels = Labels(table.cells(own.column))
        for form in (form for request in requests for form in request.spellings):
            if hit := labels.find(bare_label(form)):
                found.setdefault(form, labels.rows[hit[0]])
    return [_first(request, found) for request in requests]
