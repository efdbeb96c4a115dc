"""Opens a cohort of images, or a matrix: it is checked and described before any value is read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, counted, listing
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.run_files import expanded, is_pattern
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.connectomes import is_symmetric
from bootpca_cli.io.tables.matrices import Layout, Observations, identifies_people
from bootpca_cli.io.tables.table import is_unnamed
from bootpca_cli.messages import warn
from bootpca_cli.paths import Images, as_list, readable
from bootpca_cli.pipeline.cohort.covariates import code_covariates, coded_again, design_columns
from bootpca_cli.pipeline.cohort.doubtful_columns import screen_numbers
from bootpca_cli.pipeline.cohort.doubtful_rows import warn_of_pooled_kinds, warn_of_transposed
from bootpca_cli.pipeline.cohort.rows import choose_rows
from bootpca_cli.pipeline.cohort.selection import (
    AsRuns,
    Chosen,
    choose_images,
    choose_series,
)
from bootpca_cli.pipeline.cohort.tables import declared
from bootpca_cli.pipeline.connectomes.choosing import choose_matrices
from bootpca_cli.pipeline.connectomes.from_runs import Regions, as_connectomes
from bootpca_cli.pipeline.reading.bad_images import warn_of_swamping
from bootpca_cli.pipeline.reading.options import SvdOptions
from bootpca_cli.pipeline.reading.storing import Transform
from bootpca_cli.pipeline.runs.planning import RunPlan
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.linalg import column_basis

_FEWEST_TIMED_VOLUMES = 20


@dataclass(frozen=True)
class OpenedCohort:
    """A cohort that has been chosen and checked, and whose values are yet to be stored."""

    source: Stack | Observations
    name: str  # for messages
    cohort: Cohort
    files: list[Path]
    runs: RunPlan | None = None
    with_regions: Callable[[Array], Stack] | None = None  # see `Chosen`

    @property
    def space(self) -> Space:
        """The space of the variables."""
        return self.source.space

    @property
    def n(self) -> int:
        """The number of rows that will be stored."""
        return len(self.cohort.rows)

    @property
    def fits_float32(self) -> bool:
        """Whether float32 holds every input value exactly."""
        if isinstance(self.source, Stack):
            return self.source.fits_float32
        return bool(np.can_cast(self.source.values.dtype, np.float32))


def open_cohort(
    images: Images | None, options: SvdOptions, reserved: Sequence[str | None] = ()
) -> OpenedCohort:
    """Choose the cohort, build its design matrix, and warn of what looks wrong in it.

    `reserved` names columns that other options use. In a matrix, they are not variables.
    """
    used_columns = [name for name in (*options.covariates, options.runs, *reserved) if name]
    chosen: Chosen[Stack] | Chosen[Observations]
    timed = False
    if images and (options.matrix or options.connectomes):
        flag = "--matrix FILE" if options.matrix else "--connectomes PATTERN, in quotes"
        raise UsageError(f"Give images or {flag}, not both.")
    if options.connectomes:
        chosen = choose_matrices(options.connectomes, options, options, used_columns)
        name = listing(as_list(options.connectomes), 3)
    elif options.matrix:
        chosen, name = _open_matrices(options.matrix, options, used_columns)
    else:
        chosen, name = _open_images(images, options, used_columns)
        timed = not options.connectivity and _has_time_series(chosen.source)
    if options.connectivity:
        volumes = cast(Chosen[Stack], chosen)
        regions = Regions.of(volumes.source, options, options.mask)
        chosen = as_connectomes(volumes, regions, options.connectivity)
    if options.fill_missing and chosen.runs:
        raise UsageError(
            "--fill-missing is not offered for the volumes of runs, which lack a region or voxel "
            "all together. It takes connectomes, with --connectivity correlation."
        )
    Transform(options.smooth, options.log).check(chosen.source.space)

    cohort = _describe(chosen, name, timed, options)
    if isinstance(chosen.source, Observations):
        screen_matrix(name, chosen.source, options)
    elif not options.pool_kinds:
        warn_of_pooled_kinds(cohort.files, cohort.table)
    return OpenedCohort(
        chosen.source, name, cohort, chosen.inputs, chosen.runs, chosen.with_regions
    )


def _as_runs(options: SvdOptions) -> AsRuns:
    return AsRuns(
        options,
        options.runs,
        are_centred=options.centre_runs,
        are_observations=bool(options.connectivity),
    )


def _open_matrices(
    matrices: Images, options: SvdOptions, used_columns: Sequence[str]
) -> tuple[Chosen[Stack] | Chosen[Observations], str]:
    """Choose among the rows of --matrix. Return them, and their name for messages."""
    layout = Layout(
        columns=options.columns,
        without=options.exclude_columns,
        header=options.header,
        transpose=bool(options.transpose),
        totals=options.totals,
        gaps=bool(options.fill_missing),
    )
    patterns = list(filter(is_pattern, as_list(matrices)))
    are_series = patterns and not identifies_people(readable(expanded(patterns)[0]))
    if options.by_run or options.connectivity or are_series:
        volumes = choose_series(matrices, layout, options, used_columns, _as_runs(options))
        if options.transpose is None:
            _warn_of_transposed_series(volumes.source)
        return volumes, listing(as_list(matrices), 3)
    rows = choose_rows(matrices, layout, options, used_columns)
    return rows, " + ".join(map(str, as_list(matrices)))


def _warn_of_transposed_series(stack: Stack) -> None:
    """Warn of series whose columns have no names, and are more than their rows."""
    length = stack.reads[0].source.count
    if length < stack.space.size and is_unnamed(stack.space.variables):
        warn(
            f"{stack.files[0]} was read as {length:,} volumes of {stack.space.size:,} regions. If "
            "its rows are the regions, add --transpose, and otherwise --no-transpose."
        )


def _open_images(
    images: Images | None, options: SvdOptions, used_columns: Sequence[str]
) -> tuple[Chosen[Stack], str]:
    """Choose among the images. Return them, and their name for messages."""
    chosen = choose_images(
        images, options.image_list, options, used_columns, mask=options.mask, runs=_as_runs(options)
    )
    files = chosen.source.files
    name = f"{files[0]} and the other images" if len(set(files)) > 1 else files[0]
    return chosen, name


def _has_time_series(stack: Stack) -> bool:
    sources = (read.source for read in stack.reads)
    return any(source.timed and source.count >= _FEWEST_TIMED_VOLUMES for source in sources)


def _describe(
    chosen: Chosen[Stack] | Chosen[Observations], name: str, timed: bool, options: SvdOptions
) -> Cohort:
    """Gather what is known of the images beside their values, and check that they are enough."""
    table = chosen.table
    labels = chosen.labels
    series = chosen.runs.series if chosen.runs else None
    n = chosen.runs.rows if chosen.runs else len(labels)
    _check_size(name, n, options)

    runs = run_numbers(chosen, options.runs)
    if table is None and (options.covariates or options.runs):
        raise UsageError("--covariates and --runs name columns of --table FILE.")
    codings = []
    if table:
        codings = code_covariates(
            table, options.covariates, options.categorical, declared(options), labels
        )
    covariates = design_columns(table, codings, labels)
    if timed or series:
        _warn_of_shared_slopes(covariates, runs)

    if options.reduce_runs:  # reduced runs have no mean, and their rows must not be centred
        design = np.empty((n, 0))
    else:
        design = _design_matrix(name, covariates, runs, options.centre, options.centre_runs)
    return Cohort(
        labels, chosen.files, runs, table, codings, design, timed, chosen.excluded, series
    )


def part_of_cohort(whole: Cohort, rows: Array, settings: Mapping[str, Any], name: str) -> Cohort:
    """Describe some rows of a stored cohort, as `svd` would have with these settings."""
    if len(rows) < limits.MIN_IMAGES:
        raise BootpcaError(f"{name}: only {counted(len(rows), 'image')} would be left.")
    labels = [whole.labels[row] for row in rows]
    files = [whole.files[row] for row in rows]
    runs = np.unique(whole.runs[rows], return_inverse=True)[1]
    table = whole.table.take(rows.tolist()) if whole.table else None
    codings = coded_again(table, whole.covariates, labels) if table else []
    covariates = design_columns(table, codings, labels)
    design = _design_matrix(name, covariates, runs, settings["centre"], settings["centre_runs"])
    return Cohort(labels, files, runs, table, codings, design, whole.timed)


def _check_size(name: str, n: int, options: SvdOptions) -> None:
    if not limits.MIN_IMAGES <= n <= limits.MAX_IMAGES:
        noun = "row" if options.matrix or options.reduce_runs else "image"
        raise BootpcaError(
            f"{name}: {counted(n, noun)}; at least "
            f"{limits.MIN_IMAGES} are needed, and at most {limits.MAX_IMAGES:,}."
        )


def run_numbers(chosen: Chosen[Stack] | Chosen[Observations], column: str | None) -> Array:
    """Return each image's run, counted from 0. `column` is that of --runs."""
    if chosen.runs:
        return chosen.runs.numbers
    source = chosen.source
    runs = source.series if isinstance(source, Stack) else np.zeros(len(source.labels), int)
    if not (chosen.table and column):
        return runs
    # The same run number in another file is another run.
    pairs = np.column_stack([runs, chosen.table.codes(column, source.labels)])
    return np.unique(pairs, axis=0, return_inverse=True)[1].reshape(-1)


def _warn_of_shared_slopes(covariates: Array, runs: Array) -> None:
    """Warn if there are several runs, and a covariate changes within one."""
    same_run = np.diff(runs) == 0
    if runs.any() and np.diff(covariates, axis=0)[same_run].any():
        warn(
            "--covariates that vary within runs get one slope for all the runs. Motion and other "
            "confounds need each run's own: give them with --confounds or --confound-files."
        )


def _design_matrix(
    name: str, covariates: Array, runs: Array, centre: bool, centre_runs: bool
) -> Array:
    """Return what is regressed out (n, columns): the mean, the covariates and each run's mean."""
    n = len(runs)
    parts: list[Array] = [np.ones((n, 1 if centre else 0)), covariates]
    if centre_runs:
        parts.append(indicators(runs))
    design = np.hstack(parts)
    if (design_dof := column_basis(design).shape[1]) >= n:
        raise BootpcaError(
            f"{name}: the covariates and runs take {design_dof} degrees of freedom of {n} images, "
            "which leaves nothing to analyse. Use fewer."
        )
    return design


def screen_matrix(name: str, matrix: Observations, options: SvdOptions) -> None:
    """Warn if a matrix looks transposed, holds codes, or has columns that swamp the rest."""
    if options.fill_missing:  # the means stand in for the gaps, which would hide every sign
        is_known = np.isfinite(matrix.values)
        means = np.where(is_known, matrix.values, 0).sum(axis=0) / is_known.sum(axis=0).clip(1)
        matrix = replace(matrix, values=np.where(is_known, matrix.values, means))
    if is_symmetric(matrix.values):
        warn(
            f"{name} is square and symmetric, so its rows are not independent observations. For a "
            "connectome of each person, use --connectomes."
        )
    if options.transpose is None:
        warn_of_transposed(name, matrix)
    screen_numbers(name, "variable", matrix.variables, matrix.values, declared(options))
    if not (options.unit_variance or options.log):
        warn_of_swamping(name, matrix)
