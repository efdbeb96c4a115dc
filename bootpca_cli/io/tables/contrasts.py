"""Files of contrasts: a weight for each group, condition and behaviour.

A row for each contrast, under headings such as `control_pre`, is read too. Bare numbers, and FSL's
`.con` files, are taken in order with a warning that lists it: groups and then conditions, both
sorted, and within them the behaviours as you gave them. Contrasts are scaled to length 1. In task
PLS, one that does not sum to zero loses its mean, with a warning.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, counted, listing
from bootpca_cli.io.tables.cells import read_vest
from bootpca_cli.io.tables.table import Table, is_missing, is_unnamed, read_table
from bootpca_cli.io.text import folded
from bootpca_cli.messages import warn
from bootpca_cli.paths import Readable

Labels = Mapping[str, Sequence[str]]  # by "group", "condition" or "behaviour": one for each weight


def row_names(labels: Labels) -> list[str]:
    """Name each weight of a contrast by its labels, as in "control pre"."""
    return [" ".join(words) for words in zip(*labels.values(), strict=True)]


def _key(*words: str) -> tuple[str, ...]:
    """Return the words of a label, whatever their case and whatever stands between them."""
    text = " ".join(re.sub(r"^(\d+)[.,]0$", r"\1", folded(word)) for word in words)
    return tuple(re.split(r"[\s_:/]+", text))


def read_contrasts(
    path: Readable, labels: Labels, sources: Mapping[str, str]
) -> tuple[list[str], Array]:
    """Read the contrasts' names, and their weights as (m, contrasts).

    `sources` has the name of the cohort's column for each kind of label.
    """
    table = read_table(path)
    names = row_names(labels)
    all_columns = range(len(table.names))
    label_columns = _label_columns(table, labels, sources)
    text_columns = [column for column in all_columns if table.numeric_share(column) < 0.5]
    has_header = not is_unnamed(table.names)
    headed_by_weights = set(map(_key, names)) <= set(map(_key, table.names))
    if has_header and headed_by_weights and not label_columns:
        return _one_in_each_row(path, table, names, text_columns)
    key_columns = [label_columns[kind] for kind in labels if kind in label_columns] or text_columns
    columns = [
        column
        for column in all_columns
        if column not in key_columns and table.numeric_share(column)
    ]
    if not columns:
        raise BootpcaError(f"{path}: has no column of numbers, so it holds no contrast.")
    values = np.column_stack([_weights(table, column) for column in columns])
    unnamed = not has_header or _is_fsl_matrix(path)
    titles = _numbered(len(columns)) if unnamed else [table.names[column] for column in columns]
    if key_columns:
        return titles, values[_matched_rows(table, key_columns, labels)]
    return _by_order(path, titles, values, names, unnamed)


def _one_in_each_row(
    path: Readable, table: Table, names: Sequence[str], text_columns: Sequence[int]
) -> tuple[list[str], Array]:
    """Read a table that has a column for each weight. Its first text column names the contrasts."""
    headings = [_key(name) for name in table.names]
    weight_columns = [headings.index(_key(name)) for name in names]
    used = {*weight_columns, *text_columns[:1]}
    if others := [name for column, name in enumerate(table.names) if column not in used]:
        raise BootpcaError(f"{path}: {listing(others)} is not one of {listing(names, 30)}.")
    titles = table.cells(text_columns[0]) if text_columns else _numbered(len(table.rows))
    return titles, np.array([_weights(table, column) for column in weight_columns])


def _is_fsl_matrix(path: Readable) -> bool:
    return isinstance(path, Path) and read_vest(path) is not None


def _label_columns(table: Table, labels: Labels, sources: Mapping[str, str]) -> dict[str, int]:
    """Find the column of each kind of label. One headed "group" may be a contrast of groups."""
    kinds = {folded(name): kind for kind, name in sources.items()}
    kinds |= {kind + ending: kind for kind in labels for ending in ("", "s")}
    if "behaviour" in labels:
        kinds["behavior"] = "behaviour"
    columns: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if kind := kinds.get(folded(name)):
            same_labels = set(map(_key, table.cells(column))) == set(map(_key, labels[kind]))
            if same_labels or table.numeric_share(column) < 0.5:
                columns.setdefault(kind, column)
    return columns


def _weights(table: Table, column: int) -> Array:
    cells = zip(table.lines, table.cells(column), strict=True)
    if gaps := [line for line, cell in cells if is_missing(cell)]:
        raise BootpcaError(
            f"{table.source}: column '{table.names[column]}' has a missing weight on line "
            f"{listing(gaps)}. Write 0 for what a contrast leaves out."
        )
    return table.numbers(column)


def _numbered(count: int) -> list[str]:
    return [f"contrast {number + 1}" for number in range(count)]


def _matched_rows(table: Table, key_columns: Sequence[int], labels: Labels) -> list[int]:
    """Find the table's row for each weight. A label that never varies may be left out."""
    row_keys = [_key(*(row[column] for column in key_columns)) for row in table.rows]
    varying = {kind: levels for kind, levels in labels.items() if len(set(levels)) > 1}
    for labels_used in (labels, varying):
        wanted = [_key(name) for name in row_names(labels_used)]
        if sorted(row_keys) == sorted(wanted) and len(set(wanted)) == len(wanted):
            return [row_keys.index(key) for key in wanted]
    raise BootpcaError(
        f"{table.source}: its rows are {listing([' '.join(key) for key in row_keys], 30)}. Give "
        f"one row for each of {listing(row_names(labels), 30)}, under the headings "
        f"{listing(list(labels))}."
    )


def _by_order(
    path: Readable, titles: list[str], values: Array, names: list[str], unnamed: bool
) -> tuple[list[str], Array]:
    """Take weights that have no labels in the order of `names`, and warn of that."""
    across = _is_fsl_matrix(path) or (unnamed and len(values) != len(names))
    weight_count = values.shape[1] if across else len(values)
    if weight_count != len(names):
        raise BootpcaError(
            f"{path}: has {counted(len(values), 'row')} and {counted(values.shape[1], 'column')}, "
            f"but a contrast needs {counted(len(names), 'weight')}: {listing(names, 30)}."
        )
    warn(
        f"{path} does not label its weights, so each {'row' if across else 'column'} was taken as "
        f"a contrast of {listing(names, 30)}, in that order."
    )
    return (_numbered(len(values)), values.T) if across else (titles, values)
