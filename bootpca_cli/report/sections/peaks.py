"""The table of each Z map's clusters of voxels, with their peaks in millimetres and regions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.io.tables.tsv import MISSING, as_text
from bootpca_cli.report.brain.clusters import Clusters, find_clusters
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.parts import Drawing, Part, table_part
from bootpca_cli.report.plots.sheets import Sheet, z_cut

_HEADING = "Z clusters"
_LISTED_CLUSTERS = 6  # for each component
_MOST_ROWS = 60


def region_names(summary: CommandOutput, variables: Array) -> list[str]:
    """Name the region of the summary's atlas at each of these indices of a flat map."""
    regions = summary.table("regions.tsv")
    names = dict(zip(regions["label"], regions["name"], strict=True))
    return [names.get(str(int(label)), MISSING) for label in summary.values("atlas")[variables]]


def sheet_clusters(sheet: Sheet, grid: Grid) -> Clusters:
    """Find the clusters of voxels in a sheet's Z map, at its pointwise cut."""
    z = next(layer for layer in sheet.layers if layer.name == "Z")
    return find_clusters(z.values[grid.flat_indices] * (grid.flat_indices != OUTSIDE), z.cut)


def cluster_part(
    summary: CommandOutput, drawing: Drawing, grid: Grid, by_label: Mapping[str, Clusters]
) -> Part:
    """Write clusters.tsv, and show its largest clusters.

    `by_label` has each component's clusters under its label in the viewer.
    """
    k = len(by_label)
    counts = [len(clusters.sizes) for clusters in by_label.values()]
    components = np.repeat(np.arange(k), counts)
    numbers = np.concatenate([np.arange(count) for count in counts]) + 1
    sizes = np.concatenate([clusters.sizes for clusters in by_label.values()])
    peaks = np.concatenate([clusters.peaks for clusters in by_label.values()])
    voxels = np.concatenate([clusters.voxels for clusters in by_label.values()])
    millimetres = apply_affine(grid.affine, voxels).round(grid.decimals + 2)
    columns = {
        "component": (components + 1).tolist(),
        "cluster": numbers.tolist(),
        "voxels": sizes.tolist(),
        "volume_mm3": (sizes * abs(np.linalg.det(grid.affine))).round(2).tolist(),
        "peak_z": peaks.tolist(),
        **dict(zip("xyz", millimetres.T.tolist(), strict=True)),
    }
    variables = grid.flat_indices[tuple(voxels.T)]
    if "atlas" in summary.record["maps"]:
        columns["region"] = region_names(summary, variables)
    elif drawing.installed_atlas:
        columns["region"] = drawing.installed_atlas.names_at(millimetres)
    drawing.write_table("clusters.tsv", columns)
    if "pc_fwe_corrp" in summary.record["maps"]:  # the corrected maps' table takes its place
        return Part(_HEADING, "", on_page=False)

    cut = z_cut(summary)
    most_clusters = max(1, min(_LISTED_CLUSTERS, _MOST_ROWS // k))
    listed = np.flatnonzero(numbers <= most_clusters).tolist()
    if not listed:
        return Part(_HEADING, f"No voxel has |Z| > {cut:.2f}.")
    where = "" if summary.record["space"] == "volume" else " in the subcortex"
    caption = (
        f"The largest clusters of |Z| > {cut:.2f}{where}, with each peak in mm. They describe the "
        "map and are not tests. All are in clusters.tsv."
        f"{drawing.about_regions}"
    )
    part = table_part(_HEADING, caption, as_text(columns), keep=listed)
    labels = list(by_label)
    jumps = [
        {
            "sheet": labels[components[row]],
            "map": "Z",
            "mm": millimetres[row].tolist(),
            "pin": drawing.viewer.pin(variables[row]),
        }
        for row in listed
    ]
    return replace(part, jumps=jumps)
