"""The columns that a list of names, patterns or ranges stands for."""

import re
from collections.abc import Sequence

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.table import Table, column_key


def labels_rows(table: Table, column: int) -> bool:
    """Say whether a column labels the rows, and so is no variable unless it is named as one."""
    name = table.names[column]
    kind = heading(name)
    return kind.names_rows or kind is Heading.UNNAMED or name == table.key


def fitting_columns(table: Table, item: str) -> list[int]:
    """Find the columns that a name fits. A * stands for any text, and passes over identifiers."""
    if table.has(item):
        return [table.find(item)]
    if "*" not in item:
        return []
    pattern = re.compile(".*".join(map(re.escape, column_key(item).split("*"))))
    return [
        column
        for column, name in enumerate(table.names)
        if pattern.fullmatch(column_key(name)) and not labels_rows(table, column)
    ]


def as_power(table: Table, item: str) -> tuple[str, int]:
    """Read age^2 as the column age and the exponent 2. Any other name has the exponent 1."""
    power = re.fullmatch(r"(.+?)\s*\^\s*([2-9])", item)
    return (power[1], int(power[2])) if power and not table.has(item) else (item, 1)


def without_powers(table: Table, items: Sequence[str]) -> list[str]:
    """Name the column of each item that is a power."""
    return [as_power(table, item)[0] for item in items]


def named_columns(table: Table, items: Sequence[str]) -> list[int]:
    """Find the columns that names or patterns fit, each once. One that fits none is an error."""
    columns: list[int] = []
    for item in items:
        columns += fitting_columns(table, item) or [table.find(item)]  # which raises the error
    return list(dict.fromkeys(columns))


def chosen_columns(table: Table, items: Sequence[str], once: bool = True) -> list[int]:
    """Find the columns of --columns, which also takes numbers from 1, and ranges: 2-11, first:last.

    With `once`, a column that is picked twice is an error.
    """

    def positions(text: str) -> list[int]:
        if not table.has(text) and text.strip().isdecimal() and 1 <= int(text) <= len(table.names):
            return [int(text) - 1]
        return named_columns(table, [text])

    chosen: list[int] = []
    for item in items:
        ends = re.fullmatch(r"(.+):(.+)", item) or re.fullmatch(r"(\d+)-(\d+)", item)
        if ends and not table.has(item):
            both = positions(ends[1]) + positions(ends[2])
            chosen += range(min(both), max(both) + 1)
        else:
            chosen += positions(item)
    if once and len(set(chosen)) < len(chosen):
        raise BootpcaError(f"{table.source}: --columns {','.join(items)} picks a column twice.")
    return chosen
