"""Joins tables of the same people side by side, by their identifiers.

Rows keep the order of the first table. A column that the tables have alike is kept once, and one
that only shares its name becomes `name (2)`. One `--table` may be long, and the others then serve
each of a person's rows. If all are long, they are joined by person and visit. Someone who is not in
every table is an error, unless `--drop-missing` is given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.tables.headings import Heading
from bootpca_cli.io.tables.id_columns import Identifier, key_column
from bootpca_cli.io.tables.identifiers import Labels, bare_label
from bootpca_cli.io.tables.table import Table
from bootpca_cli.io.tables.visits import Visit, visits_of
from bootpca_cli.messages import note, warn

_MOST_NAMED = 4

Origin = tuple[Table, int]  # a table with its rows in the joined order, and one of its columns
RowMap = dict[int, int]  # for each joined row that a table has, its row in that table


@dataclass(frozen=True)
class Joined:
    """A joined table, and where its columns came from."""

    table: Table
    origins: list[Origin]  # each column in its own file, whose lines errors name
    absent: dict[int, str]  # rows that some file lacks, and its name
    lacking: dict[str, list[str]] = field(default_factory=dict)  # columns that some cohorts lack
    is_stacked: bool = False  # whether it has several cohorts


def joint_source(tables: Sequence[Table]) -> str:
    """Name a table that is made of these, for messages. Of many files, the first and last do."""
    files = [file for table in tables for file in table.source.split(" + ")]
    return " + ".join(files if len(files) <= _MOST_NAMED else [files[0], "...", files[-1]])


def is_long(table: Table, tables: Sequence[Table]) -> bool:
    """Say whether a table, which is to be joined with `tables`, has several rows for someone."""
    return bool((key := key_column(table, tables)) and not key.distinct)


def join(tables: Sequence[Table], long: bool = False) -> Joined:
    """Join tables in the order of the first, which may have several rows a person if `long`."""
    first = tables[0]
    if len(tables) == 1:
        return Joined(first, [(first, column) for column in range(len(first.names))], {})
    keys = _choose_keys(tables)
    people = first.cells(keys[0].column)
    row_maps = [{row: row for row in range(len(people))}]
    if by_visit := visits_of(tables):
        column, (known, *others) = by_visit
        note(f"A person's rows were told apart by '{column}'.")
        for table, key, visits in zip(tables[1:], keys[1:], others, strict=True):
            row_maps.append(_match_visits(visits, table.cells(key.column), known, people))
    else:
        _refuse_repeated_people(tables, keys, long)
        for table, key in zip(tables[1:], keys[1:], strict=True):
            row_maps.append(_match_people(table.cells(key.column), people))
    absent = {
        person: table.source
        for table, row_map in zip(tables, row_maps, strict=True)
        for person in range(len(people))
        if person not in row_map
    }
    in_every_table = [person for person in range(len(people)) if person not in absent]
    if not in_every_table:
        examples = [table.rows[0][key.column] for table, key in zip(tables, keys, strict=True)]
        raise BootpcaError(
            f"{listing([table.source for table in tables])} have nobody in common. Their "
            f"identifiers are like {listing(examples)}. Choose the column with --id-column."
        )
    aligned = [
        _aligned(table, row_map, len(people))
        for table, row_map in zip(tables, row_maps, strict=True)
    ]
    origins = _choose_columns(tables, aligned, keys, in_every_table)
    joined = _side_by_side(tables, origins, first.names[keys[0].column], people)
    return Joined(joined, list(origins.values()), absent)


def _choose_keys(tables: Sequence[Table]) -> list[Identifier]:
    """Choose the column that each table is joined by, and say which it is.

    Row numbers serve only if every table has them and nothing better.
    """
    candidates = [key_column(table, tables) for table in tables]
    keys = [key for key in candidates if key and not key.row_numbers]
    if not keys and all(candidates):
        keys = [key for key in candidates if key]
    for table, key in zip(tables, candidates, strict=True):
        if not key or key not in keys:
            raise BootpcaError(
                f"{table.source}: has no column of identifiers to join it by. Name one with "
                "--id-column."
            )
    used = [
        f"{table.source} by '{table.names[key.column]}'"
        for table, key in zip(tables, keys, strict=True)
    ]
    if any(key.heading is Heading.UNNAMED and not key.text for key in keys):
        warn(f"Joined {listing(used)}, though that may only number the rows. Give --id-column.")
    else:
        note(f"Joined {listing(used)}.")
    return keys


def _refuse_repeated_people(
    tables: Sequence[Table], keys: Sequence[Identifier], long: bool
) -> None:
    """Refuse a missing or repeated identifier, except in a first table that is `long`."""
    start = 1 if long else 0
    remedy = " Give --where." if long else ""
    for table, key in zip(tables[start:], keys[start:], strict=True):
        labels = Labels(table.complete(key.column))
        if repeated := [label for label, rows in labels.rows.items() if len(rows) > 1]:
            raise BootpcaError(
                f"{table.source}: column '{table.names[key.column]}' has {listing(repeated)} more "
                f"than once, so the tables cannot be joined by it.{remedy}"
            )


def _match_people(cells: Sequence[str], people: list[str]) -> RowMap:
    """Find each person's row among a further table's identifiers. Append new people to `people`.

    Where two cells could spell one person, the closer has them, and the other is someone new.
    """
    known = Labels(people)
    hits = [known.find(bare_label(cell)) for cell in cells]
    looseness = [hit.looseness if hit else 0 for hit in hits]
    row_map: RowMap = {}
    for row in sorted(range(len(cells)), key=lambda row: looseness[row]):
        hit = hits[row]
        joined_rows = known.rows[hit.label] if hit else []
        if not joined_rows or joined_rows[0] in row_map:
            joined_rows = [len(people)]
            people.append(cells[row])
        row_map |= dict.fromkeys(joined_rows, row)
    return row_map


def _match_visits(
    visits: Sequence[Visit], cells: Sequence[str], known: list[Visit], people: list[str]
) -> RowMap:
    """Find each visit's row in a further table. Append new ones to `known` and to `people`."""
    joined_row = {visit: row for row, visit in enumerate(known)}
    for visit, cell in zip(visits, cells, strict=True):
        if visit not in joined_row:
            joined_row[visit] = len(known)
            known.append(visit)
            people.append(cell)
    return {joined_row[visit]: row for row, visit in enumerate(visits)}


def _aligned(table: Table, row_map: RowMap, length: int) -> Table:
    """Put a table's rows in the joined order, with blank ones for the people that it lacks."""
    blank = [""] * len(table.names)
    rows = [row_map.get(person) for person in range(length)]
    return replace(
        table,
        rows=[blank if row is None else table.rows[row] for row in rows],
        lines=[0 if row is None else table.lines[row] for row in rows],
    )


def _choose_columns(
    tables: Sequence[Table],
    aligned: Sequence[Table],
    keys: Sequence[Identifier],
    in_every_table: Sequence[int],
) -> dict[str, Origin]:
    """Name the columns of the joined table, and give the origin of each."""
    origins: dict[str, Origin] = {}
    repeated = set()
    for position, (table, key) in enumerate(zip(tables, keys, strict=True)):
        for column, name in enumerate(table.names):
            if position > 0 and column == key.column:
                continue
            origin = aligned[position], column
            if name in origins:
                if _are_alike(origins[name], origin, in_every_table):
                    if name not in repeated:
                        note(
                            f"{table.source}: column '{name}' repeats an earlier one, and is kept "
                            "once."
                        )
                    repeated.add(name)
                    continue
                namesake = Identifier.of(table, column)
                if namesake.heading is Heading.UNNAMED:
                    continue
                _refuse_rival_key(table, key, namesake)
            while name in origins:
                name += f" ({position + 1})"
            origins[name] = origin
    return origins


def _are_alike(first: Origin, second: Origin, rows: Sequence[int]) -> bool:
    first_table, first_column = first
    second_table, second_column = second
    return all(
        first_table.rows[row][first_column] == second_table.rows[row][second_column] for row in rows
    )


def _refuse_rival_key(table: Table, key: Identifier, namesake: Identifier) -> None:
    """Refuse a column that is as good a key, but disagrees with an earlier one of its name."""
    if not table.key and namesake == replace(key, column=namesake.column):
        raise BootpcaError(
            f"{table.source}: columns '{table.names[key.column]}' and "
            f"'{table.names[namesake.column]}' would join it differently. Choose one with "
            "--id-column."
        )


def _side_by_side(
    tables: Sequence[Table], origins: dict[str, Origin], key_name: str, people: list[str]
) -> Table:
    """Make one table of the columns. Its key column names everyone, whichever table has them."""
    names = list(origins)
    columns = [table.cells(column) for table, column in origins.values()]
    columns[names.index(key_name)] = people
    key = tables[0].key
    if not key and any(table.key for table in tables):
        key = key_name
    categorical = frozenset(
        name
        for name, (table, column) in origins.items()
        if table.names[column] in table.categorical
    )
    return Table(
        source=joint_source(tables),
        names=names,
        rows=[list(row) for row in zip(*columns, strict=True)],
        lines=[0] * len(people),
        decimal_comma=None,
        marks=[table.mark(column) for table, column in origins.values()],
        key=key,
        categorical=categorical,
    )
