"""Finds a mesh for each hemisphere: one of the user's, or the fsaverage5 that nilearn ships.

Data with as many vertices as fsaverage, fsaverage6 or fsaverage5 are drawn on the inflated
fsaverage5 that nilearn ships. The finer two begin with its 10,242 vertices, and only those are
shown. Other surfaces have the same counts in another order, so the maps are left out, with a
warning, in these cases:

- The path of the first image, or else of the mask or atlas, names another surface, such as fs_LR.
- The mean map differs far more between neighbours on fsaverage than from one vertex number to the
  next. A mean with no smooth pattern cannot show this.
- The file is CIFTI with 163,842 vertices a hemisphere, and its path does not name fsaverage.

A mesh is a `.surf.gii` file, or a FreeSurfer surface such as `lh.inflated`. Its side comes from its
header or its name. One file may hold both hemispheres, the left first, as CAT12's do. A mesh that
the names or the mean map speak against is used, with a warning. If the maps cannot be drawn, the
rest of the report is still written.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, series
from bootpca_cli.io.anatomy.grid import OUTSIDE
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.shipped import nilearn_file
from bootpca_cli.io.sides import side_of, structure_side
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.templates import template_of
from bootpca_cli.paths import InMemory, PathLike

SIDES = ("left", "right")
# fsaverage5, 6 and 7 each begin with the vertices of the one before. 3 and 4 have another order.
NESTED = {10242, 40962, 163842}
# Maps on fsaverage give 0.2 to 0.5, noise gives 1, and fs_LR's maps on fsaverage give 9 or more.
_SCRAMBLED = 2
_FS_LR_164K = 163842  # fsaverage has as many vertices, but CIFTI files are seldom on it


@dataclass(frozen=True)
class Hemisphere:
    """The vertices of one hemisphere of the data, each of which points into a flat map."""

    side: str  # left, right, or empty if the data do not say
    flat_indices: Array  # (vertices,): each vertex's index in a flat map, or OUTSIDE


@dataclass(frozen=True)
class Mesh:
    """The triangles of one surface, and where its vertices lie."""

    name: str
    side: str
    points: Array  # (vertices, 3)
    faces: Array  # (triangles, 3)
    depth: Array | None = None  # (vertices,): positive in the sulci


Surface = tuple[Hemisphere, Mesh]


def read_mesh(file: PathLike) -> Mesh:
    """Read a GIFTI or FreeSurfer surface, or take a GIFTI image that is in memory."""
    path = Path(file)
    image = file.value if isinstance(file, InMemory) else None
    if image is None:
        check_readable(path)
    try:
        points, faces, structure = _geometry(path, image)
        usable = _is_mesh(points, faces)
    except Exception:  # nibabel reports a file of another kind in many ways
        usable = False
    if not usable:
        raise BootpcaError(
            f"{file}: not a surface mesh. Give --mesh a .surf.gii file, or a FreeSurfer surface "
            "such as lh.inflated."
        )
    side = structure_side(structure) or side_of(path.name, hints=True)
    return Mesh(str(file), side.lower(), points.astype(float), faces.astype(np.intp))


def _geometry(path: Path, image: Any) -> tuple[Array, Array, str]:
    """Return the points, faces and stated structure of a GIFTI image, or else of the file."""
    if image is None and ".gii" in path.name.lower():
        image = nib.GiftiImage.from_filename(path)
    if image is None:
        points, faces = nib.freesurfer.io.read_geometry(path)
        return points, faces, ""
    pointset = image.get_arrays_from_intent("pointset")[0]
    triangles = image.get_arrays_from_intent("triangle")[0]
    structure = {**image.meta, **pointset.meta}.get("AnatomicalStructurePrimary", "")
    return pointset.data, triangles.data, structure


def _is_mesh(points: Array, faces: Array) -> bool:
    return bool(
        points.shape[1:] == faces.shape[1:] == (3,)
        and np.isfinite(points).all()
        and 0 <= faces.min() <= faces.max() < len(points)
        and np.ptp(points, 0).any()
    )


def _halved(mesh: Mesh) -> list[Mesh]:
    """Split a mesh in two if it holds both hemispheres, the left first, as CAT12's do."""
    half = len(mesh.points) // 2
    left = mesh.points[:half]
    right = mesh.points[half:]
    on_left = (mesh.faces < half).all(axis=1)
    on_right = (mesh.faces >= half).all(axis=1)
    if not (on_left | on_right).all() or left[:, 0].mean() > right[:, 0].mean():
        return [mesh]
    return [
        Mesh(mesh.name, "left", left, mesh.faces[on_left]),
        Mesh(mesh.name, "right", right, mesh.faces[on_right] - half),
    ]


def _fsaverage5_data(kind: str, side: str) -> Any:
    path = nilearn_file(f"datasets/data/fsaverage5/{kind}_{side}.gii.gz")
    return nib.GiftiImage.from_filename(path).agg_data()


def fsaverage_mesh(side: str) -> Mesh:
    """Return one hemisphere of the inflated fsaverage5, with its sulcal depth."""
    points, faces = _fsaverage5_data("infl", side)
    return Mesh("fsaverage5", side, points.astype(float), faces, _fsaverage5_data("sulc", side))


def anatomical_points(mesh: Mesh) -> Array:
    """Return the points (vertices, 3) in mm. fsaverage5's lie halfway through its cortex."""
    if mesh.depth is None:
        return mesh.points
    boundaries = [_fsaverage5_data(kind, mesh.side)[0] for kind in ("white", "pial")]
    return np.asarray(np.mean(boundaries, axis=0))


def is_scrambled(hemisphere: Hemisphere, mesh: Mesh, flat: Array) -> bool:
    """Say whether a flat map differs far more between neighbours than from one vertex to the next.

    Any surface numbers nearby vertices in turn, so the map then belongs to another one.
    """
    indices = hemisphere.flat_indices[: len(mesh.points)]
    values = np.where(indices == OUTSIDE, 0, flat[indices].astype(float))
    between_neighbours = np.mean(np.diff(values[mesh.faces]) ** 2)
    between_consecutive = np.mean(np.diff(values) ** 2)
    return bool(between_neighbours > _SCRAMBLED * between_consecutive)


def _fits(mesh: Mesh, hemisphere: Hemisphere) -> bool:
    n_mesh = len(mesh.points)
    n_data = len(hemisphere.flat_indices)
    is_coarser = n_mesh < n_data and n_mesh in NESTED and n_data in NESTED
    are_opposite = {mesh.side, hemisphere.side} == set(SIDES)
    return (n_mesh == n_data or is_coarser) and not are_opposite


def _split_joined(hemispheres: list[Hemisphere], meshes: Sequence[Mesh]) -> list[Hemisphere]:
    """Split data that hold both hemispheres end to end into the left, and then the right."""
    indices = hemispheres[0].flat_indices
    counts = [len(mesh.points) for mesh in sorted(meshes, key=lambda mesh: mesh.side)]
    may_be_joined = len(hemispheres) == 1 and not hemispheres[0].side
    if not may_be_joined or len(counts) != 2 or sum(counts) != len(indices):
        return hemispheres
    n_left = counts[0]
    return [Hemisphere("left", indices[:n_left]), Hemisphere("right", indices[n_left:])]


def match_meshes(hemispheres: list[Hemisphere], meshes: Sequence[Mesh]) -> list[Surface]:
    """Pair hemispheres with meshes by side and number of vertices, and refuse a mesh left over.

    Of meshes that name no side, the leftmost comes first.
    """
    meshes = [half for mesh in meshes for half in _halved(mesh)]
    hemispheres = _split_joined(hemispheres, meshes)
    spare = sorted(meshes, key=lambda mesh: (not mesh.side, round(mesh.points[:, 0].mean() / 10)))
    surfaces = []
    for hemisphere in hemispheres:
        if fitting := [index for index, mesh in enumerate(spare) if _fits(mesh, hemisphere)]:
            mesh = spare.pop(fitting[0])
            side_by_position = "right" if mesh.points[:, 0].mean() > 0 else "left"
            side = hemisphere.side or mesh.side or side_by_position
            surfaces.append((hemisphere, replace(mesh, side=side)))
    if spare:
        mesh = spare[0]
        data_sizes = [_size_in_words(each.flat_indices, each.side) for each in hemispheres]
        raise BootpcaError(
            f"{mesh.name}: has {_size_in_words(mesh.points, mesh.side)}, and the data have "
            f"{series(data_sizes)}. Give --mesh once for each hemisphere, with the surface that "
            "the data were sampled on."
        )
    return surfaces


def choose_surfaces(
    space: Space, hemispheres: list[Hemisphere], meshes: Sequence[Mesh], mean: Array
) -> tuple[list[Surface], str]:
    """Put the hemispheres on the user's meshes, or on fsaverage5 if there are none.

    Also return, in words, any reason to doubt that the data lie on them, or else "".
    """
    if meshes:
        surfaces = match_meshes(hemispheres, meshes)
    else:
        surfaces = [(each, fsaverage_mesh(each.side or "left")) for each in hemispheres]
        counts = list(dict.fromkeys(len(hemisphere.flat_indices) for hemisphere in hemispheres))
        unnamed_164k = space.kind == "cifti" and _FS_LR_164K in counts and not space.template
        if unnamed_164k or not set(counts) <= NESTED:
            return surfaces, f"no mesh of {series([f'{count:,}' for count in counts])} vertices"
    for hemisphere, mesh in surfaces:
        if len({space.template, template_of(mesh.name)} - {""}) > 1:
            return surfaces, f"the files' names give {space.template}, which {mesh.name} is not"
        if is_scrambled(hemisphere, mesh, mean):
            doubt = f"the mean map follows another order of vertices than that of {mesh.name}"
            return surfaces, doubt
    return surfaces, ""


def are_whole(surfaces: Sequence[Surface]) -> bool:
    """Say whether each mesh has all the vertices of its hemisphere.

    A coarser mesh will do for a picture, but it does not say which vertices touch.
    """
    return all(len(mesh.points) == len(hemisphere.flat_indices) for hemisphere, mesh in surfaces)


def _size_in_words(vertices: Array, side: str) -> str:
    size = f"{len(vertices):,} vertices"
    return f"{size} on the {side}" if side else size
