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


@dataclass(frozen=True)
class Identifier:
    """A column that may tell the rows apart, and the evidence."""

    column: int
    heading: Heading
    text: bool
    distinct: bool
    counting: bool  # it merely counts the rows

    @classmethod
    def of(cls, table: Table, column: int) -> "Identifier":
        name, cells = table.names[column], table.cells(column)
        kind = Heading.PERSON if name == table.key else heading(name)
        if kind is Heading.UNNAMED:  # sorting a data frame shuffles its row numbers
            cells = sorted(cells, key=lambda cell: (len(cell), cell))
        counts = any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
        text, distinct = table.numeric_share(column) < 0.5, len(set(cells)) == len(cells)
        return cls(column, kind, text, distinct, counts and name != table.key)

    @property
    def row_numbers(self) -> bool:
        return self.counting and self.heading is not Heading.PERSON

    @property
    def holds_labels(self) -> bool:
        """Whether it is text, or people's numbers that do more than count the rows."""
        return self.text or (self.heading is Heading.PERSON and not self.counting)


def identifiers(table: Table) -> list[Identifier]:
    """The likeliest first: those headed so, then text that never repeats, then bare numbers."""
    if table.key in table.names:
        return [Identifier.of(table, table.find(table.key))]
    found = []
    for column, name in enumerate(table.names):
        kind = heading(name)
        if kind in (Heading.OTHER, Heading.VARIABLE) and table.numeric_share(column) >= 0.5:
            continue
        own, values = Identifier.of(table, column), set(map(str.lower, table.cells(column)))
        if own.distinct or (kind.names_rows and not values <= {*YES_OR_NO, "0", "1"}):
            found.append(own)
    person = any(
        own.heading is Heading.PERSON and own.distinct and own.holds_labels for own in found
    )

    def doubt(own: Identifier) -> tuple[bool, ...]:
        named = own.heading in (Heading.PERSON, Heading.ROW_NAME)
        return own.counting and person, not named, not own.text and not named, own.counting > named

    return sorted(found, key=doubt)


def key_column(
    table: Table, others: Sequence[Table] = (), taken: Collection[int] = ()
) -> Identifier | None:
    """The column that labels the rows. One that the other tables have too comes first."""

    def names(own: Table) -> list[tuple[str, Identifier]]:
        return [(column_key(own.names[each.column]), each) for each in identifiers(own)]

    shared = [{name for name, each in names(other) if each.holds_labels} for other in others]
    fit = [
        (name, own)
        for name, own in names(table)
        if (own.text or own.heading.names_rows or own.heading is Heading.UNNAMED)
        and own.column not in taken
    ]
    for name, own in fit:
        if shared and own.heading.names_rows and all(name in theirs for theirs in shared):
            return own
    return fit[0][1] if fit else None


def repeating_people(table: Table) -> list[str]:
    """The columns that are headed as for a person or family, and in which a value repeats."""
    return [
        name
        for column, name in enumerate(table.names)
        if (heading(name) in (Heading.PERSON, Heading.FAMILY) or name == table.key)
        and 1 < len(values := set(map(str.lower, table.cells(column)))) < len(table.rows)
        and not values <= {*YES_OR_NO, "0", "1"}
    ]


def require_key(name: str | None, *tables: Table | None) -> None:
    """--id-column applies to each table that has the column, and some table must."""
    given = [table for table in tables if table]
    if name and name != BY_ORDER and not any(table.key for table in given):
        if not given:
            raise UsageError("--id-column names a column of --table FILE.")
        given[0].find(name)
