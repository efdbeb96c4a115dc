"""Tables of regional time series, one for each run, as if they were 4D images."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io import bids
from bootpca_cli.io.images.entries import Entry
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.tables.columns import named_columns
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.matrices import Layout, Observations, open_matrix
from bootpca_cli.io.tables.table import Table
from bootpca_cli.io.text import printable
from bootpca_cli.messages import track, without_notes
from bootpca_cli.paths import Images, as_list, readable


def table_entries(
    patterns: Images, layout: Layout, declared: Declared, reserved: Sequence[str]
) -> tuple[list[Entry], Table | None]:
    """Read the tables, and return an entry for each row.

    Also return a table of their `reserved` columns, which are not variables, if they have any.
    """
    runs: dict[str, Observations] = {}
    files = bids.expanded(as_list(patterns))
    for file in track(files, len(files), "Reading tables"):
        with without_notes() if runs else nullcontext():  # the first table's notes serve for all
            matrix = open_matrix([readable(file)], layout, declared, reserved)
        if gaps := matrix.incomplete():
            row, reason = min(gaps.items())
            raise BootpcaError(
                f"{file}: {reason} in row {row} (from 0). A run needs every value: leave out that "
                "column with --exclude-columns, or the run from the pattern."
            )
        runs[printable(str(file))] = matrix.take(range(len(matrix.labels)), totals=False)

    first_file, first_run = next(iter(runs.items()))
    entries = []
    for name, run in runs.items():
        entries += _as_entries(name, run, first_file, first_run)
    tables = [run.table for run in runs.values() if run.table]
    if not (reserved and len(tables) == len(runs)):
        return entries, None
    return entries, _stacked_columns(tables, reserved)


def _stacked_columns(tables: Sequence[Table], reserved: Sequence[str]) -> Table:
    """Return one table of these columns, with the rows of each table in turn."""
    first = tables[0]
    names = [first.names[column] for column in named_columns(first, reserved)]
    columns = []
    for name in names:
        columns.append([cell for table in tables for cell in table.cells(table.find(name))])
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Table(first.source, names, rows, [0] * len(rows), first.decimal_comma)


def _as_entries(
    file: str, run: Observations, first_file: str, first_run: Observations
) -> list[Entry]:
    """Return an entry for each of a run's rows, with its variables in the first run's order."""
    column_of = {variable: column for column, variable in enumerate(run.variables)}
    if unshared := sorted(column_of.keys() ^ set(first_run.variables)):
        raise BootpcaError(
            f"{file} and {first_file} do not have the same variables: only one has "
            f"{listing(unshared)}. Choose those that all runs share with --columns."
        )
    values = run.values[:, [column_of[variable] for variable in first_run.variables]]
    name = Name(file, Path(file), Path(file))
    loader = partial(_load_rows, values)
    source = Source(name, first_run.space, len(values), values.dtype, loader=loader, timed=True)
    return [Entry(file, f"{file}[{row}]", source, row) for row in range(len(values))]


def _load_rows(values: Array, _: Source, volumes: Sequence[int]) -> Iterator[Array]:
    return (values[volume] for volume in volumes)
