"""What the XML of a CIFTI file says of where its values lie."""

from dataclasses import dataclass
from functools import lru_cache
from xml.etree import ElementTree

import numpy as np

from bootpca_cli.arrays import Array


@dataclass(frozen=True, eq=False)
class Structure:
    """The values of an image that lie on one mesh, or in one structure's voxels."""

    name: str  # as GIFTI spells it, such as CortexLeft; empty if unknown
    span: slice  # of the image's flat values
    indices: Array  # (m,) vertices, or (m, 3) voxels
    grid: tuple[int, ...]  # the mesh's number of vertices, or the volume's shape
    affine: Array | None = None  # the volume's, in mm


def spatial_axis_element(root: ElementTree.Element) -> ElementTree.Element | None:
    """Find the element of a CIFTI document that lists its grayordinates or parcels."""
    return root.find("Matrix/MatrixIndicesMap[@AppliesToMatrixDimension='1']")


def gifti_spelling(structure: str) -> str:
    """Turn a name such as CIFTI_STRUCTURE_CORTEX_LEFT into GIFTI's CortexLeft."""
    return structure.removeprefix("CIFTI_STRUCTURE_").title().replace("_", "")


def _numbers(text: str | None, dtype: type[np.generic]) -> Array:
    return np.fromstring(text or "", dtype, sep=" ")


@lru_cache(maxsize=8)
def brain_models(xml: str) -> tuple[Structure, ...]:
    """Return a CIFTI document's structures, in the order of the values. Parcels have none."""
    axis = spatial_axis_element(ElementTree.fromstring(xml))
    assert axis is not None
    shape: tuple[int, ...] = ()
    affine = None
    if (volume := axis.find("Volume")) is not None:
        shape = tuple(map(int, volume.attrib["VolumeDimensions"].split(",")))
        transform = volume[0]
        affine = _numbers(transform.text, np.float64).reshape(4, 4)
        affine[:3] *= 10.0 ** (3 + int(transform.get("MeterExponent", -3)))
    structures = []
    for model in axis.findall("BrainModel"):
        name = gifti_spelling(model.attrib["BrainStructure"])
        first = int(model.attrib["IndexOffset"])
        count = int(model.attrib["IndexCount"])
        span = slice(first, first + count)
        indices: Array
        if (voxels := model.find("VoxelIndicesIJK")) is not None:
            indices = _numbers(voxels.text, np.int64).reshape(count, 3)
            structures.append(Structure(name, span, indices, shape, affine))
        else:
            indices = _numbers(model.findtext("VertexIndices"), np.int64).reshape(count)
            n_vertices = int(model.attrib["SurfaceNumberOfVertices"])
            structures.append(Structure(name, span, indices, (n_vertices,)))
    return tuple(sorted(structures, key=lambda structure: structure.span.start))


def same_volume(one: Structure, other: Structure) -> bool:
    """Say whether two structures lie on the same grid of voxels, or both lie on meshes."""
    if one.affine is None or other.affine is None:
        return one.affine is other.affine
    return one.grid == other.grid and np.allclose(one.affine, other.affine, atol=1e-3)


@lru_cache(maxsize=8)
def same_layout(xml: str, other_xml: str) -> bool:
    """Say whether two files lay their values out alike, however their XML is spelt."""
    models = brain_models(xml)
    other_models = brain_models(other_xml)
    if not models or len(models) != len(other_models):
        return xml == other_xml
    return all(
        (one.name, one.grid) == (other.name, other.grid)
        and np.array_equal(one.indices, other.indices)
        and same_volume(one, other)
        for one, other in zip(models, other_models, strict=True)
    )
