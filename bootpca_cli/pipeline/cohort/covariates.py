"""From columns of a table to the design matrix that is regressed out.

A level that a resample misses drops out of that replicate's regression; images of that level then
have no score in it, and their intervals use the other replicates.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError, listing
from bootpca_cli.io.tables.columns import named_columns
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.table import Table, as_level
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.cohort.doubtful_columns import screen_categories, screen_numbers

Coding = dict[str, Any]  # name, and either "centre" (a number) or "levels" (categories)


def code_covariates(
    table: Table,
    names: Sequence[str],
    categorical: Sequence[str],
    declared: Declared,
    labels: Sequence[str],
) -> list[Coding]:
    columns, forced = named_columns(table, names), set(named_columns(table, categorical))
    settled = declared.settled(table)
    if not forced <= set(columns):
        raise UsageError("--categorical names a column that is not among --covariates.")
    codings: list[Coding] = []
    guessed: dict[str, list[str]] = {}
    amounts, described, constant = {}, [], []
    for column in columns:
        name, own = table.names[column], table.levels(column, labels)
        levels = list(dict.fromkeys(own))
        constant += [name] * (len(levels) == 1)
        # A column that is mostly numbers is numeric, so that a slip in it is an error.
        if column in forced or (column not in settled and table.numeric_share(column) < 0.5):
            codings.append({"name": name, "levels": levels})
            described.append(f"{name}: categorical ({listing(levels)})")
            guessed |= {} if column in forced else {name: own}
            continue
        values = amounts[name] = table.numbers(column, labels)
        codings.append({"name": name, "centre": float(values.mean())})
        described.append(f"{name}: numeric ({values.min():g} to {values.max():g})")
    if described:
        note(f"Covariate{'s' * (len(described) > 1)} {listing(described, 8)}.")
    if constant:
        warn(f"Covariate {listing(constant)} is the same for every image, so it removes nothing.")
    if amounts:
        stacked = np.column_stack(list(amounts.values()))
        screen_numbers(table.source, "covariate", list(amounts), stacked, declared)
    screen_categories(table.source, guessed)
    return codings


def design_columns(table: Table | None, codings: Sequence[Coding], labels: Sequence[str]) -> Array:
    """(n, columns): a numeric covariate less its sample mean, or a 0/1 column for each level.

    A level that the sample did not have is NaN in each.
    """
    columns = [np.empty((len(labels), 0))]
    for coding in codings if table else ():
        assert table
        column = table.find(coding["name"])
        if "centre" in coding:
            offsets = table.numbers(column, labels) - coding["centre"]
            columns.append(offsets[:, None])
            continue
        cells = table.complete(column, labels)
        # A data frame's labels are kept as they are where they differ only in case.
        if all(level == as_level(level) for level in coding["levels"]):
            cells = [as_level(cell) for cell in cells]
        own = np.array(cells)[:, None] == np.array(coding["levels"])
        columns.append(np.where(own.any(axis=1, keepdims=True), own, np.nan))
    return np.hstack(columns)
