"""NIfTI 1 and 2 headers, and Analyze, with the tolerance of the reference library nifti1_io.c."""

import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import compression, open_bytes
from bootpca_cli.io.images.afni import extension_labels
from bootpca_cli.io.images.cifti import as_cifti
from bootpca_cli.io.images.nifti_text import TEXT_MARK, binary_header
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.images.spm import placed_analyze, placed_nifti
from bootpca_cli.io.images.unread import refuse
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import Space, is_overlay, match, usable_affine

_CIFTI_INTENTS = range(3000, 3100)
_VECTOR_INTENTS = range(1004, 1008)
_ALIGNED = 2
_LAST_SPACE_CODE = 5
_AFNI_EXTENSION = 4
_CIFTI_EXTENSION = 32
_MOST_EXTENSION_BYTES = 1 << 28
_NIFTI1_HEADER_BYTES = 348  # also Analyze's
_NIFTI2_HEADER_BYTES = 540
_SPACE_UNIT_BITS = 0x07
_TIME_UNIT_BITS = 0x38
_PER_SECOND = {"sec": 1, "unknown": 1, "msec": 1e3, "usec": 1e6}
_QUATERNION = ("quatern_b", "quatern_c", "quatern_d")


@lru_cache(maxsize=4)
def _mended_header(header_class: Any, content: bytes) -> Any:
    """Parse and mend a header. It is cached, as a cohort's are often the same to the byte."""
    # The byte order follows dim[0], or else sizeof_hdr.
    header = header_class(content, check=False)
    dim = header["dim"]
    if not 0 <= dim[0] <= 7:
        raise ValueError(f"dim[0] is {dim[0]}")
    dim[2:] = np.maximum(dim[2:], 1)
    pixdim = header["pixdim"]
    pixdim[0] = -1 if pixdim[0] < 0 else 1
    pixdim[1:4] = [abs(size) if math.isfinite(size) and size else 1 for size in pixdim[1:4]]
    if isinstance(header, nib.Nifti1Header):
        for field in (*_QUATERNION, "qoffset_x", "qoffset_y", "qoffset_z"):
            header[field] = np.nan_to_num(header[field], posinf=0, neginf=0)
        length = math.hypot(*(float(header[field]) for field in _QUATERNION))
        if length > 1:
            for field in _QUATERNION:
                header[field] = header[field] / length
    return header


def _parse_header(name: Name) -> Any:
    """Read a header as NIfTI-2, NIfTI-1 or Analyze, whichever its first bytes show."""
    with open_bytes(name.header) as stream:
        start = stream.read(_NIFTI2_HEADER_BYTES)
    if start.startswith(TEXT_MARK):
        start = binary_header(name.header)
    stated_sizes = {int.from_bytes(start[:4], order) for order in ("little", "big")}
    is_pair = name.header != name.data
    header_class: Any = None
    if start[4:7] in (b"n+2", b"ni2"):
        header_class = nib.Nifti2Header
    elif start[344:347] in (b"n+1", b"ni1", b"n+2", b"ni2"):
        header_class = nib.Nifti1Header
    elif _NIFTI1_HEADER_BYTES in stated_sizes or (is_pair and start[40:42].strip(b"\0") in b"\3\4"):
        header_class = nib.Spm2AnalyzeHeader  # a pair, or one file without NIfTI's mark
    needed = header_class.sizeof_hdr if header_class else _NIFTI1_HEADER_BYTES
    if len(start) < needed and (header_class or _NIFTI2_HEADER_BYTES in stated_sizes):
        raise BootpcaError(f"{name.header}: truncated inside its header. Copy or make it again.")
    if header_class is None:
        refuse(name)
    return _mended_header(header_class, start[:needed])


def _data_type(name: Name, header: Any) -> np.dtype[np.generic]:
    code = int(header["datatype"])
    codes: Any = nib.nifti1.data_type_codes
    dtype: np.dtype[np.generic] = np.dtype(codes.dtype.get(code, "V0"))
    if not dtype.itemsize:
        raise BootpcaError(f"{name.given}: its data type, {code}, is not read. Save it as float.")
    return dtype.newbyteorder(header.endianness)


def _scaling(header: Any) -> tuple[float, float]:
    """Return the slope and intercept. A slope that is 0 or not finite means no scaling."""
    if isinstance(header, nib.Nifti1Header):
        slope = float(header["scl_slope"])
        intercept = float(header["scl_inter"])
    else:
        slope, intercept = (float(value or 0) for value in header.get_slope_inter())
    if slope == 0 or not math.isfinite(slope):
        return 1.0, 0.0
    return slope, intercept if math.isfinite(intercept) else 0.0


def _data_offset(name: Name, header: Any, data_bytes: int) -> int:
    """Return the byte at which the data start, mending a stated offset that is too small."""
    stated = float(header["vox_offset"])
    offset = int(stated) if math.isfinite(stated) else 0
    is_pair = name.header != name.data
    least = 0 if is_pair else header.sizeof_hdr + 4
    if offset >= least:
        return offset
    spare_bytes = None if compression(name.data) else name.data.stat().st_size - data_bytes
    if is_pair:  # a negative offset says that the data end the file
        return max(spare_bytes or 0, 0)
    return int(header.sizeof_hdr if spare_bytes == header.sizeof_hdr else least)


def _extensions(name: Name, header: Any, offset: int) -> dict[int, bytes]:
    """Read the header's extensions, by their codes, as far as they are whole."""
    room = offset - header.sizeof_hdr if name.header == name.data else _MOST_EXTENSION_BYTES
    if room <= 4:
        return {}
    with open_bytes(name.header) as stream:
        stream.seek(header.sizeof_hdr)
        content = stream.read(min(room, _MOST_EXTENSION_BYTES))
    extensions = {}
    position = 4
    while position + 8 <= len(content):
        size, code = struct.unpack_from(f"{header.endianness}ii", content, position)
        if size < 8:
            break
        extensions[code] = content[position + 8 : position + size]
        position += size
    return extensions


def open_nifti_or_analyze(name: Name) -> Source:
    """Read the header of a NIfTI or Analyze image, or of a CIFTI file, which is NIfTI too."""
    header = _parse_header(name)
    shape = tuple(int(size) for size in header.get_data_shape())
    grid = (*shape, 1, 1)[:3]
    slope, intercept = _scaling(header)
    dtype = _data_type(name, header)
    source = Source(
        name,
        Space("volume", grid),
        count=math.prod(shape[3:]),
        dtype=dtype,
        offset=_data_offset(name, header, math.prod(shape) * dtype.itemsize),
        slopes=(slope,),
        intercept=intercept,
    )
    if not isinstance(header, nib.Nifti1Header):
        refuse_vectors(name, shape, intent=0)
        # On a copy, as nibabel 5.5 moves the origin by a voxel each time that it is asked.
        space = Space("volume", grid, header.copy().get_best_affine(), _ALIGNED, guessed=True)
        return placed_analyze(replace(source, space=space))

    intent = int(header["intent_code"])
    extensions = _extensions(name, header, source.offset)
    if intent in _CIFTI_INTENTS or (_CIFTI_EXTENSION in extensions and len(shape) > 5):
        return as_cifti(source, shape, extensions.get(_CIFTI_EXTENSION, b""))
    refuse_vectors(name, shape, intent)
    labels = extension_labels(extensions.get(_AFNI_EXTENSION, b""))
    source = as_nifti(replace(source, labels=labels), header)
    return placed_nifti(source) if source.space.kind == "volume" else source


def refuse_vectors(name: Name, shape: tuple[int, ...], intent: int) -> None:
    """Refuse an image that has several values for each voxel and volume."""
    holds_vectors = intent in _VECTOR_INTENTS and math.prod(shape[4:]) > 1
    if holds_vectors or sum(size > 1 for size in shape[3:]) > 1:
        raise BootpcaError(
            f"{name.given}: its shape {shape} has several values a voxel and volume. "
            "Split it into 3D or 4D images."
        )


def as_nifti(source: Source, header: Any) -> Source:
    """Place a source as its NIfTI header says: on a grid, or as a list of a surface's vertices."""
    space, warnings = _grid_space(source.space.shape, header)
    if is_overlay(space.shape):
        space = replace(space, kind="overlay", guessed=False, detail=".nii")
        warnings = ()
    timed, tr = _timing(header)
    return replace(source, space=space, timed=timed, tr=tr, warnings=warnings)


def _unit(header: Any, bits: int) -> str:
    code = int(header["xyzt_units"]) & bits
    return str(nib.nifti1.unit_codes.label.get(code, "unknown"))


def _grid_space(grid: tuple[int, ...], header: Any) -> tuple[Space, Sequence[str]]:
    """Return the space of the sform, or else of the qform or a guess, with any warnings."""
    units = _unit(header, _SPACE_UNIT_BITS)
    spaces = []
    warnings = []
    for form, read_affine in (("sform", header.get_sform), ("qform", header.get_qform)):
        code = int(header[f"{form}_code"])
        if code <= 0:
            continue
        affine = read_affine()
        if usable_affine(affine):
            code = code if code <= _LAST_SPACE_CODE else _ALIGNED
            spaces.append(Space("volume", grid, affine, code, units))
        else:
            warnings.append(f"The {form} is singular or not finite, and is not used")
    if not spaces:
        return Space("volume", grid, header.get_base_affine(), 0, units, guessed=True), warnings
    if len(spaces) == 2:
        sform, qform = spaces
        reordering = match(qform, sform)
        if reordering is None or reordering.changes:
            is_mirrored = np.linalg.det(sform.affine) * np.linalg.det(qform.affine) < 0
            about = " about left and right" if is_mirrored else ""
            warnings.append(f"The qform and sform disagree{about}; the sform is used")
    return spaces[0], warnings


def _timing(header: Any) -> tuple[bool, float | None]:
    """Return whether the header marks a time series, and its step in seconds if it has one."""
    unit = _unit(header, _TIME_UNIT_BITS)
    step = float(str(header["pixdim"][4]))  # 0.72, and not the float32 nearest to it
    timed = unit in ("sec", "msec") and step not in (0, 1)
    tr = step / _PER_SECOND.get(unit, math.inf) if 0 < step < math.inf else 0
    return timed, tr or None
