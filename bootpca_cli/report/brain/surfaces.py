"""Lateral and medial views of meshes.

Each view is rasterised once, to the vertex that each pixel shows. Drawing every triangle again for
each map, as plotting libraries do, would take seconds a figure.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.anatomy.grid import OUTSIDE
from bootpca_cli.io.anatomy.meshes import Hemisphere, Mesh
from bootpca_cli.report.brain.strips import Strip

_VIEW_WIDTH = 340  # pixels
_FILLED = 0.94  # of a view's width
_CANDIDATES = 1 << 19  # pixels that are tested against their triangles at once
# Rows: the directions to the picture's right, to its top, and to the eye.
_FROM_LEFT = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]])
_FROM_RIGHT = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])


@dataclass(frozen=True)
class Cortex:
    """The strip of a cortex's views, with the vertices that the viewer names."""

    strip: Strip
    vertices: Array  # (height, width): the vertex of its hemisphere that each pixel shows


@dataclass(frozen=True)
class _View:
    """One hemisphere as one camera sees it."""

    hemisphere: Hemisphere
    mesh: Mesh
    name: str
    camera: Array  # (3, 3)
    points: Array  # (V, 3): the vertices along the camera's directions


def _covered(corners: Array, shape: tuple[int, int]) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of the pixels inside triangles (T, 3, 2), their triangles, and the weights.

    Every pixel of a triangle's bounding box is tested. The weights are those of the three corners
    whose blend is the pixel, and none is negative inside the triangle.
    """
    height, width = shape
    low = np.ceil(corners.min(axis=1)).astype(int).clip(0)
    high = np.minimum(np.floor(corners.max(axis=1)).astype(int), [width - 1, height - 1])
    box_sizes = (high - low + 1).clip(0)
    edges = corners[:, 1:] - corners[:, :1]
    areas = edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
    counts = box_sizes.prod(axis=1) * (areas != 0)
    for batch in np.array_split(np.arange(len(counts)), 1 + counts.sum() // _CANDIDATES):
        triangles = np.repeat(batch, counts[batch])
        starts = counts[batch].cumsum() - counts[batch]
        within_box = np.arange(len(triangles)) - np.repeat(starts, counts[batch])
        down, along = np.divmod(within_box, box_sizes[triangles, 0])
        column = low[triangles, 0] + along
        row = low[triangles, 1] + down
        x = column - corners[triangles, 0, 0]
        y = row - corners[triangles, 0, 1]
        second = (x * edges[triangles, 1, 1] - y * edges[triangles, 1, 0]) / areas[triangles]
        third = (y * edges[triangles, 0, 0] - x * edges[triangles, 0, 1]) / areas[triangles]
        inside = (second >= -1e-9) & (third >= -1e-9) & (second + third <= 1 + 1e-9)
        weights = np.column_stack([1 - second - third, second, third])[inside]
        yield (row * width + column)[inside], triangles[inside], weights


def rasterise(points: Array, faces: Array, shape: tuple[int, int]) -> tuple[Array, Array, Array]:
    """Find the flat pixels that a mesh covers, each one's front triangle, and its corners' weights.

    `points` (V, 3) holds a column, a row, and a distance towards the eye.
    """
    batches = zip(*_covered(points[faces, :2], shape), strict=True)
    pixels, triangles, weights = (np.concatenate(batch) for batch in batches)
    nearness = np.sum(weights * points[faces[triangles], 2], axis=1)
    order = np.lexsort((-nearness, pixels))
    front = order[np.diff(pixels[order], prepend=-1) != 0]
    return pixels[front], triangles[front], weights[front]


def _normals(mesh: Mesh) -> Array:
    """Give each vertex's unit normal, from those of its triangles: (V, 3)."""
    corners = mesh.points[mesh.faces]
    of_faces = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    sums = np.zeros_like(mesh.points)
    np.add.at(sums, mesh.faces, of_faces[:, None])
    return np.asarray(sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-30))


def _cameras(mesh: Mesh) -> dict[str, Array]:
    """Name the views of a mesh, from left to right. A flat map has only one."""
    if np.ptp(mesh.points[:, 2]) < 1e-3 * np.ptp(mesh.points, axis=0).max():
        return {"flat": np.eye(3)}
    if mesh.side == "left":
        return {"lateral": _FROM_LEFT, "medial": _FROM_RIGHT}
    return {"medial": _FROM_LEFT, "lateral": _FROM_RIGHT}


def cortex_views(surfaces: Sequence[tuple[Hemisphere, Mesh]]) -> Cortex:
    """Rasterise the views of each hemisphere at one scale, and set them side by side."""
    views = [
        _View(hemisphere, mesh, name, camera, mesh.points @ camera.T)
        for hemisphere, mesh in surfaces
        for name, camera in _cameras(mesh).items()
    ]
    extent = np.max([np.ptp(view.points, axis=0) for view in views], axis=0)[:2]
    zoom = _FILLED * _VIEW_WIDTH / (extent.max() or 1)
    height = int(zoom * extent[1] + (1 - _FILLED) * _VIEW_WIDTH)
    shape = (height, _VIEW_WIDTH)
    middle = np.array([_VIEW_WIDTH - 1, height - 1, 0]) / 2
    flat_indices = np.full((len(views), height * _VIEW_WIDTH), OUTSIDE, np.int32)
    vertices = np.full_like(flat_indices, OUTSIDE)
    greys = np.ones(flat_indices.shape, np.float32)
    light = np.ones(flat_indices.shape, np.float32)
    for index, view in enumerate(views):
        mesh = view.mesh
        centre = (view.points.min(axis=0) + view.points.max(axis=0)) / 2
        centred = zoom * (view.points - centre) * [1, -1, 1]  # rows count downwards
        pixels, triangles, weights = rasterise(centred + middle, mesh.faces, shape)
        corners = mesh.faces[triangles]
        vertices[index, pixels] = corners[np.arange(len(corners)), weights.argmax(axis=1)]
        flat_indices[index, pixels] = view.hemisphere.flat_indices[vertices[index, pixels]]
        facing = np.abs(np.sum(weights * (_normals(mesh) @ view.camera[2])[corners], axis=1))
        light[index, pixels] = 0.45 + 0.55 * facing
        in_sulcus = mesh.depth is not None and np.sum(weights * mesh.depth[corners], axis=1) > 0
        greys[index, pixels] = np.where(in_sulcus, 0.6, 0.8) * light[index, pixels]

    def side_by_side(pictures: Array) -> Array:
        return np.hstack(list(pictures.reshape(-1, *shape)))

    strip = Strip(
        flat_indices=side_by_side(flat_indices),
        greys=side_by_side(255 * greys).astype(np.uint8),
        captions=[f"{view.mesh.side.capitalize()} {view.name}" for view in views],
        light=side_by_side(light),
    )
    return Cortex(strip, side_by_side(vertices))
