"""The `run` step: mask, svd, bootstrap, summarize and render, with all checks made first."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from bootpca_cli.engine.opening import open_engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.overwriting import check_free
from bootpca_cli.io.records import Record, UpToDate, read_json
from bootpca_cli.io.staging import Staging, locked
from bootpca_cli.io.store import hdf5
from bootpca_cli.messages import note, recording, warn
from bootpca_cli.pipeline.cohort.opening import OpenedCohort, open_cohort
from bootpca_cli.pipeline.decomposing.plan import SvdPlan
from bootpca_cli.pipeline.inference.neighbourhood import check_tfce
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.pipeline.resampling.options import BootstrapOptions, SchemeOptions
from bootpca_cli.pipeline.resampling.schemes import Resampling, draw_resamples
from bootpca_cli.report.requirements import check_figures, check_slices
from bootpca_cli.report.words.wording import say_verdicts
from bootpca_cli.steps.options.render import FigureOptions
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.render import render
from bootpca_cli.steps.run.preflight import check_maps
from bootpca_cli.steps.run.progress import Progress
from bootpca_cli.steps.summarize import check_design, write_summary


@recorded_step(Run)
def run(options: Run, record: Record) -> Path:
    """Leave svd.h5, boot.h5, the summary and its figures in one folder. Returns its path."""
    folder, design = Path(options.output), SchemeOptions.of(options)
    reading, masking = design.reading(SvdOptions.of(options)), MaskOptions.of(options)
    _check_outputs(folder)

    with locked(folder, ["summary.json", "svd.h5", "boot.h5"], folder) as temporary:
        with Progress(Staging(folder, temporary, record)) as progress:
            with open_engine(options) as engine, recording():
                opened = open_cohort(options.images, reading, design.columns_used)
                resampling = draw_resamples(
                    opened.cohort, design, BootstrapOptions.of(options), True
                )
                _check_later_steps(options, opened, resampling)
                needed = opened.n if options.needs_every_component else options.k
                plan = SvdPlan(record, opened, reading, masking, options.leading, needed)
                plan.summarised = len(resampling.resamples), options.k
                progress.staging.refuse_inputs(["outliers.txt", "cohort.tsv", "scores.tsv"])
                store = progress.decomposed(engine, plan)
                with recording():
                    analysis = progress.replicated(engine, store, resampling)
            waiting = progress.waiting_files()
            try:
                own = replace(record.part(), if_changed=not waiting)
                write_summary(options, analysis, own, waiting, announced=engine.announced)
            except UpToDate:
                note("The summary is unchanged too.")

        say_verdicts(folder, "summary")
        if options.render:
            figures = asdict(FigureOptions.of(options))
            render(folder, if_changed=options.if_changed, memory=options.memory, **figures)
        else:
            note(f"The results are in {folder}. `bootpca render` draws their report.")
            _warn_of_leftovers(folder, store.content_id)
    return folder


def _check_outputs(folder: Path) -> None:
    check_free(folder, "summary", ["summary.json", "components.tsv", "scores.tsv"])
    hdf5.check_replaceable(folder / "svd.h5", "svd")
    hdf5.check_replaceable(folder / "boot.h5", "boot")


def _check_later_steps(options: Run, opened: OpenedCohort, resampling: Resampling) -> None:
    conditional = options.condition == "previous"
    check_design(options, opened.cohort, resampling.scheme, options.k, conditional, options.centre)
    options.check_exports(len(resampling.resamples))
    check_tfce(opened.cohort.files[0], opened.space, options)
    if options.render:
        columns = opened.cohort.table.names if opened.cohort.table else ()
        check_figures(opened.space, columns, mesh=options.mesh, colour_by=options.colour_by)
        check_slices(opened.space, options.view, options.slices)
    check_maps(opened, options)


def _warn_of_leftovers(folder: Path, content_id: str) -> None:
    """Other commands' results are not this one's to remove. `render` gives its own warning."""
    for path in sorted(folder.glob("*.json")):
        with suppress(BootpcaError):
            if read_json(path).get("svd_content_id", content_id) != content_id:
                warn(f"{path} and the files that it lists belong to an earlier svd.h5.")
