"""The figures of a summary that need no volume."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Spot
from bootpca_cli.report.plots.labels import label_points, locate_spots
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
# The name, colour and dashes of each kind of interval.
_INTERVAL_STYLES = {
    "percentile": ("Percentile", BLUE, "-"),
    "moment": ("Moment", ORANGE, "--"),
    "bca": ("BCa", GREEN, ":"),
    "corrected": ("Corrected", "#882255", "-."),
}


def _panel_count(summary: CommandOutput) -> int:
    return min(int(summary.record["k"]), MOST_PANELS)


@styled
def scree(summary: CommandOutput) -> Figure:
    """Plot the eigenvalues and the cumulative variance explained, with their intervals."""
    components = summary.table("components.tsv")
    spectrum = summary.table("spectrum.tsv")
    figure, (left, right) = even_panels(2, 2.8)
    length = max(_SCREE_LENGTH, summary.record["k"])
    x = components.numbers("component")
    label = f"{100 * summary.settings['level']:g}% percentile interval"
    cumulative = 100 * np.cumsum(spectrum.numbers("explained_ratio"))
    for axes, name, values, scale, title in (
        (left, "eigenvalue", spectrum.numbers("eigenvalue"), 1, "Eigenvalue"),
        (right, "cumulative_ratio", cumulative, 100, "Cumulative variance explained (%)"),
    ):
        lower = scale * components.numbers(f"{name}_lower")
        upper = scale * components.numbers(f"{name}_upper")
        axes.vlines(x, lower, upper, color=BLUE, lw=3.5, alpha=0.55, label=label)
        shown = values[:length]
        numbers = np.arange(len(shown)) + 1
        axes.plot(numbers, shown, "o-", color="black", ms=3, lw=0.8, label="Sample")
        axes.set(xlabel="Component", ylabel=title, ylim=(0, None))
        whole_ticks(axes)
    if "eigenvalue_corrected" in components:
        _draw_corrected_eigenvalues(left, components)
    legend_below(figure, left)
    return figure


def _draw_corrected_eigenvalues(axes: Any, components: Columns) -> None:
    x = components.numbers("component") + 0.35
    corrected = components.numbers("eigenvalue_corrected")
    lower = components.numbers("eigenvalue_corrected_lower")
    upper = components.numbers("eigenvalue_corrected_upper")
    axes.vlines(x, lower, upper, color=ORANGE, lw=1.2, label="Corrected for noise")
    axes.plot(x, corrected, "_", color=ORANGE)
    highest_shown = min(upper.max(), 3 * corrected.max())
    axes.set_ylim(0, 1.05 * max(highest_shown, axes.get_ylim()[1]))


@styled
def eigenvalue_distributions(summary: CommandOutput) -> Figure:
    """Plot a histogram of each eigenvalue's replicates, with the sample's value."""
    components = summary.table("components.tsv")
    replicates = summary.table("replicate_eigenvalues.tsv")
    figure, all_axes = even_panels(_panel_count(summary), 1.9, left=0.15)
    for j, axes in enumerate(all_axes):
        values = replicates.numbers(f"pc{j + 1}")
        margin = 1e-6 * values.max() or 1.0
        bins = np.linspace(values.min() - margin, values.max() + margin, 31)
        axes.hist(values, bins, histtype="stepfilled", color=BLUE, alpha=0.6, label="Replicates")
        axes.axvline(components.numbers("eigenvalue")[j], color="black", label="Sample")
        bias = components.numbers("eigenvalue_percent_bias")[j]
        axes.set(title=f"PC{j + 1}: bias {bias:+.1f}%", xlabel="Eigenvalue", yticks=[])
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=4)
    legend_below(figure, all_axes[0])
    return figure


def _draw_bands(
    axes: Any,
    x: Array,
    draws: Array,
    estimate: Array,
    intervals: Mapping[str, tuple[Array, Array]],
    with_points: bool,
) -> None:
    """Draw an estimate as a curve, over its replicates and each kind of interval."""
    if len(draws):
        lines = np.stack(np.broadcast_arrays(x, draws), axis=2)
        label = f"{len(draws)} replicates"
        axes.add_collection(LineCollection(list(lines), color=GREY, lw=0.4, alpha=0.5, label=label))
    for kind, (lower, upper) in intervals.items():
        name, colour, dashes = _INTERVAL_STYLES[kind]
        if kind == "percentile":
            axes.fill_between(x, lower, upper, color=colour, alpha=0.18, lw=0)
        lower_line, _ = axes.plot(x, lower, dashes, x, upper, dashes, color=colour, lw=0.9)
        lower_line.set_label(f"{name} interval")
    marker = "o" if with_points else ""
    axes.plot(x, estimate, color="black", lw=1.2, marker=marker, ms=2.5, label="Sample")


@styled
def rotation(summary: CommandOutput) -> Figure:
    """Plot the weights of each replicate component on the sample's components."""
    table = summary.table("rotation.tsv")
    draws = summary.table("rotation_draws.tsv")
    figure, all_axes = even_panels(_panel_count(summary), 2.2, left=0.45)
    x = np.arange(1, draws.numbers("on_component").max() + 1)
    for j, axes in enumerate(all_axes, start=1):
        rows = np.flatnonzero(table.numbers("component") == j)[: len(x)]
        intervals = {
            kind: (table.numbers(f"{prefix}lower")[rows], table.numbers(f"{prefix}upper")[rows])
            for kind, prefix in (("percentile", ""), ("moment", "moment_"))
        }
        weights = draws.numbers("weight")[draws.numbers("component") == j].reshape(-1, len(x))
        _draw_bands(axes, x, weights, table.numbers("sample")[rows], intervals, with_points=True)
        axes.set(title=f"Replicate PC{j}", xlabel="Sample component", yticks=(-1, 0, 1))
        axes.set(ylabel="Weight" if j % 3 == 1 else "", ylim=(-1.05, 1.05))
        whole_ticks(axes)
    legend_below(figure, all_axes[0])
    return figure


@styled
def sheet_curves(variables: list[str], sheets: list[Sheet]) -> tuple[Figure, list[Spot]]:
    """Plot each estimate along a table's variables, with its bands, and locate the variables."""
    x = np.arange(1, len(variables) + 1)
    are_named = len(variables) <= _NAMED_VARIABLES
    columns = 3 if len(variables) <= 12 or not are_named else 1
    figure, all_axes = panels(len(sheets), 3.0 if are_named else 2.2, columns)
    if len(sheets) == 1:
        figure.set_figwidth(WIDTH if len(variables) > 12 else 0.75 * WIDTH)
    for sheet, axes in zip(sheets, all_axes, strict=True):
        axes.axhline(0, color="black", lw=0.4)
        draws = np.array(sheet.draws)
        _draw_bands(axes, x, draws, sheet.estimate.values, sheet.intervals, with_points=are_named)
        axes.set(title=sheet.label, xlabel="" if are_named else "Variable")
        if corrected := sheet.corrected:
            passing = x[corrected.passes("fwe")]
            along_foot = {"transform": axes.get_xaxis_transform(), "color": GREEN, "ms": 4}
            label = f"Passes FWE p ≤ {1 - corrected.level:.2g}"
            axes.plot(passing, np.full(len(passing), 0.02), "|", label=label, **along_foot)
        if are_named:
            axes.set_xticks(x, short_labels(variables, 18), rotation=90, fontsize=7)
    all_axes[0].set_ylabel(sheets[0].estimate.title)
    legend_below(figure, all_axes[0])

    # Points can be located only once the whole figure is there to be laid out.
    spots = []
    labels = short_labels(variables, 32)
    for sheet, axes in zip(sheets, all_axes, strict=True):
        values = sheet.estimate.values
        centres = np.column_stack([x, values])
        if not are_named and len(sheets) == 1:
            largest = np.argsort(-np.nan_to_num(np.abs(values)))[:_LARGEST_NAMED].tolist()
            axes.scatter(*centres[largest].T, s=16, color="black", zorder=3)
            label_points(axes, centres, labels, largest, 6.5)
        if len(variables) <= LONG_CURVE:
            spots += locate_spots(axes, centres, variables)
    return figure, spots
