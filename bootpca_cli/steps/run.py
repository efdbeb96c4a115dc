"""The `run` step: mask, svd, bootstrap, summarize and render, with all checks made first."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bootpca_cli.errors import UsageError, raise_all
from bootpca_cli.io import names
from bootpca_cli.io.files import PathLike
from bootpca_cli.io.images.stack import Images, as_list
from bootpca_cli.io.staging import check_free, clear_folder
from bootpca_cli.io.store import boot_file, hdf5
from bootpca_cli.steps.bootstrap import from_images
from bootpca_cli.steps.engine import Compute, open_engine
from bootpca_cli.steps.options import (
    BootstrapOptions,
    ImageOptions,
    IntervalOptions,
    MaskOptions,
    SchemeOptions,
    SummaryOptions,
    SvdOptions,
    refuse_pairings,
    take,
)
from bootpca_cli.steps.render import check_dpi
from bootpca_cli.steps.render import render as render_folder
from bootpca_cli.steps.summarize import write_summary


def run(
    images: Images | None,
    output: PathLike,
    *,
    render: bool = True,
    background: PathLike | None = None,
    dpi: int = 200,
    **options: Any,
) -> Path:
    """Leave svd.h5, boot.h5, the summary and its figures in one folder."""
    folder, masking, reading = Path(output), take(MaskOptions, options), take(SvdOptions, options)
    design = replace(take(SchemeOptions, options), table=reading.table)
    resampling, intervals = take(BootstrapOptions, options), take(IntervalOptions, options)
    summary, formats = take(SummaryOptions, options), take(ImageOptions, options)
    compute = Compute(**options)
    if masking != MaskOptions() and (reading.mask or reading.matrix):
        raise UsageError(
            "--threshold, --min-fraction and --within make a mask, so they do not go with -m or "
            "--matrix. To narrow a mask, give it as --within."
        )
    refuse_pairings(
        intervals,
        summary,
        clustered=bool(design.cluster or design.cluster_by_file),
        blocks=bool(design.block_length),
        conditional=resampling.condition == "previous",
        centred=reading.centre,
    )
    check_dpi(dpi)
    later = (background, summary.atlas, summary.atlas_names, summary.target, summary.hypothesis)
    raise_all(names.resolve([name for given in later for name in as_list(given)])[1])
    check_free(folder, "summary", ["summary.json", "components.tsv", "scores.tsv"])
    hdf5.check_replaceable(folder / "boot.h5", "boot")

    with open_engine(compute) as engine:
        read = from_images(engine, images, folder / "boot.h5", reading, masking, design, resampling)
        write_summary(
            engine, boot_file.load(folder / "boot.h5"), folder, intervals, summary, formats, read
        )
    if render:
        render_folder(folder, background=background, dpi=dpi)
    else:
        clear_folder(folder / "figures", "render")  # they would show an earlier run
    return folder
