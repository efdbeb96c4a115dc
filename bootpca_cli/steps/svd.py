"""The `svd` step: store the masked data, and decompose them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.files import PathLike
from bootpca_cli.io.images.stack import Images, Stack
from bootpca_cli.io.records import provenance
from bootpca_cli.io.staging import staged_file
from bootpca_cli.io.store import hdf5, svd_file
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.messages import note, recording, warn
from bootpca_cli.stats.linalg import column_basis
from bootpca_cli.stats.pca.prepare import Preparation, normalise_images
from bootpca_cli.steps.decompose import decompose, reserve
from bootpca_cli.steps.engine import Compute, Engine, open_engine
from bootpca_cli.steps.ingest import NOT_POSITIVE, Findings, Transform, ingest, store_rows
from bootpca_cli.steps.inputs import OpenedCohort, open_inputs
from bootpca_cli.steps.mask import compute_mask, given_mask
from bootpca_cli.steps.options import MaskOptions, SvdOptions, take
from bootpca_cli.steps.passes import PreparedData, TileReader


def svd(images: Images | None, output: PathLike, **options: Any) -> Path:
    """Read images, or the `matrix` option, and write svd.h5."""
    own, compute = take(SvdOptions, options), Compute(**options)
    with recording() as warnings, open_engine(compute) as engine:
        inputs = open_inputs(images, own)
        with staged_svd(engine, inputs, Path(output), own, MaskOptions(), warnings):
            return Path(output)


@contextmanager
def staged_svd(
    engine: Engine,
    inputs: OpenedCohort,
    output: Path,
    options: SvdOptions,
    masking: MaskOptions,
    warnings: list[str],
) -> Iterator[tuple[Store, list[Path]]]:
    """The store and the files read. It replaces the output only if the caller's block ends well."""
    transform = Transform(options.smooth, options.log)
    transform.check(inputs.space)
    hdf5.check_replaceable(output, "svd")
    candidates, mask_files = _candidates(engine, inputs, options, masking)
    n, columns = inputs.n, int(np.count_nonzero(candidates))
    dtype = transform.storage(inputs.fits_float32)
    reserve(engine, n, columns)
    with staged_file(output, inputs.files + mask_files) as staging:
        path = staging.path(output.name)
        size = (n * np.dtype(dtype).itemsize + 9) * columns + 8 * n * min(n, columns)
        staging.require_space(size + candidates.size, output.name)
        matrix = svd_file.begin(path, n, columns, dtype)
        default_mask = not (options.mask or options.matrix) and masking == MaskOptions()
        if isinstance(inputs.source, Stack):
            found = ingest(engine, inputs.source, matrix, candidates, transform, default_mask)
        else:
            found = store_rows(inputs.source.values, matrix, transform)
        kept = _kept(found, columns, inputs, default_mask)
        design = column_basis(inputs.cohort.design)
        preparation = Preparation(*found.slopes_and_intercepts(), design, options.unit_variance)
        del found
        data = PreparedData(TileReader(matrix, preparation), matrix.chunks(kept))
        if options.image_mean:
            preparation = _normalised(engine, data, options.image_mean, inputs.cohort.labels)
            data = replace(data, reader=TileReader(matrix, preparation))
        result = decompose(engine, data, matrix.precision, inputs.name)
        candidates[candidates] = kept
        record = provenance(asdict(options) | asdict(masking), warnings)
        store = Store(
            output,
            inputs.space,
            candidates,
            matrix,
            kept,
            preparation,
            result.sample,
            result.image_sums,
            result.varying,
            inputs.cohort,
            record,
        )
        svd_file.finish(store, result.mean)
        yield store, inputs.files + mask_files
    note(f"Wrote {output}: n = {n:,}, p = {data.p:,}, rank {result.sample.rank:,}.")


def _candidates(
    engine: Engine, inputs: OpenedCohort, options: SvdOptions, masking: MaskOptions
) -> tuple[Array, list[Path]]:
    """The voxels to store. Those that a later image rules out are stored too, and passed over."""
    stack = inputs.source
    if not isinstance(stack, Stack):
        return np.ones(inputs.space.size, bool), []
    if options.mask:
        chosen, files = given_mask(options.mask, stack, options.resample_mask)
        if files[-1].resolve() in {path.resolve() for path in stack.inputs}:
            warn(f"The mask, {options.mask}, is also among the images.")
        return chosen, files
    if masking != MaskOptions():
        return compute_mask(engine, stack, masking, options.resample_mask)
    first = stack.first()
    chosen = np.isfinite(first) & (first != 0)
    if not chosen.any():
        raise BootpcaError(
            f"{stack.labels[0]}: has no finite, non-zero voxel, so the default mask is empty. "
            "Leave it out, or give -m."
        )
    return chosen, []


def _kept(found: Findings, columns: int, inputs: OpenedCohort, default_mask: bool) -> Array:
    worst = sorted(found.losses, key=lambda row: -found.losses[row])[:3]
    culprits = listing([f"{inputs.cohort.labels[row]} ({found.losses[row]:,})" for row in worst])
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
