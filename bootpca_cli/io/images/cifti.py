"""CIFTI files of values on grayordinates or parcels.

nibabel takes a second over the lists of vertices, so they are left as text, which is compared.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import nibabel as nib

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.brain_models import brain_models, spatial_axis_element
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.spaces import Space

_KIND = "IndicesMapToDataType"
_DENSE = "CIFTI_INDEX_TYPE_BRAIN_MODELS"
_PARCELS = "CIFTI_INDEX_TYPE_PARCELS"
_SPATIAL_KINDS = (_DENSE, _PARCELS)


def as_cifti(source: Source, shape: tuple[int, ...], xml: bytes) -> Source:
    """Describe a NIfTI source of this shape as its CIFTI extension says."""
    file = source.name.given
    map_axis, spatial_axis = _axes(file, xml)
    spatial_axis.tail = None
    space = _space(ElementTree.tostring(spatial_axis, "unicode"))
    named_maps = map_axis.findall("NamedMap")
    count = int(map_axis.get("NumberOfSeriesPoints", len(named_maps)))
    if (*shape, 1)[4:6] != (count, space.size):
        raise BootpcaError(f"{file}: its CIFTI axes do not fit its data. It is corrupt.")
    label_tables = [
        {int(label.attrib["Key"]): (label.text or "").strip() for label in table}
        for table in map_axis.findall("NamedMap/LabelTable")
    ]
    step = float(map_axis.get("SeriesStep", 0)) * 10.0 ** float(map_axis.get("SeriesExponent", 0))
    return replace(
        source,
        space=space,
        count=count,
        interleaved=count > 1,
        timed=not named_maps,
        tr=step if map_axis.get("SeriesUnit") == "SECOND" and step > 0 else None,
        labels=[(named_map.findtext("MapName") or "").strip() for named_map in named_maps],
        regions=label_tables,
    )


def _axes(file: str, xml: bytes) -> tuple[Element, Element]:
    """Return the elements of the axis of maps, and of the axis of grayordinates or parcels."""
    if not xml:
        raise BootpcaError(f"{file}: marked as CIFTI, but the XML that places its values is gone.")
    root = ElementTree.fromstring(xml.rstrip(b"\0"))
    if root.get("Version", "2").startswith("1"):
        raise BootpcaError(
            f"{file}: CIFTI-1 is not read. Convert it with `wb_command -file-convert "
            "-cifti-version-convert`."
        )
    map_axis = root.find("Matrix/MatrixIndicesMap[@AppliesToMatrixDimension='0']")
    spatial_axis = spatial_axis_element(root)
    if (
        map_axis is None
        or spatial_axis is None
        or map_axis.get(_KIND) in _SPATIAL_KINDS
        or spatial_axis.get(_KIND) not in _SPATIAL_KINDS
    ):
        raise BootpcaError(f"{file}: a connectivity matrix. Give dscalar or dtseries.")
    return map_axis, spatial_axis


@lru_cache(maxsize=8)
def _space(spatial_axis_xml: str) -> Space:
    """Return the space of an axis. It is cached, so that a cohort's files share one."""
    spatial_axis = ElementTree.fromstring(spatial_axis_xml)
    xml = _document(spatial_axis, [""])
    if spatial_axis.get(_KIND) == _DENSE:
        return Space("cifti", (brain_models(xml)[-1].span.stop,), detail=xml)
    # Parcels are compared as text, so they are given one spelling.
    axes: Any = nib.cifti2.cifti2_axes
    parcels = parcels_axis(xml)
    xml = axes.to_header((axes.ScalarAxis([""]), parcels)).to_xml().decode()
    return Space("cifti", (len(parcels),), detail=xml)


def parcels_axis(xml: str) -> Any:
    """Return nibabel's `ParcelsAxis` for the XML of a parcellated file."""
    parser: Any = nib.cifti2.parse_cifti2.Cifti2Parser()
    parser.parse(string=xml.encode())
    return parser.header.get_axis(1)


def _document(spatial_axis: Element, names: list[str]) -> str:
    """Build the XML of a file that has maps of these names on this axis."""
    root = Element("CIFTI", Version="2")
    matrix = SubElement(root, "Matrix")
    attributes = {"AppliesToMatrixDimension": "0", _KIND: "CIFTI_INDEX_TYPE_SCALARS"}
    map_axis = SubElement(matrix, "MatrixIndicesMap", attributes)
    for name in names:
        named_map = SubElement(map_axis, "NamedMap")
        SubElement(named_map, "MapName").text = name
    matrix.append(spatial_axis)
    return ElementTree.tostring(root, "unicode")


def scalar_xml(space: Space, names: list[str]) -> bytes:
    """Return the XML of a file of named maps in this space."""
    spatial_axis = spatial_axis_element(ElementTree.fromstring(space.detail))
    assert spatial_axis is not None
    return _document(spatial_axis, names).encode()


def is_parcelled(space: Space) -> bool:
    """Say whether a CIFTI space has parcels, and not grayordinates."""
    return _PARCELS in space.detail
