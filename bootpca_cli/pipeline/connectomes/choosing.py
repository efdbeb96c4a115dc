"""Chooses a cohort of connectomes, among files of matrices or among the runs that give them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io import bids
from bootpca_cli.io.images.entries import Entry
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.spaces import Space
from bootpca_cli.messages import without_notes
from bootpca_cli.paths import Images
from bootpca_cli.pipeline.cohort.options import CohortOptions
from bootpca_cli.pipeline.cohort.selection import Chosen, choose_entries
from bootpca_cli.pipeline.cohort.tables import read_tables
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
    chosen = choose_entries(
        entries, options, used, also_read=motion_files, known=motion, align=align
    )
    _refuse_stacks_as_one_person(entries, chosen, options)
    return chosen


def _refuse_stacks_as_one_person(
    entries: Sequence[Entry], chosen: Chosen[Stack], options: CohortOptions
) -> None:
    """Refuse a stack with a matrix for each row of the table, whose name matched just one row.

    So would CONN's Condition001 be taken for sub-01.
    """
    heights = {entry.file: entry.source.count for entry in entries if entry.source}
    if not (options.table and chosen.table) or max(heights.values()) == 1:
        return
    with without_notes():
        table = read_tables(options, options.where_conditions)
    assert table
    rows_of = defaultdict(set)
    for file, row in zip(chosen.files, chosen.table.rows, strict=True):
        rows_of[file].add(tuple(row))
    for file, rows in rows_of.items():
        if len(rows) == 1 < len(table.rows) == heights[file] and "sub" not in bids.entities(file):
            raise BootpcaError(
                f"{file}: has a matrix for each row of {table.source}, but its name matches one "
                f"row. Give a table with a row for each of all {len(entries):,} matrices, in their "
                "order, and --id-column none."
            )
