"""Opens a cohort of images, or a matrix: it is checked and described before any value is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.images.quantities import check_quantities
from bootpca_cli.io.images.stack import Stack, open_stack
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.matching import matched_table
from bootpca_cli.io.tables.matrices import Observations, read_matrix
from bootpca_cli.io.tables.table import Table
from bootpca_cli.passes.covariates import code_covariates, design_columns
from bootpca_cli.passes.options.reading import SvdOptions
from bootpca_cli.passes.reading import Transform
from bootpca_cli.paths import Images, PathLike
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.linalg import column_basis

_FEWEST_TIMED_VOLUMES = 20


@dataclass(frozen=True)
class OpenedCohort:
    source: Stack | Observations
    name: str
    cohort: Cohort
    files: list[Path]

    @property
    def space(self) -> Space:
        return self.source.space

    @property
    def n(self) -> int:
        return len(self.cohort.labels)

    @property
    def fits_float32(self) -> bool:
        if isinstance(self.source, Stack):
            return self.source.fits_float32
        return bool(np.can_cast(self.source.values.dtype, np.float32))


def describe_rows(
    source: Stack | Observations, table_path: PathLike | None, run_column: str | None
) -> tuple[list[str], Table | None, Array]:
    """Each row's file, the table with a row for each, and each row's run."""
    if isinstance(source, Stack):
        files, table, runs = source.files, None, source.series
    else:
        files, table, runs = source.labels, source.table, np.zeros(len(source.labels), int)
    if table_path:
        table = matched_table(table_path, files, source.labels)
    if table and run_column:
        # The same run number in another file is another run.
        pairs = np.column_stack([runs, table.codes(run_column, source.labels)])
        runs = np.unique(pairs, axis=0, return_inverse=True)[1].reshape(-1)
    return files, table, runs


def open_cohort(
    images: Images | None, options: SvdOptions, reserved: Sequence[str | None] = ()
) -> OpenedCohort:
    """`reserved` names columns of a matrix that other options use, and that are not variables."""
    source: Stack | Observations
    if options.matrix:
        if images:
            raise UsageError("Give images or --matrix FILE, not both.")
        taken = [] if options.table else [*options.covariates, options.runs, *reserved]
        source = read_matrix(
            Path(options.matrix), options.columns, [name for name in taken if name], options.header
        )
        name, paths, timed = str(options.matrix), [Path(options.matrix)], False
    else:
        source = open_stack(images, options.image_list)
        check_quantities(source)
        name = source.files[0] + (" and the other images" if len(set(source.files)) > 1 else "")
        paths = source.inputs
        timed = any(
            read.source.timed and read.source.count >= _FEWEST_TIMED_VOLUMES
            for read in source.reads
        )
    Transform(options.smooth, options.log).check(source.space)
    labels, n = source.labels, len(source.labels)
    if not limits.MIN_IMAGES <= n <= limits.MAX_IMAGES:
        raise BootpcaError(
            f"{name}: {n:,} image(s) or row(s); at least {limits.MIN_IMAGES} are needed, and at "
            f"most {limits.MAX_IMAGES:,}."
        )
    files, table, runs = describe_rows(source, options.table, options.runs)
    if table is None and (options.covariates or options.runs):
        raise UsageError("--covariates and --runs name columns of --table FILE.")
    codings = (
        code_covariates(table, options.covariates, options.categorical, labels) if table else []
    )
    parts = [np.ones((n, int(options.centre))), design_columns(table, codings, labels)]
    design = np.hstack([*parts, indicators(runs)] if options.centre_runs else parts)
    if (used := column_basis(design).shape[1]) >= n:
        raise BootpcaError(
            f"{name}: the covariates and runs take {used} degrees of freedom of {n} images, which "
            "leaves nothing to analyse. Use fewer."
        )
    cohort = Cohort(labels, files, runs, table, codings, design, timed)
    return OpenedCohort(
        source, name, cohort, paths + ([Path(options.table)] if options.table else [])
    )
