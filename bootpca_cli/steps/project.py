"""The `project` step: scores, with intervals, for new images prepared as the sample was."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.declaration import step
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.images.stack import Stack, open_stack
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.scratch import ScratchRows
from bootpca_cli.io.staging import Staging, staged_file
from bootpca_cli.io.store import boot_file
from bootpca_cli.io.store.boot_file import Analysis
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.matrices import Observations, read_matrix
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.messages import note, recording
from bootpca_cli.passes.cohort import describe_rows
from bootpca_cli.passes.columns import score_columns, score_interval_columns
from bootpca_cli.passes.covariates import design_columns
from bootpca_cli.passes.ingest import checked_means
from bootpca_cli.passes.prepared import TILE_VOXELS, PreparedData
from bootpca_cli.passes.reading import Transform, read_into, store_rows
from bootpca_cli.paths import Images, PathLike, as_list
from bootpca_cli.stats.bootstrap import scores
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.pca.prepare import Preparation, normalise_images
from bootpca_cli.steps.options.project import Project


@dataclass(frozen=True)
class _NewImages:
    rows: ScratchRows
    scaling: Preparation  # only its slopes and intercepts are used
    fit: Array  # (m, n): each new image's fitted value, as weights on the sample's images
    preparation: Preparation  # the sample's


def _cross_products(new: _NewImages, span: slice, stored: Array) -> Array:
    """(n, m): the prepared sample times the new images, prepared alike."""
    values = new.preparation.values(stored)
    residuals, mean = new.preparation.residuals(values)
    centre = mean if new.preparation.design.shape[1] else 0  # keeps digits when the mean is large
    images = (
        new.scaling.values(new.rows.read(range(new.rows.rows), span))
        - centre
        - new.fit @ (values - centre)
    )
    images *= new.preparation.voxel_scale(residuals)
    return np.asarray(new.preparation.finish(residuals) @ images.T)


def _open(
    store: Store, images: Images | None, image_list: PathLike | None
) -> tuple[Stack | Observations, list[Path]]:
    if store.space.kind != "table":
        stack = open_stack(images, image_list, store.reference)
        return stack, stack.inputs
    paths = [Path(path) for path in as_list(images)]
    if len(paths) != 1:
        raise UsageError(
            f"{store.path} was made from a matrix, so give one table of new observations."
        )
    return read_matrix(
        paths[0], json.loads(store.space.detail), header=store.provenance["settings"]["header"]
    ), paths


def _stored(
    engine: Engine, staging: Staging, store: Store, source: Stack | Observations
) -> tuple[ScratchRows, Preparation]:
    settings, labels = store.provenance["settings"], source.labels
    transform = Transform(settings["smooth"], settings["log"])
    dtype = transform.storage(isinstance(source, Stack) and source.fits_float32)
    staging.require_space(len(labels) * store.sample.p * np.dtype(dtype).itemsize, "the new images")
    rows = ScratchRows.create(staging.scratch("images"), len(labels), store.sample.p, dtype)
    if isinstance(source, Stack):
        found = read_into(engine, source, rows, store.mask, transform, drop_zeros=False)
    else:
        found = store_rows(source.values[:, store.mask], rows, transform)
    if found.losses:
        culprits = listing(
            [f"{labels[row]} ({count:,})" for row, count in sorted(found.losses.items())]
        )
        raise BootpcaError(
            f"Voxels of the sample's mask are {' or '.join(found.ruled_out)} in {culprits}. Leave "
            "those images out, or run `svd` with a smaller mask."
        )
    slope, intercept = found.slopes_and_intercepts()
    if how := settings["image_mean"]:
        means = (
            np.array([rows.row(i).mean(dtype=np.float64) for i in range(rows.rows)]) * slope
            + intercept
        )
        slope, intercept = normalise_images(
            slope, intercept, checked_means(means, how, labels), how
        )
    return rows, Preparation(slope, intercept, np.empty((rows.rows, 0)))


def _design_rows(
    analysis: Analysis, source: Stack | Observations, table: PathLike | None
) -> tuple[Array, Array]:
    """The new images' rows (m, q) of the sample's design, and a basis of their own runs' means."""
    cohort, settings, labels = (
        analysis.store.cohort,
        analysis.store.provenance["settings"],
        source.labels,
    )
    by_run = settings["centre_runs"] or analysis.scheme.block_length > 0
    needed = [coding["name"] for coding in cohort.covariates] + [settings["runs"]] * bool(
        by_run and settings["runs"]
    )
    if needed and not table and (isinstance(source, Stack) or source.table is None):
        raise UsageError(
            f"The sample was adjusted for {listing(needed)}. Give the new images' values with "
            "--table FILE."
        )
    _, matched, runs = describe_rows(source, table, settings["runs"] if by_run else None)
    rows = np.hstack(
        [
            np.ones((len(labels), int(settings["centre"]))),
            design_columns(matched, cohort.covariates, labels),
        ]
    )
    own = cohort.design[:, : rows.shape[1]]
    if not by_run:
        return _in_basis(analysis, own, rows), np.empty((len(labels), 0))
    if np.bincount(runs).min() < 2:
        raise BootpcaError(
            f"{labels[int(np.argmax(runs == np.bincount(runs).argmin()))]}: a run of one volume. "
            "The sample's runs were each centred, so new images must come as whole runs."
        )
    # New runs lose their own means, so only differences within them need the sample's fit.
    within, sample_runs = column_basis(indicators(runs)), indicators(cohort.runs)
    rows = np.hstack([project_out(within, rows), np.zeros((len(labels), sample_runs.shape[1]))])
    return _in_basis(analysis, np.hstack([own, sample_runs]), rows), within


def _in_basis(analysis: Analysis, design: Array, rows: Array) -> Array:
    scale = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    return np.asarray(
        (rows / scale) @ np.linalg.pinv(design / scale, rcond=1e-9) @ analysis.sample.design
    )


@step(Project)
def project(options: Project) -> Path:
    """Write a table of the new images' scores and their bootstrap intervals."""
    output, table = Path(options.output), options.table
    if split_extension(output.name)[1]:
        raise UsageError(f"-o {output} names an image; the scores are a table, as in scores.tsv.")
    with recording(), open_engine(options) as engine:
        analysis = boot_file.load(Path(options.boot), options.svd)
        store, sample, replicates = analysis.store, analysis.sample, analysis.replicates
        source, read = _open(store, options.images, options.image_list)
        design, runs = _design_rows(analysis, source, table)
        with staged_file(
            output, [*analysis.inputs, *read, *([Path(table)] if table else [])]
        ) as staging:
            path = staging.path(output.name)
            new = _NewImages(
                *_stored(engine, staging, store, source),
                design @ sample.design.T,
                store.preparation,
            )
            size = 8 * len(design) * (sample.n + TILE_VOXELS)
            coordinates = sample.coordinates(
                PreparedData.of(store).total(
                    engine, _cross_products, new, "Projecting", size, prepared=False
                )
            ).T
            coordinates = project_out(runs, coordinates)
            own = coordinates[:, : replicates.k]
            drawn = scores.projected(sample, replicates.a, replicates.counts, coordinates, design)
            spread = Spread.of(own, drawn, options.level)
            write_tsv(
                path, score_columns(source.labels, own) | score_interval_columns(spread, False)
            )
    note(f"Wrote {output}: {len(own):,} rows.")
    return output
