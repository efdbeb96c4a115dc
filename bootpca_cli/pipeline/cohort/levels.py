"""A column's categories, in an order that does not depend on the order of the images."""

import re
from collections.abc import Sequence

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.tables.table import Table
from bootpca_cli.io.text import folded, natural
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.inference.procedure import Coding

_CONTROL = re.compile(r"(healthy[ _-]?)?controls?|healthy|normal|ctrl|ctl|con|hc|nc|cn|td|no|false")


def _place(level: str) -> tuple[float, list[str | int]]:
    """Numbers by their value, then words, with visit2 before visit10."""
    value = float(level.replace(",", ".")) if re.fullmatch(r"[-+]?\d+([.,]\d+)?", level) else np.inf
    return value, natural(level)


def sorted_levels(table: Table, column: int, labels: Sequence[str]) -> tuple[list[str], Array]:
    """The categories as they are first spelt, and each image's place (n,) among them."""
    levels, cells = table.levels(column, labels), table.cells(column)
    places = {level: j for j, level in enumerate(sorted(dict.fromkeys(levels), key=_place))}
    return [cells[levels.index(level)] for level in places], np.array([places[x] for x in levels])


def code_two_groups(
    table: Table, column: int, names: Sequence[str], codes: Array, reference: str | None
) -> tuple[Coding, Array]:
    """Code the reference group as 0. Returns that, and whether each image is in the other group.

    `names` and `codes` are the column's `sorted_levels`.
    """
    zero = _reference_level(table, column, names, reference)
    return Coding(table.names[column], names[zero], names[1 - zero]), codes != zero


def _reference_level(table: Table, column: int, names: Sequence[str], given: str | None) -> int:
    """Which of two sorted categories the other is set against."""
    if given is not None:
        matches = [j for j, name in enumerate(names) if _same(name, str(given))]
        if not matches:
            raise BootpcaError(
                f"{table.source}: column '{table.names[column]}' has no '{given}'. Give "
                f"--reference {' or '.join(names)}."
            )
        return matches[0]
    matches = [j for j, name in enumerate(names) if _CONTROL.fullmatch(folded(name))]
    first = matches[0] if matches else 0
    if len(matches) != 1 and table.numeric_share(column) < 0.5:
        warn(f"{names[first]} was taken as the reference group. Choose it with --reference.")
    return first


def _same(name: str, other: str) -> bool:
    try:
        return float(name.replace(",", ".")) == float(other.replace(",", "."))
    except ValueError:
        return folded(name) == folded(other)
