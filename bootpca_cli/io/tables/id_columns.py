"""Which column identifies a table's rows: for labels, joins, matching and exclusions alike.

A column that is headed as an identifier (`participant_id`, `subject`, `id`, `RID` and their like)
comes first, and then text that never repeats. A column that only counts the rows, as R and pandas
write, never wins against either. `--id-column COLUMN` settles the choice.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bootpca_cli.errors import UsageError
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.table import BY_ORDER, YES_OR_NO, Table, column_key

_TRUTH_VALUES = {*YES_OR_NO, "0", "1"}  # a column `patient` of these is a group, and names nobody


@dataclass(frozen=True)
class Identifier:
    """A column that may tell the rows apart, and the evidence."""

    column: int
    heading: Heading
    text: bool  # most of its cells are not numbers
    distinct: bool  # no cell repeats
    counting: bool  # it merely counts the rows

    @classmethod
    def of(cls, table: Table, column: int) -> "Identifier":
        """Gather the evidence on one column. That of --id-column counts as headed for people."""
        name = table.names[column]
        cells = table.cells(column)
        kind = Heading.PERSON if name == table.key else heading(name)
        if kind is Heading.UNNAMED:  # sorting a data frame shuffles its row numbers
            cells = sorted(cells, key=lambda cell: (len(cell), cell))
        counts = any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
        return cls(
            column,
            kind,
            text=table.numeric_share(column) < 0.5,
            distinct=len(set(cells)) == len(cells),
            counting=counts and name != table.key,
        )

    @property
    def row_numbers(self) -> bool:
        """Whether it counts the rows, and is not headed as people."""
        return self.counting and self.heading is not Heading.PERSON

    @property
    def holds_labels(self) -> bool:
        """Whether it is text, or people's numbers that do more than count the rows."""
        return self.text or (self.heading is Heading.PERSON and not self.counting)


def identifiers(table: Table) -> list[Identifier]:
    """List the columns that may identify the rows, the likeliest first.

    Those that are headed so come first, then text that never repeats, and then bare numbers.
    """
    if table.key in table.names:
        return [Identifier.of(table, table.find(table.key))]
    candidates = []
    for column, name in enumerate(table.names):
        kind = heading(name)
        if kind in (Heading.OTHER, Heading.VARIABLE) and table.numeric_share(column) >= 0.5:
            continue
        candidate = Identifier.of(table, column)
        values = set(map(str.lower, table.cells(column)))
        if candidate.distinct or (kind.names_rows and not values <= _TRUTH_VALUES):
            candidates.append(candidate)
    people_are_labelled = any(
        candidate.heading is Heading.PERSON and candidate.distinct and candidate.holds_labels
        for candidate in candidates
    )

    def doubts(candidate: Identifier) -> tuple[bool, ...]:
        """List what speaks against a column, the gravest first."""
        headed = candidate.heading in (Heading.PERSON, Heading.ROW_NAME)
        return (
            candidate.counting and people_are_labelled,
            not headed,
            not headed and not candidate.text,
            not headed and candidate.counting,
        )

    return sorted(candidates, key=doubts)


def key_column(
    table: Table, others: Sequence[Table] = (), taken: Collection[int] = ()
) -> Identifier | None:
    """Choose the column that labels the rows, from those that are not `taken`.

    One that the `others` all have too comes first.
    """
    candidates = [
        candidate
        for candidate in identifiers(table)
        if (candidate.text or candidate.heading.names_rows or candidate.heading is Heading.UNNAMED)
        and candidate.column not in taken
    ]
    if others:
        shared = set.intersection(*map(_label_headings, others))
        for candidate in candidates:
            if candidate.heading.names_rows and column_key(table.names[candidate.column]) in shared:
                return candidate
    return candidates[0] if candidates else None


def _label_headings(table: Table) -> set[str]:
    columns = (each.column for each in identifiers(table) if each.holds_labels)
    return {column_key(table.names[column]) for column in columns}


def repeating_people(table: Table) -> list[str]:
    """Name the columns that are headed as for a person or family, and in which a value repeats."""
    names = []
    for column, name in enumerate(table.names):
        if heading(name) in (Heading.PERSON, Heading.FAMILY) or name == table.key:
            values = set(map(str.lower, table.cells(column)))
            if 1 < len(values) < len(table.rows) and not values <= _TRUTH_VALUES:
                names.append(name)
    return names


def require_key(name: str | None, *tables: Table | None) -> None:
    """Refuse an --id-column that none of the tables has. It applies to each that has it."""
    present = [table for table in tables if table]
    if name and name != BY_ORDER and not any(table.key for table in present):
        if not present:
            raise UsageError("--id-column names a column of --table FILE.")
        present[0].find(name)  # this raises the error that lists the columns
