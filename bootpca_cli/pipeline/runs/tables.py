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


def _rows(values: Array, _: Source, volumes: Sequence[int]) -> Iterator[Array]:
    return (values[volume] for volume in volumes)


def table_entries(
    patterns: Images, layout: Layout, declared: Declared, reserved: Sequence[str]
) -> tuple[list[Entry], Table | None]:
    """And the `reserved` columns of the tables themselves, which are no variables."""
    runs: dict[str, Observations] = {}
    files = bids.expanded(as_list(patterns))
    for file in track(files, len(files), "Reading tables"):
        with without_notes() if runs else nullcontext():
            matrix = open_matrix([readable(file)], layout, declared, reserved)
        if gaps := matrix.incomplete():
            row, reason = min(gaps.items())
            raise BootpcaError(
                f"{file}: {reason} in row {row} (from 0). A run needs every value: leave out that "
                "column with --exclude-columns, or the run from the pattern."
            )
        runs[printable(str(file))] = matrix.take(range(len(matrix.labels)), totals=False)
    first = next(iter(runs.items()))
    entries = [entry for file, run in runs.items() for entry in _as_entries(file, run, first)]
    tables = [run.table for run in runs.values() if run.table]
    if not (reserved and len(tables) == len(runs)):
        return entries, None
    names = [tables[0].names[column] for column in named_columns(tables[0], reserved)]
    cells = [[cell for own in tables for cell in own.cells(own.find(name))] for name in names]
    rows = [list(row) for row in zip(*cells, strict=True)]
    return entries, Table(tables[0].source, names, rows, [0] * len(rows), tables[0].decimal_comma)


def _as_entries(file: str, run: Observations, first: tuple[str, Observations]) -> list[Entry]:
    """With its variables in the order of the `first` run's."""
    (other, reference), places = first, {name: at for at, name in enumerate(run.variables)}
    if odd := sorted(places.keys() ^ set(reference.variables)):
        raise BootpcaError(
            f"{file} and {other} do not have the same variables: only one has {listing(odd)}. "
            "Choose those that all runs share with --columns."
        )
    values = run.values[:, [places[name] for name in reference.variables]]
    name, loader = Name(file, Path(file), Path(file)), partial(_rows, values)
    source = Source(name, reference.space, len(values), values.dtype, loader=loader, timed=True)
    return [Entry(file, f"{file}[{row}]", source, row) for row in range(len(values))]
