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


def _sort_key(level: str) -> tuple[float, list[str | int]]:
    """Put numbers first, by their value, and then words, with visit2 before visit10."""
    is_number = re.fullmatch(r"[-+]?\d+([.,]\d+)?", level)
    value = float(level.replace(",", ".")) if is_number else np.inf
    return value, natural(level)


def sorted_levels(table: Table, column: int, labels: Sequence[str]) -> tuple[list[str], Array]:
    """Return the sorted categories as they are first spelt, and each image's index (n,) in them."""
    image_levels = table.levels(column, labels)
    cells = table.cells(column)
    levels = sorted(dict.fromkeys(image_levels), key=_sort_key)
    code_of = {level: code for code, level in enumerate(levels)}
    names = [cells[image_levels.index(level)] for level in levels]
    return names, np.array([code_of[level] for level in image_levels])


def code_two_groups(
    table: Table, column: int, names: Sequence[str], codes: Array, reference: str | None
) -> tuple[Coding, Array]:
    """Code the reference group as 0. Return the coding, and whether each image is in the other.

    `names` and `codes` are the column's `sorted_levels`.
    """
    reference_code = _reference_level(table, column, names, reference)
    coding = Coding(table.names[column], names[reference_code], names[1 - reference_code])
    return coding, codes != reference_code


def _reference_level(table: Table, column: int, names: Sequence[str], reference: str | None) -> int:
    """Return which of two sorted categories the other is set against."""
    if reference is not None:
        matches = [code for code, name in enumerate(names) if _same_level(name, str(reference))]
        if not matches:
            raise BootpcaError(
                f"{table.source}: column '{table.names[column]}' has no '{reference}'. Give "
                f"--reference {' or '.join(names)}."
            )
        return matches[0]
    controls = [code for code, name in enumerate(names) if _CONTROL.fullmatch(folded(name))]
    guess = controls[0] if controls else 0
    if len(controls) != 1 and table.numeric_share(column) < 0.5:
        warn(f"{names[guess]} was taken as the reference group. Choose it with --reference.")
    return guess


def _same_level(name: str, other: str) -> bool:
    try:
        return float(name.replace(",", ".")) == float(other.replace(",", "."))
    except ValueError:
        return folded(name) == folded(other)
