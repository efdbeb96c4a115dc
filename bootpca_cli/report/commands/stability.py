"""The variability plot, beside the scree plot and Bartlett's tests."""

from collections.abc import Iterator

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
    figure, (hills, scree, tests) = panels(3, 2.5)
    x, groups = table.numbers("component"), table.numbers("group")
    tied = table.numbers("group_size") > 1
    hills.plot(x, table.numbers("variability"), "o-", color=BLUE, ms=3, lw=1, label="Bootstrap")
    analytic = np.minimum(table.numbers("analytic") / (2 * n), 1)
    hills.plot(x, analytic, "x", color=ORANGE, ms=3.5, label="Analytic / 2n, cut at 1")
    bounds, at = table.numbers("lower_bound")[tied], x[tied]
    hills.hlines(bounds, at - 0.5, at + 0.5, color="black", lw=0.8, label="Lower bound if tied")
    hills.set(ylabel="Variability", ylim=(0, 1.03))
    scree.plot(x, table.numbers("eigenvalue"), "o-", color="black", ms=3, lw=1)
    scree.set(ylabel="Eigenvalue", yscale="log")
    scree.yaxis.set_major_formatter("{x:g}")
    scree.yaxis.set_minor_formatter("")
    if np.ptp(np.log10(table.numbers("eigenvalue"))) < 3:
        scree.yaxis.get_major_locator().set_params(subs=(1, 2, 5))
    tests.plot(x + 0.5, table.numbers("bartlett_p"), "o", color="black", ms=3)
    tests.axhline(TIE_LEVEL, color=GREY, lw=0.8)
    tests.set(ylabel="Bartlett's p, neighbouring pair", ylim=(-0.03, 1.03))
    for axes in (hills, scree, tests):
        for index, group in enumerate(np.unique(groups[tied])):
            own, label = x[groups == group], "" if index else "Tied group"
            axes.axvspan(own[0] - 0.35, own[-1] + 0.35, color=GREY, alpha=0.2, lw=0, label=label)
        for index, cut in enumerate(x[table.flags("safe_cut")]):
            axes.axvline(cut + 0.5, color=GREEN, lw=0.8, ls=":", label="" if index else "Safe cut")
        axes.set_xlabel("Component")
        whole_ticks(axes)
    legend_below(figure, hills)
    return figure


def stability_parts(results: CommandOutput, _: Drawing) -> Iterator[Part]:
    cuts = listing(results.record["safe_cuts"], 20) or "none"
    caption = f"Keep or drop a tied group as a whole. Safe numbers of components to keep: {cuts}."
    figure = variability_plot(results.table("stability.tsv"), results.record["n"])
    yield Part("How many components to keep", caption, "variability", figure)


REPORTER = Reporter(stability_parts)
