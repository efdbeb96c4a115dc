"""Opens a cohort of images, or a matrix: it is checked and described before any value is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, counted, listing
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.matrices import Layout, Observations
from bootpca_cli.messages import warn
from bootpca_cli.paths import Images, as_list
from bootpca_cli.pipeline.cohort.covariates import code_covariates, design_columns
from bootpca_cli.pipeline.cohort.doubtful_columns import screen_numbers
from bootpca_cli.pipeline.cohort.doubtful_rows import warn_of_pooled_kinds, warn_of_transposed
from bootpca_cli.pipeline.cohort.selection import (
    AsRuns,
    Chosen,
    choose_images,
    choose_rows,
    choose_series,
)
from bootpca_cli.pipeline.cohort.tables import declared
from bootpca_cli.pipeline.reading.bad_images import warn_of_swamping
from bootpca_cli.pipeline.reading.options import SvdOptions
from bootpca_cli.pipeline.reading.storing import Transform
from bootpca_cli.pipeline.runs.planning import RunPlan
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.linalg import column_basis

_FEWEST_TIMED_VOLUMES = 20


@dataclass(frozen=True)
class OpenedCohort:
    source: Stack | Observations
    name: str
    cohort: Cohort
    files: list[Path]
    runs: RunPlan | None = None

    @property
    def space(self) -> Space:
        return self.source.space

    @property
    def n(self) -> int:
        """The rows that will be stored."""
        return len(self.cohort.rows)

    @property
    def fits_float32(self) -> bool:
        if isinstance(self.source, Stack):
            return self.source.fits_float32
        return bool(np.can_cast(self.source.values.dtype, np.float32))


def run_numbers(chosen: Chosen[Stack] | Chosen[Observations], column: str | None) -> Array:
    if chosen.runs:
        return chosen.runs.numbers
    source, table = chosen.source, chosen.table
    runs = source.series if isinstance(source, Stack) else np.zeros(len(source.labels), int)
    if not (table and column):
        return runs
    # The same run number in another file is another run.
    pairs = np.column_stack([runs, table.codes(column, source.labels)])
    return np.unique(pairs, axis=0, return_inverse=True)[1].reshape(-1)


def open_cohort(
    images: Images | None, options: SvdOptions, reserved: Sequence[str | None] = ()
) -> OpenedCohort:
    """`reserved` names columns that other options use. In a matrix, they are not variables."""
    used_columns = [name for name in (*options.covariates, options.runs, *reserved) if name]
    chosen: Chosen[Stack] | Chosen[Observations]
    as_runs = AsRuns.of(options, options.runs)
    if options.matrix:
        if images:
            raise UsageError("Give images or --matrix FILE, not both.")
        turned = bool(options.transpose)
        layout = Layout(
            options.columns, options.exclude_columns, options.header, turned, options.totals
        )
        if as_runs:
            chosen = choose_series(options.matrix, layout, options, used_columns, as_runs)
        else:
            chosen = choose_rows(options.matrix, layout, options, used_columns)
        name, timed = (
            listing(as_list(options.matrix), 3)
            if as_runs
            else " + ".join(map(str, as_list(options.matrix))),
            False,
        )
    else:
        chosen = choose_images(
            images, options.image_list, options, used_columns, mask=options.mask, runs=as_runs
        )
        files = chosen.source.files
        name = files[0] + (" and the other images" if len(set(files)) > 1 else "")
        timed = any(
            read.source.timed and read.source.count >= _FEWEST_TIMED_VOLUMES
            for read in chosen.source.reads
        )
    source, table = chosen.source, chosen.table
    Transform(options.smooth, options.log).check(source.space)
    labels, series = chosen.labels, chosen.runs.series if chosen.runs else None
    n = chosen.runs.rows if chosen.runs else len(labels)
    if not limits.MIN_IMAGES <= n <= limits.MAX_IMAGES:
        noun = "row" if options.matrix or options.reduce_runs else "image"
        raise BootpcaError(
            f"{name}: {counted(n, noun)}; at least "
            f"{limits.MIN_IMAGES} are needed, and at most {limits.MAX_IMAGES:,}."
        )
    runs = run_numbers(chosen, options.runs)
    if table is None and (options.covariates or options.runs):
        raise UsageError("--covariates and --runs name columns of --table FILE.")
    named = options.covariates, options.categorical
    codings = code_covariates(table, *named, declared(options), labels) if table else []
    covariates = design_columns(table, codings, labels)
    if (timed or series) and runs.any() and np.diff(covariates, axis=0)[np.diff(runs) == 0].any():
        warn(
            "--covariates that vary within runs get one slope for all the runs. Motion and other "
            "confounds need each run's own: give them with --confounds or --confound-files."
        )
    design = np.empty((n, 0))  # reduced runs have no mean, and their rows must not be centred
    if not options.reduce_runs:
        parts = [np.ones((n, int(options.centre))), covariates]
        design = np.hstack([*parts, indicators(runs)] if options.centre_runs else parts)
    if (used := column_basis(design).shape[1]) >= n:
        raise BootpcaError(
            f"{name}: the covariates and runs take {used} degrees of freedom of {n} images, which "
            "leaves nothing to analyse. Use fewer."
        )
    cohort = Cohort(
        labels, chosen.files, runs, table, codings, design, timed, chosen.excluded, series
    )
    if isinstance(source, Observations):
        screen_matrix(name, source, options)
    elif not options.pool_kinds:
        warn_of_pooled_kinds(cohort.files, table)
    return OpenedCohort(source, name, cohort, chosen.inputs, chosen.runs)


def screen_matrix(name: str, matrix: Observations, options: SvdOptions) -> None:
    if options.transpose is None:
        warn_of_transposed(name, matrix)
    screen_numbers(name, "variable", matrix.variables, matrix.values, declared(options))
    if not (options.unit_variance or options.log):
        warn_of_swamping(name, matrix)
