"""Chooses a cohort among the images or rows that were given, and says who was left out and why.

- `--exclude NAME`: A file, a volume (`'all.nii[7]'`), a pattern, a participant (`sub-07`), or an
  identifier in the table. A name that fits nobody is an error.
- `--exclude-list FILE`: The same, one a line, as in `outliers.txt`. A reason may follow the name. A
  line that fits nobody is a warning.
- `--where COLUMN=VALUE`: All who lack that value in the table. It also takes `site=1,3`, `!=`, `<`,
  `<=`, `>` and `>=`. Conditions on several columns must all hold, and a missing value fails. In a
  long table, which has a row for each visit, it first chooses among a person's rows.
- `--drop-missing`: Those with no row in the table, or with no value in a variable or in a column
  that this command uses.

An image that is left out by name need not be readable, nor have a row.
"""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, raise_all
from bootpca_cli.io import bids
from bootpca_cli.io.images.entries import Entry, open_entries
from bootpca_cli.io.images.hemispheres import join_hemispheres
from bootpca_cli.io.images.quantities import check_quantities
from bootpca_cli.io.images.stack import Stack, stack_of
from bootpca_cli.io.run_files import expanded
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.id_columns import require_key
from bootpca_cli.io.tables.matrices import Layout, Observations
from bootpca_cli.io.tables.sources import SOURCE, source_names
from bootpca_cli.io.tables.table import Table, column_key, is_missing
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.paths import Images, PathLike, as_list
from bootpca_cli.pipeline.cohort.choice import Choice
from bootpca_cli.pipeline.cohort.exclusions import (
    ImageFinder,
)
from bootpca_cli.pipeline.cohort.options import CohortOptions
from bootpca_cli.pipeline.cohort.tables import declared, read_tables
from bootpca_cli.pipeline.runs.columns import columns_in_names, with_columns
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.planning import (
    MEAN_DISPLACEMENT,
    VOLUMES_KEPT,
    RunPlan,
    RunPlanner,
    are_declared_runs,
)
from bootpca_cli.pipeline.runs.tables import table_entries, with_same_variables

Rows = TypeVar("Rows", Stack, Observations)


@dataclass(frozen=True)
class Chosen(Generic[Rows]):
    """The images, or the rows of a matrix, that remain in the cohort, and those that do not."""

    source: Rows
    table: Table | None  # a row for each that was kept
    excluded: list[dict[str, Any]]  # image, reason, file, and position among those given
    inputs: list[Path]  # the images or matrices that were given
    runs: RunPlan | None = None  # the source may then hold more volumes, which serve in cleaning
    # For connectomes that depend on which regions (R,) are used, this finds them again.
    with_regions: Callable[[Array], Stack] | None = None

    def _analysed(self, values: list[str]) -> list[str]:
        return [values[row] for row in self.runs.chosen.tolist()] if self.runs else values

    @cached_property
    def labels(self) -> list[str]:
        """The label of each image that is analysed."""
        return self._analysed(self.source.labels)

    @property
    def files(self) -> list[str]:
        """The file of each image that is analysed."""
        return self._analysed(self.source.files)


@dataclass(frozen=True)
class AsRuns:
    """How the images are to be taken, if they are the volumes of fMRI runs."""

    options: RunOptions
    column: str | None  # that of --runs
    of_sample: bool = True  # or else they are new runs, to be scored
    are_centred: bool = False  # which says of any time series that it is a run
    are_observations: bool = False  # whether each is to become one connectome

    @property
    def columns(self) -> list[str]:
        """The columns that follow from the runs' side files."""
        of_runs = [MEAN_DISPLACEMENT, VOLUMES_KEPT] if self.are_observations else []
        return [*self.options.event_columns, *of_runs]

    def applies_to(self, entries: Sequence[Entry]) -> bool:
        """Say whether images are runs: by an option that works run by run, or by their names."""
        is_asked = self.options.by_run or self.are_observations
        # --runs may pool volumes in any way, but in AFNI's residuals it can only cut a file up.
        are_residuals = all(os.path.basename(entry.file).startswith("errts") for entry in entries)
        are_whole = not self.column or are_residuals
        return is_asked or (are_whole and are_declared_runs(entries, self.are_centred))

    @property
    def max_volumes(self) -> int | None:
        """The limit on the volumes of runs that are not kept. None leaves the usual limit."""
        return limits.MAX_VOLUMES if self.options.reduce_runs or self.are_observations else None


def choose_images(
    images: Images | None,
    image_list: Images | None,
    options: CohortOptions,
    used: Sequence[str] = (),
    reference: tuple[str, Space] | None = None,
    mask: Images | None = None,
    runs: AsRuns | None = None,
) -> Chosen[Stack]:
    """Choose the cohort among image files.

    `used` names the columns that other options use, and that --drop-missing looks at. `reference`
    is the name and the space of an image that these must agree with.
    """
    entries = open_entries(images, image_list, runs.max_volumes if runs else None)
    mesh = reference[1] if reference else None
    if mask and any(entry.source and entry.source.sparse for entry in entries):
        # The mask may say how many vertices their mesh has.
        mask_source = open_entries(mask)[0].source
        mesh = mask_source.space if mask_source and not mask_source.sparse else None
    entries = join_hemispheres(entries, mesh)
    if runs and not runs.applies_to(entries):
        runs = None
    chosen = choose_entries(
        entries, options, used, reference, runs, as_list(image_list), known=_sources(entries)
    )
    check_quantities(chosen.source)
    return chosen


def _sources(entries: Sequence[Entry]) -> dict[str, list[str]]:
    """Give the column that tells the images of several lists apart."""
    lists = list(dict.fromkeys(entry.listed_in for entry in entries))
    if len(lists) < 2 or not all(lists):
        return {}
    source_of = dict(zip(lists, source_names([[path] for path in lists]), strict=True))
    return {SOURCE: [source_of[entry.listed_in] for entry in entries]}


def choose_series(
    matrices: Images, layout: Layout, options: CohortOptions, used: Sequence[str], runs: AsRuns
) -> Chosen[Stack]:
    """Choose among the rows of regional time series, whose columns serve if there is no table."""
    wanted = [*used, *options.where_columns]
    files = [os.fspath(file) for file in expanded(as_list(matrices))]
    from_elsewhere = set(columns_in_names(files, wanted, None))
    from_elsewhere.update(runs.columns)
    if column_key(runs.column or "") != "run":
        from_elsewhere.add("run")
    reserved = []
    if not options.table:
        reserved = [name for name in wanted if column_key(name) not in from_elsewhere]
    entries, series_table = table_entries(matrices, layout, declared(options), reserved)
    if not options.table:  # --missing and --numeric were meant for the series, which are now read
        options = replace(options, missing=(), numeric=())
    return choose_entries(
        entries, options, used, runs=runs, series_table=series_table, align=with_same_variables
    )


@dataclass
class Columns:
    """The columns of all the images that were given, from a table and from elsewhere."""

    table: Table | None
    row_of: dict[int, int]  # image: its row of the table
    derived: dict[str, list[str]]  # from the files' names or the events: a cell for every image

    def take(self, images: Sequence[int]) -> Table | None:
        """Return them as one table, with a row for each of these images."""
        table = self.table
        if table:
            table = table.take([self.row_of[image] for image in images])
        derived = {name: [cells[image] for image in images] for name, cells in self.derived.items()}
        return with_columns(table, derived)


def choose_entries(
    entries: Sequence[Entry],
    options: CohortOptions,
    used: Sequence[str],
    reference: tuple[str, Space] | None = None,
    runs: AsRuns | None = None,
    also_read: Sequence[PathLike] = (),
    series_table: Table | None = None,
    known: Mapping[str, list[str]] | None = None,
    align: Callable[[Sequence[Entry], list[int]], list[Entry]] | None = None,
) -> Chosen[Stack]:
    """Narrow the images by name, then by their columns, and last by events and censoring.

    `known` are further columns, with a cell for each entry. `align` gives the kept ones one space.
    """
    paired = any(entry.source and entry.source.halves for entry in entries)
    files = [entry.file for entry in entries]
    labels = [entry.label for entry in entries]
    choice = Choice(files, labels, options, partial(ImageFinder, files, labels, paired))
    excluded_by_name = set(choice.reasons)
    try:
        columns = _narrow_by_columns(choice, options, used, runs, series_table, known or {})
    except BootpcaError:  # a file that cannot be read is the likelier cause
        _require_readable(entries, choice.kept)
        raise

    plan = None
    to_read = choice.kept
    if align:
        entries = align(entries, choice.kept)
    if runs:
        plan, to_read = _narrow_by_runs(choice, entries, columns, runs, used, excluded_by_name)
        also_read = [*also_read, *plan.files]
    max_volumes = runs.max_volumes if runs else None
    stack = stack_of([entries[image] for image in to_read], reference, also_read, max_volumes)
    inputs = [*stack.inputs, *_paths_of(entries, choice.reasons)]
    table = columns.take(choice.kept)
    return Chosen(stack, table, choice.report_excluded(of_runs=bool(runs)), inputs, plan)


def _narrow_by_columns(
    choice: Choice,
    options: CohortOptions,
    used: Sequence[str],
    runs: AsRuns | None,
    series_table: Table | None,
    known: Mapping[str, list[str]],
) -> Columns:
    """Apply the options to the columns in the files' names, and then to the table's."""
    event_columns = runs.options.event_columns if runs else []
    table = read_tables(options, options.where_conditions)
    require_key(options.id_column, table)
    declared(options).require(table)
    if table and (twice := next(filter(table.has, event_columns), None)):
        raise UsageError(f"{table.source} has a column {twice}, so leave out --events.")
    to_match = table is not None
    table = table or series_table

    wanted = list(used)
    if runs:
        wanted += bids.COLUMNS
    needed = [*wanted, *options.where_columns]
    in_names = columns_in_names(choice.files, needed, table, bool(runs))
    known = {name: cells for name, cells in known.items() if not (table and table.has(name))}
    of_runs = [name for name in runs.columns if not (table and table.has(name))] if runs else []
    choice.by_columns(in_names | known, used)
    row_of = choice.by_table(table, to_match, used, [*in_names, *known, *of_runs])

    # A column of the names that only --where needed does not join the cohort's table.
    wanted_keys = {column_key(name) for name in wanted}
    derived = {name: cells for name, cells in in_names.items() if name in wanted_keys}
    return Columns(table, row_of, derived | known)


def _narrow_by_runs(
    choice: Choice,
    entries: Sequence[Entry],
    columns: Columns,
    runs: AsRuns,
    used: Sequence[str],
    excluded_by_name: Collection[int],
) -> tuple[RunPlan, list[int]]:
    """Add the events to `columns`, and censor volumes. Return the plan and the images to read."""
    _require_readable(entries, choice.kept)
    levels = _run_levels(columns, runs.column, choice)
    planner = RunPlanner(entries, levels, set(choice.kept), runs.options, runs.of_sample)
    if runs.options.events:
        trial_types = planner.trial_types()
        cells = [trial_types.get(image, MISSING) for image in range(len(entries))]
        of_events = dict.fromkeys(runs.options.event_columns, cells)
        columns.derived |= of_events
        choice.by_columns(of_events, ())
    if runs.are_observations:
        of_runs = {
            name: [cell_of.get(image, MISSING) for image in range(len(entries))]
            for name, cell_of in planner.columns(set(choice.kept), excluded_by_name).items()
            if not (columns.table and columns.table.has(name))
        }
        choice.by_columns(of_runs, used)
        columns.derived |= {
            name: cells for name, cells in of_runs.items() if set(cells) != {MISSING}
        }
    plan, to_read, censored = planner.plan(set(choice.kept), excluded_by_name)
    choice.leave_out(censored)
    return plan, to_read


def _run_levels(columns: Columns, name: str | None, choice: Choice) -> dict[int, str]:
    """Return the level in the column of --runs of each image that has one, kept or not."""
    if not name:
        return {}
    with_row = list(columns.row_of if columns.table else range(len(choice.labels)))
    whole_table = columns.take(with_row)
    kept_table = columns.take(choice.kept)
    if not (whole_table and kept_table):
        raise UsageError("--runs names a column of --table FILE.")
    column = kept_table.find(name)
    kept_table.complete(column, [choice.labels[image] for image in choice.kept])  # refuses gaps
    filled = [row for row, cell in enumerate(whole_table.cells(column)) if not is_missing(cell)]
    levels = whole_table.take(filled).levels(column)
    return {with_row[row]: level for row, level in zip(filled, levels, strict=True)}


def _require_readable(entries: Sequence[Entry], images: Sequence[int]) -> None:
    raise_all([entries[image].problem for image in images if entries[image].problem])


def _paths_of(entries: Sequence[Entry], images: Collection[int]) -> list[Path]:
    """Return the files that hold these images, each once."""
    sources = {id(source): source for image in images if (source := entries[image].source)}
    return list(dict.fromkeys(path for source in sources.values() for path in source.paths))
