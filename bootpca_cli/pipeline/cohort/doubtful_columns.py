"""Warns of used columns that are probably not what they are taken for, with one line a doubt.

Covariates, outcomes, behaviours and a matrix's variables are screened when they are used.

Each doubt is given here with its evidence and its remedy.

- Marks for missing values: A value such as -9999, 999, 99, -1, 9 or 0 lies far outside the rest.
  `--missing`.
- Codes taken as amounts: Repeated whole numbers have a heading such as `site` or `diagnosis`, come
  in blocks of rows, or are scattered (11, 23, 941). In a covariate, they may also just count 1, 2,
  3, unless it is headed as an amount such as `age`. A matrix's variables go by the heading alone.
  `--categorical`, `pls --groups` or `--exclude-columns`.
- A costly category: A covariate of text has over six levels, and they take a third of the degrees
  of freedom or are numbers with a unit (`34y`). Merge levels, or confirm it with `--categorical`.

`--numeric COLUMNS` says that the values are amounts. It settles the first two warnings, and drops a
unit. A mark close to the real values, such as -1 in a score from 0, is not noticed.
"""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing
from bootpca_cli.io.tables.declared import Declared, without_unit
from bootpca_cli.io.tables.headings import names_amount, names_category
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import warn
from bootpca_cli.stats.screening import columns

Role = Literal["covariate", "outcome", "behaviour", "variable"]
_AS_CATEGORIES = {
    "covariate": "add --categorical {}",
    "outcome": "compare the groups with `bootpca pls --groups`",
    "behaviour": "give one as --groups",
    "variable": "leave them out with --exclude-columns {}",
}
_SHOWN = 5
_FEW_LEVELS = 6


def screen_numbers(
    source: str, role: Role, names: Sequence[str], values: Array, declared: Declared
) -> None:
    """`values` (n, columns) are about to be used as measurements."""
    settled = declared.settled(Table.headed(names)) if declared.numeric else set()
    if role == "variable":
        marked = columns.missing_codes_by_column(values)
    else:
        marked = {i: own for i in range(len(names)) if (own := columns.missing_codes(values[:, i]))}
    if marked := {i: own for i, own in marked.items() if i not in settled}:
        _warn_of_missing_codes(source, role, names, values, marked)
    coded = [
        i
        for i, name in enumerate(names)
        if i not in settled and i not in marked and _holds_codes(role, name, values, i)
    ]
    if coded:
        shown = [f"{names[i]} ({columns.whole_levels(values[:, i])} values)" for i in coded]
        flagged = as_argument(names[i] for i in coded)
        warn(
            f"{source}: what look like codes are taken as amounts, on a straight line, in {role} "
            f"{listing(shown, _SHOWN)}. If they are codes, {_AS_CATEGORIES[role].format(flagged)}. "
            f"If not, add --numeric {flagged}."
        )


def as_argument(items: Iterable[str]) -> str:
    """For a flag in a message. A long list is cut short."""
    own = list(items)
    return shlex.quote(",".join(own[:_SHOWN] + ["..."] * (len(own) > _SHOWN)))


def _holds_codes(role: Role, name: str, values: Array, column: int) -> bool:
    if role == "variable":  # the answers to a questionnaire are laid out as codes are
        return names_category(name) and columns.whole_levels(values[:, column]) > 1
    if columns.whole_levels(own := values[:, column]) < 3 or names_amount(name):
        return False
    return names_category(name) or columns.numbered_like_codes(own, role == "covariate")


def _warn_of_missing_codes(
    source: str, role: Role, names: Sequence[str], values: Array, marked: Mapping[int, list[float]]
) -> None:
    def spelt(code: float) -> str:
        return str(values.dtype.type(code)).removesuffix(".0")

    shown = []
    for i, codes in list(marked.items())[:_SHOWN]:
        rest = values[~np.isin(values[:, i], codes), i]
        shown.append(
            f"{names[i]} ({' and '.join(map(spelt, codes))} in {len(values) - len(rest)} of "
            f"{len(values)}; the rest are {rest.min():g} to {rest.max():g})"
        )
    shown += [""] * (len(marked) - len(shown))
    items = [f"{names[i]}={spelt(code)}" for i, codes in marked.items() for code in codes]
    if len(items) > _SHOWN:
        items = list(dict.fromkeys(item.rpartition("=")[2] for item in items))
    remedy = f"--missing {shlex.quote(','.join(items))} "
    if role in ("covariate", "variable"):
        remedy = f"add {remedy}--drop-missing"
    else:
        conditions = (shlex.quote(f"{names[i]}!=n/a") for i in list(marked)[:_SHOWN])
        remedy = (
            f"give `svd` or `run` the table with {remedy}--where {' --where '.join(conditions)}"
        )
    warn(
        f"{source}: what look like marks for missing values are used as numbers in {role} "
        f"{listing(shown, _SHOWN)}. If they are marks, {remedy}. If not, add --numeric "
        f"{as_argument(names[i] for i in marked)}."
    )


def screen_categories(source: str, levels: Mapping[str, Sequence[str]]) -> None:
    """`levels` has each image's category, for covariates that were guessed to be categorical."""
    costly, numbered = {}, []
    for name, own in levels.items():
        if (count := len(set(own))) <= _FEW_LEVELS:
            continue
        numbered += [name] * bool(without_unit(own))
        if name in numbered or 3 * (count - 1) > len(own):
            costly[name] = f"{name} ({count - 1} of {len(own) - 1}, with values like '{own[0]}')"
    if costly:
        remedy = (
            f"add --numeric {as_argument(numbered)} for numbers" if numbered else "merge levels"
        )
        warn(
            f"{source}: as categories, these covariates take many degrees of freedom: "
            f"{listing(list(costly.values()), _SHOWN)}. If that is meant, add --categorical "
            f"{as_argument(costly)}. If not, {remedy}."
        )
