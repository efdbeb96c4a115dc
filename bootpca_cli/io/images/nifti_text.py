"""NIfTI with its header written as text (.nia), which the reference library reads and writes."""

import math
import re
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.io.files import open_bytes

TEXT_MARK = b"<nifti_image"
_MOST_HEADER_BYTES = 1 << 16


def binary_header(path: Path) -> bytes:
    """Return the NIfTI-1 header that says what a text header does. The data end the file."""
    with open_bytes(path) as stream:
        text = stream.read(_MOST_HEADER_BYTES).partition(b"/>")[0].decode("latin-1")
        file_bytes = stream.seek(0, 2)
    fields = dict(re.findall(r"(\w+)\s*=\s*'([^']*)'", text))
    byte_order = ">" if fields.get("byteorder") == "MSB_FIRST" else "<"
    header: Any = nib.Nifti1Header(endianness=byte_order)
    axes = "xyztuvw"[: int(fields["ndim"])]
    shape = [int(fields.get(f"n{axis}", 1)) for axis in axes]
    header.set_data_dtype(int(fields["datatype"]))
    header.set_data_shape(shape)
    header.set_zooms([abs(float(fields.get(f"d{axis}", 1))) for axis in axes])
    affine_setters = {"qto_xyz_matrix": header.set_qform, "sto_xyz_matrix": header.set_sform}
    for name, set_affine in affine_setters.items():
        if name in fields:
            set_affine(np.array(fields[name].split(), float).reshape(4, 4))
    for name in ("qform_code", "sform_code", "intent_code", "scl_slope", "scl_inter"):
        header[name] = float(fields.get(name, 0))
    header["xyzt_units"] = int(fields.get("xyz_units", 0)) | int(fields.get("time_units", 0))
    header["vox_offset"] = file_bytes - math.prod(shape) * header.get_data_dtype().itemsize
    if header["vox_offset"] < len(text):
        raise ValueError("the data that it describes are not all there")
    return bytes(header.binaryblock)
