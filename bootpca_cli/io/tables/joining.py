"""Joins tables of the same people side by side, by their identifiers.

Rows keep the order of the first table.

A column that the tables have alike is kept once, and one that only shares its name becomes `name
(2)`. One `--table` may be long, and the others then serve each of a person's rows. Someone who is
not in every table is an error, unless `--drop-missing` is given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.tables.headings import Heading
from bootpca_cli.io.tables.id_columns import Identifier, key_column
from bootpca_cli.io.tables.identifiers import Labels, bare_label
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import note, warn


@dataclass(frozen=True)
class Joined:
    table: Table
    origins: list[tuple[Table, int]]  # each column in its own file, whose lines errors name
    absent: dict[int, str]  # rows that some file lacks, and its name


def _keys(tables: Sequence[Table]) -> list[Identifier]:
    found = [key_column(table, tables) for table in tables]
    keys = [key for key in found if key and not key.row_numbers]
    if not keys and all(found):
        keys = [key for key in found if key]
    for table, key in zip(tables, found, strict=True):
        if not key or key not in keys:
            raise BootpcaError(
                f"{table.source}: has no column of identifiers to join it by. Name one with "
                "--id-column."
            )
    used = [f"{t.source} by '{t.names[key.column]}'" for t, key in zip(tables, keys, strict=True)]
    if any(key.heading is Heading.UNNAMED and not key.text for key in keys):
        warn(f"Joined {listing(used)}, though that may only number the rows. Give --id-column.")
    else:
        note(f"Joined {listing(used)}.")
    return keys


def is_long(table: Table, tables: Sequence[Table]) -> bool:
    """Whether it has several rows for someone."""
    return bool((key := key_column(table, tables)) and not key.distinct)


def join(tables: Sequence[Table], long: bool = False) -> Joined:
    """In the order of the first, which may be `long`. A column that two have alike is kept once."""
    first = tables[0]
    if len(tables) == 1:
        return Joined(first, [(first, i) for i in range(len(first.names))], {})
    keys = _keys(tables)
    for table, key in list(zip(tables, keys, strict=True))[long:]:
        labels = Labels(table.complete(key.column))
        if twice := [label for label, rows in labels.rows.items() if len(rows) > 1]:
            raise BootpcaError(
                f"{table.source}: column '{table.names[key.column]}' has {listing(twice)} more "
                f"than once, so the tables cannot be joined by it.{' Give --where.' * long}"
            )
    people, places = first.cells(keys[0].column), [dict(enumerate(range(len(first.rows))))]
    for table, key in zip(tables[1:], keys[1:], strict=True):
        places.append(_places(table.cells(key.column), people))
    absent = {
        person: table.source
        for table, rows in zip(tables, places, strict=True)
        for person in range(len(people))
        if person not in rows
    }
    whole = [person for person in range(len(people)) if person not in absent]
    if not whole:
        examples = [table.rows[0][key.column] for table, key in zip(tables, keys, strict=True)]
        raise BootpcaError(
            f"{listing([table.source for table in tables])} have nobody in common. Their "
            f"identifiers are like {listing(examples)}. Choose the column with --id-column."
        )
    origins: dict[str, tuple[Table, int]] = {}
    for number, (table, rows, key) in enumerate(zip(tables, places, keys, strict=True), start=1):
        blank = [""] * len(table.names)
        aligned = replace(
            table,
            rows=[table.rows[rows[i]] if i in rows else blank for i in range(len(people))],
            lines=[table.lines[rows[i]] if i in rows else 0 for i in range(len(people))],
        )
        for column, name in enumerate(table.names):
            if number > 1 and column == key.column:
                continue
            earlier, its = origins.get(name, (None, 0))
            if earlier and all(earlier.rows[i][its] == aligned.rows[i][column] for i in whole):
                note(f"{table.source}: column '{name}' repeats an earlier one, and is kept once.")
                continue
            if earlier and (own := Identifier.of(table, column)).heading is Heading.UNNAMED:
                continue
            if earlier and own == replace(key, column=column) and not table.key:
                raise BootpcaError(
                    f"{table.source}: columns '{table.names[key.column]}' and '{name}' would join "
                    "it differently. Choose one with --id-column."
                )
            while name in origins:
                name += f" ({number})"
            origins[name] = aligned, column
    columns = [table.cells(column) for table, column in origins.values()]
    columns[list(origins).index(key_name := first.names[keys[0].column])] = people
    joined = Table(
        " + ".join(table.source for table in tables),
        list(origins),
        [list(row) for row in zip(*columns, strict=True)],
        [0] * len(people),
        None,
        [table.mark(column) for table, column in origins.values()],
        first.key or key_name * any(table.key for table in tables),
        frozenset(
            name for name, (table, at) in origins.items() if table.names[at] in table.categorical
        ),
    )
    return Joined(joined, list(origins.values()), absent)


def _places(cells: Sequence[str], people: list[str]) -> dict[int, int]:
    """Each person's row in a further table. Those who are new are added to the people."""
    known, places = Labels(people), dict[int, int]()
    hits = [known.find(bare_label(cell)) for cell in cells]
    for row in sorted(range(len(cells)), key=lambda row: hit[2] if (hit := hits[row]) else 0):
        own = known.rows[hit[0]] if (hit := hits[row]) else []
        if not own or own[0] in places:
            own = [len(people)]
            people.append(cells[row])
        places |= dict.fromkeys(own, row)
    return places
