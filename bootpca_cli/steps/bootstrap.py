"""The `bootstrap` step: draw the resamples, and solve each in the sample's span."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.files import PathLike
from bootpca_cli.io.images.stack import Images, as_list
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.records import provenance
from bootpca_cli.io.staging import staged_file
from bootpca_cli.io.store import boot_file, hdf5, svd_file
from bootpca_cli.io.store.boot_file import Analysis
from bootpca_cli.io.tables.indices import read_indices, write_indices
from bootpca_cli.messages import note, recording
from bootpca_cli.stats.bootstrap.resampling import Scheme, count_draws
from bootpca_cli.steps.engine import Compute, Engine, open_engine
from bootpca_cli.steps.inputs import open_inputs
from bootpca_cli.steps.options import BootstrapOptions, MaskOptions, SchemeOptions, SvdOptions, take
from bootpca_cli.steps.replicating import checked_replicates
from bootpca_cli.steps.schemes import build_scheme, resampled_sample, warn_of_time_series
from bootpca_cli.steps.svd import staged_svd


def bootstrap(source: Images | None, output: PathLike, **options: Any) -> Path:
    """Write boot.h5 from svd.h5, or from images, whose svd.h5 is then kept beside it."""
    own, design = take(BootstrapOptions, options), take(SchemeOptions, options)
    stored, output = _stored_source(as_list(source)), Path(output)
    if stored is None:
        options["table"] = design.table
    reading, compute = take(SvdOptions, options), Compute(**options)
    hdf5.check_replaceable(output, "boot")
    with open_engine(compute) as engine:
        if stored is None:
            from_images(engine, source, output, reading, MaskOptions(), design, own)
            return output
        if reading != SvdOptions():
            raise UsageError(
                f"{stored} is already decomposed; -m and the other options of `svd` apply to "
                "images."
            )
        with recording() as warnings:
            store = svd_file.load(stored)
            scheme = build_scheme(store.cohort, design)
            resamples = _resamples(scheme, own)
            _write_boot(engine, store, scheme, resamples, output, design, own, warnings)
    return output


def _stored_source(names: Sequence[PathLike]) -> Path | None:
    if len(names) != 1 or split_extension(str(names[0]))[1]:  # MINC2 is HDF5 too
        return None
    path = Path(names[0])
    return path if path.suffix.lower() in (".h5", ".hdf5") or hdf5.is_hdf5(path) else None


def from_images(
    engine: Engine,
    images: Images | None,
    output: Path,
    reading: SvdOptions,
    masking: MaskOptions,
    design: SchemeOptions,
    options: BootstrapOptions,
) -> list[Path]:
    """Both steps, with the design checked before the long read. Returns the files read."""
    svd_path = output.with_name("svd.h5")
    if svd_path == output:
        raise UsageError(f"-o {output} is where the decomposition is kept. Name it boot.h5.")
    if design.block_length and reading.centre:
        reading = replace(reading, centre_runs=True)
    with recording() as warnings:
        inputs = open_inputs(images, reading, [design.strata, design.cluster])
        with recording() as boot_warnings:
            scheme = build_scheme(inputs.cohort, replace(design, table=None))
            resamples = _resamples(scheme, options)
        with (
            staged_svd(engine, inputs, svd_path, reading, masking, warnings) as (store, files),
            recording() as later,
        ):
            later += boot_warnings
            _write_boot(engine, store, scheme, resamples, output, design, options, later, files)
    return files


def _resamples(scheme: Scheme, options: BootstrapOptions) -> list[Array]:
    n = len(scheme.strata)
    if not options.indices:
        limits.check_job(options.k, options.count, options.seed, n)
        return [scheme.draw(options.seed, b).astype(np.int32) for b in range(options.count)]
    resamples = read_indices(Path(options.indices), n, any_length=scheme.clustered)
    if options.replicates is not None and options.replicates > len(resamples):
        raise BootpcaError(
            f"{options.indices}: has {len(resamples)} resamples, fewer than -B "
            f"{options.replicates}. Leave out -B to use them all."
        )
    resamples = resamples[: options.replicates]
    limits.check_job(options.k, len(resamples), options.seed, n)
    return resamples


def _write_boot(
    engine: Engine,
    store: svd_file.Store,
    scheme: Scheme,
    resamples: list[Array],
    output: Path,
    design: SchemeOptions,
    options: BootstrapOptions,
    warnings: list[str],
    read: Sequence[Path] = (),
) -> None:
    inputs = [store.path, *read, *(Path(path) for path in (options.indices, design.table) if path)]
    warn_of_time_series(store, scheme)
    sample = resampled_sample(store, scheme, flat=options.condition == "flat")
    with ExitStack() as targets:
        path = targets.enter_context(staged_file(output, inputs)).path(output.name)
        if options.save_indices:
            saved = Path(options.save_indices)
            if saved.resolve() in (output.resolve(), store.path.resolve()):
                raise UsageError(f"--save-indices {saved} names one of the HDF5 files.")
            write_indices(
                targets.enter_context(staged_file(saved, inputs)).path(saved.name), resamples
            )
        counts = count_draws(resamples, sample.n)
        replicates = checked_replicates(
            engine, sample, counts, options.k, store.path, options.condition == "previous"
        )
        settings = asdict(options) | asdict(design) | {"replicates": len(resamples)}
        analysis = Analysis(
            output, store, sample, scheme, replicates, provenance(settings, warnings)
        )
        fixed_size = all(len(resample) == sample.n for resample in resamples)
        boot_file.save(path, analysis, np.array(resamples) if fixed_size else None)
    note(f"Wrote {output}: B = {len(resamples):,}, K = {options.k}.")
