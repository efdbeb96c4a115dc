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
from bootpca_cli.io.tables.table import Table, is_missing, read_table
from bootpca_cli.io.text import folded
from bootpca_cli.messages import warn
from bootpca_cli.paths import Readable

Labels = Mapping[str, Sequence[str]]  # by "group", "condition" or "behaviour": one for each weight


def row_names(labels: Labels) -> list[str]:
    return [" ".join(words) for words in zip(*labels.values(), strict=True)]


def _key(*words: str) -> tuple[str, ...]:
    """The words, whatever their case and whatever stands between them."""
    text = " ".join(re.sub(r"^(\d+)[.,]0$", r"\1", folded(word)) for word in words)
    return tuple(re.split(r"[\s_:/]+", text))


def read_contrasts(
    path: Readable, labels: Labels, sources: Mapping[str, str]
) -> tuple[list[str], Array]:
    """Names, and weights (m, contrasts). `sources` has the cohort's own name for each label."""
    table, names = read_table(path), row_names(labels)
    wanted = [_key(name) for name in names]
    labelling = _labelling(table, labels, sources)
    words = [column for column in range(len(table.names)) if table.numeric_share(column) < 0.5]
    heads = [_key(name) for name in table.names]
    numbered = table.names == [str(column + 1) for column in range(len(table.names))]
    if not labelling and not numbered and set(wanted) <= set(heads):
        own = [heads.index(key) for key in wanted]
        if others := [name for j, name in enumerate(table.names) if j not in (*own, *words[:1])]:
            raise BootpcaError(f"{path}: {listing(others)} is not one of {listing(names, 30)}.")
        titles = table.cells(words[0]) if words else _numbered(len(table.rows))
        return titles, np.array([_weights(table, column) for column in own])
    keys = [labelling[kind] for kind in labels if kind in labelling] or words
    columns = [
        column
        for column in range(len(table.names))
        if column not in keys and table.numeric_share(column)
    ]
    if not columns:
        raise BootpcaError(f"{path}: has no column of numbers, so it holds no contrast.")
    values = np.column_stack([_weights(table, column) for column in columns])
    unnamed = numbered or _is_fsl_matrix(path)
    titles = _numbered(len(columns)) if unnamed else [table.names[column] for column in columns]
    if keys:
        return titles, values[_matched(table, keys, labels)]
    return _by_order(path, titles, values, names, unnamed)


def _is_fsl_matrix(path: Readable) -> bool:
    return isinstance(path, Path) and read_vest(path) is not None


def _labelling(table: Table, labels: Labels, sources: Mapping[str, str]) -> dict[str, int]:
    """The columns that hold labels. One headed "group" may instead be a contrast of the groups."""
    headings = {folded(name): kind for kind, name in sources.items()}
    headings |= {kind + ending: kind for kind in labels for ending in ("", "s")}
    headings |= {"behavior": "behaviour"} if "behaviour" in labels else {}
    found: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if kind := headings.get(folded(name)):
            same = set(map(_key, table.cells(column))) == set(map(_key, labels[kind]))
            if same or table.numeric_share(column) < 0.5:
                found.setdefault(kind, column)
    return found


def _weights(table: Table, column: int) -> Array:
    if gaps := [
        line for line, row in zip(table.lines, table.rows, strict=True) if is_missing(row[column])
    ]:
        raise BootpcaError(
            f"{table.source}: column '{table.names[column]}' has a missing weight on line "
            f"{listing(gaps)}. Write 0 for what a contrast leaves out."
        )
    return table.numbers(column)


def _numbered(count: int) -> list[str]:
    return [f"contrast {number + 1}" for number in range(count)]


def _matched(table: Table, keys: Sequence[int], labels: Labels) -> list[int]:
    """The table's row for each weight. A label that never varies may be left out."""
    found = [_key(*(row[column] for column in keys)) for row in table.rows]
    varying = {kind: own for kind, own in labels.items() if len(set(own)) > 1}
    for each in (labels, varying):
        wanted = [_key(name) for name in row_names(each)]
        if sorted(found) == sorted(wanted) and len(set(wanted)) == len(wanted):
            return [found.index(key) for key in wanted]
    raise BootpcaError(
        f"{table.source}: its rows are {listing([' '.join(key) for key in found], 30)}. Give one "
        f"row for each of {listing(row_names(labels), 30)}, under the headings "
        f"{listing(list(labels))}."
    )


def _by_order(
    path: Readable, titles: list[str], values: Array, names: list[str], unnamed: bool
) -> tuple[list[str], Array]:
    across = _is_fsl_matrix(path) or (unnamed and len(values) != len(names))
    if values.shape[across] != len(names):
        raise BootpcaError(
            f"{path}: has {counted(len(values), 'row')} and {counted(values.shape[1], 'column')}, "
            f"but a contrast needs {counted(len(names), 'weight')}: {listing(names, 30)}."
        )
    warn(
        f"{path} does not label its weights, so each {'row' if across else 'column'} was taken as "
        f"a contrast of {listing(names, 30)}, in that order."
    )
    return (_numbered(len(values)), values.T) if across else (titles, values)
