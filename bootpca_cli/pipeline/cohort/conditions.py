"""The conditions of --where, on a table with a row for each image."""

import math
import operator
from collections import defaultdict
from collections.abc import Sequence

from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.table import Table, is_missing
from bootpca_cli.io.text import folded
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.cohort.options import split_condition

_ORDERS = {
    "<": (operator.lt, "below"),
    "<=": (operator.le, "at most"),
    ">": (operator.gt, "above"),
    ">=": (operator.ge, "at least"),
}


def failing_rows(table: Table, conditions: Sequence[str]) -> dict[int, str]:
    """The rows that fail some condition, and why. Values for one column are alternatives."""
    values: dict[tuple[int, str], list[str]] = defaultdict(list)
    for name, relation, value in map(split_condition, conditions):
        values[table.find(name), relation].append(value)
    reasons: dict[int, str] = {}
    for (column, relation), own in values.items():
        test = _ordered if relation in _ORDERS else _among
        reasons = test(table, column, relation, own) | reasons
    return reasons


def _among(table: Table, column: int, relation: str, values: Sequence[str]) -> dict[int, str]:
    name, cells = table.names[column], table.cells(column)

    def key(text: str, comma: bool = False) -> str | float:
        number = numbers.parse(text, comma)
        return "" if is_missing(text) else folded(text) if math.isnan(number) else number

    keys = [key(cell, bool(table.mark(column))) for cell in cells]
    spelt = set(map(folded, cells))
    wanted = [
        part.strip()
        for value in values
        for part in ([value] if folded(value) in spelt else value.split(","))
    ]
    own = {folded(cell): its for cell, its in zip(cells, keys, strict=True)}
    chosen = {value: own.get(folded(value), key(value)) for value in wanted}
    known = {*keys, ""} if relation == "!=" else set(keys)  # it is no fault that none is missing
    if unknown := [value for value, its in chosen.items() if its not in known]:
        fault = (
            f"{table.source}: column '{name}' has no '{unknown[0]}' for these images. It has "
            f"{listing(list(dict.fromkeys(cells)), 20)}."
        )
        if relation == "=":
            raise BootpcaError(fault)
        warn(fault)
    equal, fitting = relation == "=", set(chosen.values())
    reasons = {}
    for row, its in enumerate(keys):
        if (its in fitting) != equal or (its == "" and not equal):
            fault = "not " + " or ".join(wanted) if equal else cells[row]
            reasons[row] = f"{name} is {'missing' if its == '' else fault}"
    return reasons


def _ordered(table: Table, column: int, relation: str, values: Sequence[str]) -> dict[int, str]:
    name, (holds, words) = table.names[column], _ORDERS[relation]
    cells = table.cells(column)
    reasons = {row: f"{name} is missing" for row, cell in enumerate(cells) if is_missing(cell)}
    present = [row for row in range(len(cells)) if row not in reasons]
    own = table.take(present).numbers(column)
    for value in values:
        if "," in value or math.isnan(limit := numbers.parse(value, False)):
            raise UsageError(f"--where {name}{relation}{value} needs a number, as in 17.5.")
        for row, number in zip(present, own, strict=True):
            if not holds(number, limit):
                reasons.setdefault(row, f"{name} is not {words} {value}")
    return reasons
