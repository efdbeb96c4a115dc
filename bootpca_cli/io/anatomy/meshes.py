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
    side: str  # left, right, or empty if the data do not say
    places: Array  # (vertices,): where each vertex is in a flat map, or OUTSIDE


@dataclass(frozen=True)
class Mesh:
    name: str
    side: str
    points: Array  # (vertices, 3)
    faces: Array  # (triangles, 3)
    depth: Array | None = None  # (vertices,): positive in the sulci


Surface = tuple[Hemisphere, Mesh]


def read_mesh(given: PathLike) -> Mesh:
    path, structure = Path(given), ""
    image: Any = given.value if isinstance(given, InMemory) else None
    if image is None:
        check_readable(path)
    try:
        if image is None and ".gii" in path.name.lower():
            image = nib.GiftiImage.from_filename(path)
        if image is not None:
            points, faces = (
                image.get_arrays_from_intent(intent)[0] for intent in ("pointset", "triangle")
            )
            structure = {**image.meta, **points.meta}.get("AnatomicalStructurePrimary", "")
            points, faces = points.data, faces.data
        else:
            points, faces = nib.freesurfer.io.read_geometry(path)
        usable = points.shape[1:] == faces.shape[1:] == (3,) and np.isfinite(points).all()
        usable = usable and 0 <= faces.min() <= faces.max() < len(points)
        usable = usable and np.ptp(points, 0).any()
    except Exception:  # nibabel reports a file of another kind in many ways
        usable = False
    if not usable:
        raise BootpcaError(
            f"{given}: not a surface mesh. Give --mesh a .surf.gii file, or a FreeSurfer surface "
            "such as lh.inflated."
        )
    side = structure_side(structure) or side_of(path.name, hints=True)
    return Mesh(str(given), side.lower(), points.astype(float), faces.astype(np.intp))


def _halved(mesh: Mesh) -> list[Mesh]:
    """One file may hold both hemispheres' meshes, the left first, as CAT12's do."""
    half = len(mesh.points) // 2
    left, right = mesh.points[:half], mesh.points[half:]
    on_left, on_right = (mesh.faces < half).all(axis=1), (mesh.faces >= half).all(axis=1)
    if not (on_left | on_right).all() or left[:, 0].mean() > right[:, 0].mean():
        return [mesh]
    return [
        Mesh(mesh.name, "left", left, mesh.faces[on_left]),
        Mesh(mesh.name, "right", right, mesh.faces[on_right] - half),
    ]


def _shipped(kind: str, side: str) -> Any:
    path = nilearn_file(f"datasets/data/fsaverage5/{kind}_{side}.gii.gz")
    return nib.GiftiImage.from_filename(path).agg_data()


def fsaverage_mesh(side: str) -> Mesh:
    points, faces = _shipped("infl", side)
    return Mesh("fsaverage5", side, points.astype(float), faces, _shipped("sulc", side))


def anatomical_points(mesh: Mesh) -> Array:
    """(vertices, 3), in mm. For the inflated fsaverage5, they lie halfway through its cortex."""
    if mesh.depth is None:
        return mesh.points
    return np.asarray(np.mean([_shipped(kind, mesh.side)[0] for kind in ("white", "pial")], axis=0))


def is_scrambled(hemisphere: Hemisphere, mesh: Mesh, flat: Array) -> bool:
    """Whether a map differs far more between the mesh's neighbours than from vertex to next vertex.

    Any surface numbers nearby vertices in turn, so the map then belongs to another one.
    """
    places = hemisphere.places[: len(mesh.points)]
    values = np.where(places == OUTSIDE, 0, flat[places].astype(float))
    across = np.mean(np.diff(values[mesh.faces]) ** 2)
    return bool(across > _SCRAMBLED * np.mean(np.diff(values) ** 2))


def _fits(mesh: Mesh, hemisphere: Hemisphere) -> bool:
    own, wanted = len(mesh.points), len(hemisphere.places)
    coarser = own < wanted and own in NESTED and wanted in NESTED
    opposed = {mesh.side, hemisphere.side} == set(SIDES)
    return (own == wanted or coarser) and not opposed


def _split_joined(hemispheres: list[Hemisphere], meshes: Sequence[Mesh]) -> list[Hemisphere]:
    """One file that holds both hemispheres end to end is taken as left, then right."""
    places = hemispheres[0].places
    counts = [len(mesh.points) for mesh in sorted(meshes, key=lambda mesh: mesh.side)]
    joined = len(hemispheres) == 1 and not hemispheres[0].side
    if not joined or len(counts) != 2 or sum(counts) != len(places):
        return hemispheres
    return [Hemisphere(*pair) for pair in zip(SIDES, np.split(places, counts[:1]), strict=True)]


def match_meshes(hemispheres: list[Hemisphere], meshes: Sequence[Mesh]) -> list[Surface]:
    """By side and number of vertices. Of meshes that name no side, the leftmost comes first."""
    meshes = [half for mesh in meshes for half in _halved(mesh)]
    hemispheres = _split_joined(hemispheres, meshes)
    spare = sorted(meshes, key=lambda mesh: (not mesh.side, round(mesh.points[:, 0].mean() / 10)))
    pairs = []
    for hemisphere in hemispheres:
        if fitting := [index for index, mesh in enumerate(spare) if _fits(mesh, hemisphere)]:
            mesh = spare.pop(fitting[0])
            by_place = SIDES[int(mesh.points[:, 0].mean() > 0)]
            pairs.append((hemisphere, replace(mesh, side=hemisphere.side or mesh.side or by_place)))
    if spare:
        mesh, wanted = spare[0], [_counted(each.places, each.side) for each in hemispheres]
        raise BootpcaError(
            f"{mesh.name}: has {_counted(mesh.points, mesh.side)}, and the data have "
            f"{series(wanted)}. Give --mesh once for each hemisphere, with the surface that the "
            "data were sampled on."
        )
    return pairs


def choose_surfaces(
    space: Space, hemispheres: list[Hemisphere], given: Sequence[Mesh], mean: Array
) -> tuple[list[Surface], str]:
    """The given meshes, or else fsaverage5; and what says that the data do not lie on them."""
    if given:
        surfaces = match_meshes(hemispheres, given)
    else:
        surfaces = [(each, fsaverage_mesh(each.side or "left")) for each in hemispheres]
        counts = list(dict.fromkeys(len(hemisphere.places) for hemisphere in hemispheres))
        unnamed_164k = space.kind == "cifti" and _FS_LR_164K in counts and not space.template
        if unnamed_164k or not set(counts) <= NESTED:
            return surfaces, f"no mesh of {series([f'{count:,}' for count in counts])} vertices"
    for hemisphere, mesh in surfaces:
        if len({space.template, template_of(mesh.name)} - {""}) > 1:
            return surfaces, f"the files' names give {space.template}, which {mesh.name} is not"
        if is_scrambled(hemisphere, mesh, mean):
            order = f"the mean map follows another order of vertices than that of {mesh.name}"
            return surfaces, order
    return surfaces, ""


def are_whole(surfaces: Sequence[Surface]) -> bool:
    """A coarser mesh will do for a picture, but it does not say which vertices touch."""
    return all(len(mesh.points) == len(hemisphere.places) for hemisphere, mesh in surfaces)


def _counted(vertices: Array, side: str) -> str:
    return f"{len(vertices):,} vertices" + f" on the {side}" * bool(side)
