"""The columns of the cohort's table, as numbers or as groups, and how the scores go with them.

The table gives Pearson's r for a number or two groups. For more groups it gives the correlation
ratio eta, the square root of the share of the scores' variance that lies between the groups. Whole
numbers with at most six values count as groups, if there are four images for each. Missing values,
and columns that name the images, are left out.

A value is marked if it reaches 0.3 and its F test has p < 0.05, after Bonferroni's correction for
the whole table. That test assumes independent images, so take the marks as hints.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import series
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.requirements import colour_column
from bootpca_cli.stats.association.correlation import Association, with_groups, with_number

_MOST_CODES = 6  # whole numbers with so few values are taken for codes, as of sites
_FEWEST_IMAGES = 4
_COLUMNS_LISTED, _COMPONENTS_LISTED = 15, 10
_NOTABLE, _CHANCE = 0.3, 0.05


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    values: Array  # the number, or the index of the group; NaN where it is missing
    groups: list[str]  # empty for a column of numbers

    @classmethod
    def of(cls, name: str, cells: list[str]) -> Self:
        groups = sorted(set(cells) - {MISSING})
        try:
            numbers = {cell: float(cell) for cell in groups}
        except ValueError:
            pass
        else:
            groups.sort(key=numbers.__getitem__)
            coded = len(groups) <= min(_MOST_CODES, len(cells) / 4)
            whole = all(number.is_integer() for number in numbers.values())
            if not (whole and (coded or len(groups) == 2)):
                return cls(name, cells, np.array([numbers.get(each, np.nan) for each in cells]), [])
        codes = {group: code for code, group in enumerate(groups)}
        values = np.array([codes.get(cell, np.nan) for cell in cells], float)
        return cls(name, cells, values, groups)

    def association(self, scores: Array) -> Association | None:
        """None for a column that names the images one by one, or that hardly varies or is known."""
        known = np.isfinite(self.values)
        values = self.values[known]
        names_images = len(self.groups) > len(values) / 2
        if len(values) < _FEWEST_IMAGES or np.ptp(values) == 0 or names_images:
            return None
        if len(self.groups) > 2:
            return with_groups(scores[known], values.astype(int))
        return with_number(scores[known], values)

    @property
    def measure(self) -> str:
        if len(self.groups) > 2:
            return f"η, {len(self.groups)} groups"
        return f"r, {self.groups[1]} against {self.groups[0]}" if self.groups else "r"


def _table(summary: CommandOutput) -> dict[str, list[str]]:
    table = summary.table("cohort.tsv") if summary.has("cohort.tsv") else {}
    return {name: cells for name, cells in table.items() if name != "image"}


def chosen_column(summary: CommandOutput, wanted: str) -> Column:
    table = _table(summary)
    name = colour_column(wanted, list(table))
    return Column.of(name, table[name])


@lru_cache(1)
def _links(summary: CommandOutput) -> list[tuple[Column, Association]]:
    k, table = summary.record["k"], summary.table("scores.tsv")
    scores = np.column_stack([table.numbers(f"pc{j + 1}") for j in range(k)])
    columns = (Column.of(name, cells) for name, cells in _table(summary).items())
    return [(column, link) for column in columns if (link := column.association(scores))]


def _is_notable(link: Association, j: int, tests: int) -> bool:
    return bool(abs(link.values[j]) >= _NOTABLE and link.p[j] < _CHANCE / tests)


def goes_with(summary: CommandOutput) -> list[str]:
    """A sentence for each component. A matrix's own variables go with it by construction."""
    k, table = summary.record["k"], summary.is_table
    variables = set(summary.table("pc.tsv")["variable"]) if table else set()
    if not (found := [each for each in _links(summary) if each[0].name not in variables]):
        return [""] * k
    sentences = []
    for j in range(k):
        notable = [each for each in found if _is_notable(each[1], j, k * len(found))]
        notable.sort(key=lambda each: -each[1].adjusted_r_squared[j])
        named = [f"{own.name} ({own.measure[0]} = {link.values[j]:.2f})" for own, link in notable]
        sentences.append(f"Its scores go with {series(named[:3]) or 'no column of the table'}.")
    return sentences


def association_parts(summary: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    k = summary.record["k"]
    if not (found := _links(summary)):
        return
    rows = [
        (column.name, j + 1, "eta" if len(column.groups) > 2 else "r", value, link.images)
        for column, link in found
        for j, value in enumerate(link.values.tolist())
    ]
    names = ("column", "component", "measure", "value", "images")
    drawing.write_table(
        "associations.tsv",
        dict(zip(names, zip(*rows, strict=True), strict=True)),
    )

    shown = min(k, _COMPONENTS_LISTED)
    listed = sorted(found, key=lambda each: -each[1].adjusted_r_squared[:shown].max())[
        :_COLUMNS_LISTED
    ]
    marked = {
        (row, 2 + j)
        for row, (_, link) in enumerate(listed)
        for j in range(shown)
        if _is_notable(link, j, len(rows))
    }
    caption = (
        "How the scores go with each column of the cohort's table, the closest first. r is the "
        "correlation, and η is the same for several groups, from 0 to 1. Marked values reach "
        f"{_NOTABLE}, and would rarely arise by chance among independent images. A component that "
        "follows site or motion may be an artefact."
    )
    if len(listed) < len(found) or shown < k:
        caption += " The rest are in associations.tsv."
    yield Part(
        "Scores",
        caption,
        header=["column", "measure", *(f"PC{j + 1}" for j in range(shown))],
        rows=[
            [column.name, column.measure, *(f"{value:z.2f}" for value in link.values[:shown])]
            for column, link in listed
        ],
        marked=marked,
    )
