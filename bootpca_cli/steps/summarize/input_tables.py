"""The tables that say what went into an analysis."""

import math

from bootpca_cli.arrays import Array
from bootpca_cli.io.tables.table import Table, is_missing
from bootpca_cli.pipeline.mapping.columns import Columns
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.stats.runs.motion import motion_correlations


def write_input_checks(draft: Draft) -> None:
    """input_checks.tsv, if the reading noted its figures, and cohort.tsv, if there is a table."""
    cohort = draft.store.cohort
    if checks := draft.store.provenance.get("input_checks"):
        draft.table("input_checks.tsv", {"image": cohort.labels, **_with_gaps(checks)})
    if cohort.table:
        columns: dict[str, list[str] | list[object]] = {"image": cohort.labels}
        for column, name in enumerate(cohort.table.names):
            while name in columns:
                name += "_"
            columns[name] = _plain_cells(cohort.table, column)
        draft.table("cohort.tsv", columns)


def write_runs(draft: Draft, scores: Array) -> Columns:
    """runs.tsv and volumes.tsv, for fMRI runs. Returns their column of components.tsv."""
    if not (series := (cohort := draft.store.cohort).series):
        return {}
    draft.table("runs.tsv", _with_gaps(series.runs))
    places: Columns = {"image": cohort.labels, "run": cohort.runs, "volume": series.numbers}
    draft.table("volumes.tsv", places | {"framewise_displacement": series.motion})
    return {"motion_correlation": motion_correlations(scores, series.motion, cohort.runs)[0]}


def _with_gaps(columns: dict[str, list[object]]) -> Columns:
    """JSON has null for them."""
    return {name: [math.nan if v is None else v for v in own] for name, own in columns.items()}


def _plain_cells(table: Table, column: int) -> list[object]:
    """Numbers as numbers, but for codes with leading zeros, and one spelling of a gap."""
    cells = table.cells(column)
    values = table.numbers_if_any(column)
    if values is None or any(cell[:1] == "0" and cell[1:2].isdigit() for cell in cells):
        return [math.nan if is_missing(cell) else cell for cell in cells]
    own = [int(v) if v.is_integer() and abs(v) < 1e15 else v for v in values.tolist()]
    pairs = zip(cells, own, strict=True)
    return [cell if cell.isdigit() and isinstance(v, float) else v for cell, v in pairs]
