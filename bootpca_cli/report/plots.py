"""The figures of a summary that need no volume."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.report.results import Results, flagged_images
from bootpca_cli.report.sheets import Sheet
from bootpca_cli.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    legend_below,
    panels,
    short_labels,
    styled,
    whole_ticks,
)

MOST_PANELS = 24
_SCREE_LENGTH = 20
_NAMED_VARIABLES = 30


def _shown(summary: Results) -> int:
    return min(int(summary.record["k"]), MOST_PANELS)


@styled
def scree(summary: Results) -> Figure:
    components, spectrum = summary.table("components.tsv"), summary.table("spectrum.tsv")
    figure, both = panels(2, 2.5)
    length, x = max(_SCREE_LENGTH, summary.record["k"]), components.numbers("component")
    level = f"{100 * summary.settings['level']:g}%"
    cumulative = 100 * np.cumsum(spectrum.numbers("explained_ratio"))
    for axes, name, values, scale, title in (
        (both[0], "eigenvalue", spectrum.numbers("eigenvalue"), 1, "Eigenvalue"),
        (both[1], "cumulative_ratio", cumulative, 100, "Cumulative variance explained (%)"),
    ):
        ends = (scale * components.numbers(f"{name}_{end}") for end in ("lower", "upper"))
        axes.vlines(x, *ends, color=BLUE, lw=3.5, alpha=0.55, label=f"{level} percentile interval")
        axes.plot(
            np.arange(len(values[:length])) + 1,
            values[:length],
            "o-",
            color="black",
            ms=3,
            lw=0.8,
            label="Sample",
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
def eigenvalue_distributions(summary: Results) -> Figure:
    components, drawn = summary.table("components.tsv"), summary.table("replicate_eigenvalues.tsv")
    figure, all_axes = panels(_shown(summary), 1.9)
    for j, axes in enumerate(all_axes):
        values = drawn.numbers(f"pc{j + 1}")
        margin = 1e-6 * values.max() or 1.0
        axes.hist(
            values,
            bins=30,
            range=(values.min() - margin, values.max() + margin),
            color=BLUE,
            alpha=0.6,
            label="Replicates",
        )
        axes.axvline(components.numbers("eigenvalue")[j], color="black", label="Sample")
        axes.set(
            title=f"PC{j + 1}: bias {components.numbers('eigenvalue_percent_bias')[j]:+.1f}%",
            xlabel="Eigenvalue",
            yticks=[],
        )
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=5)
    legend_below(figure, all_axes[0])
    return figure


def _bands(
    axes: Any, x: Array, draws: Array, estimate: Array, ends: dict[str, list[Array]], points: bool
) -> None:
    if len(draws):
        axes.plot(x, draws.T, color=GREY, lw=0.4, alpha=0.5)[0].set_label(
            f"{len(draws)} replicates"
        )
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
        axes.plot(
            x,
            lower,
            dashes,
            color=colour,
            lw=0.9,
            label=f"{'BCa' if kind == 'bca' else kind.capitalize()} interval",
        )
        axes.plot(x, upper, dashes, color=colour, lw=0.9)
    axes.plot(
        x, estimate, color="black", lw=1.2, marker="o" if points else "", ms=2.5, label="Sample"
    )


@styled
def rotation(summary: Results) -> Figure:
    table, draws = summary.table("rotation.tsv"), summary.table("rotation_draws.tsv")
    figure, all_axes = panels(_shown(summary), 2.2)
    x = np.arange(1, draws.numbers("on_component").max() + 1)
    for j, axes in enumerate(all_axes, start=1):
        rows = np.flatnonzero(table.numbers("component") == j)[: len(x)]
        ends = {
            kind: [table.numbers(prefix + end)[rows] for end in ("lower", "upper")]
            for kind, prefix in (("percentile", ""), ("moment", "moment_"))
        }
        weights = draws.numbers("weight")[draws.numbers("component") == j].reshape(-1, len(x))
        _bands(axes, x, weights, table.numbers("sample")[rows], ends, points=True)
        axes.set(
            title=f"Replicate PC{j}",
            xlabel="Sample component",
            ylabel="Weight" if j % 3 == 1 else "",
            ylim=(-1.05, 1.05),
        )
        whole_ticks(axes)
    legend_below(figure, all_axes[0])
    return figure


@styled
def curves(results: Results, stem: str, columns: list[str]) -> Figure:
    """A table's loadings along its variables, with their bands."""
    estimate = results.table(f"{stem}.tsv")
    variables, x = estimate["variable"], np.arange(1, len(estimate["variable"]) + 1)
    named = len(variables) <= _NAMED_VARIABLES
    figure, all_axes = panels(
        len(columns), 3.0 if named else 2.2, 3 if len(variables) <= 12 or not named else 1
    )
    draws = results.table(f"{stem}_draws.tsv") if results.has(f"{stem}_draws.tsv") else Columns()
    bands = {
        kind: [results.table(f"{stem}_{kind}_{end}.tsv") for end in ("lower", "upper")]
        for kind in results.settings["intervals"]
    }
    for name, axes in zip(columns, all_axes, strict=True):
        own = np.array([draws.numbers(column) for column in draws if column.startswith(f"{name}_")])
        ends = {kind: [table.numbers(name) for table in tables] for kind, tables in bands.items()}
        axes.axhline(0, color="black", lw=0.4)
        _bands(axes, x, own, estimate.numbers(name), ends, named)
        axes.set(title=name.replace("pc", "PC"), xlabel="" if named else "Variable")
        if named:
            axes.set_xticks(x, short_labels(variables, 18), rotation=90, fontsize=7)
    all_axes[0].set_ylabel("Loading" if stem == "pc" else "Weight")
    legend_below(figure, all_axes[0])
    return figure


@styled
def sheet_curves(variables: list[str], sheets: list[Sheet]) -> Figure:
    """Each estimate along a table's variables, with its bands."""
    x, named = np.arange(1, len(variables) + 1), len(variables) <= _NAMED_VARIABLES
    figure, all_axes = panels(
        len(sheets), 3.0 if named else 2.2, 3 if len(variables) <= 12 or not named else 1
    )
    for sheet, axes in zip(sheets, all_axes, strict=True):
        axes.axhline(0, color="black", lw=0.4)
        ends = {kind: list(pair) for kind, pair in sheet.intervals.items()}
        _bands(axes, x, np.array(sheet.draws), sheet.layers[0].values, ends, named)
        axes.set(title=sheet.label, xlabel="" if named else "Variable")
        if named:
            axes.set_xticks(x, short_labels(variables, 18), rotation=90, fontsize=7)
    all_axes[0].set_ylabel(sheets[0].layers[0].title)
    legend_below(figure, all_axes[0])
    return figure


@styled
def score_plot(summary: Results, dimensions: tuple[int, int]) -> Figure:
    table, influence = summary.table("score_intervals.tsv"), summary.table("influence.tsv")
    figure, (axes,) = panels(1, 3.8)
    first, second = (f"pc{j}" for j in dimensions)
    alone = summary.record["k"] == 1
    x = np.arange(len(table["image"])) if alone else table.numbers(first)
    vertical = "pc1" if alone else second
    y, faint = (
        table.numbers(vertical),
        {"color": BLUE, "lw": 0.6, "alpha": 0.4 if len(x) < 200 else 0.12},
    )
    axes.vlines(x, table.numbers(f"{vertical}_lower"), table.numbers(f"{vertical}_upper"), **faint)
    if not alone:
        axes.hlines(y, table.numbers(f"{first}_lower"), table.numbers(f"{first}_upper"), **faint)
    flagged = flagged_images(influence)
    axes.scatter(
        x, y, s=12 if len(x) < 200 else 4, c=np.where(flagged, ORANGE, "black"), zorder=3, lw=0
    )
    labels = short_labels(table["image"])
    for row in np.flatnonzero(flagged)[:12]:
        axes.annotate(
            labels[row],
            (x[row], y[row]),
            xytext=(3, 3),
            textcoords="offset points",
            fontsize=6.5,
            color=ORANGE,
        )
    axes.set(
        xlabel="Image" if alone else f"{first.upper()} score", ylabel=f"{vertical.upper()} score"
    )
    return figure
