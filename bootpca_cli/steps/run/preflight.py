"""The checks that `run` makes before the long read, so that no late step refuses its options."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bootpca_cli.errors import BootpcaError, raise_all
from bootpca_cli.io.images.regrid import open_single
from bootpca_cli.io.images.stack import open_stack
from bootpca_cli.io.overwriting import check_free
from bootpca_cli.io.store import hdf5
from bootpca_cli.io.tables.matrices import table_maps
from bootpca_cli.messages import logger, recording
from bootpca_cli.paths import Images, as_list, readable
from bootpca_cli.pipeline.cohort.opening import OpenedCohort
from bootpca_cli.pipeline.inference.neighbourhood import check_tfce
from bootpca_cli.pipeline.mapping.label_maps import open_atlas
from bootpca_cli.pipeline.mapping.parcels import is_brain_atlas, open_parcels
from bootpca_cli.pipeline.resampling.schemes import Resampling
from bootpca_cli.report.requirements import check_figures, check_slices
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.summarize import check_design
from bootpca_cli.steps.summarize.regional_means import networks_of


def check_outputs(folder: Path) -> None:
    """Refuse a folder in which `run` would replace files that are not bootpca's."""
    check_free(folder, "summary", ["summary.json", "components.tsv", "scores.tsv"])
    hdf5.check_replaceable(folder / "svd.h5", "svd")
    hdf5.check_replaceable(folder / "boot.h5", "boot")


def check_later_steps(options: Run, opened: OpenedCohort, resampling: Resampling) -> None:
    """Refuse now what the summary or the figures would refuse after the images were read."""
    conditional = options.condition == "previous"
    check_design(options, resampling.scheme, options.k, conditional, options.centre)
    options.check_exports(len(resampling.resamples))
    check_tfce(opened.cohort.files[0], opened.space, options)
    if options.render:
        columns = opened.cohort.table.names if opened.cohort.table else ()
        check_figures(opened.space, columns, mesh=options.mesh, colour_by=options.colour_by)
        check_slices(opened.space, options.view, options.slices)
    _check_maps(opened, options)


def _check_maps(opened: OpenedCohort, options: Run) -> None:
    """Try the maps that only a late step will use, and raise one error for all their faults."""
    problems: list[str] = []
    if options.atlas and not is_brain_atlas(options.atlas, opened.space):
        with _collecting(problems):
            reference = (opened.cohort.files[0], opened.space)
            open_atlas(options.atlas, options.atlas_names, reference, options.resample_atlas)
    elif options.atlas:
        with _collecting(problems):
            space = open_parcels(
                options.atlas, options.atlas_names, opened.space.region_names
            ).space
            if options.render:
                check_figures(space, (), mesh=options.mesh, colour_by=None)
                check_slices(space, options.view, options.slices)
    with _collecting(problems):
        networks_of(opened.space, options)
    if options.target:
        with _collecting(problems):
            count = _count_maps(opened, options.target)
            if options.procrustes == "target" and count != options.k:
                raise BootpcaError(
                    f"--procrustes target needs K = {options.k} maps, and --target has {count}."
                )
    if options.hypothesis:
        with _collecting(problems):
            _count_maps(opened, options.hypothesis)
    if options.background and options.render and opened.space.kind == "volume":
        with _collecting(problems):
            stack = open_single(options.background)
            if stack.space.kind != "volume":
                raise BootpcaError(
                    f"{options.background}: not a volume, so it cannot lie behind slices."
                )
            stack.load()
    raise_all(problems)


def _count_maps(opened: OpenedCohort, images: Images) -> int:
    """Read maps that should be in the cohort's space, and return how many there are."""
    if opened.space.is_table:
        return sum(len(table_maps(readable(path), opened.space)[0]) for path in as_list(images))
    stack = open_stack(images, reference=(opened.cohort.files[0], opened.space))
    for read in stack.reads:
        for row, values in read.values():
            if not (abs(values) > 0).any():
                raise BootpcaError(f"{stack.labels[row]}: zero throughout, so it has no direction.")
    return stack.n


@contextmanager
def _collecting(problems: list[str]) -> Iterator[None]:
    """Add any error to `problems`, in silence: the step that uses a map gives its warnings."""

    def silent(_: logging.LogRecord) -> bool:
        return False

    logger.addFilter(silent)
    try:
        with recording():
            yield
    except BootpcaError as error:
        problems.append(str(error))
    finally:
        logger.removeFilter(silent)
