"""What each command's results add to the report: figures, tables and a few words on each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.images.regrid import open_single
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.tables.tsv import Columns, read_tsv, write_tsv
from bootpca_cli.paths import PathLike
from bootpca_cli.report import blobs, plots
from bootpca_cli.report.coverage import coverage_plot
from bootpca_cli.report.fixed_effects import area_name, ellipse_maps
from bootpca_cli.report.results import Results, flagged_images
from bootpca_cli.report.slices import Layer, Slicer, slice_figure
from bootpca_cli.report.stability import variability_plot

_CLUSTERS_LISTED = 8
_ROWS_LISTED = 60


@dataclass(frozen=True)
class Part:
    """A figure or a table, with its caption."""

    heading: str
    caption: str
    name: str = ""
    figure: Figure | None = None
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = field(default_factory=tuple)


@dataclass(frozen=True)
class Drawing:
    staging: Staging
    background: PathLike | None
    dimensions: tuple[int, int]


def _table(
    heading: str,
    caption: str,
    table: Columns,
    names: Sequence[str] = (),
    keep: Sequence[int] | None = None,
) -> Part:
    header = [name for name in names or table if name in table]
    chosen = range(len(table[header[0]])) if keep is None else keep
    words = {"image", "name", "map"}
    rows = [
        [table[name][row] if name in words else _number(table[name][row]) for name in header]
        for row in chosen[:_ROWS_LISTED]
    ]
    more = f" The first {_ROWS_LISTED} of {len(chosen)} rows are shown." * (
        len(chosen) > _ROWS_LISTED
    )
    return Part(
        heading, caption + more, header=[name.replace("_", " ") for name in header], rows=rows
    )


def _number(cell: str) -> str:
    try:
        value = float(cell)
    except ValueError:
        return cell
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def _slicer(results: Results, mean: str, extent: str, drawing: Drawing) -> Slicer:
    """Slices through the voxels where the map named `extent` is not zero."""
    space, background, inside = (
        results.space(mean),
        results.volume(mean),
        results.volume(extent) != 0,
    )
    other = None
    if drawing.background:
        stack = open_single(drawing.background)
        drawing.staging.protect(stack.inputs)
        if stack.space.kind != "volume":
            raise BootpcaError(f"{drawing.background}: a background must be a volume.")
        other, background = (
            stack.space,
            np.nan_to_num(stack.load()[0], posinf=0, neginf=0).reshape(
                stack.space.shape, order="F"
            ),
        )
    elif background[inside].min() < 0:  # a contrast has no anatomy, so show the mask's outline
        background = inside * (1 + 0.3 * np.tanh(background / (background[inside].std() or 1)))
    return Slicer(space, inside, background, other, results.record["orientation_guessed"])


def _z_cut(results: Results) -> float:
    return NormalDist().inv_cdf((1 + results.settings["level"]) / 2)


def _layers(results: Results, stem: str, title: str, index: int) -> list[Layer]:
    cut = _z_cut(results)
    layers = [
        Layer(title, results.volume(stem, index)),
        Layer("SE", results.volume(f"{stem}_se", index), signed=False),
        Layer(f"Z, |Z| > {cut:.2f}", results.volume(f"{stem}_z", index), cut=cut),
    ]
    if f"{stem}_fwe_corrp" in results.record["maps"]:
        level, t = results.settings["level"], results.volume(f"{stem}_corrected_t", index)
        passed = results.volume(f"{stem}_fwe_corrp", index) >= np.float32(level)
        least = float(np.abs(t[passed]).min()) if passed.any() else float(np.abs(t).max()) + 1
        layers.append(Layer(f"t, FWE p ≤ {1 - level:.2g}", t * passed, cut=0.99 * least))
    return layers


def _component_maps(summary: Results, drawing: Drawing) -> Iterator[Part]:
    slicer, space, found = _slicer(summary, "mean", "mask", drawing), summary.space("mean"), []
    scores, total = (
        summary.table("scores.tsv"),
        summary.table("spectrum.tsv").numbers("eigenvalue").sum(),
    )
    rotated = ", rotated to its target" * (summary.settings["procrustes"] == "target")
    caption = (
        "The sample loading, its bootstrap SE, and Z. The Z cut is pointwise: it does not allow "
        "for the number of voxels."
    )
    for j in range(summary.record["k"]):
        layers = _layers(summary, "pc", "Loading", j)
        found += blobs.find_blobs(layers[2].values, space, _z_cut(summary), j + 1)
        explained = np.sum(scores.numbers(f"pc{j + 1}") ** 2) / (summary.record["n"] - 1) / total
        figure = slice_figure(
            slicer, f"PC{j + 1}{rotated}: {explained:.1%} of the variance", layers
        )
        yield Part("Components", caption if j == 0 else "", f"pc{j + 1}", figure)
    path = drawing.staging.path("clusters.tsv")
    write_tsv(path, {name: [row[i] for row in found] for i, name in enumerate(blobs.COLUMNS)})
    largest = [i for i, row in enumerate(found) if row[1] <= _CLUSTERS_LISTED]
    caption = (
        f"The largest clusters of |Z| > {_z_cut(summary):.2f}, with each peak in mm. They "
        "describe the map and are not tests. All are in clusters.tsv."
    )
    yield _table("Z clusters", caption, read_tsv(path), keep=largest)


def summary_parts(summary: Results, drawing: Drawing) -> Iterator[Part]:
    k, kind = summary.record["k"], summary.record["space"]
    if max(drawing.dimensions) > max(k, 2):
        raise UsageError(f"--dimensions goes past the {k} components of {summary.folder}.")
    if kind == "volume":
        yield from _component_maps(summary, drawing)
    elif kind == "table":
        names = [f"pc{j + 1}" for j in range(min(k, plots.MOST_PANELS))]
        yield Part(
            "Components",
            "Loadings with pointwise bands. A band is not expected to hold the whole curve.",
            "loadings",
            plots.curves(summary, "pc", names),
        )
    yield Part(
        "Eigenvalues",
        "The spectrum, with intervals for the bootstrapped components.",
        "scree",
        plots.scree(summary),
    )
    yield Part(
        "Eigenvalues",
        "Replicates lie above the sample where the sample lies above the population.",
        "eigenvalues",
        plots.eigenvalue_distributions(summary),
    )
    columns = [
        "component",
        "eigenvalue",
        "eigenvalue_lower",
        "eigenvalue_upper",
        "eigenvalue_corrected",
        "explained_ratio",
        "cone_degrees",
        "variability",
        "rotation_share",
        "noise_share",
    ]
    yield _table("Eigenvalues", "From components.tsv.", summary.table("components.tsv"), columns)
    yield Part(
        "Rotation",
        "The weight of each replicate component on the sample's components. A stable one has "
        "nearly all of it on itself.",
        "rotation",
        plots.rotation(summary),
    )
    yield Part(
        "Scores",
        "Each image's scores, with percentile intervals. Outlying and dominant images are named.",
        "scores",
        plots.score_plot(summary, drawing.dimensions),
    )
    influence = summary.table("influence.tsv")
    flagged = np.flatnonzero(flagged_images(influence))
    caption = (
        "An outlier lies far from the span of the components; a dominant image gives over a "
        "quarter of one's variance."
    )
    yield _table(
        "Outlying and dominant images",
        caption if len(flagged) else "No image is an outlier or dominates a component.",
        influence,
        ["image", "dominates", "outlier", "residual_z"],
        flagged.tolist(),
    )
    for file, heading in (
        ("hypotheses.tsv", "Hypothesised maps"),
        ("targets.tsv", "Target maps"),
        ("regions.tsv", "Regions"),
    ):
        if summary.has(file):
            table = summary.table(file)
            yield _table(
                heading,
                f"From {file}.",
                table,
                [
                    name
                    for name in table
                    if not name.startswith("moment") and not name.endswith("mean")
                ],
            )


def stability_parts(results: Results, _: Drawing) -> Iterator[Part]:
    cuts = listing(results.record["safe_cuts"], 20) or "none"
    caption = f"Keep or drop a tied group as a whole. Safe numbers of components to keep: {cuts}."
    yield Part(
        "How many components to keep",
        caption,
        "variability",
        variability_plot(results.table("stability.tsv"), results.record["n"]),
    )


def coverage_parts(results: Results, _: Drawing) -> Iterator[Part]:
    caption = (
        f"How often each kind of interval held the truth in {results.settings['cohorts']} "
        "simulated cohorts like this one, with Monte Carlo intervals."
    )
    yield Part(
        "Coverage",
        caption,
        "simulated_coverage",
        coverage_plot(results.table("coverage.tsv"), results.settings["level"]),
    )


def regress_parts(results: Results, drawing: Drawing) -> Iterator[Part]:
    record, heading = results.record, f"Regression on {results.settings['outcome']}"
    caption = "The change in the outcome for a unit change at each place, through the components."
    if record["space"] == "volume":
        figure = slice_figure(
            _slicer(results, "pattern_background", "pattern_mean", drawing),
            "Regression pattern",
            _layers(results, "pattern", "Weight", 0),
        )
        yield Part(heading, caption, "pattern", figure)
    elif record["space"] == "table":
        yield Part(heading, caption, "pattern", plots.curves(results, "pattern", ["pattern"]))
    if record["out_of_bag_rmse"] is not None:
        caption = (
            f"Out-of-bag RMSE {record['out_of_bag_rmse']:.4g}, against "
            f"{record['out_of_bag_baseline_rmse']:.4g} without the components."
        )
        yield Part(heading, caption, "predictions", plots.predictions(results))


def fixed_effects_parts(results: Results, drawing: Drawing) -> Iterator[Part]:
    record, level, k = results.record, results.settings["level"], results.record["k"]
    own = drawing.dimensions == (1, 2) or max(drawing.dimensions) > k
    pair = tuple(results.settings["dimensions"]) if own else drawing.dimensions
    variables = results.table("variables.tsv") if record["space"] == "table" else None
    caption = (
        f"{area_name(k, level)} by the {results.settings['method']} method. The noise SD is "
        f"{record['noise_sd']:.3g}; "
        f"cross-validation suggests {record['suggested_k']} dimension(s)."
    )
    for name, figure in ellipse_maps(
        results.table("ellipses.tsv"), variables, k, level, pair
    ).items():
        yield Part(
            "Fixed effects",
            caption if name == "ellipses" else f"By the {record['variables_method']} method.",
            f"fixed_{name}",
            figure,
        )
    if record["space"] == "volume" and "variables" in record["maps"]:
        slicer = _slicer(results, "variables_background", "variables_se", drawing)
        for j in range(k):
            layers = [
                Layer("Coordinate", results.volume("variables", j)),
                Layer("SE", results.volume("variables_se", j), signed=False),
            ]
            yield Part(
                "Fixed effects",
                "Each voxel's coordinate, and its asymptotic SE.",
                f"fixed_dimension{j + 1}",
                slice_figure(slicer, f"Dimension {j + 1}", layers),
            )


PARTS: dict[str, Callable[[Results, Drawing], Iterator[Part]]] = {
    "summary": summary_parts,
    "stability": stability_parts,
    "coverage": coverage_parts,
    "regress": regress_parts,
    "fixed_effects": fixed_effects_parts,
}
