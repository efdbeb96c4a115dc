"""What the reading noted of each image, and who was left out."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from bootpca_cli.arrays import Array
from bootpca_cli.errors import counted
from bootpca_cli.io.tables.tsv import MISSING, Columns
from bootpca_cli.report.brain.thumbnails import mask_figure
from bootpca_cli.report.outputs import CommandOutput, flagged_images
from bootpca_cli.report.page.parts import Drawing, Part, Spot, table_part
from bootpca_cli.report.plots.labels import label_points, locate_spots
from bootpca_cli.report.plots.style import BLUE, ORANGE, even_panels, short_labels, styled

_HEADING = "Input checks"
_MOST_LABELS = 12


def mask_parts(drawing: Drawing) -> Iterator[Part]:
    """Draw the mask over the same anatomy as the maps, if any have been drawn on a brain."""
    scene = drawing.scene
    if scene and scene.strips:
        strip = next(iter(scene.strips.values()))
        figure = mask_figure(strip, f"The mask: {len(scene.analysed):,} places")
        yield Part(_HEADING, "The places that were analysed are tinted blue.", "mask", figure)


def input_parts(summary: CommandOutput) -> Iterator[Part]:
    """Show the flagged images, every image's mean and SD, and the images that were left out."""
    if summary.has("input_checks.tsv"):
        table = summary.table("input_checks.tsv")
        flagged = [row for row, flags in enumerate(table["flags"]) if flags not in ("", MISSING)]
        yield _flagged_part(table, flagged)
        figure, spots = _means_and_sds(table, flagged, flagged_images(summary))
        caption = (
            "Each image's mean and SD as it was read, from input_checks.tsv. Flagged, outlying and "
            "dominant images are named."
        )
        yield Part(_HEADING, caption, "input_checks", figure, spots=spots)
    if excluded := summary.record.get("excluded"):
        table = Columns({name: [entry[name] for entry in excluded] for name in ("image", "reason")})
        yield table_part(_HEADING, f"Left out: {counted(len(excluded), 'image')}.", table)


def _flagged_part(table: Columns, flagged: list[int]) -> Part:
    if not flagged:
        return Part(_HEADING, "No image was flagged as blank, mis-scaled, duplicated or cropped.")
    caption = (
        f"Look at {counted(len(flagged), 'flagged image')} before trusting the components. The "
        "zero share is the part of an image that is zero or not finite. The mask cost is the "
        "number of places that only this image keeps out of the mask."
    )
    return table_part(_HEADING, caption, table, keep=flagged)


@styled
def _means_and_sds(
    table: Columns, flagged: list[int], outlying: Array
) -> tuple[Figure, list[Spot]]:
    """Plot each image's SD against its mean, and name the flagged and the outlying ones."""
    named = list(dict.fromkeys([*flagged, *np.flatnonzero(outlying).tolist()]))
    figure, (axes,) = even_panels(1, 2.4, legend=0)
    centres = np.column_stack([table.numbers("mean"), table.numbers("sd")])
    axes.scatter(*centres.T, s=10, color=BLUE, lw=0)
    axes.scatter(*centres[named].T, s=18, color=ORANGE, lw=0)
    axes.set(xlabel="Mean", ylabel="SD")
    axes.locator_params(nbins=4)
    axes.margins(0.1)
    labels = short_labels(table["image"])
    label_points(axes, centres, labels, named[:_MOST_LABELS], 6.5, color=ORANGE)
    return figure, locate_spots(axes, centres, table["image"])
