"""Chooses among rows that are no files: those of a matrix, or of a cohort that is stored."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bootpca_cli import limits
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.run_files import expanded
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.id_columns import require_key
from bootpca_cli.io.tables.matrices import Layout, Observations, open_matrix
from bootpca_cli.io.tables.table import Table, column_key
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.paths import Images, as_list, readable
from bootpca_cli.pipeline.cohort import missing
from bootpca_cli.pipeline.cohort.choice import Choice
from bootpca_cli.pipeline.cohort.exclusions import (
    ImageFinder,
)
from bootpca_cli.pipeline.cohort.options import CohortOptions
from bootpca_cli.pipeline.cohort.selection import Chosen, Columns
from bootpca_cli.pipeline.cohort.tables import declared, everyone_given, read_tables, rows_by_visit
from bootpca_cli.pipeline.runs.columns import NAMES_TABLE, columns_in_names


def choose_rows(
    matrices: Images,
    layout: Layout,
    options: CohortOptions,
    used: Sequence[str] = (),
) -> Chosen[Observations]:
    """Choose among the rows of a matrix, whose columns serve where no table has them.

    With `layout.gaps`, a variable that someone lacks is NaN, and they are dropped only for many.
    """
    paths = [readable(path) for path in expanded(as_list(matrices))]
    table = read_tables(options, options.where_conditions)
    wanted = [*used, *options.where_columns]
    matrix = open_matrix(
        paths, layout, declared(options), wanted, options.id_column, table, options.stack
    )
    declared(options).require(table, matrix.headings)
    require_key(options.id_column, matrix.table, table)

    make_finder = partial(ImageFinder, matrix.labels, matrix.labels)
    choice = Choice(matrix.files, matrix.labels, options, make_finder)
    if options.drop_missing:
        for row, file in matrix.absent.items():
            choice.drop([row], missing.NO_ROW, f"no row in {file}")
        lacking = matrix.gaps()
        counts = Counter(row for rows in lacking.values() for row in rows)
        most = limits.MOST_LACKING * len(matrix.variables) if layout.gaps else 0
        for variable, rows in lacking.items():
            choice.drop((row for row in rows if counts[row] > most), variable)
    to_match = table is not None
    if table and matrix.table and len(set(matrix.labels)) < len(matrix.labels):
        table, to_match = _for_long_matrix(choice, matrix.table, table, options)
    table = table or matrix.table
    lent = {
        name: cells for name, cells in matrix.lent_columns.items() if table and not table.has(name)
    }
    in_names = columns_in_names(matrix.files, wanted, table) | lent
    choice.by_columns(in_names, used, matrix.name)
    row_of = choice.by_table(table, to_match, used, list(in_names))
    table = Columns(table, row_of, in_names).take(choice.kept)
    source = matrix.take(choice.kept, layout.totals, layout.gaps)
    excluded = choice.report_excluded(variables=matrix.variables)
    return Chosen(source, table, excluded, [Path(path) for path in paths])


def _for_long_matrix(
    choice: Choice, matrix: Table, table: Table, options: CohortOptions
) -> tuple[Table, bool]:
    """Apply --where to a long matrix's own visits, and match it to a table that is long too.

    Return the table, and whether it is still to be matched.
    """
    names = [name for name in options.where_columns if matrix.has(name) and table.has(name)]
    own = {name: matrix.cells_with_points(matrix.find(name)) for name in names}
    choice.by_columns(own, (), matrix.source)
    rows = rows_by_visit(matrix, table)
    if rows is None:
        return table, True
    unmatched = [image for image in choice.kept if rows[image] is None]
    if unmatched and not options.drop_missing:
        raise BootpcaError(
            f"{table.source}: has no row for some visits of "
            f"{listing([choice.labels[image] for image in unmatched])}. Add the rows, or give "
            "--drop-missing."
        )
    choice.drop(unmatched, missing.NO_ROW, f"no row in {table.source}")
    # Any row will do for one that is left out.
    return table.take([row or 0 for row in rows]), False


def choose_stored(
    cohort: Cohort, options: CohortOptions, used: Sequence[str]
) -> tuple[list[int], list[dict[str, Any]]]:
    """Choose among a stored cohort. Return the rows that stay, and everyone who is left out."""
    files, labels, earlier = everyone_given(cohort)
    stored = [image for image in range(len(labels)) if image not in earlier]
    choice = Choice(files, labels, options, partial(ImageFinder, files, labels), earlier)
    own_table = None
    if cohort.table:
        row_of = dict(zip(stored, cohort.table.rows, strict=True))
        blank = [MISSING] * len(cohort.table.names)
        rows = [row_of.get(image, blank) for image in range(len(labels))]
        own_table = declared(options).on_table(
            replace(cohort.table, rows=rows, lines=[0] * len(rows))
        )
    new_table = read_tables(options, options.where_conditions)
    table = new_table or own_table
    wanted = [*used, *options.where_columns]
    elsewhere = columns_in_names(files, wanted, table)
    if new_table and own_table:
        for name in wanted:
            if own_table.has(name) and not new_table.has(name):
                elsewhere[column_key(name)] = own_table.cells_with_points(own_table.find(name))
    choice.by_columns(elsewhere, used, own_table.source if own_table else NAMES_TABLE)
    choice.by_table(table, new_table is not None, used, list(elsewhere))
    staying = [row for row, image in enumerate(stored) if image not in choice.reasons]
    return staying, choice.report_excluded()
