"""NIfTI 1 and 2 headers, and Analyze, with the tolerance of the reference library nifti1_io.c."""

import math
import struct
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
_ALIGNED, _LAST_SPACE_CODE = 2, 5
_AFNI_EXTENSION, _CIFTI_EXTENSION = 4, 32
_MOST_EXTENSION_BYTES = 1 << 28
_PER_SECOND = {"sec": 1, "unknown": 1, "msec": 1e3, "usec": 1e6}
_QUATERNION = ("quatern_b", "quatern_c", "quatern_d")


@lru_cache(maxsize=4)
def _mended_header(kind: Any, content: bytes) -> Any:
    """Cached, since a cohort's headers are often the same to the byte."""
    header = kind(content, check=False)  # the byte order follows dim[0], or else sizeof_hdr
    dim, pixdim = header["dim"], header["pixdim"]
    if not 0 <= dim[0] <= 7:
        raise ValueError(f"dim[0] is {dim[0]}")
    dim[2:] = np.maximum(dim[2:], 1)
    pixdim[0] = -1 if pixdim[0] < 0 else 1
    pixdim[1:4] = [abs(size) if math.isfinite(size) and size else 1 for size in pixdim[1:4]]
    if isinstance(header, nib.Nifti1Header):
        for field in (*_QUATERNION, "qoffset_x", "qoffset_y", "qoffset_z"):
            header[field] = np.nan_to_num(header[field], posinf=0, neginf=0)
        length = math.hypot(*(float(header[field]) for field in _QUATERNION))
        for field in _QUATERNION if length > 1 else ():
            header[field] = header[field] / length
    return header


def _parse_header(name: Name) -> Any:
    with open_bytes(name.header) as stream:
        start = stream.read(540)
    if start.startswith(TEXT_MARK):
        start = binary_header(name.header)
    sizes = {int.from_bytes(start[:4], order) for order in ("little", "big")}
    kind: Any = None
    if start[4:7] in (b"n+2", b"ni2"):
        kind = nib.Nifti2Header
    elif start[344:347] in (b"n+1", b"ni1", b"n+2", b"ni2"):
        kind = nib.Nifti1Header
    elif 348 in sizes or (name.header != name.data and start[40:42].strip(b"\0") in b"\3\4"):
        kind = nib.Spm2AnalyzeHeader  # a pair, or one file without NIfTI's mark
    if len(start) < (kind.sizeof_hdr if kind else 348) and (kind or 540 in sizes):
        raise BootpcaError(f"{name.header}: truncated inside its header. Copy or make it again.")
    if kind is None:
        refuse(name)
    return _mended_header(kind, start[: kind.sizeof_hdr])


def _data_type(name: Name, header: Any) -> np.dtype[np.generic]:
    code = int(header["datatype"])
    codes: Any = nib.nifti1.data_type_codes
    dtype: np.dtype[np.generic] = np.dtype(codes.dtype.get(code, "V0"))
    if not dtype.itemsize:
        raise BootpcaError(f"{name.given}: its data type, {code}, is not read. Save it as float.")
    return dtype.newbyteorder(header.endianness)


def _offset(name: Name, header: Any, data_bytes: int) -> int:
    stated = float(header["vox_offset"])
    offset = int(stated) if math.isfinite(stated) else 0
    least = header.sizeof_hdr + 4 if name.header == name.data else 0
    if offset >= least:
        return offset
    spare = None if compression(name.data) else name.data.stat().st_size - data_bytes
    if not least:  # in a pair, a negative offset says that the data end the file
        return max(spare or 0, 0)
    return int(header.sizeof_hdr if spare == header.sizeof_hdr else least)


def _extensions(name: Name, header: Any, offset: int) -> dict[int, bytes]:
    """By their codes, as far as they are whole."""
    room = offset - header.sizeof_hdr if name.header == name.data else _MOST_EXTENSION_BYTES
    if room <= 4:
        return {}
    with open_bytes(name.header) as stream:
        stream.seek(header.sizeof_hdr)
        content = stream.read(min(room, _MOST_EXTENSION_BYTES))
    found, at = {}, 4
    while at + 8 <= len(content):
        size, code = struct.unpack_from(f"{header.endianness}ii", content, at)
        if size < 8:
            break
        found[code], at = content[at + 8 : at + size], at + size
    return found


def open_nifti_or_analyze(name: Name) -> Source:
    header = _parse_header(name)
    shape = tuple(int(size) for size in header.get_data_shape())
    nifti = isinstance(header, nib.Nifti1Header)
    if nifti:
        slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    else:
        slope, intercept = (float(value or 0) for value in header.get_slope_inter())
    if slope == 0 or not math.isfinite(slope):
        slope, intercept = 1.0, 0.0
    grid, dtype = (*shape, 1, 1)[:3], _data_type(name, header)
    source = Source(
        name,
        Space("volume", grid),
        math.prod(shape[3:]),
        dtype,
        _offset(name, header, math.prod(shape) * dtype.itemsize),
        (slope,),
        intercept if math.isfinite(intercept) else 0.0,
    )
    intent = int(header["intent_code"]) if nifti else 0
    extensions = _extensions(name, header, source.offset) if nifti else {}
    if intent in _CIFTI_INTENTS or (_CIFTI_EXTENSION in extensions and len(shape) > 5):
        return as_cifti(source, shape, extensions.get(_CIFTI_EXTENSION, b""))
    refuse_vectors(name, shape, intent)
    if not nifti:
        # On a copy, as nibabel 5.5 moves the origin by a voxel each time that it is asked.
        space = Space("volume", grid, header.copy().get_best_affine(), _ALIGNED, guessed=True)
        return placed_analyze(replace(source, space=space))
    labels = extension_labels(extensions.get(_AFNI_EXTENSION, b""))
    source = as_nifti(replace(source, labels=labels), header)
    return placed_nifti(source) if source.space.kind == "volume" else source


def refuse_vectors(name: Name, shape: tuple[int, ...], intent: int) -> None:
    """Refuse an image that has several values for each voxel and volume."""
    vectors = intent in _VECTOR_INTENTS and math.prod(shape[4:]) > 1
    if vectors or sum(size > 1 for size in shape[3:]) > 1:
        raise BootpcaError(
            f"{name.given}: its shape {shape} has several values a voxel and volume. "
            "Split it into 3D or 4D images."
        )


def as_nifti(source: Source, header: Any) -> Source:
    """Place a source as its NIfTI header says: on a grid, or as a list of a surface's vertices."""
    source = _with_grid(source, header)
    if not is_overlay(source.space.shape):
        return source
    space = replace(source.space, kind="overlay", guessed=False, detail=".nii")
    return replace(source, space=space, warnings=())


def _with_grid(source: Source, header: Any) -> Source:
    grid, both, spelt = source.space.shape, int(header["xyzt_units"]), nib.nifti1.unit_codes.label
    units, time_units = (str(spelt.get(both & bits, "unknown")) for bits in (0x07, 0x38))
    forms, warnings = [], []
    for form, read in (("sform", header.get_sform), ("qform", header.get_qform)):
        if (code := int(header[f"{form}_code"])) <= 0:
            continue
        if usable_affine(affine := read()):
            code = code if code <= _LAST_SPACE_CODE else _ALIGNED
            forms.append(Space("volume", grid, affine, code, units))
        else:
            warnings.append(f"The {form} is singular or not finite, and is not used")
    if len(forms) == 2:
        agreement = match(forms[1], forms[0])
        if agreement is None or agreement.changes:
            mirrored = np.linalg.det(forms[0].affine) * np.linalg.det(forms[1].affine) < 0
            about = " about left and right" if mirrored else ""
            warnings.append(f"The qform and sform disagree{about}; the sform is used")
    if not forms:
        forms.append(Space("volume", grid, header.get_base_affine(), 0, units, guessed=True))
    step = float(str(header["pixdim"][4]))  # 0.72, and not the float32 nearest to it
    timed = time_units in ("sec", "msec") and step not in (0, 1)
    tr = step / _PER_SECOND.get(time_units, math.inf) if 0 < step < math.inf else 0
    return replace(source, space=forms[0], timed=timed, tr=tr or None, warnings=warnings)
