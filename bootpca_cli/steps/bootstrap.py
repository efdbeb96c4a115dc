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
from bootpca_cli.messages import Passing, note, warn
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
    stored, output = _stored_source(as_list(options.source)), Path(options.output)
    hdf5.check_replaceable(output, "boot")
    if stored and replace(SvdOptions.of(options), table=None, id_column=None) != SvdOptions():
        raise UsageError(
            f"{stored} is already decomposed; -m and the other options of `svd` apply to images."
        )
    design, own = SchemeOptions.of(options), BootstrapOptions.of(options)
    with (
        ExitStack() as name,
        staged_file(output, record) as staging,
        open_engine(options) as engine,
    ):
        if stored:
            store = svd_file.load(stored)
            record.follow(stored, store.provenance)
            resampling = draw_resamples(store.cohort, design, own)
        else:
            svd_path = name.enter_context(_free_svd_name(output))
            store, resampling = _from_images(engine, options, staging, svd_path)
        with saving_indices(resampling, record, output, store.path):
            boot = plan_replicates(record, store, resampling)
            if record.if_changed and boot.is_up_to_date(
                found := hdf5.stored_record(output, "boot")
            ):
                boot.reuse(found)
            else:
                record.begin_work()
                replicate(engine, store, resampling, boot, staging.path(output.name), output)
        if not staging.names:
            raise UpToDate(output)
    note(f"Wrote {output}.")
    return output


def _stored_source(names: Sequence[PathLike]) -> Path | None:
    if len(names) != 1 or split_extension(str(names[0]))[1]:  # MINC2 is HDF5 too
        return None
    path = Path(names[0])
    return path if path.suffix.lower() in (".h5", ".hdf5") or hdf5.is_hdf5(path) else None


@contextmanager
def _free_svd_name(output: Path) -> Iterator[Path]:
    """svd.h5, unless another boot file needs that one, or another command is writing it."""
    if output.name == "svd.h5":
        raise UsageError(f"-o {output} is where the decomposition is kept. Name it boot.h5.")
    names = ["svd.h5", *(f"{output.stem}_svd{number or ''}.h5" for number in range(_MOST_NAMES))]
    for path in map(output.with_name, names):
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(output.parent, [path.name], path))
            except LockedError:
                continue
            if set(boot_file.dependants(path)) <= {output}:
                hdf5.check_replaceable(path, "svd")
                if path.name != names[0]:
                    used = path.with_name(names[0])
                    warn(Passing(f"{used} is in use, so this decomposition is {path}."))
                yield path
                return
    raise BootpcaError(
        f"{output.parent}: every name for a decomposition is in use. Choose another -o."
    )


def _from_images(
    engine: Engine, options: Bootstrap, staging: Staging, svd_path: Path
) -> tuple[Store, Resampling]:
    design = SchemeOptions.of(options)
    reading = design.reading(SvdOptions.of(options))
    opened = open_cohort(options.source, reading, design.columns_used)
    resampling = draw_resamples(opened.cohort, design, BootstrapOptions.of(options), True)
    plan = SvdPlan(staging.record, opened, reading, MaskOptions(), needed=options.k)
    if plan.record.if_changed and plan.is_up_to_date(found := hdf5.stored_record(svd_path, "svd")):
        plan.record.reuse(found)
        return svd_file.load(svd_path), resampling
    plan.record.begin_work()
    return plan.carry_out(engine, plan.choose_voxels(engine), staging, svd_path), resampling
