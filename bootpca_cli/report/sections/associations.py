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
from typing import NamedTuple, Self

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
_COLUMNS_LISTED = 15
_COMPONENTS_LISTED = 10
_NOTABLE = 0.3  # the least r or eta that is marked
_ALPHA = 0.05


@dataclass(frozen=True)
class Column:
    """A column of the cohort's table, read as numbers or as groups."""

    name: str
    cells: list[str]
    values: Array  # the number, or the index of the group; NaN where it is missing
    groups: list[str]  # empty for a column of numbers

    @classmethod
    def of(cls, name: str, cells: list[str]) -> Self:
        """Read text and a few distinct whole numbers as groups, and other numbers as numbers."""
        groups = sorted(set(cells) - {MISSING})
        try:
            numbers = {cell: float(cell) for cell in groups}
        except ValueError:
            pass
        else:
            groups.sort(key=numbers.__getitem__)
            are_few = len(groups) == 2 or len(groups) <= min(_MOST_CODES, len(cells) / 4)
            are_whole = all(number.is_integer() for number in numbers.values())
            if not (are_few and are_whole):
                return cls(name, cells, np.array([numbers.get(cell, np.nan) for cell in cells]), [])
        codes = {group: code for code, group in enumerate(groups)}
        values = np.array([codes.get(cell, np.nan) for cell in cells], float)
        return cls(name, cells, values, groups)

    def association(self, scores: Array) -> Association | None:
        """Measure how the scores (n, k) go with the column.

        There is no measure for a column that is constant, is known for few images, or names them.
        """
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
        """The measure of association as the page names it, beginning with its letter."""
        if len(self.groups) > 2:
            return f"η, {len(self.groups)} groups"
        return f"r, {self.groups[1]} against {self.groups[0]}" if self.groups else "r"


class _Link(NamedTuple):
    """A column, and how each component's scores go with it."""

    column: Column
    association: Association

    def is_notable(self, j: int, test_count: int) -> bool:
        """Tell whether component j's association is large, and passes Bonferroni's correction."""
        is_large = abs(self.association.values[j]) >= _NOTABLE
        return bool(is_large and self.association.p[j] < _ALPHA / test_count)


def _cohort_table(summary: CommandOutput) -> dict[str, list[str]]:
    table = summary.table("cohort.tsv") if summary.has("cohort.tsv") else {}
    return {name: cells for name, cells in table.items() if name != "image"}


def chosen_column(summary: CommandOutput, wanted: str) -> Column:
    """Read the column that --colour-by names."""
    table = _cohort_table(summary)
    name = colour_column(wanted, list(table))
    return Column.of(name, table[name])


@lru_cache(1)
def _links(summary: CommandOutput) -> list[_Link]:
    """Measure how the scores go with every column that allows it."""
    table = summary.table("scores.tsv")
    scores = np.column_stack([table.numbers(f"pc{j + 1}") for j in range(summary.record["k"])])
    links = []
    for name, cells in _cohort_table(summary).items():
        column = Column.of(name, cells)
        if association := column.association(scores):
            links.append(_Link(column, association))
    return links


def goes_with(summary: CommandOutput) -> list[str]:
    """Write a sentence for each component on the columns that its scores go with most.

    A matrix's own variables are left out, since they go with it by construction.
    """
    k = summary.record["k"]
    variables = set(summary.table("pc.tsv")["variable"]) if summary.is_table else set()
    links = [link for link in _links(summary) if link.column.name not in variables]
    if not links:
        return [""] * k
    sentences = []
    for j in range(k):
        notable = [link for link in links if link.is_notable(j, k * len(links))]
        notable.sort(key=lambda link: -link.association.adjusted_r_squared[j])
        named = [
            f"{column.name} ({column.measure[0]} = {association.values[j]:.2f})"
            for column, association in notable[:3]
        ]
        sentences.append(f"Its scores go with {series(named) or 'no column of the table'}.")
    return sentences


def _write_associations(drawing: Drawing, links: list[_Link]) -> None:
    rows = []
    for column, association in links:
        measure = "eta" if len(column.groups) > 2 else "r"
        for component, value in enumerate(association.values.tolist(), start=1):
            rows.append((column.name, component, measure, value, association.images))
    names = ("column", "component", "measure", "value", "images")
    columns = zip(*rows, strict=True)
    drawing.write_table("associations.tsv", dict(zip(names, columns, strict=True)))


def association_parts(summary: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    """Write associations.tsv, and show the columns that go most closely with the scores."""
    links = _links(summary)
    if not links:
        return
    _write_associations(drawing, links)

    k = summary.record["k"]
    shown = min(k, _COMPONENTS_LISTED)
    by_strength = sorted(links, key=lambda link: -link.association.adjusted_r_squared[:shown].max())
    listed = by_strength[:_COLUMNS_LISTED]
    rows = []
    for column, association in listed:
        cells = [f"{value:z.2f}" for value in association.values[:shown]]
        rows.append([column.name, column.measure, *cells])
    marked = {
        (row, 2 + j)
        for row, link in enumerate(listed)
        for j in range(shown)
        if link.is_notable(j, k * len(links))
    }
    caption = (
        "How the scores go with each column of the cohort's table, the closest first. r is the "
        "correlation, and η is the same for several groups, from 0 to 1. Marked values reach "
        f"{_NOTABLE}, and would rarely arise by chance among independent images. A component that "
        "follows site or motion may be an artefact."
    )
    if len(listed) < len(links) or shown < k:
        caption += " The rest are in associations.tsv."
    header = ["column", "measure", *(f"PC{j + 1}" for j in range(shown))]
    yield Part("Scores", caption, header=header, rows=rows, marked=marked)
