"""Long tables have a row for each visit of a person. Two of them are matched by both."""

from collections.abc import Sequence

from bootpca_cli.io.tables.id_columns import key_column
from bootpca_cli.io.tables.identifiers import bare_label
from bootpca_cli.io.tables.table import Table, as_level

Visit = tuple[str, str]  # the person, and which of their visits it is


def visits_of(tables: Sequence[Table]) -> tuple[str, list[list[Visit]]] | None:
    """Find the column that tells a person's rows apart in all the tables, and each row's visit.

    There is none unless all the tables are long.
    """
    people = []
    for table in tables:
        key = key_column(table, tables)
        if not key or key.distinct:
            return None
        people.append([bare_label(cell) for cell in table.cells(key.column)])
    shared = [name for name in tables[0].names if all(table.has(name) for table in tables)]
    for name in shared:
        visits = [
            list(zip(own, map(as_level, table.cells(table.find(name))), strict=True))
            for table, own in zip(tables, people, strict=True)
        ]
        # A visit's name is one that many people share, unlike a date or a measurement.
        is_shared = 2 * len({visit for _, visit in visits[0]}) <= len(visits[0])
        are_spelt_alike = bool(set.intersection(*map(set, visits)))
        if is_shared and are_spelt_alike and all(len(set(own)) == len(own) for own in visits):
            return name, visits
    return None
