"""The cohort's table: several files as one, and its rows for a cohort that is already stored."""

from collections.abc import Sequence
from functools import partial

from bootpca_cli.declaration import parameters
from bootpca_cli.errors import UsageError
from bootpca_cli.io.run_files import expanded
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.id_columns import require_key
from bootpca_cli.io.tables.joining import Joined, is_long, join
from bootpca_cli.io.tables.matching import match_rows
from bootpca_cli.io.tables.stacking import combine
from bootpca_cli.io.tables.table import Table, column_key, read_table
from bootpca_cli.io.tables.visits import visits_of
from bootpca_cli.messages import note
from bootpca_cli.paths import as_list, readable
from bootpca_cli.pipeline.cohort.conditions import failing_rows
from bootpca_cli.pipeline.cohort.options import CohortOptions, TableOption, split_condition
from bootpca_cli.pipeline.runs.columns import columns_in_names, with_columns


def declared(options: TableOption) -> Declared:
    """Return what --missing and --numeric say of the table's columns."""
    return Declared(options.missing, options.numeric)


def read_tables(options: TableOption, conditions: Sequence[str] = ()) -> Table | None:
    """Read the files of --table, and join or stack them. Return None if there are none."""
    tables = [
        declared(options).on_table(read_table(readable(path), id_column=options.id_column))
        for path in expanded(as_list(options.table))
    ]
    if len(tables) < 2:
        return tables[0] if tables else None
    return combine(tables, options.stack, partial(_joined, conditions)).table


def _joined(conditions: Sequence[str], given: Sequence[Table]) -> Joined:
    """Join tables, of which one may be long, with several rows for a person.

    If more are, the conditions of --where narrow them first.
    """
    tables = list(given)
    long_tables = [index for index, table in enumerate(tables) if is_long(table, tables)]
    if len(long_tables) > 1:
        for index in long_tables:
            tables[index] = _narrowed(tables[index], conditions)
    long_first = sorted(tables, key=lambda table: not is_long(table, tables))
    return join(long_first, long=True)


def _narrowed(table: Table, conditions: Sequence[str]) -> Table:
    """Keep the rows that meet the conditions on the columns that this table has."""
    applicable = [text for text in conditions if table.has(split_condition(text)[0])]
    failing = failing_rows(table, applicable)
    return table.take([row for row in range(len(table.rows)) if row not in failing])


def cohort_table(cohort: Cohort, options: TableOption, needed_by: str) -> Table:
    """Return the table given now, with a row for each image, or else the one that `svd` was given.

    It gains the columns that the options name, if the files' names or the stored table have them.
    """
    stored_table = cohort.table
    table: Table | None = None
    conditions = options.where_conditions if isinstance(options, CohortOptions) else []
    if new_table := read_tables(options, conditions):
        table = _matched(cohort, new_table, options, conditions)
    elif stored_table:
        declared(options).require(stored_table)
        table = declared(options).on_table(stored_table)

    wanted = _named_by_options(options)
    added = columns_in_names(cohort.files, wanted, table, bool(cohort.series))
    if table and stored_table:
        for name in wanted:
            if stored_table.has(name) and not table.has(name):
                added.setdefault(name, stored_table.cells(stored_table.find(name)))
    table = with_columns(table, added)
    if not table:
        raise UsageError(f"{needed_by} names a column of a table. Give --table FILE.")
    return table


def _named_by_options(options: TableOption) -> list[str]:
    """Return the keys of the columns that any of the options names."""
    return [
        column_key(str(name))
        for parameter in parameters(type(options))
        if (parameter.about.metavar or "").startswith("COLUMN")
        for name in as_list(getattr(options, parameter.name))
    ]


def rows_by_visit(matrix: Table, table: Table) -> list[int | None] | None:
    """Find the table's row for each of a matrix's, if both have one for each visit of a person."""
    by_visit = visits_of([matrix, table])
    if not by_visit:
        return None
    column, (of_matrix, of_table) = by_visit
    note(f"{table.source}: rows were matched by person and by column '{column}'.")
    row_of = {visit: row for row, visit in enumerate(of_table)}
    return [row_of.get(visit) for visit in of_matrix]


def everyone_given(cohort: Cohort) -> tuple[list[str], list[str], dict[int, str]]:
    """Return the files and labels of all who were given, and why each who is left out is."""
    files = list(cohort.files)
    labels = list(cohort.labels)
    excluded = {entry["position"]: entry for entry in cohort.excluded}
    for position in sorted(excluded):
        files.insert(position, excluded[position]["file"])
        labels.insert(position, excluded[position]["image"])
    return files, labels, {position: entry["reason"] for position, entry in excluded.items()}


def _matched(cohort: Cohort, table: Table, options: TableOption, conditions: list[str]) -> Table:
    """Return the table's rows for a stored cohort's images, in their order."""
    require_key(options.id_column, table)
    declared(options).require(table)
    # It may also have rows for the images that were left out.
    files, labels, excluded = everyone_given(cohort)
    own = [text for text in conditions if table.has(split_condition(text)[0])]
    rows = match_rows(table, files, labels, excluded, failing=partial(failing_rows, table, own))
    return table.take(
        [row for position, row in enumerate(rows) if position not in excluded and row is not None]
    )
