"""Reads new images, and prepares them as the sample was."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.images.stack import Stack, open_stack
from bootpca_cli.io.scratch import ScratchRows
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.matrices import Observations, read_matrix
from bootpca_cli.passes.cohort import describe_rows
from bootpca_cli.passes.covariates import design_columns
from bootpca_cli.passes.ingest import checked_means
from bootpca_cli.passes.reading import Transform, read_into, store_rows
from bootpca_cli.paths import Images, PathLike, as_list
from bootpca_cli.stats.bootstrap.resampling import indicators
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.pca.prepare import Preparation, normalise_images
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class NewImages:
    rows: ScratchRows
    scaling: Preparation  # only its slopes and intercepts are used
    fit: Array  # (m, n): each new image's fitted value, as weights on the sample's images
    preparation: Preparation  # the sample's

    def tiles(self, span: slice, stored: Array) -> tuple[Array, Array]:
        """The prepared sample (n, w), and the new images (m, w) prepared alike."""
        preparation = self.preparation
        values = preparation.values(stored)
        residuals, mean = preparation.residuals(values)
        centre = mean if preparation.design.shape[1] else 0  # keeps digits when the mean is large
        images = self.scaling.values(self.rows.read(range(self.rows.rows), span))
        images = images - centre - self.fit @ (values - centre)
        images *= preparation.voxel_scale(residuals)
        return preparation.finish(residuals), images


def open_new(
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


def store_new(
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


def design_rows(
    store: Store, sample: Sample, blocks: bool, source: Stack | Observations, table: PathLike | None
) -> tuple[Array, Array]:
    """The new images' rows (m, q) of the sample's design, and a basis of their own runs' means."""
    cohort, settings, labels = store.cohort, store.provenance["settings"], source.labels
    by_run = settings["centre_runs"] or blocks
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
        return _in_basis(sample, own, rows), np.empty((len(labels), 0))
    if np.bincount(runs).min() < 2:
        raise BootpcaError(
            f"{labels[int(np.argmax(runs == np.bincount(runs).argmin()))]}: a run of one volume. "
            "The sample's runs were each centred, so new images must come as whole runs."
        )
    # New runs lose their own means, so only differences within them need the sample's fit.
    within, sample_runs = column_basis(indicators(runs)), indicators(cohort.runs)
    rows = np.hstack([project_out(within, rows), np.zeros((len(labels), sample_runs.shape[1]))])
    return _in_basis(sample, np.hstack([own, sample_runs]), rows), within


def _in_basis(sample: Sample, design: Array, rows: Array) -> Array:
    scale = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    return np.asarray((rows / scale) @ np.linalg.pinv(design / scale, rcond=1e-9) @ sample.design)
