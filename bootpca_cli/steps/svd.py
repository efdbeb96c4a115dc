"""The `svd` step: store the masked data, and decompose them."""

from pathlib import Path

from bootpca_cli.engine.opening import open_engine
from bootpca_cli.io.records import Record, UpToDate
from bootpca_cli.io.staging import staged_file
from bootpca_cli.io.store import hdf5
from bootpca_cli.messages import note
from bootpca_cli.pipeline.cohort.opening import open_cohort
from bootpca_cli.pipeline.decomposing.plan import SvdPlan
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.steps.options.svd import Svd


@recorded_step(Svd)
def svd(options: Svd, record: Record) -> Path:
    """Read images, or a matrix, and write svd.h5. Return its path."""
    output = Path(options.output)
    svd_options = SvdOptions.of(options)
    hdf5.check_replaceable(output, "svd")
    with staged_file(output, record) as staging, open_engine(options) as engine:
        opened = open_cohort(options.images, svd_options)
        plan = SvdPlan(record, opened, svd_options, MaskOptions(), options.leading)
        if record.if_changed:
            stored_record = hdf5.stored_record(output, "svd")
            if plan.is_up_to_date(stored_record):
                plan.record.reuse(stored_record)
                raise UpToDate(output)
        record.begin_work()
        plan.carry_out(engine, plan.choose_voxels(engine), staging, output)
    note(f"Wrote {output}.")
    return output
