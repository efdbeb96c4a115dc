"""The `run` step: mask, svd, bootstrap, summarize and render, with all checks made first."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from bootpca_cli.engine.opening import open_engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.records import Record, UpToDate, read_json
from bootpca_cli.io.staging import Staging, locked
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.messages import note, recording, warn
from bootpca_cli.pipeline.cohort.opening import open_cohort
from bootpca_cli.pipeline.decomposing.plan import SvdPlan
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.pipeline.resampling.options import BootstrapOptions, SchemeOptions
from bootpca_cli.pipeline.resampling.schemes import draw_resamples
from bootpca_cli.report.words.wording import say_verdicts
from bootpca_cli.steps.options.render import FigureOptions
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.render import render
from bootpca_cli.steps.run.checkpoints import Checkpoints
from bootpca_cli.steps.run.preflight import check_later_steps, check_outputs
from bootpca_cli.steps.summarize import write_summary


@recorded_step(Run)
def run(options: Run, record: Record) -> Path:
    """Leave svd.h5, boot.h5, the summary and its figures in one folder. Return its path."""
    folder = Path(options.output)
    scheme_options = SchemeOptions.of(options)
    svd_options = scheme_options.reading(SvdOptions.of(options))
    mask_options = MaskOptions.of(options)
    check_outputs(folder)

    with locked(folder, ["summary.json", "svd.h5", "boot.h5"], folder) as temporary:
        with Checkpoints(Staging(folder, temporary, record)) as checkpoints:
            # The warnings of this block are kept in svd.h5, and later outputs inherit them.
            with open_engine(options) as engine, recording():
                # 1. Open the cohort, and make every check that needs no voxel's value.
                opened = open_cohort(options.images, svd_options, scheme_options.columns_used)
                resampling = draw_resamples(
                    opened.cohort, scheme_options, BootstrapOptions.of(options), table_read=True
                )
                check_later_steps(options, opened, resampling)

                # 2. Choose the voxels, ingest the images and decompose them, into svd.h5.
                needed = opened.n if options.needs_every_component else options.k
                size = (len(resampling.resamples), options.k)
                plan = SvdPlan(
                    record, opened, svd_options, mask_options, options.leading, needed, size
                )
                if "bca" not in options.kinds:  # whose counts a rounding could move
                    plan.rounded_maps = needed
                checkpoints.staging.refuse_inputs(["outliers.txt", "cohort.tsv", "scores.tsv"])
                store = checkpoints.decompose(engine, plan)

                # 3. Find the components of each resample, into boot.h5, with their own warnings.
                with recording():
                    boot = checkpoints.bootstrap(engine, store, resampling)

            # 4. Summarise the replicates as maps and tables, and publish all the files at once.
            _summarise(options, boot, record, checkpoints.waiting_files(), engine.announced)
        say_verdicts(folder, "summary")

        # 5. Render the figures and the report.
        if options.render:
            figure_options = asdict(FigureOptions.of(options))
            render(folder, if_changed=options.if_changed, memory=options.memory, **figure_options)
        else:
            note(f"The results are in {folder}. `bootpca render` draws their report.")
            _warn_of_leftovers(folder, store.content_id)
    return folder


def _summarise(
    options: Run, boot: Bootstrapped, record: Record, waiting_files: list[Path], announced: int
) -> None:
    """Write the summary, and move the new HDF5 files in with it. With none, it may be unchanged."""
    summary_record = replace(record.part(), if_changed=not waiting_files)
    try:
        write_summary(options, boot, summary_record, waiting_files, announced=announced)
    except UpToDate:
        note("The summary is unchanged too.")


def _warn_of_leftovers(folder: Path, content_id: str) -> None:
    """Warn of other commands' results from an earlier svd.h5, as `render` would.

    They are not this command's to remove.
    """
    for path in sorted(folder.glob("*.json")):
        with suppress(BootpcaError):
            if read_json(path).get("svd_content_id", content_id) != content_id:
                warn(f"{path} and the files that it lists belong to an earlier svd.h5.")
