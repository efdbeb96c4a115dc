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
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from bootpca_cli import limits
from bootpca_cli.errors import BootpcaError, UsageError, counted, listing, raise_all
from bootpca_cli.io import bids
from bootpca_cli.io.images.entries import Entry, given_entries
from bootpca_cli.io.images.hemispheres import arranged
from bootpca_cli.io.images.quantities import check_quantities
from bootpca_cli.io.images.stack import Stack, stack_of
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.columns import named_columns
from bootpca_cli.io.tables.events import TRIAL_TYPE
from bootpca_cli.io.tables.id_columns import require_key
from bootpca_cli.io.tables.matching import match_rows
from bootpca_cli.io.tables.matrices import Layout, Observations, open_matrix
from bootpca_cli.io.tables.readings import numbered
from bootpca_cli.io.tables.table import Table, column_key, is_missing
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Images, PathLike, as_list, readable
from bootpca_cli.pipeline.cohort.conditions import failing_rows
from bootpca_cli.pipeline.cohort.exclusions import (
    Exclusion,
    ImageFinder,
    listed_requests,
    rows_named,
    typed_requests,
)
from bootpca_cli.pipeline.cohort.options import CohortOptions, split_condition
from bootpca_cli.pipeline.cohort.tables import declared, read_tables
from bootpca_cli.pipeline.runs.columns import columns_in_names, with_columns
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.pipeline.runs.planning import RunPlan, RunPlanner
from bootpca_cli.pipeline.runs.tables import table_entries

Rows = TypeVar("Rows", Stack, Observations)


@dataclass(frozen=True)
class Chosen(Generic[Rows]):
    source: Rows
    table: Table | None  # a row for each that was kept
    excluded: list[dict[str, Any]]  # image, reason, file, and position among those given
    inputs: list[Path]  # the images or matrices that were given
    runs: RunPlan | None = None  # the source may then hold more volumes, which serve in cleaning

    def _analysed(self, values: list[str]) -> list[str]:
        return [values[row] for row in self.runs.chosen.tolist()] if self.runs else values

    @cached_property
    def labels(self) -> list[str]:
        return self._analysed(self.source.labels)

    @property
    def files(self) -> list[str]:
        return self._analysed(self.source.files)


@dataclass(frozen=True)
class AsRuns:
    """Says that the images are the volumes of fMRI runs."""

    options: RunOptions
    column: str | None  # that of --runs

    @classmethod
    def of(cls, options: RunOptions, column: str | None) -> "AsRuns | None":
        return cls(options, column) if options.by_run else None

    @property
    def most(self) -> int | None:
        return limits.MAX_VOLUMES if self.options.reduce_runs else None


def choose_images(
    images: Images | None,
    image_list: Images | None,
    options: CohortOptions,
    used: Sequence[str] = (),
    reference: tuple[str, Space] | None = None,
    mask: Images | None = None,
    runs: AsRuns | None = None,
) -> Chosen[Stack]:
    """`used` names the columns that other options use, and that --drop-missing looks at."""
    entries = given_entries(images, image_list, runs.most if runs else None)
    mesh = reference and reference[1]
    if mask and any(entry.source and entry.source.sparse for entry in entries):
        whole = given_entries(mask)[0].source  # which may say how many vertices their mesh has
        mesh = whole.space if whole and not whole.sparse else None
    chosen = _choose(arranged(entries, mesh), options, used, reference, runs, as_list(image_list))
    check_quantities(chosen.source)
    return chosen


def choose_series(
    matrices: Images, layout: Layout, options: CohortOptions, used: Sequence[str], runs: AsRuns
) -> Chosen[Stack]:
    """The same for tables of regional series. Their own columns serve if there is no table."""
    wanted = [*used, *(split_condition(text)[0] for text in options.conditions)]
    files = [os.fspath(file) for file in bids.expanded(as_list(matrices))]
    elsewhere = {*columns_in_names(files, wanted, None)}
    elsewhere |= {TRIAL_TYPE} if runs.options.events else set()
    elsewhere |= set() if column_key(runs.column or "") == "run" else {"run"}
    reserved = [] if options.table else [own for own in wanted if column_key(own) not in elsewhere]
    entries, table = table_entries(matrices, layout, declared(options), reserved)
    options = replace(options, missing=(), numeric=()) if not options.table else options
    return _choose(entries, options, used, None, runs, own_table=table)


def _choose(
    entries: Sequence[Entry],
    options: CohortOptions,
    used: Sequence[str],
    reference: tuple[str, Space] | None,
    runs: AsRuns | None,
    also_read: Sequence[PathLike] = (),
    own_table: Table | None = None,
) -> Chosen[Stack]:
    """Each source of columns narrows the choice for the next: names, the table, and events."""
    paired = any(entry.source and entry.source.halves for entry in entries)
    files, labels = [entry.file for entry in entries], [entry.label for entry in entries]
    choice = _Choice(files, labels, options, partial(ImageFinder, files, labels, paired))
    barred, events = set(choice.reasons), [TRIAL_TYPE] * bool(runs and runs.options.events)
    try:
        require_key(options.id_column, table := read_tables(options, options.conditions))
        declared(options).require(table)
        if events and table and table.has(TRIAL_TYPE):
            raise UsageError(f"{table.source} has a column {TRIAL_TYPE}, so leave out --events.")
        wanted = [*used, *(bids.COLUMNS if runs else ())]
        asked = [*wanted, *(split_condition(text)[0] for text in options.conditions)]
        named = columns_in_names(files, asked, table or own_table, bool(runs))
        choice.by_columns(named, used)
        rows = choice.by_table(table or own_table, bool(table), used, [*named, *events])
    except BootpcaError:  # a file that cannot be read is the likelier cause
        raise_all([entries[at].problem for at in choice.kept if entries[at].problem])
        raise
    table, plan, read = table or own_table, None, choice.kept
    named = {name: own for name, own in named.items() if name in map(column_key, wanted)}

    def columns(images: Sequence[int]) -> Table | None:
        own = {name: [cells[at] for at in images] for name, cells in named.items()}
        return with_columns(table and table.take([rows[at] for at in images]), own)

    if runs:
        raise_all([entries[at].problem for at in read if entries[at].problem])
        known = list(rows if table else range(len(entries)))
        planner = RunPlanner(entries, _levels(columns, runs.column, known, choice), runs.options)
        if events:
            kinds = planner.trial_types(set(read))
            named[TRIAL_TYPE] = [kinds.get(at, MISSING) for at in range(len(entries))]
            choice.by_columns({TRIAL_TYPE: named[TRIAL_TYPE]}, ())
        plan, read, censored = planner.plan(set(choice.kept), barred)
        choice.leave_out(censored)
        also_read = [*also_read, *plan.files]
    stack = stack_of(
        [entries[at] for at in read], reference, also_read, runs.most if runs else None
    )
    sources = {id(own): own for at in choice.reasons if (own := entries[at].source)}
    inputs = [*stack.inputs, *dict.fromkeys(path for own in sources.values() for path in own.paths)]
    return Chosen(stack, columns(choice.kept), choice.excluded(bool(runs)), inputs, plan)


def _levels(
    columns: Callable[[Sequence[int]], Table | None],
    name: str | None,
    known: Sequence[int],
    choice: "_Choice",
) -> dict[int, str]:
    """The cells of --runs, for the images that are `known` to have a row."""
    if not name:
        return {}
    if not ((every := columns(known)) and (kept := columns(choice.kept))):
        raise UsageError("--runs names a column of --table FILE.")
    column = kept.find(name)
    kept.complete(column, [choice.labels[at] for at in choice.kept])
    filled = [row for row, cell in enumerate(every.cells(column)) if not is_missing(cell)]
    return dict(zip((known[row] for row in filled), every.take(filled).levels(column), strict=True))


def choose_rows(
    matrices: Images,
    layout: Layout,
    options: CohortOptions,
    used: Sequence[str] = (),
) -> Chosen[Observations]:
    """The same for a matrix, whose own columns serve where there is no other table."""
    paths = [readable(path) for path in as_list(matrices)]
    table = read_tables(options, options.conditions)
    reserved = [] if table else [*used, *(split_condition(text)[0] for text in options.conditions)]
    matrix = open_matrix(paths, layout, declared(options), reserved, options.id_column, table)
    declared(options).require(table, matrix.headings)
    require_key(options.id_column, matrix.table, table)
    choice = _Choice(
        matrix.files, matrix.labels, options, partial(ImageFinder, matrix.labels, matrix.labels)
    )
    if options.drop_missing:
        choice.leave_out(matrix.incomplete())
    rows, table = choice.by_table(table or matrix.table, bool(table), used), table or matrix.table
    matched = table and table.take([rows[at] for at in choice.kept])
    return Chosen(
        matrix.take(choice.kept, layout.totals), matched, choice.excluded(), [*map(Path, paths)]
    )


class _Choice:
    """Names go first, so that an image that is left out need not be readable, or have a row."""

    def __init__(
        self,
        files: list[str],
        labels: list[str],
        options: CohortOptions,
        finder: Callable[[], ImageFinder],
    ) -> None:
        self._files, self.labels, self._options = files, labels, options
        self.reasons: dict[int, str] = {}
        self._requests = [
            *(own for name in as_list(options.exclude) for own in typed_requests(os.fspath(name))),
            *(
                own
                for path in as_list(options.exclude_list)
                for own in listed_requests(readable(path))
            ),
        ]
        self._found = finder().find(self._requests) if self._requests else []
        for request, images in zip(self._requests, self._found, strict=True):
            self.leave_out(dict.fromkeys(images, request.reason))

    @property
    def kept(self) -> list[int]:
        return [at for at in range(len(self.labels)) if at not in self.reasons]

    def leave_out(self, reasons: dict[int, str]) -> None:
        for at, reason in reasons.items():
            self.reasons.setdefault(at, reason)

    def _conditions(self, columns: Collection[str], on_them: bool) -> list[str]:
        return [
            text
            for text in self._options.conditions
            if (column_key(split_condition(text)[0]) in columns) == on_them
        ]

    def by_columns(self, columns: dict[str, list[str]], used: Sequence[str]) -> None:
        """Apply the options to columns that no table gave, and that have a cell for every image."""
        conditions, kept = self._conditions(columns, True), self.kept
        if conditions and (table := with_columns(None, columns)):
            failing = failing_rows(table.take(kept), conditions)
            self.leave_out({kept[row]: reason for row, reason in failing.items()})
        for name in map(column_key, used if self._options.drop_missing else ()):
            gaps = [at for at, cell in enumerate(columns.get(name, ())) if cell == MISSING]
            self.leave_out(dict.fromkeys(gaps, f"{name} is missing"))
        self._require_someone()

    def by_table(
        self, table: Table | None, to_match: bool, used: Sequence[str], others: Collection[str] = ()
    ) -> dict[int, int]:
        """The same for the table, which lacks the `others`. Returns the images' rows in it."""
        options, conditions = self._options, self._conditions(others, False)
        used = [name for name in used if column_key(name) not in others]
        if table is None:
            if conditions:
                raise UsageError("--where names a column of --table FILE.")
            self._settle_names([[] for _ in self._requests])
            return {}
        every = range(len(self.labels))
        found: Sequence[int | None] = every
        if to_match:
            unwanted = partial(failing_rows, table, conditions)
            found = match_rows(
                table, self._files, self.labels, self.reasons, options.drop_missing, unwanted
            )
        rows = {at: row for at, row in enumerate(found) if row is not None}
        self.leave_out({at: f"no row in {table.source}" for at in every if at not in rows})
        images: dict[int, list[int]] = defaultdict(list)
        for at, row in rows.items():
            images[row].append(at)
        named = rows_named(table, self._requests) if self._requests else []
        self._settle_names([[at for row in own for at in images[row]] for own in named])
        having = list(rows)
        failing = failing_rows(table.take(list(rows.values())), conditions)
        self.leave_out({having[row]: reason for row, reason in failing.items()})
        for column in named_columns(table, used if options.drop_missing else ()):
            gaps = [at for at, row in rows.items() if is_missing(table.rows[row][column])]
            self.leave_out(dict.fromkeys(gaps, f"{table.names[column]} is missing"))
        self._require_someone()
        return rows

    def _settle_names(self, in_table: Sequence[list[int]]) -> None:
        """Names that no image has may be among the table's identifiers."""
        unknown: list[Exclusion] = []
        for request, direct, indirect in zip(self._requests, self._found, in_table, strict=True):
            if not direct:
                self.leave_out(dict.fromkeys(indirect, request.reason))
                unknown += [request] * (not indirect)
            elif indirect and indirect != direct and numbered(self.labels):
                warn(
                    f"'{request.spellings[0]}' was taken as a row's position, counted from 0, and "
                    "not as the table's identifier. To use that, give --where COLUMN!=VALUE."
                )
        if typed := [request.spellings[0] for request in unknown if not request.listed_in]:
            raise BootpcaError(
                f"--exclude {listing(typed)}: no image has that name. They are named like "
                f"{self.labels[0]}."
            )
        for source in dict.fromkeys(request.listed_in for request in unknown):
            lines = [request.spellings[0] for request in unknown if request.listed_in == source]
            warn(f"{source}: no image is named {listing(lines)}, so those lines leave nobody out.")
        self._require_someone()

    def _require_someone(self) -> None:
        if len(self.reasons) == len(self.labels):
            causes = listing(list(dict.fromkeys(self.reasons.values())), 3)
            raise BootpcaError(f"Every image is left out: {causes}.")

    def excluded(self, of_runs: bool = False) -> list[dict[str, Any]]:
        order = sorted(self.reasons)
        by_reason: dict[str, list[str]] = defaultdict(list)
        for at in order:
            by_reason[self.reasons[at]].append((self._files if of_runs else self.labels)[at])
        for reason, names in by_reason.items():
            if of_runs:
                whose = counted(len(set(names)), "file")
                note(f"Left out {counted(len(names), 'volume')} of {whose} ({reason}).")
            else:
                note(f"Left out {counted(len(names), 'image')} ({reason}): {listing(names)}.")
        labels, files = self.labels, self._files
        return [
            {"image": labels[at], "reason": self.reasons[at], "file": files[at], "position": at}
            for at in order
        ]
