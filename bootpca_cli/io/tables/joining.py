"""Joins tables of the same people side by side, by their identifiers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.tables.identifiers import Labels, bare_label
from bootpca_cli.io.tables.table import IDENTIFIER, Table
from bootpca_cli.io.text import folded
from bootpca_cli.messages import note

_UNNAMED = ("column1", "unnamed: 0")


@dataclass(frozen=True)
class Joined:
    table: Table
    origins: list[tuple[Table, int]]  # each column in its own file, whose lines errors name
    absent: dict[int, str]  # rows that some file lacks, and its name


def named_identifiers(table: Table, among: Sequence[int]) -> list[int]:
    return [
        i for i in among if IDENTIFIER.fullmatch(key := folded(table.names[i])) or key in _UNNAMED
    ]


def label_column(table: Table, among: Sequence[int]) -> int | None:
    text = (i for i in among if table.numeric_share(i) < 0.5)
    labelling = (i for i in text if i == 0 or len(set(table.cells(i))) == len(table.rows))
    return next(iter(named_identifiers(table, among)), next(labelling, None))


def _identifiers(table: Table) -> tuple[int, Labels]:
    column = label_column(table, range(len(table.names)))
    if column is None:
        raise BootpcaError(
            f"{table.source}: has no column of identifiers to join it by. Add one named 'id'."
        )
    labels = Labels(table.complete(column))
    if twice := [label for label, rows in labels.rows.items() if len(rows) > 1]:
        raise BootpcaError(
            f"{table.source}: column '{table.names[column]}' has {listing(twice)} more than once, "
            "so the tables cannot be joined by it."
        )
    return column, labels


def join(tables: Sequence[Table]) -> Joined:
    """In the order of the first. A column that two tables have alike is kept once."""
    first = tables[0]
    if len(tables) == 1:
        return Joined(first, [(first, i) for i in range(len(first.names))], {})
    key = _identifiers(first)[0]
    people, places = first.cells(key), [dict(enumerate(range(len(first.rows))))]
    for table in tables[1:]:
        places.append(_places(table, people))
    absent = {
        person: table.source
        for table, rows in zip(tables, places, strict=True)
        for person in range(len(people))
        if person not in rows
    }
    whole = [person for person in range(len(people)) if person not in absent]
    origins: dict[str, tuple[Table, int]] = {}
    for number, (table, rows) in enumerate(zip(tables, places, strict=True), start=1):
        own_key, blank = _identifiers(table)[0], [""] * len(table.names)
        aligned = replace(
            table,
            rows=[table.rows[rows[i]] if i in rows else blank for i in range(len(people))],
            lines=[table.lines[rows[i]] if i in rows else 0 for i in range(len(people))],
        )
        for column, name in enumerate(table.names):
            if number > 1 and column == own_key:
                continue
            earlier, its = origins.get(name, (None, 0))
            if earlier and all(earlier.rows[i][its] == aligned.rows[i][column] for i in whole):
                note(f"{table.source}: column '{name}' repeats an earlier one, and is kept once.")
                continue
            while name in origins:
                name += f" ({number})"
            origins[name] = aligned, column
    columns = [table.cells(column) for table, column in origins.values()]
    columns[list(origins).index(first.names[key])] = people
    joined = Table(
        " + ".join(table.source for table in tables),
        list(origins),
        [list(row) for row in zip(*columns, strict=True)],
        next(iter(origins.values()))[0].lines,
        None,
        [table.mark(column) for table, column in origins.values()],
    )
    return Joined(joined, list(origins.values()), absent)


def _places(table: Table, people: list[str]) -> dict[int, int]:
    """Each person's row in a further table. Those who are new are added to the people."""
    known, places = Labels(people), {}
    cells = table.cells(_identifiers(table)[0])
    hits = [known.find(bare_label(cell)) for cell in cells]
    for row in sorted(range(len(cells)), key=lambda row: hit[2] if (hit := hits[row]) else 0):
        person = known.rows[hit[0]][0] if (hit := hits[row]) else None
        if person is None or person in places:
            person = len(people)
            people.append(cells[row])
        places[person] = row
    return places
