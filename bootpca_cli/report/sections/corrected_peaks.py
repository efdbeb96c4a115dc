"""The clusters and peaks of corrected maps: a table for each command, and peaks.tsv of them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy import meshes
from bootpca_cli.io.anatomy.grid import OUTSIDE, Grid
from bootpca_cli.io.anatomy.neighbours import neighbour_graph
from bootpca_cli.io.tables.tsv import MISSING, Columns
from bootpca_cli.report.brain.clusters import APART_MM, find_peaks
from bootpca_cli.report.page.parts import Drawing, Part, table_part
from bootpca_cli.report.plots.sheets import Adjusted, Sheet
from bootpca_cli.report.sections.peaks import region_names

_COLUMNS = (
    *("map", "endorsed", "test", "cluster", "size", "volume_mm3", "peak", "t"),
    *("p_fwe", "p_fdr", "p_tfce", "x", "y", "z", "hemisphere", "vertex", "region"),
)
_LISTED_CLUSTERS, _LISTED_PEAKS, _MOST_LISTED = 6, 3, 60
_CLAIMS = {
    "fwe": "the voxels or vertices that pass the family-wise threshold, each on its own",
    "tfce": "what passes TFCE. Each says that its region holds a real effect, not that every place "
    "in it does",
}
Row = dict[str, Any]


@dataclass(frozen=True)
class _Places:
    """Of the places of a flat map that passed."""

    millimetres: Array  # (m, 3)
    sides: Array  # (m,): MISSING for a voxel
    vertices: Array  # (m,)

    @classmethod
    def of(cls, passed: Array, grid: Grid | None, surfaces: Sequence[meshes.Surface]) -> "_Places":
        count, numbers = np.count_nonzero(passed), np.cumsum(passed) - 1
        found = cls(np.zeros((count, 3)), *np.full((2, count), MISSING, object))

        def chosen(places: Array) -> tuple[Array, Array]:
            own = (places != OUTSIDE) & passed[places]
            return np.argwhere(own), numbers[places[own]]

        if grid:
            voxels, rows = chosen(grid.places)
            found.millimetres[rows] = apply_affine(grid.affine, voxels).round(grid.decimals + 2)
        for hemisphere, mesh in surfaces:
            vertices, rows = chosen(hemisphere.places)
            points = meshes.anatomical_points(mesh)[vertices[:, 0]]
            found.millimetres[rows] = points.astype(float).round(1)
            found.sides[rows], found.vertices[rows] = mesh.side, vertices[:, 0]
        return found


def _surfaces(drawing: Drawing) -> Sequence[meshes.Surface]:
    surfaces = drawing.scene.surfaces if drawing.scene else ()
    return surfaces if meshes.are_whole(surfaces) else ()


def peak_rows(drawing: Drawing, sheet: Sheet, adjusted: Adjusted, label: str) -> Iterator[Row]:
    """`label` is the sheet's in the viewer."""
    layer, grid, surfaces = adjusted.layer(adjusted.kind), drawing.grid, _surfaces(drawing)
    passed = np.zeros(len(layer.values), bool)
    for own in [each.places for each in (grid, *(side for side, _ in surfaces)) if each]:
        passed[own[own != OUTSIDE]] = True
    passed &= layer.values != 0
    places, where = np.flatnonzero(passed), _Places.of(passed, grid, surfaces)
    regions = drawing.atlas and region_names(drawing.atlas, places)
    voxel_mm3 = abs(np.linalg.det(grid.affine)) if grid else 0
    blobs = find_peaks(
        adjusted.t[places], neighbour_graph(passed, grid, surfaces), where.millimetres
    )
    for cluster, (size, peaks) in enumerate(blobs, start=1):
        for peak, at in enumerate(peaks, start=1):
            in_volume = where.sides[at] == MISSING
            yield {
                "map": label,
                "endorsed": "yes" if sheet.verdict and sheet.verdict.colour == "stable" else "no",
                "test": adjusted.kind,
                "cluster": cluster,
                "size": size,
                "volume_mm3": round(size * voxel_mm3, 2) if in_volume else MISSING,
                "peak": peak,
                "t": float(adjusted.t[places[at]]),
                **{f"p_{kind}": _p(own[places[at]]) for kind, own in adjusted.corrp.items()},
                **dict(zip("xyz", where.millimetres[at].tolist(), strict=True)),
                "hemisphere": where.sides[at],
                "vertex": where.vertices[at],
                "region": regions[at] if regions else MISSING,
                "place": places[at],
                "layer": layer.title,
            }


def _p(corrp: float) -> float:
    """1 - p is stored to seven decimals, so a smaller p is given as that bound."""
    return max(round(1 - float(corrp), 7), 1e-7)


def peaks_part(drawing: Drawing, heading: str, rows: Sequence[Row], adjusted: Adjusted) -> Part:
    """`adjusted` is that of any one of the maps."""
    scene, surfaces = drawing.scene, _surfaces(drawing)
    coarse = " Clusters on the surface need a `--mesh` with every vertex." * bool(
        scene and scene.surfaces and not surfaces
    )
    if not rows:
        nothing = f"Nothing passes {adjusted.kind.upper()} p ≤ {1 - adjusted.level:.2g}."
        return Part(heading, nothing * bool(drawing.grid or surfaces) + coarse)
    maps = len({row["map"] for row in rows})
    most = np.clip(_MOST_LISTED // (_LISTED_PEAKS * maps), 1, _LISTED_CLUSTERS)
    listed = [row for row in rows if row["cluster"] <= most and row["peak"] <= _LISTED_PEAKS]
    table = Columns({name: [str(row.get(name, MISSING)) for row in listed] for name in _COLUMNS})
    names = [name for name in _COLUMNS if set(table[name]) != {MISSING} and name != "test"]
    for name in ("map", "endorsed", "cluster", "size", "volume_mm3"):
        pairs = zip(table[name], listed, strict=True)
        table[name] = [cell * (row["peak"] == 1) for cell, row in pairs]
    caption = (
        f"The largest clusters of {_CLAIMS[adjusted.kind]}. Each has up to {_LISTED_PEAKS} peaks, "
        f"more than {APART_MM} mm apart, with adjusted p values. A map is endorsed if its verdict "
        f"is green. All are in peaks.tsv.{coarse}"
    )
    if surfaces:
        own = "fsaverage5, halfway through the cortex" if not drawing.meshes else "the given mesh"
        caption += f" A vertex's millimetres are those of {own}."
    jumps = [_jump(drawing, row) for row in listed] if drawing.grid else []
    return replace(table_part(heading, caption, table, names), jumps=jumps)


def _jump(drawing: Drawing, row: Row) -> dict[str, Any]:
    if row["hemisphere"] != MISSING:
        return {}
    mm, pin = [row[axis] for axis in "xyz"], drawing.viewer.pin(row["place"])
    return {"sheet": row["map"], "map": row["layer"], "mm": mm, "pin": pin}


def write_peaks(drawing: Drawing) -> None:
    if (rows := drawing.peaks) is not None:
        columns = {name: [row.get(name, MISSING) for row in rows] for name in _COLUMNS}
        drawing.write_table("peaks.tsv", columns)
