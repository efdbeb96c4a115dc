"""AFNI's HEAD and BRIK pairs, as its README.attributes describes them."""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import fill, open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import SCANNER_CODE, Space, is_overlay

_AFNI_CODES = {"ORIG": 1, "ACPC": 2, "TLRC": 3, "MNI": 4}
_BRICK_TYPES = {0: "u1", 1: "i2", 2: "i4", 3: "f4", 4: "f8", 5: "c8", 6: "V3", 7: "V4"}
_SHORT = 1
_PER_SECOND: dict[float, int] = {77001: 1000, 77002: 1}
_ATTRIBUTE = re.compile(r"type\s*=\s*(\w+)-attribute\s+name\s*=\s*(\S+)\s+count\s*=\s*(\d+)\s*")
_LABELS_IN_XML = re.compile(r'atr_name="BRICK_LABS"[^>]*>(.*?)</AFNI_atr>', re.S)
_FROM_DICOM = np.diag([-1.0, -1.0, 1.0, 1.0])


def _attributes(text: str) -> tuple[dict[str, list[float]], dict[str, str]]:
    """Parse a HEAD file into its numeric attributes and its strings, each by name."""
    numbers = {}
    strings = {}
    position = 0
    while attribute := _ATTRIBUTE.search(text, position):
        kind, name, count = attribute[1], attribute[2], int(attribute[3])
        position = attribute.end()
        following = _ATTRIBUTE.search(text, position)
        content = text[position : following.start() if following else None]
        if kind == "string":
            strings[name] = content[1 : 1 + count].rstrip().removesuffix("~")
        else:
            numbers[name] = [float(word) for word in content.split()[:count]]
    return numbers, strings


def _affine(numbers: dict[str, list[float]]) -> Array:
    dicom = np.diag([0.0, 0.0, 0.0, 1.0])
    if "IJK_TO_DICOM_REAL" in numbers:
        dicom[:3] = np.reshape(numbers["IJK_TO_DICOM_REAL"], (3, 4))
    else:  # older headers: the direction codes 0 to 5 come in pairs, for x, y and z
        for axis, code in enumerate(numbers["ORIENT_SPECIFIC"][:3]):
            dicom[int(code) // 2, [axis, 3]] = numbers["DELTA"][axis], numbers["ORIGIN"][axis]
    return np.asarray(_FROM_DICOM @ dicom + 0.0)


def _space_code(name: Name, strings: dict[str, str]) -> int:
    """Return NIfTI's space code for the header's template, or else for a view such as +tlrc."""
    view = name.header.name.rpartition("+")[2][:4].upper()
    template = strings.get("TEMPLATE_SPACE", view).split("_")[0][:4]
    template = template.replace("MNI1", "MNI").replace("TT", "TLRC")
    return _AFNI_CODES.get(template, SCANNER_CODE)


def _repetition_time(numbers: dict[str, list[float]]) -> float | None:
    integers = numbers.get("TAXIS_NUMS", [])
    floats = numbers.get("TAXIS_FLOATS", [])
    if len(integers) < 3 or len(floats) < 2:
        return None
    unit = integers[2]
    step = floats[1]
    return step / _PER_SECOND[unit] if unit in _PER_SECOND and step > 0 else None


def open_afni(name: Name) -> Source:
    """Read the header of a HEAD and BRIK pair."""
    with open_bytes(name.header) as stream:
        text = stream.read().decode("latin-1")
    if text.lstrip().startswith("<"):
        raise BootpcaError(f"{name.given}: a header in XML is not read. Use 3dAFNItoNIFTI.")
    numbers, strings = _attributes(text)
    try:
        grid = tuple(int(size) for size in numbers["DATASET_DIMENSIONS"][:3])
        count = int(numbers["DATASET_RANK"][1])
        affine = _affine(numbers)
    except KeyError as error:
        raise BootpcaError(f"{name.header}: not a whole AFNI header; it lacks {error}.") from None

    stated_order = strings.get("BYTEORDER_STRING", "")
    byte_order = ">" if stated_order == "MSB_FIRST" else "<"
    type_codes = numbers.get("BRICK_TYPES") or [_SHORT]
    dtypes = [np.dtype(byte_order + _BRICK_TYPES[int(code)]) for code in type_codes]
    warnings = []
    if not stated_order and dtypes[0].itemsize > 1:
        warnings.append("The byte order is a guess (little-endian), as the header gives none")

    space = Space("volume", grid, affine, _space_code(name, strings))
    if is_overlay(grid):
        space = replace(space, kind="overlay", detail=".nii")
    source = Source(
        name,
        space,
        count,
        dtypes[0],
        slopes=[factor or 1.0 for factor in numbers.get("BRICK_FLOAT_FACS", ())] or (1.0,),
        timed="TAXIS_NUMS" in numbers,
        tr=_repetition_time(numbers),
        warnings=warnings,
        labels=strings["BRICK_LABS"].split("~") if "BRICK_LABS" in strings else (),
    )
    if len(source.slopes) < count and "BRICK_FLOAT_FACS" in numbers:
        raise BootpcaError(f"{name.header}: has scale factors for only some of its sub-bricks.")
    if len(set(dtypes)) == 1:
        return source
    # A complex or RGB sub-brick gives its type to the whole file, which is then refused.
    not_real = [dtype for dtype in dtypes if dtype.kind not in "iuf"]
    common_dtype = not_real[0] if not_real else np.result_type(*set(dtypes))
    return replace(source, dtype=common_dtype, loader=partial(_load_mixed, dtypes))


def _load_mixed(
    dtypes: list[np.dtype[np.generic]], source: Source, volumes: Sequence[int]
) -> Iterator[Array]:
    """Read sub-bricks that differ in type. The last type listed serves any that follow it."""
    dtypes = dtypes + dtypes[-1:] * (source.count - len(dtypes))
    starts = [0, *accumulate(dtype.itemsize * source.space.size for dtype in dtypes)]
    with open_bytes(source.name.data) as stream:
        for volume in volumes:
            brick = np.empty(source.space.size, dtypes[volume])
            stream.seek(starts[volume])
            fill(stream, brick.view(np.uint8))
            yield brick.astype(source.dtype)


def extension_labels(xml: bytes) -> list[str]:
    """Return the sub-bricks' labels, from the extension that AFNI adds to a NIfTI header."""
    attribute = _LABELS_IN_XML.search(xml.decode("latin-1"))
    pieces = re.findall(r'"([^"]*)"', attribute[1]) if attribute else []
    if not pieces:
        return []
    return html.unescape("".join(pieces)).removesuffix("~").split("~")
