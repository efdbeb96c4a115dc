"""What a summary adds to the report: figures, tables and a few words on each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bootpca_cli.errors import UsageError
from bootpca_cli.io.tables.tsv import Columns
from bootpca_cli.pipeline.mapping.columns import component_names
from bootpca_cli.report.brain.clusters import Clusters
from bootpca_cli.report.commands.reporter import Reporter
from bootpca_cli.report.outputs import CommandOutput, flagged_images
from bootpca_cli.report.page.parts import ROWS_LISTED, Drawing, Part, table_part
from bootpca_cli.report.plots.charts import eigenvalue_distributions, rotation, scree
from bootpca_cli.report.plots.sheets import Sheet, bootstrap_sheet
from bootpca_cli.report.sections.amplitudes import amplitude_parts, amplitude_sentences
from bootpca_cli.report.sections.associations import association_parts, goes_with
from bootpca_cli.report.sections.inputs import input_parts, mask_parts
from bootpca_cli.report.sections.maps import map_parts
from bootpca_cli.report.sections.peaks import cluster_part, sheet_clusters
from bootpca_cli.report.sections.runs import run_parts
from bootpca_cli.report.sections.scores import score_part
from bootpca_cli.report.sections.subspaces import subspace_parts
from bootpca_cli.report.words.summary import component_verdicts, span_rows, span_verdicts
from bootpca_cli.report.words.units import ResampledUnits
from bootpca_cli.report.words.verdicts import Verdict
from bootpca_cli.stats.bootstrap.resampling import members

_LISTED_COLUMNS = (
    "component",
    "eigenvalue",
    "eigenvalue_lower",
    "eigenvalue_upper",
    "eigenvalue_corrected",
    "explained_ratio",
    "cone_degrees",
    "noise_share",
    "group",
    "images_needed",
)
_REGION_COLUMNS = [
    "component",
    "name",
    "loading",
    "corrected",
    "corrected_lower",
    "corrected_upper",
    "p_fwe",
]
# A title repeats the verdict, since a figure may be shown on its own.
_TITLE_ENDINGS = {"stable": "", "caveats": ", with a caveat"}


def summary_parts(summary: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    """Draw every part of a summary, in the order of the page."""
    k = summary.record["k"]
    if max(drawing.dimensions) > max(k, 2):
        raise UsageError(f"--dimensions goes past the {k} components of {summary.folder}.")
    yield from _component_parts(summary, drawing)
    yield from subspace_parts(summary, drawing)
    yield from amplitude_parts(summary, drawing)
    yield score_part(summary, drawing)
    yield from association_parts(summary, drawing)
    yield from run_parts(summary)
    yield _outlier_part(summary)
    yield from mask_parts(drawing)
    yield from input_parts(summary)
    yield from _spectrum_parts(summary)
    yield from _outside_map_parts(summary)


def _sheets(summary: CommandOutput) -> Iterator[Sheet]:
    scores = summary.table("scores.tsv")
    spectrum = summary.table("spectrum.tsv")  # it may hold only the leading components
    total = spectrum.numbers("eigenvalue")[0] / spectrum.numbers("explained_ratio")[0]
    rotated = ", rotated to its target" if summary.settings["procrustes"] == "target" else ""
    for j, verdict in enumerate(_component_verdicts(summary)):
        explained = np.sum(scores.numbers(f"pc{j + 1}") ** 2) / (summary.record["n"] - 1) / total
        title = f"PC{j + 1}{rotated}: {explained:.1%} of the variance"
        title += _TITLE_ENDINGS.get(verdict.colour, ", not stable")
        yield bootstrap_sheet(
            summary, "pc", j, name=f"pc{j + 1}", title=title, quantity="Loading", verdict=verdict
        )


def _component_parts(summary: CommandOutput, drawing: Drawing) -> Iterator[Part]:
    if "connectomes" in summary.record:
        caption = "The loadings of the edges."
    elif summary.is_table:
        caption = "Loadings with pointwise intervals, which are not expected to hold all at once."
    else:
        caption = (
            "Each figure has the sample's loadings, their bootstrap standard error (SE), and Z, "
            "which is the loading over its SE. The cut on Z is pointwise: it does not allow for "
            "the size of the map."
        )
        if summary.procedure.map_draws:
            caption += " The row of t does, and is the one to publish if the verdict is green."
    clusters: dict[str, Clusters] = {}

    def noting_clusters() -> Iterator[Sheet]:
        """Find each sheet's clusters once it is drawn, when there is a grid and it is in memory."""
        for sheet in _sheets(summary):
            yield sheet
            if drawing.grid:
                clusters[sheet.label] = sheet_clusters(sheet, drawing.grid)

    sheets = noting_clusters()
    yield from map_parts(
        summary, drawing, sheets, heading="Components", caption=caption, curves_name="loadings"
    )
    if drawing.grid:
        yield cluster_part(summary, drawing, drawing.grid, clusters)


def _spectrum_parts(summary: CommandOutput) -> Iterator[Part]:
    caption = (
        "An eigenvalue is the variance along a component. The bootstrapped ones have intervals."
    )
    yield Part("Eigenvalues", caption, "scree", scree(summary))
    caption = "Replicates lie above the sample where the sample lies above the population."
    yield Part("Eigenvalues", caption, "eigenvalues", eigenvalue_distributions(summary))
    table = summary.table("components.tsv")
    caption = "From components.tsv."
    if "images_needed" in table:
        units = ResampledUnits.of(summary)
        needed = list(table["images_needed"])
        if units.are_clusters:
            needed = [units.as_many_as(int(cell)) if cell.isdigit() else cell for cell in needed]
        for row in np.flatnonzero(table.flags("images_needed_is_lower_bound")):
            needed[row] = f"at least {needed[row]}"
        table["images_needed"] = needed
        caption += (
            " A group is a run of tied components, and the bulk is where no gap follows. The last "
            f"column is about how many {units.plural} a component needs to stand clear."
        )
    yield table_part("Eigenvalues", caption, table, _LISTED_COLUMNS)
    caption = (
        "The weight of each replicate component on the sample's components. A stable one has "
        "nearly all of it on itself."
    )
    yield Part("Rotation", caption, "rotation", rotation(summary))


def _outlier_part(summary: CommandOutput) -> Part:
    influence = summary.table("influence.tsv")
    flagged = np.flatnonzero(flagged_images(summary))
    caption = (
        "An outlier is fitted badly by the components, and its residual z says by how many robust "
        "SDs. A dominant image gives over a quarter of a component's variance."
    )
    if summary.has("outliers.txt"):
        caption += " They are listed in outliers.txt."
    return table_part(
        "Outlying and dominant images",
        caption if len(flagged) else "No image is an outlier or dominates a component.",
        influence,
        ["image", "dominates", "outlier", "residual_z"],
        flagged.tolist(),
    )


def _outside_map_parts(summary: CommandOutput) -> Iterator[Part]:
    """Show the tables that relate the components to maps that the user supplied."""
    for file, heading in (
        ("hypotheses.tsv", "Hypothesised maps"),
        ("targets.tsv", "Target maps"),
        ("regions.tsv", "Regions"),
    ):
        if not summary.has(file):
            continue
        table = summary.table(file)
        names = [name for name in table if not (name.startswith("moment") or name.endswith("mean"))]
        caption = f"From {file}."
        rows = None
        if file == "regions.tsv":
            rows = _largest_regions(table, summary.record["k"])
            regions = "pairs of networks" if "connectomes" in summary.record else "regions"
            caption = (
                f"The {regions} with each component's largest mean loadings. All are in {file}."
            )
            if "corrected" in table:
                names = _REGION_COLUMNS
                caption += (
                    " The intervals are corrected, and p allows for all of a component's rows."
                )
        yield table_part(heading, caption, table, names, rows)


def _largest_regions(table: Columns, k: int) -> list[int]:
    """Choose the rows of each component's regions by the size of their loadings."""
    sizes = np.abs(table.numbers("loading"))
    rows: list[int] = []
    for of_component in members(table.numbers("component")):
        largest_first = of_component[np.argsort(-sizes[of_component], kind="stable")]
        rows += largest_first[: max(ROWS_LISTED // k, 1)].tolist()
    return rows


def _component_verdicts(summary: CommandOutput) -> list[Verdict]:
    """Give the components' verdicts, with the columns that their scores or amplitudes go with."""
    of_people = amplitude_sentences(summary, component_names(summary.record["k"]))
    parts = zip(component_verdicts(summary), goes_with(summary), of_people, strict=True)
    return [replace(verdict, goes_with=" ".join(filter(None, both))) for verdict, *both in parts]


def _verdicts(summary: CommandOutput) -> list[Verdict]:
    stems = [f"subspace_{row.components}" for row in span_rows(summary)]
    pairs = zip(span_verdicts(summary), amplitude_sentences(summary, stems), strict=True)
    spans = [replace(verdict, goes_with=sentence) for verdict, sentence in pairs]
    return _component_verdicts(summary) + spans


REPORTER = Reporter(summary_parts, _verdicts)
