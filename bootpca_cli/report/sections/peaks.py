"""The table of each Z map's blobs, with their peaks in millimetres and their regions."""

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

_LISTED = 6  # for each component
_MOST_LISTED = 60


def region_names(summary: CommandOutput, places: Array) -> list[str]:
    regions = summary.table("regions.tsv")
    names = dict(zip(regions["label"], regions["name"], strict=True))
    return [names.get(str(int(label)), MISSING) for label in summary.values("atlas")[places]]


def sheet_clusters(sheet: Sheet, grid: Grid) -> Clusters:
    z = next(layer for layer in sheet.layers if layer.name == "Z")
    return find_clusters(z.values[grid.places] * (grid.places != OUTSIDE), z.cut)


def cluster_part(
    summary: CommandOutput, drawing: Drawing, grid: Grid, by_label: Mapping[str, Clusters]
) -> Part:
    """Also writes clusters.tsv. The labels are the components' in the viewer."""
    cut, k, labels, found = z_cut(summary), len(by_label), list(by_label), by_label.values()
    counts = [len(blobs.sizes) for blobs in found]
    components = np.repeat(np.arange(k), counts)
    numbers = np.concatenate([np.arange(count) for count in counts]) + 1
    sizes, voxels = (
        np.concatenate([getattr(blobs, name) for blobs in found]) for name in ("sizes", "voxels")
    )
    millimetres = apply_affine(grid.affine, voxels).round(grid.decimals + 2)
    columns = {
        "component": (components + 1).tolist(),
        "cluster": numbers.tolist(),
        "voxels": sizes.tolist(),
        "volume_mm3": (sizes * abs(np.linalg.det(grid.affine))).round(2).tolist(),
        "peak_z": np.concatenate([blobs.peaks for blobs in found]).tolist(),
        **dict(zip("xyz", millimetres.T.tolist(), strict=True)),
    }
    places = grid.places[tuple(voxels.T)]
    if "atlas" in summary.record["maps"]:
        columns["region"] = region_names(summary, places)
    drawing.write_table("clusters.tsv", columns)
    if "pc_fwe_corrp" in summary.record["maps"]:  # the corrected maps' table takes its place
        return Part("Z clusters", "", on_page=False)

    listed = np.flatnonzero(numbers <= max(1, min(_LISTED, _MOST_LISTED // k))).tolist()
    if not listed:
        return Part("Z clusters", f"No voxel has |Z| > {cut:.2f}.")
    where = "" if summary.record["space"] == "volume" else " in the subcortex"
    caption = (
        f"The largest clusters of |Z| > {cut:.2f}{where}, with each peak in mm. They describe the "
        "map and are not tests. All are in clusters.tsv."
    )
    part = table_part("Z clusters", caption, as_text(columns), keep=listed)
    jumps = [
        {
            "sheet": labels[components[row]],
            "map": "Z",
            "mm": millimetres[row].tolist(),
            "pin": drawing.viewer.pin(places[row]),
        }
        for row in listed
    ]
    return replace(part, jumps=jumps)
