"""Where an image's values lie, and whether two images lie in the same place.

Every image is handled as a flat vector, with the first array index running fastest.

Two grids are the same if their corners agree to 0.02 voxels, once metres and microns are turned
into millimetres. The same grid in another axis order or direction is reordered exactly, with a
note. Any other difference is an error that shows both grids.

The sform is used before the qform, with a warning if they disagree. With neither, or with Analyze
and no SPM2 `mat`, left and right are a guess: bootpca warns, assumes that x runs from right to
left, and marks the slices `L?` and `R?`.

SPM's `.mat` file beside a 4D image may place each volume differently, as realignment does before
reslicing. Such volumes are not on one grid.

On surfaces, a mask or atlas is matched by structure and vertex. So it may cover the medial wall
where the data do not, and a pair of GIFTI files may serve CIFTI data. The meshes must be the same.
"""

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.brain_models import Structure, brain_models, same_layout
from bootpca_cli.io.sides import LEFT, RIGHT, structure_side
from bootpca_cli.io.templates import template_of

GRID_TOLERANCE = 0.02  # voxels, at the corners of the grid
SCANNER_CODE = 1  # NIfTI's space code for a scanner's own coordinates
MESH_KINDS = ("gifti", "overlay")  # a value for each vertex of one mesh
# Their vertices: fsaverage3 to 7, fs_LR 32k and 59k, and SUMA's std.60 and std.141.
STANDARD_MESHES = (642, 2562, 10242, 32492, 36002, 40962, 59292, 163842, 198812)
NAMED_KINDS = ("table", "edges")
_MOST_DOUBLE_EDGES = 10_000
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}


@dataclass(frozen=True, eq=False)
class Space:
    """What the values of a flat image are: voxels of a grid, vertices, columns or edges."""

    kind: str  # volume, cifti, gifti, overlay (FreeSurfer's), hemispheres, table or edges
    shape: tuple[int, ...]
    affine: Array = field(default_factory=lambda: np.eye(4))
    code: int = 0  # NIfTI's space code
    units: str = "mm"
    guessed: bool = False  # whether left and right are a guess
    # CIFTI's XML; GIFTI's structure; an overlay's structure, if known, and its extension; or,
    # in JSON, the two hemispheres or the names of a table's columns or of a connectome's regions.
    detail: str = ""
    template: str = ""  # the standard surface that its files' names give

    @property
    def is_table(self) -> bool:
        """Whether the variables are a matrix's columns or edges, with names and no location."""
        return self.kind in NAMED_KINDS

    @property
    def has_edges(self) -> bool:
        """Whether the variables are the edges of a connectome: its upper triangle, row by row."""
        return self.kind == "edges"

    @property
    def variables(self) -> list[str]:
        """The names of a table's columns, or of edges. Voxels and vertices have none."""
        names = json.loads(self.detail) if self.is_table else []
        return list(map("--".join, itertools.combinations(names, 2)) if self.has_edges else names)

    @property
    def region_names(self) -> list[str]:
        """The names of a table's columns, a connectome's regions, or a CIFTI file's parcels."""
        if not self.parcelled:
            return list(json.loads(self.detail)) if self.is_table else []
        return [
            parcel.attrib["Name"] for parcel in ElementTree.fromstring(self.detail).iter("Parcel")
        ]

    @property
    def map_dtype(self) -> type[np.floating]:
        """The type that maps are written in: double precision for tables and small connectomes."""
        is_small = self.size <= _MOST_DOUBLE_EDGES or not self.has_edges
        return np.float64 if self.is_table and is_small else np.float32

    def named(self, file: str) -> "Space":
        """Return the space with the standard surface that a file's name gives, if it is on one."""
        if self.kind == "volume" or self.is_table:
            return self
        return replace(self, template=template_of(file))

    @classmethod
    def of_names(cls, variables: Sequence[str]) -> "Space":
        """Build the space of a table, which is the names of its variables."""
        return cls("table", (len(variables),), detail=json.dumps(list(variables)))

    @classmethod
    def of_edges(cls, regions: Sequence[str]) -> "Space":
        """Build the space of a connectome, which is the names of its regions."""
        return cls("edges", (math.comb(len(regions), 2),), detail=json.dumps(list(regions)))

    @classmethod
    def of_hemispheres(cls, left: "Space", right: "Space") -> "Space":
        """Build the space of a left and a right hemisphere, end to end."""
        halves = [[half.kind, half.size, half.detail] for half in (left, right)]
        shape = (left.size + right.size,)
        return cls("hemispheres", shape, detail=json.dumps(halves), template=left.template)

    def on_side(self, side: str) -> "Space":
        """Return the space with this hemisphere as its structure, unless it has one."""
        return self if self.structure else replace(self, detail=f"Cortex{side}{self.detail}")

    @property
    def parted(self) -> "Space":
        """The space as two hemispheres if it holds two standard meshes end to end, or as it is."""
        if self.kind not in MESH_KINDS or self.side or self.size / 2 not in STANDARD_MESHES:
            return self
        half = replace(self, shape=(self.size // 2,), detail="")
        return Space.of_hemispheres(half.on_side(LEFT), half.on_side(RIGHT))

    @property
    def halves(self) -> list["Space"]:
        """The left and the right hemisphere of a pair of files. Any other space has none."""
        if self.kind != "hemispheres":
            return []
        halves = json.loads(self.detail)
        return [Space(kind, (size,), detail=detail) for kind, size, detail in halves]

    @property
    def structure(self) -> str:
        """The name of its one mesh, such as CortexLeft, if it has one and that is known."""
        return self.detail.partition(".")[0] if self.kind in MESH_KINDS else ""

    @property
    def side(self) -> str:
        """The hemisphere of its one mesh: LEFT, RIGHT or ""."""
        return structure_side(self.structure)

    @property
    def structures(self) -> list[Structure]:
        """The structures of surface or CIFTI data. Volumes, parcels and tables have none."""
        if self.kind == "cifti":
            return list(brain_models(self.detail))
        meshes = [self] if self.kind in MESH_KINDS else self.halves
        structures = []
        start = 0
        for mesh in meshes:
            span = slice(start, start + mesh.size)
            structures.append(Structure(mesh.structure, span, np.arange(mesh.size), (mesh.size,)))
            start = span.stop
        return structures

    @property
    def parcelled(self) -> bool:
        """Whether the values are those of a CIFTI file's parcels."""
        return self.kind == "cifti" and not self.structures

    @property
    def meshes(self) -> list[Structure]:
        """The structures that are surfaces. One file of both hemispheres counts as two."""
        return [structure for structure in self.parted.structures if structure.affine is None]

    @property
    def size(self) -> int:
        """The number of values in one image."""
        return math.prod(self.shape)

    @property
    def affine_mm(self) -> Array:
        """The affine to millimetres, whatever the header's units."""
        scale = _MM_PER_UNIT.get(self.units, 1.0)
        return np.asarray(np.diag([scale, scale, scale, 1.0]) @ self.affine)

    @property
    def voxel_mm(self) -> Array:
        """The length (3,) of a voxel along each axis, in mm."""
        return np.asarray(np.linalg.norm(self.affine_mm[:3, :3], axis=0))

    def describe(self) -> str:
        """Describe the space in one line, for a message."""
        if self.halves:
            return " and ".join(half.describe() for half in self.halves)
        if self.kind != "volume":
            structure = f" of {self.structure}" if self.structure else ""
            return f"{self.kind} data{structure}, {self.size:,} values"
        # Adding 0 turns -0 into 0.
        rows = (" ".join(f"{value + 0:.6g}" for value in row) for row in self.affine[:3])
        unit = f" in {self.units}s" if self.units in _MM_PER_UNIT else ""
        return f"{' x '.join(map(str, self.shape))} voxels, affine [{'; '.join(rows)}]{unit}"


@dataclass(frozen=True)
class Reordering:
    """Turns an image into the axis order and directions of the same grid stored another way."""

    shape: tuple[int, ...]  # as the image is stored
    axes: tuple[int, ...]  # the stored axes, in their new order
    flipped: tuple[int, ...]  # the new axes that are then reversed

    @property
    def changes(self) -> bool:
        """Whether any axis is moved or reversed."""
        return bool(self.flipped) or list(self.axes) != sorted(self.axes)

    def apply(self, values: Array) -> Array:
        """Reorder a flat image. If nothing changes, return `values` itself."""
        if not self.changes:
            return values
        volume = values.reshape(self.shape, order="F").transpose(self.axes)
        return np.flip(volume, self.flipped).ravel(order="F")


UNCHANGED = Reordering((), (), ())


def match(space: Space, reference: Space) -> Reordering | None:
    """Return how to put an image into the reference's order, or None if it lies elsewhere."""
    if space.size != reference.size:
        return None
    kinds = {space.kind, reference.kind}
    if kinds == {"volume"}:
        alike = space.shape == reference.shape and space.units == reference.units
        same = alike and bool((space.affine == reference.affine).all())
        return UNCHANGED if same else _match_grids(space, reference)
    if kinds <= set(MESH_KINDS):
        same = len({space.structure, reference.structure} - {""}) < 2
    elif kinds == {"hemispheres"}:
        same = all(map(match, space.halves, reference.halves))
    elif "hemispheres" in kinds:  # one file may hold both end to end, the left first
        same = bool(kinds & set(MESH_KINDS)) and not (space.side or reference.side)
    elif kinds == {"cifti"}:
        same = space.detail == reference.detail or same_layout(space.detail, reference.detail)
    elif kinds == {"overlay", "volume"}:  # format 1 kept an overlay in NIfTI as a volume
        same = reference.kind == "volume" and is_overlay(reference.shape)
    else:
        same = len(kinds) == 1 and space.is_table
    return UNCHANGED if same else None


def is_overlay(grid: Sequence[int]) -> bool:
    """Say whether a volume's shape is a list of vertices. fsaverage is folded to 27307 x 1 x 6."""
    return grid[1] == 1 and (grid[2] == 1 or grid[0] > 10_000)


def _match_grids(space: Space, reference: Space) -> Reordering | None:
    """Find the nearest reordering of axes, and accept it if the grid's corners then agree."""
    to_reference = np.linalg.solve(reference.affine_mm, space.affine_mm)
    axes = np.abs(to_reference[:3, :3]).argmax(axis=1)
    if len(set(axes)) < 3 or tuple(space.shape[axis] for axis in axes) != reference.shape:
        return None
    flipped = to_reference[np.arange(3), axes] < 0
    corners = np.array(list(itertools.product(*[(-0.5, size - 0.5) for size in space.shape])))
    exact = np.where(flipped, np.array(reference.shape) - 1 - corners[:, axes], corners[:, axes])
    actual = corners @ to_reference[:3, :3].T + to_reference[:3, 3]
    if np.abs(actual - exact).max() > GRID_TOLERANCE:
        return None
    return Reordering(space.shape, tuple(axes.tolist()), tuple(np.flatnonzero(flipped).tolist()))


def usable_affine(affine: Any) -> bool:
    """Say whether an affine is finite and not singular."""
    return bool(np.isfinite(affine).all() and abs(np.linalg.det(affine[:3, :3])) > 1e-30)
