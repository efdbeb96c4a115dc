"""Stores a cohort's values in svd.h5, and settles how they are to be prepared."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.edges import has_any_edge
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.store import svd_file
from bootpca_cli.io.store.chunks import StoredMatrix
from bootpca_cli.io.store.in_memory import MatrixInMemory
from bootpca_cli.io.tables.matrices import Observations
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.cohort.opening import OpenedCohort
from bootpca_cli.pipeline.reading.bad_images import ImageCoverage, screen
from bootpca_cli.pipeline.reading.gaps import Gaps, variables_in_words
from bootpca_cli.pipeline.reading.options import SvdOptions
from bootpca_cli.pipeline.reading.prepared import PreparedData, TileReader
from bootpca_cli.pipeline.reading.storing import (
    NOT_POSITIVE,
    Findings,
    ReadJob,
    Transform,
    read_into,
    store_rows,
)
from bootpca_cli.pipeline.reading.voxels import VoxelChoice, lacking_edges_in_words
from bootpca_cli.pipeline.runs.reading import StoredRuns, store_runs
from bootpca_cli.stats.bootstrap.resampling import members
from bootpca_cli.stats.linalg import column_basis
from bootpca_cli.stats.pca.prepare import Preparation, normalise_images
from bootpca_cli.stats.screening.flags import unsteady_count

Matrix = StoredMatrix | MatrixInMemory

_UNEVEN = 0.002  # of the mask
_FAR_FROM_ZERO = 0.85  # the mean over the RMS: the SD is under 0.6 of the mean


@dataclass(frozen=True)
class StoredCohort:
    """A cohort whose values are in an unfinished svd.h5, or in memory."""

    matrix: Matrix
    mask: Array  # (space.size,) of bool: the voxels that are analysed
    kept: Array  # (stored columns,) of bool: the same voxels
    preparation: Preparation
    facts: dict[str, Any]  # kept in the file's record
    runs: StoredRuns | None  # if they were cleaned

    @property
    def data(self) -> PreparedData:
        """The analysed voxels, ready for a pass over them."""
        reader = TileReader(self.matrix, self.preparation)
        return PreparedData(reader, self.matrix.chunks(self.kept))


def ingest(
    engine: Engine,
    opened: OpenedCohort,
    candidates: VoxelChoice,
    options: SvdOptions,
    staging: Staging | None,
    name: str,
) -> StoredCohort:
    """Read every image: into the staged file of that name, or with no staging into memory."""
    n = opened.n
    cohort = opened.cohort
    columns = candidates.count
    transform = replace(Transform.of(vars(options)), keeps_gaps=bool(options.fill_missing))
    dtype = transform.storage(opened.fits_float32 and not options.cleans)
    path = None
    if staging:
        path = staging.path(name)
        file_bytes = (n * np.dtype(dtype).itemsize + 9) * columns + 8 * n * min(n, columns)
        staging.require_space(file_bytes + candidates.mask.size, name)

    def read(
        voxels: VoxelChoice, source: Stack | Observations
    ) -> tuple[Matrix, Findings, StoredRuns | None]:
        matrix: Matrix
        if path:
            matrix = svd_file.begin(path, n, voxels.count, dtype)
        elif isinstance(source, Stack) or transform.log or transform.keeps_gaps:
            matrix = MatrixInMemory.empty(n, voxels.count, dtype)
        else:
            matrix = MatrixInMemory(source.values, np.dtype(dtype), borrowed=True)
        if not isinstance(source, Stack):
            return matrix, store_rows(source.values, matrix, transform), None
        if not (opened.runs and options.cleans):
            findings = read_into(
                engine, source, matrix, voxels.mask, transform, voxels.default, voxels.probes
            )
            return matrix, findings, None
        assert staging, "runs are cleaned by way of a scratch file"
        indices = np.flatnonzero(voxels.mask)
        job = ReadJob(matrix, source.space, indices, voxels.probes, transform, voxels.default)
        runs = store_runs(engine, staging, source, opened.runs, job)
        return matrix, runs.findings, runs

    matrix, findings, runs = read(candidates, opened.source)
    kept = _kept_voxels(findings, candidates, opened)
    if options.fill_missing:
        kept = _without_large_gaps(matrix, kept, candidates, opened, options.fill_missing)
    mask = candidates.mask.copy()
    mask[candidates.mask] = kept
    checks = _input_checks(findings, opened, candidates, int(np.count_nonzero(kept)), options)
    if cohort.reduced and not kept.all():
        note("A run's components need the final mask, so the runs are read again. -m saves that.")
        matrix, _, runs = read(VoxelChoice(mask, []), opened.source)
        kept = kept[kept]  # every voxel that is now stored is analysed
    elif opened.with_regions and not kept.all():
        note("Partial correlations need the same regions for everyone, so they are found again.")
        matrix, _, _ = read(VoxelChoice(mask, []), opened.with_regions(has_any_edge(mask)))
        kept = kept[kept]

    if runs:  # cleaning has applied the files' scale factors
        slope = np.ones(n)
        intercept = np.zeros(n)
    else:
        slope, intercept = findings.slopes_and_intercepts()
    design = column_basis(cohort.design)
    preparation = Preparation(
        slope, intercept, design, options.unit_variance, fills=transform.keeps_gaps
    )
    if runs and opened.runs:
        runs.warn(opened.runs)
        analysed = opened.runs.chosen
        checks = {column: [values[row] for row in analysed] for column, values in checks.items()}

    facts: dict[str, Any] = {"excluded": cohort.excluded, "input_checks": checks}
    if cohort.table and cohort.table.categorical:
        facts["categorical_columns"] = sorted(cohort.table.categorical)
    stored = StoredCohort(matrix, mask, kept, preparation, facts, runs)
    if preparation.fills:
        gaps = Gaps.of(stored.data)
        gaps.refuse_blocks(opened.name, cohort.labels, opened.space, mask)
        facts["filled"] = gaps.facts
        note(
            f"Filled {counted(gaps.facts['cells'], 'value')}, which is {gaps.shares.mean():.1%} of "
            f"all, and at most {gaps.shares.max():.1%} of any variable."
        )
    if options.image_mean:
        preparation = _normalised(engine, stored.data, options.image_mean, cohort.labels)
    return replace(stored, preparation=preparation)


def _input_checks(
    findings: Findings, opened: OpenedCohort, voxels: VoxelChoice, kept: int, options: SvdOptions
) -> dict[str, Any]:
    """Warn of bad images, and return the columns of input_checks.tsv."""
    labels = opened.source.labels
    rows = range(len(labels))
    statistics = [findings.figures[row] for row in rows]
    zeros = np.array([findings.zeros[row] for row in rows])
    costs = findings.sole_losses.counts(len(rows))
    if voxels.coverage:
        coverage = ImageCoverage(voxels.coverage.present, voxels.coverage.costs + costs)
    else:
        finite = [statistics[row].finite + findings.probes_present.get(row, 0) for row in rows]
        coverage = ImageCoverage(np.array(finite) - zeros, costs)
    kinds = _kinds_to_screen(opened, options)
    checks = screen(labels, statistics, zeros, voxels.count, coverage, kept, kinds)

    _warn_of_bright_starts(opened, np.array([each.mean for each in statistics]))

    present = coverage.present
    if findings.extents:
        present, levels = np.array([findings.extents[row] for row in rows]).T
        uneven = np.ptp(present) > _UNEVEN * kept and np.median(levels) > _FAR_FROM_ZERO
        if uneven and not options.smooth_within_mask:
            warn(
                "The images cover different voxels, and their values are far from 0, so --smooth "
                "mixes each one's missing part into its neighbours. Add --smooth-within-mask."
            )
    return checks | {"coverage": present.astype(int)}


def _warn_of_bright_starts(opened: OpenedCohort, means: Array) -> None:
    """Warn of time series whose first volumes, with these means, had not yet settled."""
    source = opened.source
    if opened.runs:
        runs = [np.array(run.rows) for run in opened.runs.runs]
    elif opened.cohort.timed:
        runs = members(opened.cohort.runs)
    else:
        return
    counts = {source.files[rows[0]]: unsteady_count(means[rows]) for rows in runs}
    if bright := [f"{file} ({count})" for file, count in counts.items() if count]:
        warn(
            f"The first volumes are brighter than the rest, as before a steady state: "
            f"{listing(bright, 3)}. Leave them out with --drop-first."
        )


def _kinds_to_screen(opened: OpenedCohort, options: SvdOptions) -> list[str]:
    """Return the kinds of bad image that can be told in these data."""
    source = opened.source
    kinds = ["blank", "duplicate"]
    if isinstance(source, Stack):
        if not source.space.is_table:
            kinds.append("cropped")
    elif not (source.values[:3].astype(float) % 1).any():
        return []  # whole numbers, such as answers on a scale of a few points, repeat by chance
    rescaled = options.image_mean == "divide" or (options.log and options.image_mean)
    if not (rescaled or options.cleans):  # runs are compared once they are clean
        kinds.append("mis-scaled")
    return kinds


def _kept_voxels(findings: Findings, voxels: VoxelChoice, opened: OpenedCohort) -> Array:
    """Return which of the stored voxels (columns,) no image rules out, and warn of the losses."""
    columns = voxels.count
    default_mask = voxels.default
    noun = "edge" if opened.space.has_edges else "voxel"
    losses = findings.losses
    worst = sorted(losses, key=lambda row: -losses[row])[:3]
    culprits = listing([f"{opened.source.labels[row]} ({losses[row]:,})" for row in worst])
    kept = np.ones(columns, bool)
    # The log comes last, so that it is blamed only for voxels that nothing else rules out.
    for cause in sorted(findings.ruled_out, key=lambda cause: cause == NOT_POSITIVE):
        bad = findings.ruled_out[cause]
        lost = np.count_nonzero(bad & kept)
        kept &= ~bad
        if lost and kept.any() and opened.space.has_edges and cause != NOT_POSITIVE:
            is_lacking = np.zeros(opened.space.size, bool)
            is_lacking[voxels.mask] = bad
            warn(
                f"Left out for everyone: {lacking_edges_in_words(opened.space, is_lacking)}; most "
                f"in {culprits}. To keep them, leave out those people with --exclude."
            )
        elif lost and kept.any() and (cause == NOT_POSITIVE or not default_mask):
            verb = "is" if lost == 1 else "are"
            warn(
                f"{counted(int(lost), noun)} {verb} {cause} in some image, and {verb} left out; "
                f"most in {culprits}."
            )

    advice = _advice_on_losses(findings, columns, culprits, default_mask)
    if not kept.any():
        raise BootpcaError(
            f"The mask is empty: each of its {counted(columns, noun)} is "
            f"{' or '.join(findings.ruled_out)} in some image. {advice}"
        )
    if default_mask and 2 * np.count_nonzero(kept) < columns:
        warn(
            f"The default mask keeps only {np.count_nonzero(kept):,} of the first image's "
            f"{columns:,} voxels, as the rest are zero or not finite in some image. {advice}"
        )
    return kept


def _without_large_gaps(
    matrix: Matrix, kept: Array, voxels: VoxelChoice, opened: OpenedCohort, most: float
) -> Array:
    """Return which stored voxels stay, once those go that over `most` of the images lack."""
    shares = np.zeros(len(kept))
    shares[kept] = np.concatenate(
        [np.isnan(matrix.read(chunk)).mean(axis=0) for chunk in matrix.chunks(kept)]
    )
    too_many = shares > most + 1e-9
    if not (kept & ~too_many).any():
        raise BootpcaError(
            f"{opened.name}: over {100 * most:g}% of the people lack every variable. If some have "
            "no data at all, add --drop-missing."
        )
    if too_many.any():
        names = variables_in_words(opened.space, voxels.mask, too_many)
        warn(f"Left out for everyone, as over {100 * most:g}% of the people lack them: {names}.")
    return np.asarray(kept & ~too_many)


def _advice_on_losses(findings: Findings, columns: int, culprits: str, default_mask: bool) -> str:
    # Where the usual image lacks most of the first one's voxels, no image is to blame.
    if default_mask and 2 * np.median(list(findings.zeros.values())) > columns:
        return (
            "Most images are zero in most of them, as lesion maps are. Keep the voxels that are "
            "non-zero in some share of the images, with --min-fraction 0.1 in `run` or `mask`."
        )
    remedy = "make a mask with --min-fraction in `run` or `mask`" if default_mask else "check them"
    return f"The loss is most in {culprits}. Leave those out with --exclude, or {remedy}."


def _row_sums(preparation: Preparation, _: slice, stored: Array) -> Array:
    return np.asarray(preparation.values(stored).sum(axis=1, dtype=np.float64))


def checked_means(means: Array, how: str, labels: list[str]) -> Array:
    """Return the images' means, having refused any that --image-mean cannot divide by."""
    if how == "divide" and (bad := [labels[row] for row in np.flatnonzero(means <= 0)]):
        raise BootpcaError(
            f"{listing(bad)}: the mean over the mask is not positive, so --image-mean divide does "
            "not apply. Use --image-mean remove."
        )
    return means


def _normalised(engine: Engine, data: PreparedData, how: str, labels: list[str]) -> Preparation:
    """Return the preparation with --image-mean folded into each image's slope and intercept."""
    preparation = data.reader.preparation
    sums = data.total(engine, _row_sums, preparation, "Image means", 8 * data.n, prepared=False)
    means = checked_means(sums / data.p, how, labels)
    slope, intercept = normalise_images(preparation.slope, preparation.intercept, means, how)
    return replace(preparation, slope=slope, intercept=intercept)
