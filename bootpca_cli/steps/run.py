"""The `run` step: mask, svd, bootstrap, summarize and render, with all checks made first."""

from dataclasses import asdict
from pathlib import Path

from bootpca_cli.declaration import step
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.errors import raise_all
from bootpca_cli.io import names
from bootpca_cli.io.staging import check_free, clear_folder, staged_file
from bootpca_cli.io.store import boot_file, hdf5
from bootpca_cli.messages import recording
from bootpca_cli.passes.cohort import open_cohort
from bootpca_cli.passes.decompose import decompose, reserve
from bootpca_cli.passes.ingest import ingest
from bootpca_cli.passes.options.reading import MaskOptions, SvdOptions
from bootpca_cli.passes.options.resampling import BootstrapOptions, SchemeOptions
from bootpca_cli.passes.replicate import replicate
from bootpca_cli.passes.schemes import draw_resamples
from bootpca_cli.passes.voxels import choose_voxels
from bootpca_cli.paths import as_list
from bootpca_cli.steps.options.render import FigureOptions
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.options.summarize import SummaryOptions
from bootpca_cli.steps.render import render
from bootpca_cli.steps.summarize import write_summary


@step(Run)
def run(options: Run) -> Path:
    """Leave svd.h5, boot.h5, the summary and its figures in one folder. Returns its path."""
    folder, design = Path(options.output), SchemeOptions.of(options)
    reading, masking = design.reading(SvdOptions.of(options)), MaskOptions.of(options)
    svd_path, boot_path = folder / "svd.h5", folder / "boot.h5"
    _check_files(options, folder)

    with recording(), open_engine(options) as engine:
        opened = open_cohort(options.images, reading, design.columns_used)
        resampling = draw_resamples(opened.cohort, design, BootstrapOptions.of(options), True)
        voxels = choose_voxels(engine, opened, reading, masking)
        reserve(engine, opened.n, voxels.count)
        read = opened.files + voxels.files
        with staged_file(svd_path, read) as staging:
            stored = ingest(engine, opened, voxels, reading, staging, svd_path.name)
            store = decompose(engine, stored, svd_path, asdict(reading) | asdict(masking))
            replicate(engine, store, resampling, boot_path, read)
        write_summary(engine, boot_file.load(boot_path), folder, SummaryOptions.of(options), read)
    if options.render:
        render(folder, **asdict(FigureOptions.of(options)))
    else:
        clear_folder(folder / "figures", "render")  # they would show an earlier run
    return folder


def _check_files(options: Run, folder: Path) -> None:
    """Those that only a late step would read or write."""
    maps = (options.atlas, options.atlas_names, options.target, options.hypothesis)
    later = [name for given in (options.background, *maps) for name in as_list(given)]
    raise_all(names.resolve(later)[1])
    check_free(folder, "summary", ["summary.json", "components.tsv", "scores.tsv"])
    hdf5.check_replaceable(folder / "svd.h5", "svd")
    hdf5.check_replaceable(folder / "boot.h5", "boot")
