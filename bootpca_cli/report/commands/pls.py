"""What `pls` adds to the report."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing, series
from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.report.commands.reporter import Reporter
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part, table_part
from bootpca_cli.report.plots.sheets import Sheet, bootstrap_sheet
from bootpca_cli.report.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    legend_below,
    panels,
    styled,
)
from bootpca_cli.report.sections.maps import map_parts
from bootpca_cli.report.words.pls import latent_rows, latent_verdicts, question
from bootpca_cli.report.words.verdicts import Verdict

_MOST_ROWS = 40
# A title repeats the verdict, since a figure may be shown on its own.
_TITLE_ENDINGS = {"stable": "", "caveats": ", with a caveat"}
_COLOURS = (BLUE, ORANGE, GREEN, PINK, "black", GREY)
_LISTED_COLUMNS = (
    "component",
    "contrast",
    "singular_value",
    "explained_ratio",
    "p",
    "correlation",
    "cv_correlation",
    "split_half_salience",
    "split_half_weights",
    "clearance",
    "verdict",
)


def _verdicts(results: CommandOutput) -> list[Verdict]:
    """Give the verdicts. Those that stand out from noise also say what they go with."""
    verdicts = []
    for index, verdict in enumerate(latent_verdicts(results)):
        if verdict.kind in ("stable", "rotates"):
            verdict = replace(verdict, goes_with=_largest_weights_sentence(results, index))
        verdicts.append(verdict)
    return verdicts


def _largest_weights_sentence(results: CommandOutput, index: int) -> str:
    table = results.table("weights.tsv")
    rows = np.flatnonzero(table.numbers("component") == index + 1)
    if len(rows) == 1:
        return ""
    weights = table.numbers("weight")
    largest = rows[np.argsort(-np.abs(weights[rows]), kind="stable")[:3]]
    names = _row_names(table, ("group", "condition", "behaviour"), separator=" ")
    named = [f"{names[row]} ({weights[row]:+.2f})" for row in largest]
    return f"Its largest weights are on {series(named)}."


def _sheets(results: CommandOutput, verdicts: list[Verdict]) -> Iterator[Sheet]:
    for j, row in enumerate(latent_rows(results)):
        title = f"{row.title(results)}: {row.explained_ratio:.0%} of the squared covariance"
        title += _TITLE_ENDINGS.get(verdicts[j].colour, ", not reliable")
        sheet = bootstrap_sheet(
            results,
            "salience",
            j,
            name=f"salience{j + 1}",
            title=title,
            quantity="Salience",
            ratio="BSR",
            verdict=verdicts[j],
        )
        yield replace(sheet, short_name=row.short_title)


def _parts(results: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    heading = f"PLS of {question(results)}"
    latent = results.table("latent.tsv")
    verdicts = _verdicts(results)
    caption = (
        "In partial least squares (PLS), each latent variable (LV) pairs a map with weights on the "
        "behaviours or the design. The "
        "correlation of their scores is high in the sample even for noise. The one marked cv is "
        "cross-validated. Split-half agreement is 0 by chance, and at most 1. The clearance is the "
        "distance from noise and from the other LVs, in SEs."
    )
    if codings := results.procedure.codings:
        caption += f" Behaviour {listing(codings)}."
    yield table_part(heading, caption, latent, _LISTED_COLUMNS)
    yield from map_parts(
        results,
        drawing,
        _sheets(results, verdicts),
        heading=heading,
        caption="A salience is a place's weight in the brain score. The bootstrap ratio (BSR) is "
        "the salience over its SE. It is uncorrected: it takes the weights as known, and does not "
        "allow for the size of the map.",
        curves_name="saliences",
        background="salience_background",
        extent="salience_mean",
    )
    caption = (
        "Left: the weights. Middle: how the brain scores go with each row, which the sample "
        f"overstates. Bars are {100 * results.settings['level']:g}% bootstrap intervals. "
        "Right: each image's scores while it was held out."
    )
    for j in range(results.record["k"]):
        yield Part(heading, "" if j else caption, f"latent{j + 1}", latent_figure(results, j))


def _row_names(table: Columns, naming_columns: tuple[str, ...], separator: str = ", ") -> list[str]:
    """Name each row by its cells in those of the columns that the table has."""
    columns = [table[name] for name in naming_columns if name in table]
    return [separator.join(row) for row in zip(*columns, strict=True)]


def _draw_intervals(axes: Any, table: Columns, column: str, rows: Array, **style: Any) -> None:
    """Draw these rows of a column from the top down, as dots with their intervals."""
    y = np.arange(len(rows))
    lower = table.numbers(f"{column}_lower")[rows]
    upper = table.numbers(f"{column}_upper")[rows]
    axes.axvline(0, color=GREY, lw=0.8)
    axes.hlines(y, lower, upper, color=BLUE, lw=1.2)
    axes.plot(table.numbers(column)[rows], y, "o", color=BLUE, ms=4, **style)
    axes.set(ylim=(len(rows) - 0.5, -0.5), yticks=[])


@styled
def latent_figure(results: CommandOutput, index: int) -> Figure:
    """Plot a latent variable's weights, how its brain scores go with them, and held-out scores."""
    table = results.table("weights.tsv")
    rows = np.flatnonzero(table.numbers("component") == index + 1)
    title = latent_rows(results)[index].title(results)
    if len(rows) > _MOST_ROWS:
        title += f": the {_MOST_ROWS} largest weights"
    rows = np.sort(rows[np.argsort(-np.abs(table.numbers("weight")[rows]))[:_MOST_ROWS]])
    figure, (weights, profile, scatter) = panels(3, max(2.4, 0.9 + 0.15 * len(rows)))
    figure.suptitle(title, fontsize=9)
    names = _row_names(table, ("group", "condition", "behaviour"))
    _draw_intervals(weights, table, "weight", rows)
    weights.set_yticks(range(len(rows)), [_shortened(names[row]) for row in rows])
    weights.set_xlabel("Weight")
    is_behavioural = "correlation" in table
    if is_behavioural:
        _draw_intervals(profile, table, "correlation", rows, label="In the sample")
        held_out = table.numbers("cv_correlation")[rows]
        profile.plot(
            held_out, np.arange(len(rows)) + 0.2, "D", color=ORANGE, ms=4, label="Held out"
        )
        profile.set_xlabel("Correlation with the brain score")
        legend_below(figure, profile)
    else:
        _draw_intervals(profile, table, "brain_score", rows)
        profile.set_xlabel("Mean brain score, centred")
    _draw_held_out_scores(scatter, results.table("latent_scores.tsv"), index, is_behavioural)
    return figure


def _shortened(name: str, longest: int = 28) -> str:
    """Cut the middle out of a long name."""
    return name if len(name) <= longest else f"{name[: longest // 2]}…{name[1 - longest // 2 :]}"


def _draw_held_out_scores(axes: Any, scores: Columns, index: int, is_behavioural: bool) -> None:
    """Draw each image's two scores, coloured by its group and condition if those are few."""
    brain = scores.numbers(f"lv{index + 1}_brain_cv")
    design = scores.numbers(f"lv{index + 1}_design_cv")
    cells = np.array(_row_names(scores, ("group", "condition")) or [""] * len(brain))
    names = sorted(set(cells))
    if 1 < len(names) <= len(_COLOURS):
        for name, colour in zip(names, _COLOURS, strict=False):
            rows = cells == name
            axes.scatter(design[rows], brain[rows], s=8, color=colour, lw=0, label=_shortened(name))
        axes.legend(
            fontsize=6, handletextpad=0, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2
        )
    else:
        axes.scatter(design, brain, s=8, color=BLUE, lw=0)
    kind = "Behaviour" if is_behavioural else "Design"
    axes.set(xlabel=f"{kind} score, held out", ylabel="Brain score, held out")


REPORTER = Reporter(_parts, _verdicts)
