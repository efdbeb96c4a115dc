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
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, listing, raise_all
from bootpca_cli.io import bids
from bootpca_cli.io.images.entries import Entry, open_entries
from bootpca_cli.io.images.hemispheres import join_hemispheres
from bootpca_cli.io.images.quantities import check_quantities
from bootpca_cli.io.images.stack import Stack, stack_of
from bootpca_cli.io.run_files import expanded
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.id_columns import require_key
from bootpca_cli.io.tables.matrices import Layout, Observations, open_matrix
from bootpca_cli.io.tables.sources import SOURCE, source_names
from bootpca_cli.io.tables.table import Table, column_key, is_missing
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.paths import Images, PathLike, as_list, readable
from bootpca_cli.pipeline.cohort import missing
from bootpca_cli.pipeline.cohort.choice import Choice
from bootpca_cli.pipeline.cohort.exclusions import (
    ImageFinder,
)
from bootpca_cli.pipeline.cohort.options import CohortOptions, split_condition
from bootpca_cli.pipeline.cohort.tables import declared, everyone_given, read_tables, rows_by_visit
from bootpca_cli.pipeline.runs.columns import NAMES_TABLE, columns_in_names, with_columns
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
    wanted = [*used, *_condition_columns(options)]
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


def choose_rows(
    matrices: Images,
    layout: Layout,
    options: CohortOptions,
    used: Sequence[str] = (),
    gaps: bool = False,
) -> Chosen[Observations]:
    """Choose among the rows of a matrix, whose columns serve where no table has them.

    With `gaps`, a variable that someone lacks is NaN, and they are dropped only for many.
    """
    paths = [readable(path) for path in expanded(as_list(matrices))]
    table = read_tables(options, options.where_conditions)
    wanted = [*used, *_condition_columns(options)]
    matrix = open_matrix(
        paths, layout, declared(options), wanted, options.id_column, table, options.stack
    )
    declared(options).require(table, matrix.headings)
    require_key(options.id_column, matrix.table, table)

    make_finder = partial(ImageFinder, matrix.labels, matrix.labels)
    choice = Choice(matrix.files, matrix.labels, options, make_finder)
    if options.drop_missing:
        for row, file in matrix.absent.items():
            choice.drop([row], missing.NO_ROW, f"no row in {file}")
        lacking = matrix.gaps()
        counts = Counter(row for rows in lacking.values() for row in rows)
        most = limits.MOST_LACKING * len(matrix.variables) if gaps else 0
        for variable, rows in lacking.items():
            choice.drop((row for row in rows if counts[row] > most), variable)
    to_match = table is not None
    if table and matrix.table and len(set(matrix.labels)) < len(matrix.labels):
        table, to_match = _for_long_matrix(choice, matrix.table, table, options)
    table = table or matrix.table
    lent = {
        name: cells for name, cells in matrix.lent_columns.items() if table and not table.has(name)
    }
    in_names = columns_in_names(matrix.files, wanted, table) | lent
    choice.by_columns(in_names, used, matrix.name)
    row_of = choice.by_table(table, to_match, used, list(in_names))
    table = _Columns(table, row_of, in_names).take(choice.kept)
    source = matrix.take(choice.kept, layout.totals, gaps)
    excluded = choice.report_excluded(variables=matrix.variables)
    return Chosen(source, table, excluded, [Path(path) for path in paths])


def _for_long_matrix(
    choice: Choice, matrix: Table, table: Table, options: CohortOptions
) -> tuple[Table, bool]:
    """Apply --where to a long matrix's own visits, and match it to a table that is long too.

    Return the table, and whether it is still to be matched.
    """
    names = [name for name in _condition_columns(options) if matrix.has(name) and table.has(name)]
    own = {name: matrix.cells_with_points(matrix.find(name)) for name in names}
    choice.by_columns(own, (), matrix.source)
    rows = rows_by_visit(matrix, table)
    if rows is None:
        return table, True
    unmatched = [image for image in choice.kept if rows[image] is None]
    if unmatched and not options.drop_missing:
        raise BootpcaError(
            f"{table.source}: has no row for some visits of "
            f"{listing([choice.labels[image] for image in unmatched])}. Add the rows, or give "
            "--drop-missing."
        )
    choice.drop(unmatched, missing.NO_ROW, f"no row in {table.source}")
    # Any row will do for one that is left out.
    return table.take([row or 0 for row in rows]), False


def choose_stored(
    cohort: Cohort, options: CohortOptions, used: Sequence[str]
) -> tuple[list[int], list[dict[str, Any]]]:
    """Choose among a stored cohort. Return the rows that stay, and everyone who is left out."""
    files, labels, earlier = everyone_given(cohort)
    stored = [image for image in range(len(labels)) if image not in earlier]
    choice = Choice(files, labels, options, partial(ImageFinder, files, labels), earlier)
    own_table = None
    if cohort.table:
        row_of = dict(zip(stored, cohort.table.rows, strict=True))
        blank = [MISSING] * len(cohort.table.names)
        rows = [row_of.get(image, blank) for image in range(len(labels))]
        own_table = declared(options).on_table(
            replace(cohort.table, rows=rows, lines=[0] * len(rows))
        )
    new_table = read_tables(options, options.where_conditions)
    table = new_table or own_table
    wanted = [*used, *_condition_columns(options)]
    elsewhere = columns_in_names(files, wanted, table)
    if new_table and own_table:
        for name in wanted:
            if own_table.has(name) and not new_table.has(name):
                elsewhere[column_key(name)] = own_table.cells_with_points(own_table.find(name))
    choice.by_columns(elsewhere, used, own_table.source if own_table else NAMES_TABLE)
    choice.by_table(table, new_table is not None, used, list(elsewhere))
    return [
        row for row, image in enumerate(stored) if image not in choice.reasons
    ], choice.report_excluded()


def _condition_columns(options: CohortOptions) -> list[str]:
    """Return the columns that --where names."""
    return [split_condition(text)[0] for text in options.where_conditions]


@dataclass
class _Columns:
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
) -> _Columns:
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
    needed = [*wanted, *_condition_columns(options)]
    in_names = columns_in_names(choice.files, needed, table, bool(runs))
    known = {name: cells for name, cells in known.items() if not (table and table.has(name))}
    of_runs = [name for name in runs.columns if not (table and table.has(name))] if runs else []
    choice.by_columns(in_names | known, used)
    row_of = choice.by_table(table, to_match, used, [*in_names, *known, *of_runs])

    # A column of the names that only --where needed does not join the cohort's table.
    wanted_keys = {column_key(name) for name in wanted}
    derived = {name: cells for name, cells in in_names.items() if name in wanted_keys}
    return _Columns(table, row_of, derived | known)


def _narrow_by_runs(
    choice: Choice,
    entries: Sequence[Entry],
    columns: _Columns,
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


def _run_levels(columns: _Columns, name: str | None, choice: Choice) -> dict[int, str]:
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
