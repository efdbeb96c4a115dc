"""A plain table or .npy file in place of images: observations in rows, variables in columns.

The variables are the numeric columns, less identifiers and columns that other options use;
`--columns` chooses them exactly, and `--exclude-columns` leaves some out. Labels come from an
identifier or text column, or else count the rows from 0. A first row of numbers is data, unless
they rise as column numbers and times do; that guess comes with a warning, and `--header` or
`--no-header` settles it. A last row whose numbers show it to be totals or means is an error, unless
`--no-totals` says that it is data.

`project` finds the sample's variables by name, in any order. Where they have no names, as in an
`.npy` file, the new rows must have the same number of columns.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io import bids
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.columns import (
    chosen_columns,
    fitting_columns,
    labels_rows,
    named_columns,
    without_powers,
)
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.id_columns import key_column
from bootpca_cli.io.tables.joining import Joined
from bootpca_cli.io.tables.plain import read_block
from bootpca_cli.io.tables.sources import SOURCE
from bootpca_cli.io.tables.stacking import combine
from bootpca_cli.io.tables.table import Table, column_key, is_missing, is_unnamed, read_table
from bootpca_cli.io.tables.totals import refuse_summary_row
from bootpca_cli.messages import note, warn, without_notes
from bootpca_cli.paths import InMemory, Readable, is_in_memory

BY_POSITION = "(position)"  # heads the variables of maps that came as an array, and have no names


@dataclass(frozen=True)
class Observations:
    """The rows of a matrix that are analysed."""

    values: Array  # (n, p)
    variables: list[str]
    labels: list[str]
    files: list[str]  # the labels, or the rows' positions where those name nobody
    table: Table | None  # the whole table, whose other columns may be covariates

    @property
    def space(self) -> Space:
        """The space of a table, which is the names of its variables."""
        return Space.of_names(self.variables)


@dataclass(frozen=True)
class Matrix:
    """A matrix whose variables are chosen. Its rows are not yet, so it may have gaps."""

    name: str
    variables: list[str]
    labels: list[str]
    files: list[str]
    content: Array | Joined
    columns: Sequence[int] = ()  # of a table, those that are variables
    doubtful: Sequence[int] = ()  # of the variables, those that might be identifiers
    lent: Sequence[int] = ()  # the columns that options use, and that the cohort's table lacks

    @property
    def table(self) -> Table | None:
        """The joined table, or None for an array."""
        return self.content.table if isinstance(self.content, Joined) else None

    @property
    def headings(self) -> Table:
        """A table in which to find columns by name. For an array it has no rows."""
        return self.table or Table.headed(self.variables, self.name)

    @property
    def absent(self) -> dict[int, str]:
        """The rows that one of the joined files lacks, with its name."""
        return self.content.absent if isinstance(self.content, Joined) else {}

    @property
    def lent_columns(self) -> dict[str, list[str]]:
        """The cells of the columns that it adds to the cohort's table."""
        table = self.headings
        return {table.names[column]: table.cells_with_points(column) for column in self.lent}

    def gaps(self) -> dict[str, list[int]]:
        """Find the variables that have gaps, and the rows that lack each."""
        if not isinstance(self.content, Joined):
            lacks = defaultdict(list)
            for row, values in enumerate(self.content):
                for column in np.flatnonzero(~np.isfinite(values)):
                    lacks[self.variables[column]].append(row)
            return dict(lacks)
        rows_of = {
            name: [
                row
                for row, cell in enumerate(self.content.table.cells(column))
                if not cell[:1].isdigit() and is_missing(cell)
            ]
            for name, column in zip(self.variables, self.columns, strict=True)
        }
        return {name: rows for name, rows in rows_of.items() if rows}

    def take(self, rows: Sequence[int], totals: bool = True, gaps: bool = False) -> Observations:
        """Read these rows as numbers. With `totals`, a last row of totals or means is refused.

        A missing value is refused too, unless `gaps` makes it NaN.
        """
        labels = [self.labels[row] for row in rows]
        files = [self.files[row] for row in rows]
        content = self.content
        if not isinstance(content, Joined):
            lacking = set() if gaps else set(chain.from_iterable(self.gaps().values()))
            if incomplete := sorted(lacking & set(rows)):
                raise BootpcaError(
                    f"{self.name}: row {listing(incomplete)} (from 0) has missing or infinite "
                    "values. Leave the rows out with --drop-missing, or give --fill-missing."
                )
            values = content if len(rows) == len(content) else content[rows]
            return Observations(values, self.variables, labels, files, None)
        self._refuse_absent(content, rows)
        # Each column is read in the table that it came from, so that errors name the right line.
        origins = [content.origins[column] for column in self.columns]
        parts = {id(part): part for part, _ in origins}
        taken = {identity: part.take(rows) for identity, part in parts.items()}
        read = Table.numbers_with_gaps if gaps else Table.numbers
        try:
            values = np.column_stack(
                [read(taken[id(part)], column, labels) for part, column in origins]
            )
        except BootpcaError:
            if not gaps:  # looking only now spares a whole table a second pass over its cells
                self._refuse_many_gaps(rows)
            raise
        table = content.table.take(rows)
        if totals and not is_in_memory(self.name):
            is_stacked = content.is_stacked and table.has(SOURCE)
            sources = table.cells(table.find(SOURCE)) if is_stacked else [""] * len(rows)
            for source in set(sources):
                own = [row for row, each in enumerate(sources) if each == source]
                refuse_summary_row(table.take(own), [labels[row] for row in own], values[own])
        self._warn_of_identifiers(values)
        return Observations(values, self.variables, labels, files, table)

    def _refuse_absent(self, joined: Joined, rows: Sequence[int]) -> None:
        if absent := [row for row in rows if row in joined.absent]:
            file = joined.absent[absent[0]]
            people = listing([self.labels[row] for row in absent if joined.absent[row] == file])
            raise BootpcaError(
                f"{file}: has no row for {people}. Add the rows, or keep only those who are in "
                "every table with --drop-missing."
            )

    def _refuse_many_gaps(self, rows: Sequence[int]) -> None:
        """Refuse gaps in several variables at once. Those of one are refused with their lines."""
        chosen = set(rows)
        gaps = {
            name: found for name, lacking in self.gaps().items() if (found := chosen & {*lacking})
        }
        if len(gaps) > 1:
            people = [self.labels[row] for row in sorted(set.union(*gaps.values()))]
            raise BootpcaError(
                f"{self.name}: has missing values in {listing(list(gaps))}, for {len(people):,} "
                f"of {len(rows):,} rows ({listing(people, 3)}). Fill them with --fill-missing 0.2, "
                "or leave those rows out with --drop-missing."
            )

    def _warn_of_identifiers(self, values: Array) -> None:
        for variable in self.doubtful:
            column = values[:, variable]
            if 5 < len(column) == len(set(column)) and not (column % 1).any():
                warn(
                    f"{self.name}: column '{self.variables[variable]}' has distinct whole numbers, "
                    "and is analysed as a variable. If it identifies the rows, give --id-column."
                )


@dataclass(frozen=True)
class Wanted:
    """The variables of an earlier sample, which new rows must have under the same names."""

    variables: Sequence[str]
    width: int | None  # of the sample's matrix, where that is known
    unused: Collection[str] = ()  # the variables that the sample left out, which may be absent

    def columns(self, table: Table) -> list[int]:
        """Find the column of each variable in a table of new rows."""
        variables = [name for name in self.variables if table.has(name) or name not in self.unused]
        if absent := [name for name in variables if not table.has(name)]:
            raise BootpcaError(
                f"{table.source}: has no column named {listing(absent)}, as the sample had. Its "
                f"columns are {listing(table.names)}. Without a header, they are named 1, 2, ..."
            )
        extra_columns = range(self.width or len(table.names), len(table.names))
        # The headings of an array come with no rows, and all its columns hold numbers.
        hold_numbers = (not table.rows or table.numeric_share(column) for column in extra_columns)
        if is_unnamed(table.names) and any(hold_numbers):
            raise BootpcaError(
                f"{table.source}: has {len(table.names)} columns and the sample had {self.width}. "
                "They have no names, so they must be the same ones."
            )
        return [table.find(name) for name in variables]


def _columns(table: Table, columns: Sequence[str] | Wanted) -> list[int]:
    return columns.columns(table) if isinstance(columns, Wanted) else chosen_columns(table, columns)


@dataclass(frozen=True)
class Layout:
    """How a matrix lies in its file, and which columns are its variables."""

    columns: Sequence[str] | Wanted = ()
    without: Sequence[str] = ()
    header: bool | None = None
    transpose: bool = False
    totals: bool = True  # whether a last row may be one of totals
    gaps: bool = False  # whether a column with no value at all is a variable


@dataclass(frozen=True)
class NamedArray:
    """Numbers in memory, every column of which is a variable. Without names they are 1, 2, ..."""

    values: Array  # (n, p)
    names: Sequence[str] = ()
    labels: Sequence[str] = ()  # of the rows; without them the rows are called 0, 1, ...
    labels_identify: bool = False  # whether a table may be matched to the rows by them

    def row_names(self, count: int) -> tuple[list[str], list[str]]:
        """Return the rows' labels, and the names by which a table is matched to them."""
        positions = [str(row) for row in range(count)]
        labels = list(self.labels) or positions
        return labels, labels if self.labels_identify else positions


def _array_in(path: Readable) -> NamedArray | None:
    """Open the numbers of an array in memory or of an .npy file. A table gives None."""
    if isinstance(path, InMemory):
        return path.value if isinstance(path.value, NamedArray) else None
    if not check_readable(path).startswith(b"\x93NUMPY"):
        return None
    try:
        return NamedArray(np.load(path, mmap_mode="r", allow_pickle=False))
    except (ValueError, OSError, EOFError) as error:
        raise BootpcaError(f"{path}: not a readable array of numbers ({error}).") from None


def _from_array(path: Readable, array: NamedArray, layout: Layout, declared: Declared) -> Matrix:
    values = array.values
    if values.ndim != 2 or values.dtype.kind not in "biuf" or 0 in values.shape:
        raise BootpcaError(
            f"{path}: holds {values.dtype} of shape {values.shape}; real numbers in rows and "
            "columns are needed. A stack of square matrices goes to --connectomes."
        )
    values = values.T if layout.transpose else values
    names = list(array.names) or [str(i + 1) for i in range(values.shape[1])]
    headings = Table.headed(names, str(path))
    values = declared.on_array(values, headings)
    chosen = _columns(headings, layout.columns)
    if left_out := set(chosen_columns(headings, layout.without, once=False)):
        chosen = [column for column in chosen or range(len(names)) if column not in left_out]
        if not chosen:
            raise BootpcaError(f"{path}: --exclude-columns leaves no variable.")
    if chosen:
        values = values[:, chosen]
        names = [names[column] for column in chosen]
    labels, files = array.row_names(len(values))
    return Matrix(str(path), names, labels, files, np.asarray(values))


def plain_matrix(path: Readable, layout: Layout, declared: Declared) -> Matrix | None:
    """Open a text file quickly, if nothing in it needs judging. Any other gives None."""
    if not (isinstance(path, Path) and path.is_file()) or layout.transpose or declared.numeric:
        return None
    block = read_block(path)
    if not block or block.row_names or layout.header == (not block.column_names):
        return None
    if any(heading(name) is not Heading.OTHER for name in block.column_names):
        return None
    if not block.column_names and (np.diff(block.values[0]) > 0).all():  # they may be headings
        return None
    return _from_array(path, NamedArray(block.values, block.column_names), layout, declared)


def open_matrix(
    paths: Sequence[Readable],
    layout: Layout,
    declared: Declared,
    reserved: Sequence[str] = (),
    id_column: str | None = None,
    beside: Table | None = None,
    stack: bool = False,
) -> Matrix:
    """Open an array, or combine tables, and choose the labels and the variables.

    The `reserved` columns are used by other options, and so are no variables unless they are named.
    The rows will be matched to those of the table `beside` it, whose columns come first.
    """
    for path in paths:
        if array := _array_in(path):
            if len(paths) > 1:
                raise BootpcaError(f"{path}: an array has no identifiers to join it to others by.")
            return _from_array(path, array, layout, declared)
    parts = [read_table(path, True, layout.header, id_column, layout.transpose) for path in paths]
    joined = combine([declared.on_table(part) for part in parts], stack)
    table = joined.table
    reserved = without_powers(table, reserved)
    if beside:
        reserved = [
            name
            for name in without_powers(beside, reserved)
            if fitting_columns(table, name) and not fitting_columns(beside, name)
        ]
    if joined.is_stacked and table.has(SOURCE) and table.numeric_share(table.find(SOURCE)) < 0.5:
        reserved.append(SOURCE)
    reserved = [name for name in reserved if table.has(name) or name != SOURCE]
    named = _columns(table, layout.columns)
    labelling = _Labelling.of(table, named, beside)
    columns = _variable_columns(table, layout, named, reserved, labelling.column)
    variables = [table.names[column] for column in columns]
    if twice := [variable for variable, count in Counter(variables).items() if count > 1]:
        raise BootpcaError(
            f"{table.source}: several columns are named {listing(twice)}. Rename them."
        )
    _refuse_partial(joined, variables)
    _say_what_was_read(table, labelling.column, variables)
    doubtful = []
    if not layout.columns:
        doubtful = [
            position
            for position, variable in enumerate(variables)
            if (labelling.only_counts and position == 0) or heading(variable) is Heading.CODE
        ]
    return Matrix(
        table.source,
        variables,
        labelling.labels,
        labelling.files,
        joined,
        columns,
        doubtful,
        named_columns(table, reserved) if beside else [],
    )


def _refuse_partial(joined: Joined, variables: Sequence[str]) -> None:
    if partial := [name for name in variables if name in joined.lacking]:
        by_file = defaultdict(list)
        for name in partial:
            for file in joined.lacking[name]:
                by_file[file].append(name)
        lacks = "; ".join(f"{file} lacks {listing(names, 8)}" for file, names in by_file.items())
        raise BootpcaError(
            f"Some variables are not in every cohort: {lacks}. Leave "
            "those out with --exclude-columns, or give them the same names."
        )


def identifies_people(path: Readable) -> bool:
    """Say whether a matrix has a column that names the people of its rows."""
    if _array_in(path) or plain_matrix(path, Layout(), Declared()):
        return False
    with without_notes():  # it is read again
        table = read_table(path)
    key = key_column(table)
    if key and key.heading is Heading.PERSON:
        return len(set(table.cells(key.column))) > 1
    return bool(key and key.distinct and key.holds_labels)


@dataclass(frozen=True)
class _Labelling:
    """What a matrix's rows are called."""

    column: int | None
    labels: list[str]
    files: list[str]  # the labels, or the rows' positions where those name nobody
    only_counts: bool  # whether the labels merely count the rows

    @classmethod
    def of(cls, table: Table, variables: Sequence[int], beside: Table | None) -> "_Labelling":
        """Take a column of identifiers, or else a first column of text, or else the positions."""
        positions = [str(row) for row in range(len(table.rows))]
        key = key_column(table, [beside] if beside else [], set(variables))
        if key is None:
            if 0 not in variables and table.numeric_share(0) < 0.5:
                return cls(0, table.cells(0), table.cells(0), only_counts=False)
            return cls(None, positions, positions, only_counts=True)
        unnamed_numbers = key.heading is Heading.UNNAMED and not (key.text or key.counting)
        if beside and unnamed_numbers and not is_in_memory(table.source):  # an index is meant so
            warn(
                f"{table.source}: its unnamed first column was taken as identifiers. Give "
                "--id-column."
            )
        labels = table.cells(key.column)
        names_nobody = key.row_numbers and not key.heading.names_rows
        return cls(key.column, labels, positions if names_nobody else labels, key.row_numbers)


def _variable_columns(
    table: Table, layout: Layout, named: list[int], reserved: Sequence[str], label: int | None
) -> list[int]:
    """Take the `named` columns, or else the numeric ones that no option uses, less any left out."""
    left_out = set(chosen_columns(table, layout.without, once=False))
    columns = named
    if not columns:
        all_columns = range(len(table.names))
        unfit = {
            column
            for column in all_columns
            if labels_rows(table, column) or not _holds_numbers(table, column, layout.gaps)
        }
        # The rows' labels may stand in for a column that BIDS names give, such as subject.
        needed = [
            name for name in reserved if table.has(name) or column_key(name) not in bids.COLUMNS
        ]
        used = set(named_columns(table, needed)) | left_out
        columns = [column for column in all_columns if column not in unfit and column not in used]
        passed_over = (table.names[column] for column in sorted(unfit - used - {label}))
        if skipped := [name for name in passed_over if heading(name) is not Heading.UNNAMED]:
            warn(
                f"{table.source}: not analysed, as they hold text or identifiers: "
                f"{listing(skipped)}. Choose with --columns."
            )
    columns = [column for column in columns if column not in left_out]
    if not columns:
        which = "column that is left" if left_out else "column"
        raise BootpcaError(
            f"{table.source}: no {which} holds numbers. Observations go in rows, variables in "
            "columns."
        )
    return columns


def _holds_numbers(table: Table, column: int, gaps: bool) -> bool:
    return table.numeric_share(column) >= 0.5 or (
        gaps and all(map(is_missing, table.cells(column)))
    )


def _say_what_was_read(table: Table, label: int | None, variables: Sequence[str]) -> None:
    text = f"{table.source}: {len(table.rows)} observations"
    if table.lines[0] and not is_in_memory(table.source):
        text += f" from line {table.lines[0]} on"
    if label is not None:
        text += f", labelled by '{table.names[label]}'"
    note(f"{text}, of {listing(variables, 12)}.")


def table_maps(path: Readable, space: Space, mask: Array | None = None) -> tuple[list[str], Array]:
    """Read the names of maps over a table's variables, and their values as (maps, variables).

    The file is laid out as pc.tsv is: the variable's name, and then a column for each map.
    """
    table = read_table(path)
    variables = space.variables
    names = table.cells(0)
    if table.names[0] == BY_POSITION and isinstance(path, InMemory):
        if len(names) != len(variables):
            raise BootpcaError(
                f"{path}: has {len(names):,} values in a map, and the data have "
                f"{len(variables):,} variables."
            )
        names = variables
    rows = {name: row for row, name in enumerate(names)}
    if absent := [name for name in variables if name not in rows]:
        raise BootpcaError(
            f"{path}: its first column lacks the variable {listing(absent)}. Lay it out as pc.tsv "
            "is."
        )
    wanted = variables if mask is None else np.array(variables)[mask]
    table = table.take([rows[name] for name in wanted])
    if len(table.names) < 2:
        raise BootpcaError(f"{path}: has no column of values after the variables' names.")
    return table.names[1:], np.array([table.numbers(i) for i in range(1, len(table.names))])
