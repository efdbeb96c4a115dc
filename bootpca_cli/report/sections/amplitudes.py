"""How each person's amplitudes go with the cohort's columns, and with their mean motion.

A person's amplitude on a map is the mean over their runs. A column of groups counts only if it is
the same in all of a person's volumes, and a column of numbers only if it is so in each run.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.errors import series
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.style import BLUE, GREY, WIDTH, short_labels, styled
from bootpca_cli.report.sections.associations import (
    Column,
    Link,
    changes_within,
    cohort_columns,
    link_table,
)
from bootpca_cli.stats.association.family_wise import family_wise_p
from bootpca_cli.stats.runs.amplitudes import unit_means

_HEADING = "People"
_MOTION = "mean motion"
_ALPHA = 0.05
_MOST_PANELS = 6
_PANELS_IN_A_ROW = 3


@dataclass(frozen=True)
class _Amplitudes:
    """The people's amplitudes, and how they go with each column."""

    maps: list[str]  # the columns of amplitudes.tsv
    values: Array  # (people, maps)
    links: list[Link]
    p_values: Array  # (links, maps): family-wise over them all

    @property
    def titles(self) -> list[str]:
        """The maps as the page names them."""
        return [name.upper() if name.startswith("pc") else _basis_title(name) for name in self.maps]


def _basis_title(name: str) -> str:
    _, span, basis = name.split("_")
    return f"Span {span}, map {basis.removeprefix('basis')}"


@lru_cache(1)
def _amplitudes(summary: CommandOutput) -> _Amplitudes | None:
    """Test the amplitudes against every column that allows it. With none, give None."""
    if not summary.has("amplitudes.tsv"):
        return None
    table = summary.table("amplitudes.tsv")
    maps = list(table)[1:]
    units = summary.table("runs.tsv").numbers("unit").astype(int)
    values = unit_means(np.column_stack([table.numbers(name) for name in maps]), units)
    has_values: Array = np.all(np.isfinite(values), axis=1)
    columns = [column.take(has_values) for column in _people_columns(summary, units)]
    values = values[has_values]
    links = [Link(column, link) for column in columns if (link := column.association(values))]
    if not links:
        return None
    p_values = family_wise_p(values, [link.column.measured for link in links])
    return _Amplitudes(maps, values, links, p_values)


def _people_columns(summary: CommandOutput, units: Array) -> Iterator[Column]:
    """Yield the columns that describe people, with a cell for each of the runs' units."""

    def averaged(name: str, of_runs: Array) -> Column:
        means = unit_means(of_runs[:, None], units)[:, 0]
        return Column(name, list(map(str, means)), means, [])

    runs = summary.table("volumes.tsv").numbers("run").astype(int)
    _, first_volumes = np.unique(runs, return_index=True)
    _, first_runs = np.unique(units, return_index=True)
    for name, cells in cohort_columns(summary).items():
        if heading(name).names_rows or changes_within(cells, runs):
            continue
        of_runs = [cells[volume] for volume in first_volumes]
        if not changes_within(of_runs, units):
            yield Column.of(name, [of_runs[run] for run in first_runs])
        elif not (column := Column.of(name, of_runs)).groups and heading(name) is Heading.OTHER:
            yield averaged(name, column.values)
    yield averaged(_MOTION, summary.table("runs.tsv").numbers("mean_displacement"))


def amplitude_sentences(summary: CommandOutput, prefixes: list[str]) -> list[str]:
    """Say what the amplitudes go with, for each component or span whose columns start so."""
    found = _amplitudes(summary)
    if not found:
        return [""] * len(prefixes)
    sentences = []
    for prefix in prefixes:
        maps = [j for j, name in enumerate(found.maps) if f"{name}_".startswith(f"{prefix}_")]
        passing = sorted(
            (found.p_values[row, j], row, j)
            for row in range(len(found.links))
            for j in maps
            if found.p_values[row, j] <= _ALPHA
        )
        named = []
        for _, row, j in passing[:3]:
            column, association = found.links[row]
            which = f"map {maps.index(j) + 1}, " if len(maps) > 1 else ""
            named.append(
                f"{column.name} ({which}{column.measure[0]} = {association.values[j]:.2f})"
            )
        if named:
            sentences.append(f"Across people, its amplitude goes with {series(named)}.")
        else:
            sentences.append("Across people, its amplitude shows no clear link to any column.")
    return sentences


def amplitude_parts(summary: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    """Write amplitude_associations.tsv, and show it with the closest link of each map."""
    found = _amplitudes(summary)
    if not found:
        return
    rows = [
        (column.name, name, column.letter, association.values[j], association.images, p_values[j])
        for (column, association), p_values in zip(found.links, found.p_values, strict=True)
        for j, name in enumerate(found.maps)
    ]
    names = ("column", "map", "measure", "value", "people", "p_fwe")
    drawing.write_table(
        "amplitude_associations.tsv", dict(zip(names, zip(*rows, strict=True), strict=True))
    )
    caption = (
        "An amplitude is the SD of a run's scores on a map, and says how strongly that run shows "
        f"it. Each point is one of {len(found.values):,} people or families, against the column "
        "that the map follows most closely. The p value is from permuting them, and allows for "
        f"all {found.p_values.size:,} tests."
    )
    yield Part(_HEADING, caption, "amplitudes", _figure(found))
    caption = (
        "How the people's amplitudes go with each column, the closest first. r is the correlation, "
        "and η is the same for several groups. Marked values have a family-wise p of at most "
        f"{_ALPHA}. No column is adjusted for another, so a link with motion may explain one with "
        "age or diagnosis. All are in amplitude_associations.tsv."
    )
    yield link_table(_HEADING, caption, found.links, found.titles, found.p_values <= _ALPHA)


@styled
def _figure(found: _Amplitudes) -> Figure:
    """Plot the maps with the clearest links, each against its closest column."""
    strengths = np.array([link.association.p for link in found.links])
    shown = sorted(np.argsort(strengths.min(axis=0), kind="stable")[:_MOST_PANELS])
    row_count = -(-len(shown) // _PANELS_IN_A_ROW)
    figure = Figure(figsize=(WIDTH, 2.1 * row_count), layout="constrained")
    grid = figure.subplots(row_count, _PANELS_IN_A_ROW, squeeze=False).ravel()
    for axes in grid[len(shown) :]:
        axes.set_axis_off()
    for axes, j in zip(grid, shown, strict=False):
        row = int(strengths[:, j].argmin())
        column, association = found.links[row]
        x = column.values
        if column.groups:
            x = x + np.linspace(-0.15, 0.15, len(x))  # so that the points do not hide each other
            axes.set_xticks(range(len(column.groups)), short_labels(column.groups, 12))
            axes.set_xlim(-0.6, len(column.groups) - 0.4)
        p = found.p_values[row, j]
        axes.scatter(x, found.values[:, j], s=12, lw=0, color=BLUE if p <= _ALPHA else GREY)
        measure = f"{column.measure[0]} = {association.values[j]:z.2f}"
        axes.set_title(f"{found.titles[j]}\n{measure}, p = {p:.2g}")
        axes.set(xlabel=short_labels([column.name])[0], ylabel="Amplitude")
    return figure
