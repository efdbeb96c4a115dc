"""The `bootstrap` step: draw the resamples, and solve each in the sample's span.

`bootstrap IMAGES -o controls.h5` keeps its decomposition as `svd.h5`. If another boot file in that
folder, or one folder down, needs the `svd.h5` that is there, it takes `controls_svd.h5` instead.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.locks import LockedError
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.records import Record, UpToDate
from bootpca_cli.io.staging import Staging, locked, staged_file
from bootpca_cli.io.store import boot_file, hdf5, svd_file
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.messages import TransientWarning, note, warn
from bootpca_cli.paths import PathLike, as_list
from bootpca_cli.pipeline.cohort.opening import open_cohort
from bootpca_cli.pipeline.decomposing.plan import SvdPlan
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.pipeline.resampling.options import BootstrapOptions, SchemeOptions
from bootpca_cli.pipeline.resampling.replicate import plan_replicates, replicate, saving_indices
from bootpca_cli.pipeline.resampling.schemes import Resampling, draw_resamples
from bootpca_cli.steps.options.bootstrap import Bootstrap

_MOST_NAMES = 100


@recorded_step(Bootstrap)
def bootstrap(options: Bootstrap, record: Record) -> Path:
    """Write boot.h5 from svd.h5, or from images, whose svd.h5 is then kept beside it."""
    svd_source = _svd_source(as_list(options.source))
    output = Path(options.output)
    hdf5.check_replaceable(output, "boot")
    if svd_source and replace(SvdOptions.of(options), table=None, id_column=None) != SvdOptions():
        raise UsageError(
            f"{svd_source} is already decomposed; -m and the other options of `svd` apply to "
            "images."
        )
    design = SchemeOptions.of(options)
    bootstrap_options = BootstrapOptions.of(options)
    with (
        ExitStack() as svd_lock,
        staged_file(output, record) as staging,
        open_engine(options) as engine,
    ):
        if svd_source:
            store = svd_file.load(svd_source)
            record.follow(svd_source, store.provenance)
            resampling = draw_resamples(store.cohort, design, bootstrap_options)
        else:
            svd_path = svd_lock.enter_context(_free_svd_name(output))
            store, resampling = _decompose_images(engine, options, staging, svd_path)
        with saving_indices(resampling, record, output, store.path):
            boot_record = plan_replicates(record, store, resampling)
            if not (record.if_changed and _reuse_replicates(boot_record, output)):
                record.begin_work()
                replicate(engine, store, resampling, boot_record, staging.path(output.name), output)
        if not staging.names:
            raise UpToDate(output)
    note(f"Wrote {output}.")
    return output


def _svd_source(names: Sequence[PathLike]) -> Path | None:
    """Return the svd file that the arguments name, or None if they name images or a matrix."""
    if len(names) != 1 or split_extension(str(names[0]))[1]:  # MINC2 is HDF5 too
        return None
    path = Path(names[0])
    return path if path.suffix.lower() in (".h5", ".hdf5") or hdf5.is_hdf5(path) else None


def _reuse_replicates(boot_record: Record, path: Path) -> bool:
    """Take over the record of the boot file at `path` if it is up to date. Say whether it is."""
    stored_record = hdf5.stored_record(path, "boot")
    if not boot_record.is_up_to_date(stored_record):
        return False
    boot_record.reuse(stored_record)
    return True


@contextmanager
def _free_svd_name(output: Path) -> Iterator[Path]:
    """Lock and yield a path for the decomposition.

    It is svd.h5, unless another boot file needs that one, or another command is writing it.
    """
    if output.name == "svd.h5":
        raise UsageError(f"-o {output} is where the decomposition is kept. Name it boot.h5.")
    usual_path = output.with_name("svd.h5")
    other_names = [f"{output.stem}_svd{number or ''}.h5" for number in range(_MOST_NAMES)]
    for path in [usual_path, *map(output.with_name, other_names)]:
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(output.parent, [path.name], path))
            except LockedError:
                continue
            if set(boot_file.dependants(path)) <= {output}:
                hdf5.check_replaceable(path, "svd")
                if path != usual_path:
                    warn(
                        TransientWarning(
                            f"{usual_path} is in use, so this decomposition is {path}."
                        )
                    )
                yield path
                return
    raise BootpcaError(
        f"{output.parent}: every name for a decomposition is in use. Choose another -o."
    )


def _decompose_images(
    engine: Engine, options: Bootstrap, staging: Staging, svd_path: Path
) -> tuple[Store, Resampling]:
    """Draw the resamples, and then decompose the images unless `svd_path` is up to date."""
    design = SchemeOptions.of(options)
    svd_options = design.reading(SvdOptions.of(options))
    opened = open_cohort(options.source, svd_options, design.columns_used)
    resampling = draw_resamples(
        opened.cohort, design, BootstrapOptions.of(options), table_read=True
    )
    plan = SvdPlan(staging.record, opened, svd_options, MaskOptions(), needed=options.k)
    if plan.record.if_changed:
        stored_record = hdf5.stored_record(svd_path, "svd")
        if plan.is_up_to_date(stored_record):
            plan.record.reuse(stored_record)
            return svd_file.load(svd_path), resampling
    plan.record.begin_work()
    store = plan.carry_out(engine, plan.choose_voxels(engine), staging, svd_path)
    return store, resampling
