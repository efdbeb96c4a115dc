"""NIfTI with its header written as text (.nia), which the reference library reads and writes."""

import math
import re
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.io.files import open_bytes

TEXT_MARK = b"<nifti_image"
_LONGEST = 1 << 16


def binary_header(path: Path) -> bytes:
    """The NIfTI-1 header that says the same. The data end the file."""
    with open_bytes(path) as stream:
        text = stream.read(_LONGEST).partition(b"/>")[0].decode("latin-1")
        length = stream.seek(0, 2)
    fields = dict(re.findall(r"(\w+)\s*=\s*'([^']*)'", text))
    header: Any = nib.Nifti1Header(
        endianness=">" if fields.get("byteorder") == "MSB_FIRST" else "<"
    )
    axes = "xyztuvw"[: int(fields["ndim"])]
    shape = [int(fields.get(f"n{axis}", 1)) for axis in axes]
    header.set_data_dtype(int(fields["datatype"]))
    header.set_data_shape(shape)
    header.set_zooms([abs(float(fields.get(f"d{axis}", 1))) for axis in axes])
    for form, name in (("qform", "qto_xyz_matrix"), ("sform", "sto_xyz_matrix")):
        if name in fields:
            getattr(header, f"set_{form}")(np.array(fields[name].split(), float).reshape(4, 4))
    for name in ("qform_code", "sform_code", "intent_code", "scl_slope", "scl_inter"):
        header[name] = float(fields.get(name, 0))
    header["xyzt_units"] = int(fields.get("xyz_units", 0)) | int(fields.get("time_units", 0))
    header["vox_offset"] = length - math.prod(shape) * header.get_data_dtype().itemsize
    if header["vox_offset"] < len(text):
        raise ValueError("the data that it describes are not all there")
    return bytes(header.binaryblock)
