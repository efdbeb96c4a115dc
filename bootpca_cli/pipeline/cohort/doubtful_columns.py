"""Warns of used columns that are probably not what they are taken for, with one line a doubt.

Covariates, outcomes, behaviours and a matrix's variables are screened when they are used.

Each doubt is given here with its evidence and its remedy.

- Missing codes: A value such as -9999, 999, 99, -1, 9 or 0 lies far outside the rest. `--missing`.
- Codes taken as amounts: Repeated whole numbers have a heading such as `site` or `diagnosis`, come
  in blocks of rows, or are scattered (11, 23, 941). In a covariate, they may also just count 1, 2,
  3, unless it is headed as an amount such as `age`. A matrix's variables go by the heading alone.
  `--categorical`, `pls --groups` or `--exclude-columns`.
- A costly category: A covariate of text has over six levels, and they take a third of the degrees
  of freedom or are numbers with a unit (`34y`). Merge levels, or confirm it with `--categorical`.

`--numeric COLUMNS` says that the values are amounts. It settles the first two warnings, and drops a
unit. A missing code close to the real values, such as -1 in a score from 0, is not noticed.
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
    """Warn of missing codes and of categories in `values` (n, columns), which count as amounts."""
    declared_numeric = declared.settled(Table.headed(names)) if declared.numeric else set()
    missing_codes = {
        column: codes
        for column, codes in _missing_codes(role, values, len(names)).items()
        if column not in declared_numeric
    }
    if missing_codes:
        _warn_of_missing_codes(source, role, names, values, missing_codes)

    coded = [
        column
        for column, name in enumerate(names)
        if column not in declared_numeric
        and column not in missing_codes
        and _holds_categories(role, name, values, column)
    ]
    if coded:
        shown = [f"{names[i]} ({columns.whole_levels(values[:, i])} values)" for i in coded]
        argument = as_argument(names[i] for i in coded)
        remedy = _AS_CATEGORIES[role].format(argument)
        warn(
            f"{source}: what look like codes are taken as amounts, on a straight line, in {role} "
            f"{listing(shown, _SHOWN)}. If they are codes, {remedy}. "
            f"If not, add --numeric {argument}."
        )


def as_argument(items: Iterable[str]) -> str:
    """Join names as a flag's argument, for a message. A long list is cut short."""
    names = list(items)
    if len(names) > _SHOWN:
        names = [*names[:_SHOWN], "..."]
    return shlex.quote(",".join(names))


def _missing_codes(role: Role, values: Array, count: int) -> Mapping[int, list[float]]:
    """Return the likely missing codes of those of the `count` columns that have any."""
    if role == "variable":
        return columns.missing_codes_by_column(values)
    by_column = {column: columns.missing_codes(values[:, column]) for column in range(count)}
    return {column: codes for column, codes in by_column.items() if codes}


def _holds_categories(role: Role, name: str, values: Array, column: int) -> bool:
    """Say whether a column's numbers look like the codes of categories."""
    if role == "variable":  # the answers to a questionnaire are laid out as codes are
        return names_category(name) and columns.whole_levels(values[:, column]) > 1
    numbers = values[:, column]
    if columns.whole_levels(numbers) < 3 or names_amount(name):
        return False
    return names_category(name) or columns.numbered_like_codes(numbers, role == "covariate")


def _warn_of_missing_codes(
    source: str,
    role: Role,
    names: Sequence[str],
    values: Array,
    missing_codes: Mapping[int, list[float]],
) -> None:
    def as_text(code: float) -> str:
        return str(values.dtype.type(code)).removesuffix(".0")

    first_columns = list(missing_codes)[:_SHOWN]
    shown = []
    for column in first_columns:
        codes = missing_codes[column]
        rest = values[~np.isin(values[:, column], codes), column]
        shown.append(
            f"{names[column]} ({' and '.join(map(as_text, codes))} in {len(values) - len(rest)} of "
            f"{len(values)}; the rest are {rest.min():g} to {rest.max():g})"
        )
    shown += [""] * (len(missing_codes) - len(shown))  # `listing` only counts these

    declarations = [
        f"{names[column]}={as_text(code)}"
        for column, codes in missing_codes.items()
        for code in codes
    ]
    if len(declarations) > _SHOWN:  # the codes are then declared for every column at once
        declarations = list(dict.fromkeys(text.rpartition("=")[2] for text in declarations))
    flag = f"--missing {shlex.quote(','.join(declarations))}"
    if role in ("covariate", "variable"):
        remedy = f"add {flag} --drop-missing"
    else:
        conditions = [shlex.quote(f"{names[column]}!=n/a") for column in first_columns]
        remedy = f"give `svd` or `run` the table with {flag} --where {' --where '.join(conditions)}"
    warn(
        f"{source}: what look like marks for missing values are used as numbers in {role} "
        f"{listing(shown, _SHOWN)}. If they are marks, {remedy}. If not, add --numeric "
        f"{as_argument(names[column] for column in missing_codes)}."
    )


def screen_categories(source: str, levels: Mapping[str, Sequence[str]]) -> None:
    """Warn of covariates that were guessed to be categorical, and that have many levels.

    `levels` has each image's category, by the covariate's name.
    """
    costly = {}
    with_units = []
    for name, cells in levels.items():
        count = len(set(cells))
        if count <= _FEW_LEVELS:
            continue
        if without_unit(cells):
            with_units.append(name)
        dof = count - 1
        if name in with_units or 3 * dof > len(cells):
            costly[name] = f"{name} ({dof} of {len(cells) - 1}, with values like '{cells[0]}')"
    if not costly:
        return
    if with_units:
        remedy = f"add --numeric {as_argument(with_units)} for numbers"
    else:
        remedy = "merge levels"
    warn(
        f"{source}: as categories, these covariates take many degrees of freedom: "
        f"{listing(list(costly.values()), _SHOWN)}. If that is meant, add --categorical "
        f"{as_argument(costly)}. If not, {remedy}."
    )
