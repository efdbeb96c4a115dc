"""The figures of a summary that need no volume."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Spot
from bootpca_cli.report.plots.labels import label_points, spots
from bootpca_cli.report.plots.sheets import LONG_CURVE, Sheet
from bootpca_cli.report.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    WIDTH,
    even_panels,
    legend_below,
    panels,
    short_labels,
    styled,
    whole_ticks,
)

MOST_PANELS = 24
_SCREE_LENGTH = 20
_NAMED_VARIABLES = 30
_LARGEST_NAMED = 3  # where there are too many variables to name them all


def _shown(summary: CommandOutput) -> int:
    return min(int(summary.record["k"]), MOST_PANELS)


@styled
def scree(summary: CommandOutput) -> Figure:
    components, spectrum = summary.table("components.tsv"), summary.table("spectrum.tsv")
    figure, both = even_panels(2, 2.8)
    length, x = max(_SCREE_LENGTH, summary.record["k"]), components.numbers("component")
    level = f"{100 * summary.settings['level']:g}%"
    cumulative = 100 * np.cumsum(spectrum.numbers("explained_ratio"))
    for axes, name, values, scale, title in (
        (both[0], "eigenvalue", spectrum.numbers("eigenvalue"), 1, "Eigenvalue"),
        (both[1], "cumulative_ratio", cumulative, 100, "Cumulative variance explained (%)"),
    ):
        ends = (scale * components.numbers(f"{name}_{end}") for end in ("lower", "upper"))
        axes.vlines(x, *ends, color=BLUE, lw=3.5, alpha=0.55, label=f"{level} percentile interval")
        shown = values[:length]
        axes.plot(
            np.arange(len(shown)) + 1, shown, "o-", color="black", ms=3, lw=0.8, label="Sample"
        )
        axes.set(xlabel="Component", ylabel=title, ylim=(0, None))
        whole_ticks(axes)
    if "eigenvalue_corrected" in components:
        value, lower, upper = (
            components.numbers(f"eigenvalue_corrected{end}") for end in ("", "_lower", "_upper")
        )
        both[0].vlines(x + 0.35, lower, upper, color=ORANGE, lw=1.2, label="Corrected for noise")
        both[0].plot(x + 0.35, value, "_", color=ORANGE)
        both[0].set_ylim(0, 1.05 * max(min(upper.max(), 3 * value.max()), both[0].get_ylim()[1]))
    legend_below(figure, both[0])
    return figure


@styled
def eigenvalue_distributions(summary: CommandOutput) -> Figure:
    components, drawn = summary.table("components.tsv"), summary.table("replicate_eigenvalues.tsv")
    figure, all_axes = even_panels(_shown(summary), 1.9, left=0.15)
    for j, axes in enumerate(all_axes):
        values = drawn.numbers(f"pc{j + 1}")
        margin = 1e-6 * values.max() or 1.0
        ends = values.min() - margin, values.max() + margin
        bins = np.linspace(*ends, 31)
        axes.hist(values, bins, histtype="stepfilled", color=BLUE, alpha=0.6, label="Replicates")
        axes.axvline(components.numbers("eigenvalue")[j], color="black", label="Sample")
        bias = components.numbers("eigenvalue_percent_bias")[j]
        axes.set(title=f"PC{j + 1}: bias {bias:+.1f}%", xlabel="Eigenvalue", yticks=[])
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=4)
    legend_below(figure, all_axes[0])
    return figure


def _bands(
    axes: Any, x: Array, draws: Array, estimate: Array, ends: dict[str, list[Array]], points: bool
) -> None:
    if len(draws):
        lines = np.stack(np.broadcast_arrays(x, draws), axis=2)
        label = f"{len(draws)} replicates"
        axes.add_collection(LineCollection(list(lines), color=GREY, lw=0.4, alpha=0.5, label=label))
    looks = {
        "percentile": (BLUE, "-"),
        "moment": (ORANGE, "--"),
        "bca": (GREEN, ":"),
        "corrected": ("#882255", "-."),
    }
    for kind, (lower, upper) in ends.items():
        colour, dashes = looks[kind]
        if kind == "percentile":
            axes.fill_between(x, lower, upper, color=colour, alpha=0.18, lw=0)
        first, _ = axes.plot(x, lower, dashes, x, upper, dashes, color=colour, lw=0.9)
        first.set_label(f"{'BCa' if kind == 'bca' else kind.capitalize()} interval")
    marker = "o" if points else ""
    axes.plot(x, estimate, color="black", lw=1.2, marker=marker, ms=2.5, label="Sample")


@styled
def rotation(summary: CommandOutput) -> Figure:
    table, draws = summary.table("rotation.tsv"), summary.table("rotation_draws.tsv")
    figure, all_axes = even_panels(_shown(summary), 2.2, left=0.45)
    x = np.arange(1, draws.numbers("on_component").max() + 1)
    for j, axes in enumerate(all_axes, start=1):
        rows = np.flatnonzero(table.numbers("component") == j)[: len(x)]
        ends = {
            kind: [table.numbers(prefix + end)[rows] for end in ("lower", "upper")]
            for kind, prefix in (("percentile", ""), ("moment", "moment_"))
        }
        weights = draws.numbers("weight")[draws.numbers("component") == j].reshape(-1, len(x))
        _bands(axes, x, weights, table.numbers("sample")[rows], ends, points=True)
        axes.set(title=f"Replicate PC{j}", xlabel="Sample component", yticks=(-1, 0, 1))
        axes.set(ylabel="Weight" if j % 3 == 1 else "", ylim=(-1.05, 1.05))
        whole_ticks(axes)
    legend_below(figure, all_axes[0])
    return figure


@styled
def sheet_curves(variables: list[str], sheets: list[Sheet]) -> tuple[Figure, list[Spot]]:
    """Each estimate along a table's variables, with its bands, and where the variables are."""
    x, named = np.arange(1, len(variables) + 1), len(variables) <= _NAMED_VARIABLES
    columns = 3 if len(variables) <= 12 or not named else 1
    figure, all_axes = panels(len(sheets), 3.0 if named else 2.2, columns)
    if len(sheets) == 1:
        figure.set_figwidth(WIDTH if len(variables) > 12 else 0.75 * WIDTH)
    for sheet, axes in zip(sheets, all_axes, strict=True):
        axes.axhline(0, color="black", lw=0.4)
        ends = {kind: list(pair) for kind, pair in sheet.intervals.items()}
        _bands(axes, x, np.array(sheet.draws), sheet.layers[0].values, ends, named)
        axes.set(title=sheet.label, xlabel="" if named else "Variable")
        if named:
            axes.set_xticks(x, short_labels(variables, 18), rotation=90, fontsize=7)
    all_axes[0].set_ylabel(sheets[0].layers[0].title)
    legend_below(figure, all_axes[0])
    places, labels = [], short_labels(variables, 32)
    for sheet, axes in zip(sheets, all_axes, strict=True):
        values = sheet.layers[0].values
        centres = np.column_stack([x, values])
        if not named and len(sheets) == 1:
            largest = np.argsort(-np.nan_to_num(np.abs(values)))[:_LARGEST_NAMED].tolist()
            axes.scatter(*centres[largest].T, s=16, color="black", zorder=3)
            label_points(axes, centres, labels, largest, 6.5)
        if len(variables) <= LONG_CURVE:
            places += spots(axes, centres, variables)
    return figure, places
