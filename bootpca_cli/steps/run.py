"""The `run` step: mask, svd, bootstrap, summarize and render, with all checks made first."""

from dataclasses import asdict
from pathlib import Path

from bootpca_cli.declaration import step
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.io.records import read_json
from bootpca_cli.io.staging import check_free, clear_folder, staged_file
from bootpca_cli.io.store import boot_file, hdf5
from bootpca_cli.messages import note, recording
from bootpca_cli.passes.cohort import OpenedCohort, open_cohort
from bootpca_cli.passes.decompose import decompose, reserve
from bootpca_cli.passes.ingest import ingest
from bootpca_cli.passes.map_checks import check_maps
from bootpca_cli.passes.options.reading import MaskOptions, SvdOptions
from bootpca_cli.passes.options.resampling import BootstrapOptions, SchemeOptions
from bootpca_cli.passes.replicate import replicate
from bootpca_cli.passes.schemes import Resampling, draw_resamples
from bootpca_cli.passes.voxels import choose_voxels
from bootpca_cli.report.checks import check_figures
from bootpca_cli.report.results import Results
from bootpca_cli.report.verdicts import verdicts
from bootpca_cli.steps.options.render import FigureOptions
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.options.summarize import SummaryOptions
from bootpca_cli.steps.render import render
from bootpca_cli.steps.summarize import check_design, write_summary


@step(Run)
def run(options: Run) -> Path:
    """Leave svd.h5, boot.h5, the summary and its figures in one folder. Returns its path."""
    folder, design = Path(options.output), SchemeOptions.of(options)
    reading, masking = design.reading(SvdOptions.of(options)), MaskOptions.of(options)
    svd_path, boot_path = folder / "svd.h5", folder / "boot.h5"
    _check_outputs(folder)

    with recording(), open_engine(options) as engine:
        opened = open_cohort(options.images, reading, design.columns_used)
        resampling = draw_resamples(opened.cohort, design, BootstrapOptions.of(options), True)
        _check_later_steps(options, opened, resampling)
        voxels = choose_voxels(engine, opened, reading, masking)
        reserve(engine, opened.n, voxels.count)
        read = opened.files + voxels.files
        with staged_file(svd_path, read) as staging:
            stored = ingest(engine, opened, voxels, reading, staging, svd_path.name)
            store = decompose(engine, stored, svd_path, asdict(reading) | asdict(masking))
            replicate(engine, store, resampling, boot_path, read)
        write_summary(engine, boot_file.load(boot_path), folder, SummaryOptions.of(options), read)
    for verdict in verdicts(Results("summary", folder, read_json(folder / "summary.json"))):
        note(verdict.headline)
    if options.render:
        render(folder, **asdict(FigureOptions.of(options)))
    else:
        clear_folder(folder / "figures", "render")  # they would show an earlier run
    return folder


def _check_outputs(folder: Path) -> None:
    check_free(folder, "summary", ["summary.json", "components.tsv", "scores.tsv"])
    hdf5.check_replaceable(folder / "svd.h5", "svd")
    hdf5.check_replaceable(folder / "boot.h5", "boot")


def _check_later_steps(options: Run, opened: OpenedCohort, resampling: Resampling) -> None:
    check_design(
        options, resampling.scheme, options.k, options.condition == "previous", options.centre
    )
    options.check_exports(len(resampling.resamples))
    if options.render:
        columns = opened.cohort.table.names if opened.cohort.table else ()
        check_figures(opened.space, columns, mesh=options.mesh, colour_by=options.colour_by)
    check_maps(
        opened,
        atlas=options.atlas,
        atlas_names=options.atlas_names,
        resample_atlas=options.resample_atlas,
        target=options.target,
        hypothesis=options.hypothesis,
        background=options.background if options.render else None,
        targets_needed=options.k if options.procrustes == "target" else None,
    )
