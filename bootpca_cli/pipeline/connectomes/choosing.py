"""Chooses a cohort of connectomes, among files of matrices or among the runs that give them."""

from collections.abc import Sequence
from functools import partial

from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.spaces import Space
from bootpca_cli.paths import Images
from bootpca_cli.pipeline.cohort.options import CohortOptions
from bootpca_cli.pipeline.cohort.selection import Chosen, choose_entries
from bootpca_cli.pipeline.connectomes.matrices import (
    matrix_entries,
    motion_beside,
    with_same_regions,
)
from bootpca_cli.pipeline.connectomes.options import ConnectomeOptions


def choose_matrices(
    patterns: Images,
    transforms: ConnectomeOptions,
    options: CohortOptions,
    used: Sequence[str],
    space: Space | None = None,
) -> Chosen[Stack]:
    """Choose among square matrices. New ones are put in the `space` of their sample."""
    entries = matrix_entries(patterns, transforms.fisher_z, transforms.log_counts)
    motion, motion_files = motion_beside(entries)
    align = partial(with_same_regions, space=space)
    return choose_entries(entries, options, used, also_read=motion_files, known=motion, align=align)
