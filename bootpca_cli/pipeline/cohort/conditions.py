"""The conditions of --where, on a table with a row for each image."""

import math
import operator
from collections import defaultdict
from collections.abc import Sequence

from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.table import Table, is_missing
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.io.text import folded
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.cohort.options import split_condition

_COMPARISONS = {
    "<": (operator.lt, "below"),
    "<=": (operator.le, "at most"),
    ">": (operator.gt, "above"),
    ">=": (operator.ge, "at least"),
}


def failing_rows(table: Table, conditions: Sequence[str]) -> dict[int, str]:
    """Return the rows that fail some condition, each with the first reason.

    Several values that one column must equal are alternatives.
    """
    grouped: dict[tuple[int, str], list[str]] = defaultdict(list)
    for name, relation, value in map(split_condition, conditions):
        grouped[table.find(name), relation].append(value)
    reasons: dict[int, str] = {}
    for (column, relation), values in grouped.items():
        failing = _failing_comparison if relation in _COMPARISONS else _failing_equality
        reasons = failing(table, column, relation, values) | reasons
    return reasons


def _comparable(text: str, decimal_comma: bool = False) -> str | float:
    """Return the form in which a cell is compared: a number, folded text, or "" if missing."""
    if is_missing(text):
        return ""
    number = numbers.parse(text, decimal_comma)
    return folded(text) if math.isnan(number) else number


def _failing_equality(
    table: Table, column: int, relation: str, values: Sequence[str]
) -> dict[int, str]:
    """Return the rows that fail a condition with = or !=, and why."""
    name = table.names[column]
    cells = table.cells(column)
    keys = [_comparable(cell, bool(table.mark(column))) for cell in cells]
    key_of_text = {folded(cell): key for cell, key in zip(cells, keys, strict=True)}
    if name in table.categorical and set(",".join(values).split(",")) <= set(cells) - {MISSING}:
        keys = [cell if cell != MISSING else "" for cell in cells]  # labels count as they are spelt
        key_of_text = {folded(value): value for value in ",".join(values).split(",")}

    # Commas separate alternatives, unless some cell has the whole text.
    alternatives: list[str] = []
    for value in values:
        parts = [value] if folded(value) in key_of_text else value.split(",")
        alternatives += [part.strip() for part in parts]
    key_of_value = {
        value: key_of_text.get(folded(value), _comparable(value)) for value in alternatives
    }

    known = set(keys)
    if relation == "!=":
        known.add("")  # it is no fault that none is missing
    if unknown := [value for value, key in key_of_value.items() if key not in known]:
        message = (
            f"{table.source}: column '{name}' has no '{unknown[0]}' for these images. It has "
            f"{listing(list(dict.fromkeys(cells)), 20)}."
        )
        if relation == "=":
            raise BootpcaError(message)
        warn(message)

    named_keys = set(key_of_value.values())
    reasons = {}
    for row, key in enumerate(keys):
        is_named = key in named_keys
        passes = is_named if relation == "=" else (not is_named and key != "")
        if passes:
            continue
        if key == "":
            reasons[row] = f"{name} is missing"
        elif relation == "=":
            reasons[row] = f"{name} is not {' or '.join(alternatives)}"
        else:
            reasons[row] = f"{name} is {cells[row]}"
    return reasons


def _failing_comparison(
    table: Table, column: int, relation: str, values: Sequence[str]
) -> dict[int, str]:
    """Return the rows that fail a condition with <, <=, > or >=, and why."""
    name = table.names[column]
    cells = table.cells(column)
    compare, in_words = _COMPARISONS[relation]
    reasons = {row: f"{name} is missing" for row, cell in enumerate(cells) if is_missing(cell)}
    present = [row for row in range(len(cells)) if row not in reasons]
    amounts = table.take(present).numbers(column)
    for value in values:
        if "," in value or math.isnan(limit := numbers.parse(value, False)):
            raise UsageError(f"--where {name}{relation}{value} needs a number, as in 17.5.")
        for row, amount in zip(present, amounts, strict=True):
            if not compare(amount, limit):
                reasons.setdefault(row, f"{name} is not {in_words} {value}")
    return reasons
