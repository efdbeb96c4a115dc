"""NIfTI 1 and 2 headers, and Analyze with SPM's orientation file."""

import io
import logging
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.cifti import as_cifti
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name, split_extension
from bootpca_cli.io.spaces import Space, match, usable_affine

_CIFTI_INTENTS = range(3000, 3100)
_VECTOR_INTENTS = range(1004, 1008)
_ALIGNED = 2
_FORMATS = "NIfTI, Analyze, MGH, AFNI BRIK, MINC, CIFTI or GIFTI"
_silent = logging.Logger("header repairs", level=logging.CRITICAL + 1)


@lru_cache(maxsize=4)
def _checked_header(kind: Any, content: bytes) -> Any:
    """Cached, since a cohort's headers are often the same to the byte."""
    header = kind(content, check=False)
    header.check_fix(logger=_silent, error_level=40)
    return header


def _parse_header(name: Name) -> Any:
    with open_bytes(name.header) as stream:
        start = stream.read(540)
    sizes = {int.from_bytes(start[:4], order) for order in ("little", "big")}
    paired = name.header != name.data
    kind: Any = None
    if 540 in sizes and start[4:7] in (b"n+2", b"ni2"):
        kind = nib.nifti2.Nifti2PairHeader if paired else nib.Nifti2Header
    elif 348 in sizes and start[344:347] in (b"n+1", b"ni1"):
        kind = nib.nifti1.Nifti1PairHeader if paired else nib.Nifti1Header
    elif 348 in sizes and paired:
        kind = nib.Spm2AnalyzeHeader
    if len(start) < (kind.sizeof_hdr if kind else 348) and sizes & {348, 540}:
        raise BootpcaError(f"{name.header}: truncated inside its header. Copy or make it again.")
    if kind is None:
        raise BootpcaError(f"{name.given}: not an image. The formats read are {_FORMATS}.")
    return _checked_header(kind, start[: kind.sizeof_hdr])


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
    offset = int(header["vox_offset"])
    if offset == 0 and name.header == name.data:
        offset = header.single_vox_offset
    grid = (*shape, 1, 1)[:3]
    source = Source(
        name,
        Space("volume", grid),
        math.prod(shape[3:]),
        header.get_data_dtype(),
        offset,
        (slope,),
        intercept if math.isfinite(intercept) else 0.0,
    )
    if nifti and int(header["intent_code"]) in _CIFTI_INTENTS:
        return as_cifti(source)
    vectors = nifti and int(header["intent_code"]) in _VECTOR_INTENTS and math.prod(shape[4:]) > 1
    if vectors or sum(size > 1 for size in shape[3:]) > 1:
        raise BootpcaError(
            f"{name.given}: its shape {shape} has several values a voxel and volume. "
            "Split it into 3D or 4D images."
        )
    return _with_nifti_grid(source, header) if nifti else _with_analyze_grid(source, header)


def _with_nifti_grid(source: Source, header: Any) -> Source:
    grid, (units, time_units) = source.space.shape, _units(header)
    forms = []
    for code, read in (("sform_code", header.get_sform), ("qform_code", header.get_qform)):
        try:
            if header[code]:
                forms.append(Space("volume", grid, read(), int(header[code]), units))
        except ValueError:  # a quaternion that is no rotation
            if not forms:
                raise
    warnings = []
    if len(forms) == 2:
        agreement = match(forms[1], forms[0]) if usable_affine(forms[0].affine) else None
        if agreement is None or agreement.changes:
            mirrored = np.linalg.det(forms[0].affine) * np.linalg.det(forms[1].affine) < 0
            about = " about left and right" if mirrored else ""
            warnings.append(f"The qform and sform disagree{about}; the sform is used")
    guess = Space("volume", grid, header.get_base_affine(), 0, units, guessed=True)
    timed = time_units in ("sec", "msec") and float(header["pixdim"][4]) not in (0, 1)
    return replace(source, space=forms[0] if forms else guess, timed=timed, warnings=warnings)


def _units(header: Any) -> tuple[str, str]:
    code, labels = int(header["xyzt_units"]), nib.nifti1.unit_codes.label
    return str(labels.get(code & 0x07, "unknown")), str(labels.get(code & 0x38, "unknown"))


def _with_analyze_grid(source: Source, header: Any) -> Source:
    stem = split_extension(str(source.name.header))[0]
    # On a copy, as nibabel 5.5 moves the origin by a voxel each time that it is asked.
    affine, guessed = header.copy().get_best_affine(), True
    for suffix in (".mat", ".MAT"):
        try:
            with open(stem + suffix, "rb") as file:
                content = file.read()
        except FileNotFoundError:
            continue
        parts = {"header": header.binaryblock, "image": b"", "mat": content}
        holders = {part: nib.FileHolder(fileobj=io.BytesIO(raw)) for part, raw in parts.items()}
        try:
            affine = nib.Spm2AnalyzeImage.from_file_map(holders).affine
        except Exception as error:
            raise BootpcaError(f"{stem}{suffix}: not an SPM orientation file ({error}).") from None
        guessed = not _mat_gives_handedness(content)
        break
    return replace(
        source, space=Space("volume", source.space.shape, affine, _ALIGNED, "mm", guessed)
    )


def _mat_gives_handedness(content: bytes) -> bool:
    """SPM2's `mat` includes the left-right flip; SPM99's `M` leaves it to a setting."""
    from scipy.io import whosmat

    return bool(content) and any(entry[0] == "mat" for entry in whosmat(io.BytesIO(content)))
