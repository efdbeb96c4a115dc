"""Tables of regional time series, one for each run, as if they were 4D images."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.images.entries import Entry
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.run_files import expanded
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.columns import named_columns
from bootpca_cli.io.tables.connectomes import is_symmetric
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.headings import spelt
from bootpca_cli.io.tables.matrices import Layout, Observations, Wanted, open_matrix, plain_matrix
from bootpca_cli.io.tables.table import Table, is_unnamed
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.io.text import printable
from bootpca_cli.messages import note, track, without_notes
from bootpca_cli.paths import Images, Readable, as_list, readable

_HELD_BYTES = 128 << 20  # past this, plain files are read again when they are needed
_FEWEST_TO_TELL = 10  # volumes, which no region's series would rise through in equal steps
_TIME_HEADING = re.compile(
    r"(time|t|tr|volume|vol|frame|timepoint|time_point|seconds?)(_?\(?s\)?)?"
)


@dataclass(frozen=True)
class _SeriesFile:
    """A table of regional series, and how it is read."""

    path: Readable
    layout: Layout
    declared: Declared
    reserved: Sequence[str]

    def read(self) -> Observations:
        """Read its rows, with NaN for each gap."""
        layout = replace(self.layout, gaps=True)
        matrix = None if self.reserved else plain_matrix(self.path, layout, self.declared)
        matrix = matrix or open_matrix([self.path], layout, self.declared, self.reserved)
        return matrix.take(range(len(matrix.labels)), totals=False, gaps=True)

    def load(self, _: Source, volumes: Sequence[int]) -> Iterator[Array]:
        """Read it again, and yield these rows."""
        with without_notes():
            return iter(self.read().values[list(volumes)])


def table_entries(
    patterns: Images, layout: Layout, declared: Declared, reserved: Sequence[str]
) -> tuple[list[Entry], Table | None]:
    """Read the tables, and return an entry for each row, or one with the problem of a table.

    Also return a table of their `reserved` columns, which are not variables, if they have any.
    """
    files = expanded(as_list(patterns))
    entries: list[Entry] = []
    tables: list[Table | None] = []
    clocks: dict[str, None] = {}
    spaces: dict[str, Space] = {}  # so that runs with the same regions share their names
    held_bytes = 0
    for file in track(files, len(files), "Reading tables"):
        name = printable(str(file))
        series_file = _SeriesFile(readable(file), layout, declared, reserved)
        try:
            with without_notes() if entries else nullcontext():  # the first's notes serve for all
                run = series_file.read()
        except BootpcaError as error:
            entries.append(Entry(name, name, problem=str(error)))
            tables.append(None)
            continue
        if is_symmetric(run.values):
            raise BootpcaError(
                f"{name}: is square and symmetric, as a connectome is and a time series is not. "
                "Give such files to --connectomes."
            )
        space = spaces.setdefault(run.space.detail, run.space)
        held_bytes += run.values.nbytes
        is_held = held_bytes <= _HELD_BYTES or run.table or not isinstance(series_file.path, Path)
        loader = partial(_load_rows, run.values) if is_held else series_file.load
        source = Source(
            Name(name, Path(name), Path(name)),
            space,
            len(run.values),
            np.result_type(run.values.dtype, np.float32),
            loader=loader,
            timed=True,
        )
        if isinstance(layout.columns, Wanted) and len(run.variables) < len(
            layout.columns.variables
        ):
            source = _with_variables(source, list(layout.columns.variables))
        elif not layout.columns and (of_time := _time_columns(run)):
            clocks |= dict.fromkeys(of_time)
            source = _with_variables(
                source, [each for each in run.variables if each not in of_time]
            )
        entries += [Entry(name, f"{name}[{row}]", source, row) for row in range(source.count)]
        tables.append(run.table if reserved else None)
    if clocks:
        note(f"Column {listing(list(clocks))} counts time, and is no region.")
    return entries, _stacked_columns(tables, reserved) if any(tables) else None


def _time_columns(run: Observations) -> list[str]:
    """Name the columns of times or volume numbers: by their steps, or their heading and rise."""
    steps = np.diff(run.values, axis=0)
    names = []
    for column in np.flatnonzero(np.sum(steps > 0, axis=0) > 0.8 * len(steps)).tolist():
        name = run.variables[column]
        rises = steps[steps[:, column] > 0, column]  # it starts again with each run of a file
        multiples = rises / np.median(rises)
        is_regular = np.allclose(multiples, np.maximum(multiples.round(), 1), rtol=0, atol=0.02)
        if _TIME_HEADING.fullmatch(spelt(name)) or (is_regular and len(rises) >= _FEWEST_TO_TELL):
            names.append(name)
    return names if len(names) < len(run.variables) else []


def _stacked_columns(tables: Sequence[Table | None], reserved: Sequence[str]) -> Table:
    """Return one table of these columns, with the rows of each table in turn.

    A table that could not be read has one row.
    """
    first = next(filter(None, tables))
    names = [first.names[column] for column in named_columns(first, reserved)]
    rows: list[list[str]] = []
    for table in tables:
        columns = [table.cells(table.find(name)) if table else [MISSING] for name in names]
        rows += map(list, zip(*columns, strict=True))
    return Table(first.source, names, rows, [0] * len(rows), first.decimal_comma)


def with_same_variables(entries: Sequence[Entry], kept: Collection[int]) -> list[Entry]:
    """Give every run the variables of the kept run that has most."""
    sources = {id(source): source for row in kept if (source := entries[row].source)}
    if not all(source.space.is_table for source in sources.values()):
        return list(entries)
    if len({source.space.detail for source in sources.values()}) < 2:
        return list(entries)
    variables = shared_names(list(sources.values()))
    space = Space.of_names(variables)
    aligned = {key: _with_variables(source, variables, space) for key, source in sources.items()}
    return [replace(entry, source=aligned.get(id(entry.source), entry.source)) for entry in entries]


def shared_names(sources: Sequence[Source]) -> list[str]:
    """List the regions of the file that has most. The others may lack a few, but have no others."""
    files_of = defaultdict(list)
    for source in sources:
        files_of[source.space.detail].append(source)
    kinds = sorted(files_of.values(), key=lambda files: (-files[0].space.size, -len(files)))
    fullest = kinds[0][0]
    names = fullest.space.region_names
    for source, *_ in kinds[1:]:
        own = source.space.region_names
        is_unlike = 2 * len(own) < len(names) or is_unnamed(own) or is_unnamed(names)
        if is_unlike or set(own) - set(names):
            raise BootpcaError(
                f"{source.name.given} has other regions than {fullest.name.given}: only one has "
                f"{listing(sorted(set(own) ^ set(names)))}. Narrow the pattern to one atlas, or "
                "leave that file out with --exclude."
            )
    return names


def _with_variables(source: Source, variables: list[str], space: Space | None = None) -> Source:
    """Return a source of these variables, with NaN for those that it lacks."""
    column_of = {name: column for column, name in enumerate(source.space.variables)}
    columns = np.array([column_of.get(name, -1) for name in variables])
    loader = partial(_load_columns, source, columns)
    return replace(source, space=space or Space.of_names(variables), loader=loader)


def _load_columns(
    original: Source, columns: Array, _: Source, volumes: Sequence[int]
) -> Iterator[Array]:
    return (np.append(row, np.nan)[columns] for row in original.read(volumes))


def _load_rows(values: Array, _: Source, volumes: Sequence[int]) -> Iterator[Array]:
    return (values[volume] for volume in volumes)
