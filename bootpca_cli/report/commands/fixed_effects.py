"""Maps of the observations and of the variables, with their ellipses."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.errors import counted
from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.report.commands.reporter import Reporter
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part
from bootpca_cli.report.plots.labels import label_points
from bootpca_cli.report.plots.sheets import Layer, Sheet
from bootpca_cli.report.plots.style import BLUE, GREY, ORANGE, panels, short_labels, styled
from bootpca_cli.report.sections.maps import map_parts
from bootpca_cli.stats.fixed_effects.model import squared_radius

_MOST_LABELS = 60
_MOST_ELLIPSES = 1000
_LABEL_SIZE = 6


def area_name(k: int, level: float) -> str:
    kind = {1: "confidence intervals", 2: "confidence ellipses"}.get(k, "areas of variability")
    return f"{100 * level:g}% {kind}"


def _ellipse_map(
    table: Columns, key: str, prefix: str, pair: tuple[int, int], level: float, colour: str
) -> Figure:
    figure, (axes,) = panels(1)
    figure.set_size_inches(6.4, 5.2)
    a, b = pair
    centres = np.column_stack([table.numbers(f"{prefix}_{j}") for j in pair])
    entries = [
        table.numbers(f"cov_{min(i, j)}_{max(i, j)}") for i, j in ((a, a), (a, b), (a, b), (b, b))
    ]
    values, vectors = np.linalg.eigh(np.column_stack(entries).reshape(-1, 2, 2))
    angles = np.linspace(0, 2 * np.pi, 80)
    circle = np.sqrt(squared_radius(level, 2)) * np.array([np.cos(angles), np.sin(angles)])
    outlines = centres[:, :, None] + (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ circle
    outlines = outlines[:: -(-len(outlines) // _MOST_ELLIPSES)]
    axes.axhline(0, color=GREY, lw=0.5)
    axes.axvline(0, color=GREY, lw=0.5)
    axes.plot(outlines[:, 0].T, outlines[:, 1].T, color=colour, lw=0.6, alpha=0.55)
    axes.scatter(*centres.T, s=5, color="black", zorder=3, lw=0)
    axes.set(xlabel=f"Dimension {a}", ylabel=f"Dimension {b}")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.13)
    axes.set_title(" ")
    outermost = np.argsort(-np.linalg.norm(centres, axis=1))[:_MOST_LABELS].tolist()
    label_points(axes, centres, short_labels(table[key]), outermost, _LABEL_SIZE)
    return figure


def _interval_plot(table: Columns, key: str, prefix: str, level: float, colour: str) -> Figure:
    centres = table.numbers(f"{prefix}_1")
    order, rows = np.argsort(centres), np.arange(len(centres))
    figure, (axes,) = panels(1, 1.2 + 0.11 * min(len(rows), _MOST_LABELS))
    margins = np.sqrt(squared_radius(level, 1) * table.numbers("cov_1_1"))
    axes.errorbar(centres[order], rows, xerr=margins[order], fmt="o", ms=2, lw=0.8, color=colour)
    named = rows if len(rows) <= _MOST_LABELS else rows[:0]
    axes.set_yticks(named, np.array(short_labels(table[key]))[order[named]], fontsize=_LABEL_SIZE)
    axes.set_xlabel("Dimension 1")
    return figure


@styled
def ellipse_maps(
    observations: Columns, variables: Columns | None, k: int, level: float, pair: tuple[int, int]
) -> dict[str, Figure]:
    figures = {}
    for name, table, key, prefix, colour, title in (
        ("ellipses", observations, "image", "score", BLUE, "Observations"),
        ("variables", variables, "variable", "coordinate", ORANGE, "Variables"),
    ):
        if table is not None:
            if k == 1:
                figures[name] = _interval_plot(table, key, prefix, level, colour)
            else:
                figures[name] = _ellipse_map(table, key, prefix, pair, level, colour)
            figures[name].axes[0].set_title(f"{title}, with {area_name(k, level)}")
    return figures


def fixed_effects_parts(results: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    record, level, k = results.record, results.settings["level"], results.record["k"]
    own = drawing.dimensions == (1, 2) or max(drawing.dimensions) > k
    pair = tuple(results.settings["dimensions"]) if own else drawing.dimensions
    variables = results.table("variables.tsv") if record["space"] == "table" else None
    suggested = counted(record["suggested_k"], "dimension")
    caption = (
        f"{area_name(k, level)} by the {results.settings['method']} method. The noise SD is "
        f"{record['noise_sd']:.3g}; cross-validation suggests {suggested}."
    )
    captions = {"ellipses": caption, "variables": f"By the {record['variables_method']} method."}
    figures = ellipse_maps(results.table("ellipses.tsv"), variables, k, level, pair)
    for name, figure in figures.items():
        yield Part("Fixed effects", captions[name], f"fixed_{name}", figure)
    if record["space"] != "table" and "variables" in record["maps"]:
        yield from map_parts(
            results,
            drawing,
            (_dimension(results, j) for j in range(k)),
            heading="Fixed effects",
            caption="The coordinate of each place, and its asymptotic SE.",
            curves_name="fixed_dimensions",
            background="variables_background",
            extent="variables_se",
        )


def _dimension(results: CommandOutput, index: int) -> Sheet:
    layers = [
        Layer("Coordinate", results.values("variables", index)),
        Layer("SE", results.values("variables_se", index), signed=False),
    ]
    return Sheet(f"fixed_dimension{index + 1}", f"Dimension {index + 1}", layers)


REPORTER = Reporter(fixed_effects_parts)
