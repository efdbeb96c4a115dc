"""Tries the maps that only a late step will use, before the long read."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from bootpca_cli.errors import BootpcaError, raise_all
from bootpca_cli.io.images.regrid import open_single
from bootpca_cli.io.images.stack import open_stack
from bootpca_cli.io.tables.matrices import table_maps
from bootpca_cli.messages import logger, recording
from bootpca_cli.paths import Images, as_list, readable
from bootpca_cli.pipeline.cohort.opening import OpenedCohort
from bootpca_cli.pipeline.mapping.atlas import open_atlas
from bootpca_cli.pipeline.mapping.parcels import open_parcels, places_variables
from bootpca_cli.report.requirements import check_figures, check_slices
from bootpca_cli.steps.options.run import Run


def check_maps(opened: OpenedCohort, options: Run) -> None:
    """Raise one error for all that the summary or the figures would refuse."""
    reference, problems = (opened.cohort.files[0], opened.space), list[str]()
    if options.atlas and not places_variables(options.atlas, opened.space):
        with _trying(problems):
            open_atlas(options.atlas, options.atlas_names, reference, options.resample_atlas)
    elif options.atlas:
        with _trying(problems):
            variables = opened.space.variables
            space = open_parcels(options.atlas, options.atlas_names, variables).space
            if options.render:
                check_figures(space, (), mesh=options.mesh, colour_by=None)
                check_slices(space, options.view, options.slices)
    if options.target:
        with _trying(problems):
            count = _count_maps(opened, options.target)
            if options.procrustes == "target" and count != options.k:
                raise BootpcaError(
                    f"--procrustes target needs K = {options.k} maps, and --target has {count}."
                )
    if options.hypothesis:
        with _trying(problems):
            _count_maps(opened, options.hypothesis)
    if (background := options.background) and options.render and opened.space.kind == "volume":
        with _trying(problems):
            stack = open_single(background)
            if stack.space.kind != "volume":
                raise BootpcaError(f"{background}: not a volume, so it cannot lie behind slices.")
            stack.load()
    raise_all(problems)


def _count_maps(opened: OpenedCohort, images: Images) -> int:
    if opened.space.is_table:
        return sum(len(table_maps(readable(path), opened.space)[0]) for path in as_list(images))
    stack = open_stack(images, reference=(opened.cohort.files[0], opened.space))
    for read in stack.reads:
        for row, values in read.values():
            if not (abs(values) > 0).any():
                raise BootpcaError(f"{stack.labels[row]}: zero throughout, so it has no direction.")
    return stack.n


@contextmanager
def _trying(problems: list[str]) -> Iterator[None]:
    """In silence, since the step that uses a map gives its notes and warnings."""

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
