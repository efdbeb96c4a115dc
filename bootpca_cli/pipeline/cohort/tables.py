"""The cohort's table: several files as one, and its rows for a cohort that is already stored."""

from collections.abc import Sequence

from bootpca_cli.declaration import parameters
from bootpca_cli.errors import UsageError
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.events import TRIAL_TYPE
from bootpca_cli.io.tables.id_columns import require_key
from bootpca_cli.io.tables.joining import is_long, join
from bootpca_cli.io.tables.matching import match_rows
from bootpca_cli.io.tables.table import Table, column_key, read_table
from bootpca_cli.paths import as_list, readable
from bootpca_cli.pipeline.cohort.conditions import failing_rows
from bootpca_cli.pipeline.cohort.options import TableOption, split_condition
from bootpca_cli.pipeline.runs.columns import columns_in_names, with_columns


def declared(options: TableOption) -> Declared:
    return Declared(options.missing, options.numeric)


def read_tables(options: TableOption, conditions: Sequence[str] = ()) -> Table | None:
    """One table may have several rows for a person. If more do, the conditions narrow them."""
    tables = [
        declared(options).on_table(read_table(readable(path), id_column=options.id_column))
        for path in as_list(options.table)
    ]
    if len(tables) < 2:
        return tables[0] if tables else None
    long = [at for at, table in enumerate(tables) if is_long(table, tables)]
    for at in long if len(long) > 1 else ():
        own = [text for text in conditions if tables[at].has(split_condition(text)[0])]
        failing = failing_rows(tables[at], own)
        tables[at] = tables[at].take([i for i in range(len(tables[at].rows)) if i not in failing])
    return join(sorted(tables, key=lambda table: not is_long(table, tables)), long=True).table


def cohort_table(cohort: Cohort, options: TableOption, needed_by: str) -> Table:
    """The table given now, with a row for each image, or else the one that `svd` was given.

    It gains the columns that the options name, if the files' names or the events have them.
    """
    if given := read_tables(options):
        table: Table | None = _matched(cohort, given, options)
    elif table := cohort.table:
        declared(options).require(table)
        table = declared(options).on_table(table)
    wanted = [
        column_key(str(name))
        for each in parameters(type(options))
        if (each.about.metavar or "").startswith("COLUMN")
        for name in as_list(getattr(options, each.name))
    ]
    more = columns_in_names(cohort.files, wanted, table, bool(cohort.series))
    lacks_events = cohort.series and TRIAL_TYPE in wanted and table and not table.has(TRIAL_TYPE)
    if lacks_events and (own := cohort.table) and own.has(TRIAL_TYPE):
        more[TRIAL_TYPE] = own.cells(own.find(TRIAL_TYPE))
    if not (table := with_columns(table, more)):
        raise UsageError(f"{needed_by} names a column of a table. Give --table FILE.")
    return table


def _matched(cohort: Cohort, table: Table, options: TableOption) -> Table:
    require_key(options.id_column, table)
    declared(options).require(table)
    # It may also have rows for the images that were left out.
    files, labels = list(cohort.files), list(cohort.labels)
    gone = {entry["position"]: entry for entry in cohort.excluded}
    for at in sorted(gone):
        files.insert(at, gone[at]["file"])
        labels.insert(at, gone[at]["image"])
    rows = match_rows(table, files, labels, gone)
    return table.take([row for at, row in enumerate(rows) if at not in gone and row is not None])
