"""Columns that BIDS names give without a table: subject, session, task and run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from bootpca_cli.io import bids
from bootpca_cli.io.tables.table import Table, as_level, column_key, is_missing
from bootpca_cli.io.tables.tsv import MISSING

NAMES_TABLE = "The table of the images' names"


def columns_in_names(
    files: Sequence[str], wanted: Iterable[str], table: Table | None, runs: bool = False
) -> dict[str, list[str]]:
    """Return the `wanted` columns that some file's name has and the table lacks, a cell a file.

    If the files are `runs`, each has a number, although BIDS leaves out that of an only run.
    """
    keys = {column_key(name) for name in wanted} & bids.COLUMNS.keys()
    if not keys:
        return {}
    entities_of = {file: bids.entities(file) for file in dict.fromkeys(files)}
    if runs:
        for number, entities in enumerate(entities_of.values(), start=1):
            is_bids = entities.keys() & bids.COLUMNS.values()
            entities.setdefault("run", "1" if is_bids else str(number))
    return {
        name: [entities_of[file].get(entity, MISSING) for file in files]
        for name, entity in bids.COLUMNS.items()
        if name in keys
        and not (table and table.has(name))
        and any(entity in entities for entities in entities_of.values())
    }


def with_columns(table: Table | None, columns: Mapping[str, Sequence[str]]) -> Table | None:
    """Return the table with these columns added, or a table of them alone."""
    if not columns:
        return table
    new_rows = [list(cells) for cells in zip(*columns.values(), strict=True)]
    table = table or Table(NAMES_TABLE, [], [[]] * len(new_rows), [0] * len(new_rows), False)
    table = replace(
        table,
        names=[*table.names, *columns],
        rows=[row + new_row for row, new_row in zip(table.rows, new_rows, strict=True)],
        marks=table.marks and table.marks + [False] * len(columns),
    )
    labels = {name for name, cells in columns.items() if _would_be_misread(set(cells))}
    return table.declaring(table.categorical | labels) if labels else table


def _would_be_misread(labels: set[str]) -> bool:
    """Say whether BIDS labels are unsafe as typed text, where null is missing and A is a."""
    labels = labels - {MISSING}
    return any(map(is_missing, labels)) or len(set(map(as_level, labels))) < len(labels)
