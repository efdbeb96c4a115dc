"""Stores a cohort's values in svd.h5, and settles how they are to be prepared."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.store import svd_file
from bootpca_cli.io.store.chunks import StoredMatrix
from bootpca_cli.messages import warn
from bootpca_cli.passes.cohort import OpenedCohort
from bootpca_cli.passes.options.reading import SvdOptions
from bootpca_cli.passes.prepared import PreparedData, TileReader
from bootpca_cli.passes.reading import NOT_POSITIVE, Findings, Transform, read_into, store_rows
from bootpca_cli.passes.voxels import VoxelChoice
from bootpca_cli.stats.linalg import column_basis
from bootpca_cli.stats.pca.prepare import Preparation, normalise_images


@dataclass(frozen=True)
class StoredCohort:
    """A cohort whose values are in an unfinished svd.h5."""

    opened: OpenedCohort
    matrix: StoredMatrix
    mask: Array  # (space.size,) of bool: the voxels that are analysed
    kept: Array  # (stored columns,) of bool: the same voxels
    preparation: Preparation
    facts: dict[str, Any] = field(default_factory=dict)  # kept in the file's record

    @property
    def data(self) -> PreparedData:
        reader = TileReader(self.matrix, self.preparation)
        return PreparedData(reader, self.matrix.chunks(self.kept))


def ingest(
    engine: Engine,
    opened: OpenedCohort,
    candidates: VoxelChoice,
    options: SvdOptions,
    staging: Staging,
    name: str,
) -> StoredCohort:
    """Read every image once, into the staged file of that name."""
    transform, path = Transform(options.smooth, options.log), staging.path(name)
    n, columns = opened.n, candidates.count
    dtype = transform.storage(opened.fits_float32)
    size = (n * np.dtype(dtype).itemsize + 9) * columns + 8 * n * min(n, columns)
    staging.require_space(size + candidates.mask.size, name)
    matrix, source = svd_file.begin(path, n, columns, dtype), opened.source
    if isinstance(source, Stack):
        found = read_into(engine, source, matrix, candidates.mask, transform, candidates.default)
    else:
        found = store_rows(source.values, matrix, transform)
    kept = _kept(found, columns, opened, candidates.default)
    mask = candidates.mask.copy()
    mask[candidates.mask] = kept
    design = column_basis(opened.cohort.design)
    preparation = Preparation(*found.slopes_and_intercepts(), design, options.unit_variance)
    stored = StoredCohort(opened, matrix, mask, kept, preparation)
    if options.image_mean:
        preparation = _normalised(engine, stored.data, options.image_mean, opened.cohort.labels)
    return replace(stored, preparation=preparation)


def _kept(found: Findings, columns: int, opened: OpenedCohort, default_mask: bool) -> Array:
    worst = sorted(found.losses, key=lambda row: -found.losses[row])[:3]
    culprits = listing([f"{opened.cohort.labels[row]} ({found.losses[row]:,})" for row in worst])
    kept = np.ones(columns, bool)
    for cause, bad in sorted(found.ruled_out.items(), key=lambda entry: entry[0] == NOT_POSITIVE):
        lost = np.count_nonzero(bad & kept)
        kept &= ~bad
        if lost and kept.any() and (cause == NOT_POSITIVE or not default_mask):
            warn(
                f"{lost:,} voxel(s) are {cause} in some image, and are left out; most in "
                f"{culprits}."
            )
    if not kept.any():
        causes = " or ".join(found.ruled_out)
        raise BootpcaError(
            f"The mask is empty: all of its {columns:,} voxels are {causes} in some image; most "
            f"in {culprits}. Leave those out, or give another -m."
        )
    if default_mask and 2 * np.count_nonzero(kept) < columns:
        warn(
            f"The default mask keeps only {np.count_nonzero(kept):,} of the first image's "
            f"{columns:,} voxels, as the rest are "
            f"zero or not finite in some image; most in {culprits}. `bootpca mask --min-fraction` "
            "keeps more."
        )
    return kept


def _row_sums(preparation: Preparation, _: slice, stored: Array) -> Array:
    return np.asarray(preparation.values(stored).sum(axis=1, dtype=np.float64))


def checked_means(means: Array, how: str, labels: list[str]) -> Array:
    if how == "divide" and (bad := [labels[row] for row in np.flatnonzero(means <= 0)]):
        raise BootpcaError(
            f"{listing(bad)}: the mean over the mask is not positive, so --image-mean divide does "
            "not apply. Use --image-mean remove."
        )
    return means


def _normalised(engine: Engine, data: PreparedData, how: str, labels: list[str]) -> Preparation:
    preparation = data.reader.preparation
    sums = data.total(engine, _row_sums, preparation, "Image means", 8 * data.n, prepared=False)
    means = checked_means(sums / data.p, how, labels)
    slope, intercept = normalise_images(preparation.slope, preparation.intercept, means, how)
    return replace(preparation, slope=slope, intercept=intercept)
