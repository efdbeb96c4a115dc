"""Decides which column of a table says whose each image is.

A *reading* is what one column makes of the images' names: for each image, the rows that could be
its own. Every column that names the images is found, and columns that give the same rows are one
reading. Of several readings, the one of the highest `Standing` is used, with a warning that names
the other. Two that stand equally, with no standard heading, are refused. A lone reading is doubted
only if it rests on numbers that could agree by chance.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.selectors import split_selector
from bootpca_cli.io.tables.file_columns import rows_by_file
from bootpca_cli.io.tables.headings import PARTICIPANT, STUDY_NUMBER, Heading, heading, spelt
from bootpca_cli.io.tables.id_columns import Identifier, identifiers
from bootpca_cli.io.tables.identifiers import ImageNames, Labels, bare_label
from bootpca_cli.io.tables.table import BY_ORDER, Table
from bootpca_cli.io.text import folded
from bootpca_cli.messages import warn
from bootpca_cli.paths import is_in_memory

Candidates = list[list[int]]  # for each image, the rows that could be its own

_SETTLE = f"Give --id-column COLUMN, or --id-column {BY_ORDER} to match by order."
_SMALL = 1000  # ages, scores, sites and counters lie below this
_FILES_PROBED = 5
_PLAIN_CODES = ("code", "identifier", "case")


class Standing(IntEnum):
    """Whose word counts where two columns disagree. The highest wins."""

    SMALL_NUMBERS = 0  # under any other heading, such as scan_order
    ROW_COUNT = 1  # an `id` that runs 1, 2, 3 down the table, as a database numbers its records
    LABELS = 2  # text or long numbers under any other heading
    CODE = 3  # the same under a heading that says no more than that they are codes
    ID = 4
    PARTICIPANT = 5
    FILE = 6

    @property
    def is_standard(self) -> bool:
        """Whether the column is one of files, or has a heading that is usual for people."""
        return self not in (Standing.SMALL_NUMBERS, Standing.LABELS)


@dataclass(frozen=True, eq=False)
class Reading:
    """The rows that one column gives to the images."""

    table: Table
    column: Identifier
    names: ImageNames
    rows: Candidates
    of_files: bool = False  # whether the column names files, and not people

    @property
    def title(self) -> str:
        """The column's heading."""
        return self.table.names[self.column.column]

    @cached_property
    def images_named(self) -> int:
        """The count of images that have a row."""
        return sum(map(bool, self.rows))

    @property
    def leaves_rows(self) -> bool:
        """Whether some row of the table has no image."""
        return len({row for rows in self.rows for row in rows}) < len(self.table.rows)

    @cached_property
    def cells_by_file(self) -> dict[str, set[str]]:
        """The cells that were found in each file's name, for the files that have any."""
        cells = self.table.cells(self.column.column)
        rows_of = dict(zip(self.names.files, self.rows, strict=True))
        return {file: {cells[row] for row in rows} for file, rows in rows_of.items() if rows}

    @cached_property
    def numbers(self) -> set[int]:
        """The bare numbers that were found in the names. Empty if anything else was."""
        matched = {cell for cells in self.cells_by_file.values() for cell in cells}
        says_subject = self.names.bids and any(folded(cell).startswith("sub-") for cell in matched)
        labels = set(map(bare_label, matched))
        if self.of_files or says_subject or not all(label.isdecimal() for label in labels):
            return set()
        return set(map(int, labels))

    @property
    def could_be_chance(self) -> bool:
        """Whether it rests on small numbers, which names hold for many reasons."""
        return bool(self.numbers) and max(self.numbers) <= max(_SMALL - 1, len(self.table.rows))

    @cached_property
    def standing(self) -> Standing:
        """How much this reading counts against one that disagrees."""
        if self.of_files:
            return Standing.FILE
        if self.column.heading is not Heading.PERSON:
            if self.could_be_chance:
                return Standing.SMALL_NUMBERS
            return Standing.CODE if spelt(self.title) in _PLAIN_CODES else Standing.LABELS
        if PARTICIPANT.fullmatch(spelt(self.title)):
            return Standing.PARTICIPANT
        return Standing.ROW_COUNT if self.column.counting else Standing.ID

    def extends(self, other: "Reading") -> bool:
        """Whether it agrees with another on every image which that one names, and names more."""
        pairs = zip(self.rows, other.rows, strict=True)
        covers = all(set(ours) & set(theirs) for ours, theirs in pairs if theirs)
        return covers and self.images_named > other.images_named

    def contradicts(self, other: "Reading") -> bool:
        """Say whether both give rows to some image, and none of those in common."""
        pairs = zip(self.rows, other.rows, strict=True)
        return any(ours and theirs and set(ours).isdisjoint(theirs) for ours, theirs in pairs)


def numbered(labels: Sequence[str]) -> bool:
    """Say whether these are a matrix's rows that have no names but their positions."""
    return all(label == str(position) for position, label in enumerate(labels))


def choose_reading(
    table: Table,
    files: Sequence[str],
    labels: Sequence[str],
    left_out: Collection[int],
) -> Reading | None:
    """Find the reading to use, or None if the rows are to be matched by order.

    Images that are `left_out` need no row.
    """
    if table.key == BY_ORDER:
        return None
    names = ImageNames(files)
    if numbered(files):
        return _by_position(table, names)
    by_file = list(_file_readings(table, names, labels))
    if any(map(is_in_memory, names.paths)):  # the 3 of <images 3> is nobody's number
        return next((reading for reading in by_file if all(reading.rows)), None)
    by_person = list(_person_readings(table, names))
    if table.key:
        # The key may be there for joining alone, and a column of files then serves.
        readings = [reading for reading in by_person if reading.images_named] or by_file
    else:
        taken = {reading.column.column for reading in by_file if reading.images_named}
        readings = [*by_file, *by_person, *_other_readings(table, names, taken)]
    readings = [reading for reading in readings if reading.images_named]
    if not readings:
        return _expected_to_match(table, names, by_file, by_person)
    order_fits = len(table.rows) in (len(files), len(files) - len(left_out))
    if order_fits and not table.key:  # the table has a row for each volume
        readings = [reading for reading in readings if not _may_number_stacks(reading)]
    if not readings:
        return None
    chosen = _prevailing(readings)
    if table.key or not chosen.could_be_chance:
        return chosen
    return _unless_doubted(chosen, left_out, order_fits)


def _by_position(table: Table, names: ImageNames) -> Reading | None:
    """Read a column that holds every position of a matrix's unnamed rows, if there is one.

    Such rows are otherwise nobody's: participant 1 is not row 1, unless there is a 0 too.
    """
    for column in identifiers(table):
        rows_of: dict[str, list[int]] = defaultdict(list)
        for row, cell in enumerate(table.cells(column.column)):
            rows_of[cell].append(row)
        if column.heading.names_rows and rows_of.keys() >= names.paths.keys():
            return Reading(table, column, names, [rows_of[position] for position in names.files])
    return None


def _is_image_name(cell: str) -> bool:
    return bool(split_extension(split_selector(cell).file)[1])


def _file_readings(table: Table, names: ImageNames, labels: Sequence[str]) -> Iterator[Reading]:
    """Yield the readings of columns that are headed as files, or whose first cell is one."""
    for column, first in enumerate(table.rows[0]):
        as_typed = split_selector(first).file in names.paths and table.numeric_share(column) < 0.5
        if heading(table.names[column]) is Heading.FILE or _is_image_name(first) or as_typed:
            rows = rows_by_file(table.cells(column), names.files, labels)
            yield Reading(table, Identifier.of(table, column), names, rows, of_files=True)


def _person_readings(table: Table, names: ImageNames) -> Iterator[Reading]:
    """Yield the readings of columns that are headed as people, however few images they name."""
    images = len(names.files)
    for column in identifiers(table):
        if column.heading is not Heading.PERSON:
            continue
        reading = Reading(table, column, names, names.rows(Labels(table.cells(column.column))))
        # Files need not be named by a study's own numbers, and a few may agree by chance.
        optional = not table.key and STUDY_NUMBER.fullmatch(reading.title)
        if not (optional and 2 * reading.images_named <= images == len(table.rows)):
            yield reading


def _other_readings(table: Table, names: ImageNames, taken: Collection[int]) -> Iterator[Reading]:
    """Yield the readings of any other columns that name the images."""
    if len(names.paths) <= 1:
        return
    probed = list(names.paths)[:_FILES_PROBED]
    for position, first in enumerate(table.rows[0]):
        if position in taken:
            continue
        if not (bare_label(first).isdecimal() or table.numeric_share(position) < 0.5):
            continue
        cells = table.cells(position)
        says_subject = folded(first).startswith("sub-")
        value_count = len(set(cells))
        if not (says_subject or value_count == len(cells) or 2 * value_count > len(names.paths)):
            continue  # too few values to tell the files apart
        column = Identifier.of(table, position)
        only_counts = column.counting and column.heading is not Heading.CODE
        if column.heading is Heading.PERSON or only_counts:
            continue
        labels = Labels(cells)
        if says_subject or any(names.hits(file, labels) for file in probed):
            reading = Reading(table, column, names, names.rows(labels))
            if _names_the_images(reading) or (says_subject and not reading.could_be_chance):
                yield reading


def _names_the_images(reading: Reading) -> bool:
    """Say whether a column tells the files apart, as a group that names their folders does not."""
    cells_per_file = list(reading.cells_by_file.values())
    if any(len(cells) > 1 for cells in cells_per_file):
        return False
    one_to_one = len(set().union(*cells_per_file)) == len(cells_per_file)
    if reading.could_be_chance and not reading.column.distinct:
        return all(reading.rows) and one_to_one
    names_most_files = 2 * len(cells_per_file) > len(reading.names.paths)
    return names_most_files and (one_to_one or reading.column.distinct)


def _expected_to_match(
    table: Table, names: ImageNames, by_file: Sequence[Reading], by_person: Sequence[Reading]
) -> Reading | None:
    """Find a column that should name the images but names none, lest the order be used instead."""
    expected = [each for each in by_file if _is_image_name(table.rows[0][each.column.column])]
    if names.bids or table.key:
        expected += by_person
    return expected[0] if expected and len(names.paths) > 1 else None


def _prevailing(readings: Sequence[Reading]) -> Reading:
    """Choose the reading of the highest standing, of those that name a fair share of the images."""
    readings = sorted(readings, key=lambda each: each.column.column)  # of two equals, the first
    credible = [each for each in readings if each.standing is not Standing.SMALL_NUMBERS]
    most = max(each.images_named for each in credible or readings)
    contenders = [each for each in readings if 2 * each.images_named >= most]
    winner = max(contenders, key=_rank)
    # Columns that agree are one reading, and one of them may name images that the others lack.
    wider = [each for each in credible if each.extends(winner)]
    chosen = max([winner, *wider], key=lambda each: each.images_named)
    if chosen is not winner and winner.of_files:
        warn(
            f"{winner.table.source}: column '{winner.title}' lacks some of the images, so "
            f"'{chosen.title}' is used. To confirm or change that, give --id-column."
        )
    # A column that names few images still has a say, unless those few may be chance.
    heard = [each for each in readings if each in contenders or not each.could_be_chance]
    if rivals := [each for each in heard if _is_rival(each, chosen)]:
        rival = max(rivals, key=_rank)
        fault = (
            f"{chosen.table.source}: columns '{chosen.title}' and '{rival.title}' both name the "
            "images, and disagree"
        )
        is_equal = rival in contenders and rival.standing == winner.standing
        if is_equal and not winner.standing.is_standard:
            raise BootpcaError(f"{fault}. Choose one with --id-column.")
        warn(f"{fault}. The first is used; to confirm or change that, give --id-column.")
    return chosen


def _rank(reading: Reading) -> tuple[Standing, bool]:
    return reading.standing, not reading.could_be_chance


def _is_rival(reading: Reading, winner: Reading) -> bool:
    """Say whether a reading disagrees with the winner, and is worth a warning for that."""
    if reading.could_be_chance and winner.of_files:
        return False
    if reading.standing is Standing.SMALL_NUMBERS and not reading.column.distinct:
        return False  # an age or a score, in a table so large that it has every small number
    return reading.contradicts(winner)


def _unless_doubted(
    reading: Reading, left_out: Collection[int], order_fits: bool
) -> Reading | None:
    """Judge a reading of small numbers by whether it accounts for the table as the order does."""
    if not reading.standing.is_standard:
        return _under_any_heading(reading, order_fits)
    if reading.leaves_rows and not reading.names.number_people:
        _doubt_unused_rows(reading, left_out, order_fits)
    return reading


def _may_number_stacks(reading: Reading) -> bool:
    """Say whether it may take the 1 and 2 of site1.nii and site2.nii, both 4D, for two people."""
    names = reading.names
    stacked = len(names.paths) < len(names.files)
    return stacked and reading.could_be_chance and reading.leaves_rows and not names.number_people


def _under_any_heading(reading: Reading, order_fits: bool) -> Reading | None:
    """Choose between small numbers under a heading that is not standard, and the order (None).

    Numbers up to the count of the rows prove little: any rank, such as scan_order, has them all,
    and it runs somewhat higher where people dropped out.
    """
    row_count = len(reading.table.rows)
    beyond_ranks = max(reading.numbers) > row_count and all(reading.rows)
    if beyond_ranks and (max(reading.numbers) > 3 * row_count or not order_fits):
        return reading
    rows_of = dict(zip(reading.names.files, reading.rows, strict=True))
    rows_in_turn = [row for rows in rows_of.values() for row in rows]
    if order_fits and rows_in_turn == list(range(row_count)):
        return reading if beyond_ranks else None
    headed_as_label = reading.column.heading in (Heading.CODE, Heading.ROW_NAME)
    by_order = order_fits and not (headed_as_label or beyond_ranks)
    warn(
        f"{reading.table.source}: the numbers in column '{reading.title}' are in the images' "
        f"names, which may be chance. {'The order of the rows' if by_order else 'The column'} is "
        f"used. {_SETTLE}"
    )
    return None if by_order else reading


def _doubt_unused_rows(reading: Reading, left_out: Collection[int], order_fits: bool) -> None:
    """Doubt a reading that leaves rows unused, if images also share a row or lack one.

    The 1 of patient_1 and control_1 is no person, nor is that of vol0001. The reading is refused
    where the names hold such a count and there is a row for each image. Otherwise it may as well
    be part of a larger study, and is a warning.
    """
    paths = reading.names.paths
    files_of: dict[int, dict[str, None]] = defaultdict(dict)
    lacking = []
    for image, (file, rows) in enumerate(zip(reading.names.files, reading.rows, strict=True)):
        if rows:
            files_of[rows[0]][file] = None
        elif image not in left_out:
            lacking.append(file)
    sharing = next((list(files) for files in files_of.values() if len(files) > 1), [])
    # s01_faces and s01_shapes differ after the number, so the number is what they have in common.
    separate_series = len({re.split(r"\d", paths[file])[0] for file in sharing}) > 1
    if separate_series:
        sign = f"{sharing[0]} and {sharing[1]} would share a row"
    elif _may_number_stacks(reading) and 2 * len(reading.table.rows) > len(reading.rows):
        sign = f"all the volumes of {next(iter(reading.cells_by_file))} would share a row"
    elif lacking:
        sign = f"it has no row for {lacking[0]}"
    else:
        return
    doubt = (
        f"{reading.table.source}: the numbers in the images' names may not be those of column "
        f"'{reading.title}': {sign}, while other rows have no image."
    )
    unbroken = max(reading.numbers) <= len(reading.numbers)
    from_zero = any(re.search(r"(?<!\d)0+(?!\d)", paths[file]) for file in lacking)
    if order_fits and unbroken and (separate_series or from_zero):
        raise BootpcaError(f"{doubt} {_SETTLE}")
    warn(f"{doubt} {_SETTLE}")
