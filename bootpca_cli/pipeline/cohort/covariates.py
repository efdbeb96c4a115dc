"""From columns of a table to the design matrix that is regressed out.

A level that a resample misses drops out of that replicate's regression; images of that level then
have no score in it, and their intervals use the other replicates.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError, listing
from bootpca_cli.io.tables.columns import as_power, named_columns
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.table import Digits, Table, as_level
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.cohort.doubtful_columns import screen_categories, screen_numbers

CovariateCoding = dict[str, Any]  # name, and "levels", or a "centre" and perhaps a "power"


def code_covariates(
    table: Table,
    names: Sequence[str],
    categorical: Sequence[str],
    declared: Declared,
    labels: Sequence[str],
) -> list[CovariateCoding]:
    """Decide whether each covariate is numeric or categorical, say so, and warn of doubts."""
    terms = list(dict.fromkeys(as_power(table, name) for name in names))
    columns = named_columns(table, [name for name, exponent in terms if exponent == 1])
    declared_categorical = set(named_columns(table, categorical))
    declared_numeric = declared.settled(table)
    if not declared_categorical <= set(columns):
        raise UsageError("--categorical names a column that is not among --covariates.")

    codings: list[CovariateCoding] = []
    guessed_categories: dict[str, list[str]] = {}
    amounts: dict[str, Array] = {}
    descriptions = []
    constant = []
    for column in columns:
        name = table.names[column]
        image_levels = table.levels(column, labels)
        levels = list(dict.fromkeys(image_levels))
        if len(levels) == 1:
            constant.append(name)
        # A column that is mostly numbers is numeric, so that a slip in it is an error.
        if column in declared_categorical or (
            column not in declared_numeric and table.numeric_share(column) < 0.5
        ):
            codings.append({"name": name, "levels": levels})
            descriptions.append(f"{name}: categorical ({listing(levels)})")
            if column in declared_categorical:
                continue
            if len(levels) > 2 and all(isinstance(cell, Digits) for cell in table.cells(column)):
                warn(
                    f"{table.source}: covariate {name} is text that spells numbers, and is taken "
                    f"as {len(levels)} categories. If they are amounts, convert it to numbers. If "
                    "not, make the column categorical."
                )
            else:
                guessed_categories[name] = image_levels
        else:
            values = table.numbers(column, labels)
            amounts[name] = values
            codings.append({"name": name, "centre": float(values.mean())})
            descriptions.append(f"{name}: numeric ({values.min():g} to {values.max():g})")

    for name, exponent in terms:
        for column in named_columns(table, [name] if exponent > 1 else []):
            centre = float(table.numbers(column, labels).mean())
            codings.append({"name": table.names[column], "centre": centre, "power": exponent})
            descriptions.append(f"{table.names[column]}^{exponent}: about its mean, {centre:g}")
    if descriptions:
        noun = "Covariates" if len(descriptions) > 1 else "Covariate"
        note(f"{noun} {listing(descriptions, 8)}.")
    if constant:
        warn(f"Covariate {listing(constant)} is the same for every image, so it removes nothing.")
    if amounts:
        stacked = np.column_stack(list(amounts.values()))
        screen_numbers(table.source, "covariate", list(amounts), stacked, declared)
    screen_categories(table.source, guessed_categories)
    return codings


def coded_again(
    table: Table, codings: Sequence[CovariateCoding], labels: Sequence[str]
) -> list[CovariateCoding]:
    """Return the same covariates, with the means and the levels of these rows."""
    again = []
    for coding in codings:
        column = table.find(coding["name"])
        if "centre" in coding:
            again.append(coding | {"centre": float(table.numbers(column, labels).mean())})
        else:
            present = np.flatnonzero(_coded(table, coding, labels).any(axis=0))
            again.append(coding | {"levels": [coding["levels"][level] for level in present]})
    return again


def design_columns(
    table: Table | None, codings: Sequence[CovariateCoding], labels: Sequence[str]
) -> Array:
    """Return the covariates' part (n, columns) of the design matrix.

    A numeric covariate gives one column, less its sample mean, and then raised to any power. A
    categorical one gives a 0/1 column for each level, and a level that the sample did not have is
    NaN in all of them.
    """
    columns = [np.empty((len(labels), 0))]
    if table:
        columns += [_coded(table, coding, labels) for coding in codings]
    return np.hstack(columns)


def _coded(table: Table, coding: CovariateCoding, labels: Sequence[str]) -> Array:
    """Return one covariate's columns of the design matrix."""
    column = table.find(coding["name"])
    if "centre" in coding:
        offsets: Array = table.numbers(column, labels) - coding["centre"]
        return np.asarray(offsets[:, None] ** coding.get("power", 1))
    cells = table.complete(column, labels)
    # A data frame's labels are kept as they are where they differ only in case.
    if all(level == as_level(level) for level in coding["levels"]):
        cells = [as_level(cell) for cell in cells]
    has_level = np.array(cells)[:, None] == np.array(coding["levels"])
    return np.where(has_level.any(axis=1, keepdims=True), has_level, np.nan)
