"""Columns that BIDS names give without a table: subject, session, task and run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from bootpca_cli.io import bids
from bootpca_cli.io.tables.table import Table, column_key
from bootpca_cli.io.tables.tsv import MISSING

NAMES_TABLE = "The table of the images' names"


def columns_in_names(
    files: Sequence[str], wanted: Iterable[str], table: Table | None, runs: bool = False
) -> dict[str, list[str]]:
    """Those that are wanted, that some name has, and that the table lacks.

    If the files are `runs`, each has a number, although BIDS leaves out that of an only run.
    """
    keys = {column_key(name) for name in wanted} & bids.COLUMNS.keys()
    named = {file: bids.entities(file) for file in dict.fromkeys(files if keys else ())}
    for number, own in enumerate(named.values() if runs else (), start=1):
        own.setdefault("run", "1" if own.keys() & bids.COLUMNS.values() else str(number))
    return {
        name: [named[file].get(entity, MISSING) for file in files]
        for name, entity in bids.COLUMNS.items()
        if name in keys
        and not (table and table.has(name))
        and any(entity in own for own in named.values())
    }


def with_columns(table: Table | None, columns: Mapping[str, Sequence[str]]) -> Table | None:
    if not columns:
        return table
    rows = [list(cells) for cells in zip(*columns.values(), strict=True)]
    if table is None:
        return Table(NAMES_TABLE, list(columns), rows, [0] * len(rows), False)
    return replace(
        table,
        names=[*table.names, *columns],
        rows=[own + more for own, more in zip(table.rows, rows, strict=True)],
        marks=table.marks and table.marks + [False] * len(columns),
    )
