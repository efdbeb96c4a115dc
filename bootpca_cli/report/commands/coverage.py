"""The simulated coverage of each kind of interval."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.report.commands.reporter import Reporter
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.style import (
    BLUE,
    GREEN,
    ORANGE,
    PINK,
    legend_below,
    panels,
    styled,
    whole_ticks,
)

_TITLES = {
    "coverage_strong": "Strongest tenth of loadings",
    "coverage_all": "All loadings",
    "eigenvalue_coverage": "Eigenvalue",
}
_COLOURS = {"moment": ORANGE, "percentile": BLUE, "bca": GREEN, "corrected": PINK}


@styled
def coverage_plot(table: Columns, level: float) -> Figure:
    """Plot how often each kind of interval held the truth, against the nominal level."""
    figure, all_axes = panels(3, 2.5)
    lowest = min(np.nanmin(table.numbers(name)) for name in _TITLES)
    bottom = 100 * min(lowest, level) - 5
    for axes, (name, title) in zip(all_axes, _TITLES.items(), strict=True):
        axes.axhline(100 * level, color="black", lw=0.8, label="Nominal")
        for index, (kind, colour) in enumerate(_COLOURS.items()):
            rows = np.array(table["interval"]) == kind
            x = table.numbers("component")[rows] + 0.13 * (index - 1.5)
            percent = 100 * table.numbers(name)[rows]
            margin = 196 * table.numbers(f"{name}_se")[rows]  # 1.96 SEs, in percent
            axes.errorbar(x, percent, margin, fmt="o", ms=3.5, lw=1, color=colour, label=kind)
        axes.set(title=title, xlabel="Component", xlim=(0.5, x[-1] + 0.4), ylim=(bottom, 101))
        whole_ticks(axes)
    all_axes[0].set_ylabel("Coverage (%)")
    legend_below(figure, all_axes[0])
    return figure


def coverage_parts(results: CommandOutput, _: Drawing) -> Iterator[Part]:
    """Show the simulated coverage."""
    caption = (
        f"How often each kind of interval held the truth in {results.settings['cohorts']} "
        "simulated cohorts like this one, with Monte Carlo intervals."
    )
    figure = coverage_plot(results.table("coverage.tsv"), results.settings["level"])
    yield Part("Coverage", caption, "simulated_coverage", figure)


REPORTER = Reporter(coverage_parts)
