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
    """A request to leave out one image or person."""

    names: list[str]  # ways to read the request, of which the first that names any image counts
    listed_in: str = ""  # empty if it was given on the command line
    remarks: Sequence[str] = ()  # the rest of its line

    @property
    def reason(self) -> str:
        """The reason that is recorded for the images that it leaves out."""
        return f"listed in {self.listed_in}" if self.listed_in else "named by --exclude"


def typed_exclusions(argument: str) -> list[Exclusion]:
    """Parse one --exclude. Commas separate names, unless they belong to a file or a selector."""
    names = [part.strip() for part in argument.split(",")]
    if os.path.lexists(argument) or split_selector(argument).selector or not all(names):
        names = [argument]
    return [Exclusion([printable(name)]) for name in names]


def listed_exclusions(path: Readable) -> list[Exclusion]:
    """Read one --exclude-list, which may be empty.

    A name starts each line, and may be followed by a reason. If the list is a table with headings,
    the names are in the column that identifies its rows.
    """
    if os.path.isfile(path) and not os.path.getsize(path):
        return []
    exclusions: list[Exclusion] = []
    column = 0
    for _, line in read_lines(path):
        text = re.split(r"\s+#", line)[0].rstrip(",;\t ")
        cells = [unquoted(cell.strip()) for cell in _BETWEEN_CELLS.split(text)]
        id_columns = [i for i, cell in enumerate(cells) if heading(cell).names_rows]
        if id_columns and (not exclusions or (id_columns[0] == 0 and len(cells) > 1)):
            column = id_columns[0]
            continue
        if column:
            names = [_cell(text, column) or line]
            remarks: list[str] = []
        else:
            names, remarks = _names_and_remarks(line, text, cells)
        names += [os.path.join(Path(path).parent, name) for name in names[:3]]
        exclusions.append(Exclusion(list(dict.fromkeys(names)), printable(str(path)), remarks))
    return exclusions


def _cell(text: str, column: int) -> str:
    """Return a cell of a table's line, or "" if the line is too short."""
    cells = next(csv.reader([re.sub(r"[\t;]", ",", text)]))
    return cells[column].strip() if column < len(cells) else ""


def _names_and_remarks(line: str, text: str, cells: list[str]) -> tuple[list[str], list[str]]:
    """Return the ways to read the name that starts a line, and the words that follow it.

    `text` is the line without its comment, and `cells` are the parts of that.
    """
    words = [word.strip(",;") for word in text.split()] or [text]
    names = [line, unquoted(text), cells[0]]
    # A volume that is not there must not become its whole file.
    file, selector, bracketed = split_selector(cells[0])
    if not (bracketed or (selector and split_extension(file)[1])):
        names += [unquoted(cells[0].split(",")[0]), words[0]]
    return names, cells[1:] + words[1:]


class ImageFinder:
    """Finds images by name. If they are `paired` hemispheres, either one's file names the pair."""

    def __init__(self, files: Sequence[str], labels: Sequence[str], paired: bool = False) -> None:
        self._files = files
        self._labels = labels
        self._paired = paired
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._endings: dict[Parts, list[int]] = defaultdict(list)
        for image, (file, label) in enumerate(zip(files, labels, strict=True)):
            for name in {file, label}:
                self._exact[name].append(image)
        for file in dict.fromkeys(files):
            parts = self._parts(os.path.abspath(file))
            for depth in range(1, len(parts) + 1):
                self._endings[parts[:depth]] += self._exact[file]

    def find(self, exclusions: Sequence[Exclusion]) -> list[list[int]]:
        """Return each exclusion's images: by their names, or else by a participant's label."""
        names = {name for exclusion in exclusions for name in exclusion.names}
        words = names | {word for exclusion in exclusions for word in exclusion.remarks}
        images_of = {word: list(self._by_name(word)) for word in sorted(words)}
        unmatched = [word for word, images in images_of.items() if not images]
        people = [word for word in unmatched if not numbers.looks_numeric(word) or word in names]
        if people and not numbered(self._files):
            images_of |= self._by_participant(people)

        matches = [_first_match(exclusion, images_of) for exclusion in exclusions]
        for exclusion, images in zip(exclusions, matches, strict=True):
            remarks = [word for word in exclusion.remarks if not numbers.looks_numeric(word)]
            others = {image for word in remarks for image in images_of.get(word, ())} - set(images)
            if others and not images_of[exclusion.names[0]]:
                raise BootpcaError(
                    f"{exclusion.listed_in}: '{exclusion.names[0]}' names several images. Put each "
                    "on a line of its own."
                )
        return matches

    def _parts(self, file: str) -> Parts:
        return path_parts(without_side(file) if self._paired else file)

    def _by_name(self, name: str) -> list[int]:
        """Return the images that fit a label of the outputs, a path or its end, or a pattern."""
        if name in self._exact:
            return self._exact[name]
        file, selector, _ = split_selector(name)
        parts = self._parts(os.path.abspath(file) if ".." in Path(file).parts else file)
        images = self._endings.get(parts, [])
        if not images and glob.has_magic(name):
            if not glob.has_magic(file):  # the brackets are a pattern's, and select no volumes
                return self._by_pattern(name)
            images = self._by_pattern(file)
        if not selector:
            return images
        return [
            image
            for image in images
            if selects(selector, selector_of(self._files[image], self._labels[image]))
        ]

    def _by_pattern(self, pattern: str) -> list[int]:
        """Return the images whose paths end in the pattern, with or without an extension."""
        ending = f"*/{with_slashes(pattern)}"
        return [
            image
            for image, file in enumerate(self._files)
            if fnmatchcase(f"/{file}", ending) or fnmatchcase(f"/{file}", f"{ending}.*")
        ]

    def _by_participant(self, people: Sequence[str]) -> dict[str, list[int]]:
        """Return the images whose paths have each participant's label in them."""
        images_of: dict[str, list[int]] = {person: [] for person in people}
        image_names = ImageNames(self._files)
        # Labels of each length are matched apart, so that one does not hide inside a longer one,
        # as sub-1 would in sub-1_ses-2.
        for _, same_length in groupby(sorted(people, key=_word_count), _word_count):
            group = list(same_length)
            for image, rows in enumerate(image_names.rows(Labels(group))):
                if is_in_memory(self._files[image]):
                    continue
                for row in rows:
                    images_of[group[row]].append(image)
        return images_of


def _word_count(name: str) -> int:
    return min(len(re.findall(r"[^\W_]+", bare_label(name))), _MOST_WORDS)


def _first_match(exclusion: Exclusion, matches: dict[str, list[int]]) -> list[int]:
    """Return the matches of the first of an exclusion's names that has any."""
    return next((matches[name] for name in exclusion.names if matches.get(name)), [])


def rows_named(table: Table, exclusions: Sequence[Exclusion]) -> list[list[int]]:
    """Return each exclusion's rows, by the table's identifiers.

    This serves a 4D file or an array, whose images have no names but their numbers.
    """
    names = [name for exclusion in exclusions for name in exclusion.names]
    rows_of: dict[str, list[int]] = {}
    for identifier in identifiers(table):
        if identifier.row_numbers:
            continue
        labels = Labels(table.cells(identifier.column))
        for name in names:
            if match := labels.find(bare_label(name)):
                rows_of.setdefault(name, labels.rows[match[0]])
    return [_first_match(exclusion, rows_of) for exclusion in exclusions]
