"""What a summary adds to the report: figures, tables and a few words on each."""

from collections.abc import Iterator

import numpy as np

from bootpca_cli.errors import UsageError
from bootpca_cli.io.tables.tsv import read_tsv, write_tsv
from bootpca_cli.report import blobs, plots
from bootpca_cli.report.parts import Drawing, Part, map_layers, slicer_for, table_part, z_cut
from bootpca_cli.report.reporter import Reporter
from bootpca_cli.report.results import Results, flagged_images
from bootpca_cli.report.slices import slice_figure
from bootpca_cli.report.verdicts import verdicts
from bootpca_cli.report.wording import bootstrap_sentences

_CLUSTERS_LISTED = 8


def _component_maps(summary: Results, drawing: Drawing) -> Iterator[Part]:
    slicer, space, found = slicer_for(summary, "mean", "mask", drawing), summary.space("mean"), []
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
        layers = map_layers(summary, "pc", "Loading", j)
        found += blobs.find_blobs(layers[2].values, space, z_cut(summary), j + 1)
        explained = np.sum(scores.numbers(f"pc{j + 1}") ** 2) / (summary.record["n"] - 1) / total
        figure = slice_figure(
            slicer, f"PC{j + 1}{rotated}: {explained:.1%} of the variance", layers
        )
        yield Part("Components", caption if j == 0 else "", f"pc{j + 1}", figure)
    path = drawing.staging.path("clusters.tsv")
    write_tsv(path, {name: [row[i] for row in found] for i, name in enumerate(blobs.COLUMNS)})
    largest = [i for i, row in enumerate(found) if row[1] <= _CLUSTERS_LISTED]
    caption = (
        f"The largest clusters of |Z| > {z_cut(summary):.2f}, with each peak in mm. They "
        "describe the map and are not tests. All are in clusters.tsv."
    )
    yield table_part("Z clusters", caption, read_tsv(path), keep=largest)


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
    yield table_part(
        "Eigenvalues", "From components.tsv.", summary.table("components.tsv"), columns
    )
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
    yield table_part(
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
            yield table_part(
                heading,
                f"From {file}.",
                table,
                [
                    name
                    for name in table
                    if not name.startswith("moment") and not name.endswith("mean")
                ],
            )


REPORTER = Reporter(summary_parts, bootstrap_sentences, verdicts)
