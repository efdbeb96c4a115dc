"""The clusters and peaks of corrected maps: a table for each command, and peaks.tsv of them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from nibabel.affines import apply_affine

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy import meshes
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.io.anatomy.neighbours import neighbour_graph
from bootpca_cli.io.tables.tsv import MISSING, Columns
from bootpca_cli.report.brain.clusters import APART_MM, find_peaks
from bootpca_cli.report.page.parts import Drawing, Part, table_part
from bootpca_cli.report.plots.sheets import LEAST_P, CorrectedMaps, Sheet
from bootpca_cli.report.sections.peaks import region_names

_COLUMNS = (
    "map",
    "endorsed",
    "test",
    "cluster",
    "size",
    "volume_mm3",
    "peak",
    "t",
    "p_fwe",
    "p_fdr",
    "p_tfce",
    "x",
    "y",
    "z",
    "hemisphere",
    "vertex",
    "region",
    "result",
)
_HEADING = "Peaks"
# The page shows these only in the row of a cluster's first peak.
_CLUSTER_COLUMNS = ("result", "endorsed", "cluster", "size", "volume_mm3")
_LISTED_CLUSTERS = 6  # for each map
_LISTED_DOUBTFUL = 2  # for a map that is not endorsed
_LISTED_PEAKS = 3  # for each cluster
_MOST_ROWS = 60
_CLUSTERS_OF = {
    "fwe": "the voxels or vertices that pass the family-wise threshold, each on its own",
    "tfce": "what passes TFCE. Each says that its region holds a real effect, not that every place "
    "in it does",
}
# A row of peaks.tsv, and for the viewer the peak's "variable" in a flat map and its "layer".
PeakRow = dict[str, Any]


@dataclass(frozen=True)
class _Locations:
    """Where the m variables of a flat map that passed a test lie in the brain."""

    millimetres: Array  # (m, 3)
    sides: Array  # (m,): MISSING for a voxel
    vertices: Array  # (m,): MISSING for a voxel

    @classmethod
    def of(cls, passed: Array, grid: Grid | None, surfaces: Sequence[meshes.Surface]) -> Self:
        count = np.count_nonzero(passed)
        row_of_variable = np.cumsum(passed) - 1
        millimetres = np.zeros((count, 3))
        sides = np.full(count, MISSING, object)
        vertices = np.full(count, MISSING, object)

        def passing(variables: Array) -> tuple[Array, Array]:
            """Give the positions that passed in a grid or a hemisphere, and their rows."""
            chosen = (variables != OUTSIDE) & passed[variables]
            return np.argwhere(chosen), row_of_variable[variables[chosen]]

        if grid:
            voxels, rows = passing(grid.flat_indices)
            millimetres[rows] = apply_affine(grid.affine, voxels).round(grid.decimals + 2)
        for hemisphere, mesh in surfaces:
            positions, rows = passing(hemisphere.flat_indices)
            points = meshes.anatomical_points(mesh)[positions[:, 0]]
            millimetres[rows] = points.astype(float).round(1)
            sides[rows] = mesh.side
            vertices[rows] = positions[:, 0]
        return cls(millimetres, sides, vertices)


def _whole_surfaces(drawing: Drawing) -> Sequence[meshes.Surface]:
    """Give the drawn surfaces if their meshes have every vertex, as clusters need, or else none."""
    surfaces = drawing.scene.surfaces if drawing.scene else ()
    return surfaces if meshes.are_whole(surfaces) else ()


def _on_anatomy(size: int, grid: Grid | None, surfaces: Sequence[meshes.Surface]) -> Array:
    """Mark the variables of a flat map that lie in the grid or on one of the surfaces."""
    layouts = [hemisphere.flat_indices for hemisphere, _ in surfaces]
    if grid:
        layouts.append(grid.flat_indices)
    located = np.zeros(size, bool)
    for variables in layouts:
        located[variables[variables != OUTSIDE]] = True
    return located


def peak_rows(
    drawing: Drawing, sheet: Sheet, corrected: CorrectedMaps, label: str
) -> Iterator[PeakRow]:
    """Yield a row for each peak of a sheet's corrected map. `label` names it in the viewer."""
    layer = corrected.layer(corrected.cluster_test)
    grid = drawing.grid
    surfaces = _whole_surfaces(drawing)
    passed = _on_anatomy(len(layer.values), grid, surfaces)
    passed &= layer.values != 0
    variables = np.flatnonzero(passed)
    locations = _Locations.of(passed, grid, surfaces)
    regions = region_names(drawing.atlas, variables) if drawing.atlas else []
    short_name = sheet.short_name or sheet.label
    drawing.short_names[short_name] += 1
    if (number := drawing.short_names[short_name]) > 1:
        short_name += f" ({number})"
    voxel_mm3 = abs(np.linalg.det(grid.affine)) if grid else 0
    is_endorsed = sheet.verdict is not None and sheet.verdict.colour == "stable"
    clusters = find_peaks(
        corrected.t[variables], neighbour_graph(passed, grid, surfaces), locations.millimetres
    )
    for cluster, (size, peaks) in enumerate(clusters, start=1):
        for peak, index in enumerate(peaks, start=1):
            variable = variables[index]
            in_volume = locations.sides[index] == MISSING
            p_values = {
                f"p_{kind}": _p_value(corrp[variable]) for kind, corrp in corrected.corrp.items()
            }
            region = regions[index] if regions else MISSING
            if in_volume and drawing.installed_atlas:
                (region,) = drawing.installed_atlas.names_at(locations.millimetres[[index]])
            yield {
                "map": short_name,
                "endorsed": "yes" if is_endorsed else "no",
                "test": corrected.cluster_test,
                "cluster": cluster,
                "size": size,
                "volume_mm3": round(size * voxel_mm3, 2) if in_volume else MISSING,
                "peak": peak,
                "t": float(corrected.t[variable]),
                **p_values,
                **dict(zip("xyz", locations.millimetres[index].tolist(), strict=True)),
                "hemisphere": locations.sides[index],
                "vertex": locations.vertices[index],
                "region": region,
                "result": label,
                "variable": variable,
                "layer": layer.title,
            }


def _p_value(corrp: float) -> float:
    """Turn 1 - p into p. It is stored to seven decimals."""
    return max(round(1 - float(corrp), 7), LEAST_P)


def peaks_part(
    drawing: Drawing, heading: str, rows: Sequence[PeakRow], corrected: CorrectedMaps
) -> Part:
    """Show the highest peaks of the maps under a heading. `corrected` is any one of those."""
    surfaces = _whole_surfaces(drawing)
    test = corrected.cluster_test
    mesh_note = ""
    if drawing.scene and drawing.scene.surfaces and not surfaces:
        mesh_note = " Clusters on the surface need a `--mesh` with every vertex."
    if not rows:
        if not (drawing.grid or surfaces):  # so no cluster was looked for
            return Part(heading, mesh_note)
        nothing = f"{heading}. Nothing passes {test.upper()} p ≤ {1 - corrected.level:.2g}."
        return Part(_HEADING, nothing + mesh_note)

    map_count = len({row["result"] for row in rows})
    most_clusters = np.clip(_MOST_ROWS // (_LISTED_PEAKS * map_count), 1, _LISTED_CLUSTERS)
    listed = [
        row
        for row in rows
        if row["cluster"] <= (most_clusters if row["endorsed"] == "yes" else _LISTED_DOUBTFUL)
        and row["peak"] <= _LISTED_PEAKS
    ]
    table = Columns({name: [str(row.get(name, MISSING)) for row in listed] for name in _COLUMNS})
    known = [name for name in _COLUMNS if set(table[name]) != {MISSING}]
    names = ["result", *(name for name in known if name not in ("map", "test", "result"))]
    for name in _CLUSTER_COLUMNS:
        cells = zip(table[name], listed, strict=True)
        table[name] = [cell if row["peak"] == 1 else "" for cell, row in cells]
    caption = (
        f"The largest clusters of {_CLUSTERS_OF[test]}. Each has up to {_LISTED_PEAKS} peaks, "
        f"more than {APART_MM} mm apart, with adjusted p values. A map is endorsed if its verdict "
        f"is green. All are in peaks.tsv.{mesh_note}"
    )
    if surfaces:
        mesh = "the given mesh" if drawing.meshes else "fsaverage5, halfway through the cortex"
        caption += f" A vertex's millimetres are those of {mesh}."
    caption += drawing.about_regions
    # The first table explains them all.
    is_first = len(drawing.peaks or ()) == len(rows)
    if not is_first and drawing.peaks and drawing.peaks[0]["test"] == test:
        caption = ""
    jumps = [_jump(drawing, row) for row in listed]
    part = table_part(_HEADING, f"{heading}. {caption}".strip(), table, names)
    return replace(part, jumps=jumps)


def _jump(drawing: Drawing, row: PeakRow) -> dict[str, Any]:
    """Say where a click on the row takes the viewer: to a voxel's millimetres, or to a vertex."""
    jump = {"sheet": row["result"], "map": row["layer"], "pin": drawing.viewer.pin(row["variable"])}
    if row["hemisphere"] == MISSING:
        return jump | {"mm": [row[axis] for axis in "xyz"]}
    return jump | {"side": row["hemisphere"], "vertex": int(row["vertex"])}


def write_peaks(drawing: Drawing) -> None:
    """Write peaks.tsv for all the commands, if any corrected map was drawn."""
    if drawing.peaks is not None:
        columns = {name: [row.get(name, MISSING) for row in drawing.peaks] for name in _COLUMNS}
        drawing.write_table("peaks.tsv", columns)
