"""The columns of the cohort's table, as numbers or as groups, and how the scores go with them.

The table gives Pearson's r for a number or two groups. For more groups it gives the correlation
ratio eta, the square root of the share of the scores' variance that lies between the groups. Whole
numbers with at most six values count as groups, if there are four images for each. Missing values,
and columns that name the images, are left out.

A value is marked if it reaches 0.3 and its F test has p < 0.05, after Bonferroni's correction for
the whole table. That test assumes independent images, so take the marks as hints. Of fMRI runs,
only the columns that change within a run are shown, as the rest belong to the people's amplitudes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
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
            numbers = {cell: float(cell.strip("<>≤≥=+ ")) for cell in groups}  # an age may be 89+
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

    def take(self, chosen: Array) -> Self:
        """Keep the rows that are chosen (n,), and the groups that those have."""
        if chosen.all():
            return self
        cells = list(compress(self.cells, chosen))
        return (
            self.of(self.name, cells)
            if self.groups
            else replace(self, cells=cells, values=self.values[chosen])
        )

    def association(self, scores: Array) -> Association | None:
        """Measure how the scores (n, k) go with the column.

        There is no measure for a column that is constant, is known for few images, or names them.
        """
        values = self.values[np.isfinite(self.values)]
        names_images = len(self.groups) > len(values) / 2
        if len(values) < _FEWEST_IMAGES or np.ptp(values) == 0 or names_images:
            return None
        return self.measured(scores)

    def measured(self, scores: Array) -> Association:
        """Measure it, for a column that is known to allow that."""
        known = np.isfinite(self.values)
        values = self.values[known]
        if len(self.groups) > 2:
            return with_groups(scores[known], values.astype(int))
        return with_number(scores[known], values)

    @property
    def letter(self) -> str:
        """The measure of association as a table names it."""
        return "eta" if len(self.groups) > 2 else "r"

    @property
    def measure(self) -> str:
        """The measure of association as the page names it, beginning with its letter."""
        if len(self.groups) > 2:
            return f"η, {len(self.groups)} groups"
        return f"r, {self.groups[1]} against {self.groups[0]}" if self.groups else "r"


class Link(NamedTuple):
    """A column, and how each component's scores go with it."""

    column: Column
    association: Association

    def is_notable(self, j: int, test_count: int) -> bool:
        """Tell whether component j's association is large, and passes Bonferroni's correction."""
        is_large = abs(self.association.values[j]) >= _NOTABLE
        return bool(is_large and self.association.p[j] < _ALPHA / test_count)


def changes_within(cells: Sequence[str], groups: Array) -> bool:
    """Say whether a column has several values in any one of the groups."""
    return len(set(zip(cells, groups.tolist(), strict=True))) > len(np.unique(groups))


def cohort_columns(summary: CommandOutput) -> dict[str, list[str]]:
    """Read the cohort's table, but for the images' names."""
    table = summary.table("cohort.tsv") if summary.has("cohort.tsv") else {}
    return {name: cells for name, cells in table.items() if name != "image"}


def chosen_column(summary: CommandOutput, wanted: str) -> Column:
    """Read the column that --colour-by names."""
    table = cohort_columns(summary)
    name = colour_column(wanted, list(table))
    return Column.of(name, table[name])


@lru_cache(1)
def _links(summary: CommandOutput) -> list[Link]:
    """Measure how the scores go with every column that allows it."""
    table = summary.table("scores.tsv")
    scores = np.column_stack([table.numbers(f"pc{j + 1}") for j in range(summary.record["k"])])
    links = []
    for name, cells in cohort_columns(summary).items():
        column = Column.of(name, cells)
        if association := column.association(scores):
            links.append(Link(column, association))
    return links


def _links_shown(summary: CommandOutput) -> list[Link]:
    """Pass over the columns that are one for a whole run, whose volumes are no evidence of them."""
    if not summary.has("volumes.tsv"):
        return _links(summary)
    runs = summary.table("volumes.tsv").numbers("run")
    return [link for link in _links(summary) if changes_within(link.column.cells, runs)]


def goes_with(summary: CommandOutput) -> list[str]:
    """Write a sentence for each component on the columns that its scores go with most.

    A matrix's own variables are left out, since they go with it by construction.
    """
    k = summary.record["k"]
    variables = summary.table("pc.tsv")["variable"] if summary.record["space"] == "table" else []
    links = [link for link in _links_shown(summary) if link.column.name not in variables]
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
        if summary.has("volumes.tsv"):
            sentences.append(f"Within runs, its scores go with {series(named)}." if named else "")
        else:
            sentences.append(f"Its scores go with {series(named) or 'no column of the table'}.")
    return sentences


def _write_associations(drawing: Drawing, links: list[Link]) -> None:
    rows = []
    for column, association in links:
        for component, value in enumerate(association.values.tolist(), start=1):
            rows.append((column.name, component, column.letter, value, association.images))
    names = ("column", "component", "measure", "value", "images")
    columns = zip(*rows, strict=True)
    drawing.write_table("associations.tsv", dict(zip(names, columns, strict=True)))


def association_parts(summary: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    """Write associations.tsv, and show the columns that go most closely with the scores."""
    if links := _links(summary):
        _write_associations(drawing, links)
    if not (links := _links_shown(summary)):
        return
    k = summary.record["k"]
    notable = np.array([[link.is_notable(j, k * len(links)) for j in range(k)] for link in links])
    caption = (
        "How the scores go with each column of the cohort's table, the closest first. r is the "
        "correlation, and η is the same for several groups, from 0 to 1. Marked values reach "
        f"{_NOTABLE}, and would rarely arise by chance among independent images. A component that "
        "follows site or motion may be an artefact."
    )
    if len(links) > _COLUMNS_LISTED or k > _COMPONENTS_LISTED:
        caption += " The rest are in associations.tsv."
    yield link_table("Scores", caption, links, [f"PC{j + 1}" for j in range(k)], notable)


def link_table(
    heading: str, caption: str, links: Sequence[Link], maps: Sequence[str], is_marked: Array
) -> Part:
    """List the closest columns against the first maps. `is_marked` is (links, maps)."""
    shown = np.arange(len(maps))
    if len(maps) > _COMPONENTS_LISTED:  # those with a mark are not the ones to go
        shown = np.sort(np.argsort(~is_marked.any(axis=0), kind="stable")[:_COMPONENTS_LISTED])
    strengths = np.array([link.association.adjusted_r_squared[shown].max() for link in links])
    listed = np.argsort(-strengths, kind="stable")[:_COLUMNS_LISTED]
    rows = []
    for column, association in (links[row] for row in listed):
        cells = [f"{value:z.2f}" for value in association.values[shown]]
        rows.append([column.name, column.measure, *cells])
    marked = {(row, 2 + j) for row, j in np.argwhere(is_marked[np.ix_(listed, shown)]).tolist()}
    header = ["column", "measure", *(maps[j] for j in shown.tolist())]
    return Part(heading, caption, header=header, rows=rows, marked=marked)
