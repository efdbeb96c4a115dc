"""A plain table or .npy file in place of images: observations in rows, variables in columns."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.table import IDENTIFIER, Table, read_table
from bootpca_cli.io.text import folded
from bootpca_cli.messages import note, warn

_SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "mean", "sd")
_UNNAMED = ("column1", "unnamed: 0")


@dataclass(frozen=True)
class Observations:
    values: Array  # (n, p)
    variables: list[str]
    labels: list[str]
    table: Table | None  # the whole table, whose other columns may be covariates

    @property
    def space(self) -> Space:
        return Space("table", (len(self.variables),), detail=json.dumps(self.variables))


def _chosen(table: Table, columns: Sequence[str]) -> list[int]:
    """Positions for names, numbers from 1, and ranges of either, as in 2-11 or first:last."""
    known = {folded(name) for name in table.names}

    def position(text: str) -> int:
        if (
            folded(text) not in known
            and text.strip().isdigit()
            and 1 <= int(text) <= len(table.names)
        ):
            return int(text) - 1
        return table.find(text)

    chosen: list[int] = []
    for item in columns:
        ends = re.fullmatch(r"(.+):(.+)", item) or re.fullmatch(r"(\d+)-(\d+)", item)
        if ends and folded(item) not in known:
            first, last = sorted((position(ends[1]), position(ends[2])))
            chosen += range(first, last + 1)
        else:
            chosen.append(position(item))
    if not chosen or len(set(chosen)) < len(chosen):
        raise BootpcaError(
            f"{table.source}: --columns {','.join(columns)} picks no column, or one twice."
        )
    return chosen


def _from_npy(path: Path, columns: Sequence[str]) -> Observations:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError) as error:
        raise BootpcaError(f"{path}: not a readable array of numbers ({error}).") from None
    if values.ndim != 2 or values.dtype.kind not in "biuf" or 0 in values.shape:
        raise BootpcaError(
            f"{path}: holds {values.dtype} of shape {values.shape}; real numbers in rows and "
            "columns are needed."
        )
    names = [str(i + 1) for i in range(values.shape[1])]
    if columns:
        chosen = _chosen(Table(str(path), names, [], [], False), columns)
        values, names = values[:, chosen], [names[i] for i in chosen]
    if bad := [i for i, row in enumerate(values) if not np.isfinite(row).all()]:
        raise BootpcaError(
            f"{path}: row {listing(bad)} (from 0) has missing or infinite values. Fill them in, "
            "or leave the rows out."
        )
    return Observations(values, names, [str(i) for i in range(len(values))], None)


def read_matrix(
    path: Path,
    columns: Sequence[str] = (),
    reserved: Sequence[str] = (),
    header: bool | None = None,
) -> Observations:
    """By default the variables are the numeric columns, less the labels and the `reserved` ones."""
    if check_readable(path).startswith(b"\x93NUMPY"):
        return _from_npy(path, columns)
    table = read_table(path, matrix=True, header=header)
    every = range(len(table.names))
    chosen = _chosen(table, columns) if columns else []
    free = sorted(set(every) - set(chosen))
    text = [i for i in free if table.numeric_share(i) < 0.5]
    named = [
        i for i in free if IDENTIFIER.fullmatch(key := folded(table.names[i])) or key in _UNNAMED
    ]
    label = next(
        iter(named + [i for i in text if i == 0 or len(set(table.cells(i))) == len(table.rows)]),
        None,
    )
    labels = [str(i) for i in range(len(table.rows))] if label is None else table.cells(label)
    if not chosen:
        left_out = {*text, *named, *(table.find(name) for name in reserved)}
        chosen = [i for i in every if i not in left_out]
        if skipped := [table.names[i] for i in text + named if i != label]:
            warn(
                f"{path}: not analysed, as they hold text or identifiers: {listing(skipped)}. "
                "Choose with --columns."
            )
    if not chosen:
        raise BootpcaError(
            f"{path}: no column holds numbers. Observations go in rows, variables in columns."
        )
    variables = [table.names[i] for i in chosen]
    if twice := [name for name, count in Counter(variables).items() if count > 1]:
        raise BootpcaError(f"{path}: several columns are named {listing(twice)}. Rename them.")
    note(
        f"{path}: {len(table.rows)} observations from line {table.lines[0]} on, of "
        f"{listing(variables, 12)}."
    )
    values = np.column_stack([table.numbers(i, None if label is None else labels) for i in chosen])
    _refuse_summary_row(table, values)
    lead = values[:, 0]
    if (
        not columns
        and label is None
        and len(lead) > 5
        and not (lead % 1).any()
        and len(set(lead)) == len(lead)
    ):
        warn(
            f"{path}: column '{variables[0]}' has distinct whole numbers, and is analysed as a "
            "variable. If it identifies the rows, leave it out with --columns."
        )
    return Observations(values, variables, labels, table)


def _refuse_summary_row(table: Table, values: Array) -> None:
    rest, last = values[:-1], values[-1]
    named = any(folded(cell).rstrip(":") in _SUMMARY_LABELS for cell in table.rows[-1])
    sums = (
        len(rest) > 3
        and len(last) > 1
        and last.any()
        and np.allclose(rest.sum(axis=0), last, rtol=1e-9, atol=0)
    )
    if named or sums:
        raise BootpcaError(
            f"{table.source}: line {table.lines[-1]} is a row of totals or means, not an "
            "observation. Remove it."
        )
