"""The variability plot, beside the scree plot and Bartlett's tests."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.errors import listing
from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.report.commands.reporter import Reporter
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    legend_below,
    panels,
    styled,
    whole_ticks,
)
from bootpca_cli.stats.stability.ties import TIE_LEVEL


@styled
def variability_plot(table: Columns, n: int) -> Figure:
    """Plot the variability, the eigenvalues and Bartlett's tests, with the ties and safe cuts."""
    figure, (variability, scree, tests) = panels(3, 2.5)
    _draw_variability(variability, table, n)
    _draw_scree(scree, table)
    _draw_tests(tests, table)
    for axes in (variability, scree, tests):
        _mark_ties_and_cuts(axes, table)
        axes.set_xlabel("Component")
        whole_ticks(axes)
    legend_below(figure, variability)
    return figure


def _draw_variability(axes: Any, table: Columns, n: int) -> None:
    x = table.numbers("component")
    axes.plot(x, table.numbers("variability"), "o-", color=BLUE, ms=3, lw=1, label="Bootstrap")
    analytic = np.minimum(table.numbers("analytic") / (2 * n), 1)
    axes.plot(x, analytic, "x", color=ORANGE, ms=3.5, label="Analytic / 2n, cut at 1")
    tied = table.numbers("group_size") > 1
    bounds = table.numbers("lower_bound")[tied]
    label = "Lower bound if tied"
    axes.hlines(bounds, x[tied] - 0.5, x[tied] + 0.5, color="black", lw=0.8, label=label)
    axes.set(ylabel="Variability", ylim=(0, 1.03))


def _draw_scree(axes: Any, table: Columns) -> None:
    eigenvalues = table.numbers("eigenvalue")
    axes.plot(table.numbers("component"), eigenvalues, "o-", color="black", ms=3, lw=1)
    axes.set(ylabel="Eigenvalue", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    if np.ptp(np.log10(eigenvalues)) < 3:  # powers of ten alone would be too few ticks
        axes.yaxis.get_major_locator().set_params(subs=(1, 2, 5))


def _draw_tests(axes: Any, table: Columns) -> None:
    between_pairs = table.numbers("component") + 0.5
    axes.plot(between_pairs, table.numbers("bartlett_p"), "o", color="black", ms=3)
    axes.axhline(TIE_LEVEL, color=GREY, lw=0.8)
    axes.set(ylabel="Bartlett's p, neighbouring pair", ylim=(-0.03, 1.03))


def _mark_ties_and_cuts(axes: Any, table: Columns) -> None:
    """Shade each tied group and rule each safe cut. The first of each is named in the legend."""
    x = table.numbers("component")
    groups = table.numbers("group")
    tied = table.numbers("group_size") > 1
    for index, group in enumerate(np.unique(groups[tied])):
        members = x[groups == group]
        label = "" if index else "Tied group"
        axes.axvspan(
            members[0] - 0.35, members[-1] + 0.35, color=GREY, alpha=0.2, lw=0, label=label
        )
    for index, cut in enumerate(x[table.flags("safe_cut")]):
        axes.axvline(cut + 0.5, color=GREEN, lw=0.8, ls=":", label="" if index else "Safe cut")


def stability_parts(results: CommandOutput, _: Drawing) -> Iterator[Part]:
    """Show the variability plot, and say how many components are safe to keep."""
    cuts = listing(results.record["safe_cuts"], 20) or "none"
    caption = f"Keep or drop a tied group as a whole. Safe numbers of components to keep: {cuts}."
    figure = variability_plot(results.table("stability.tsv"), results.record["n"])
    yield Part("How many components to keep", caption, "variability", figure)


REPORTER = Reporter(stability_parts)
