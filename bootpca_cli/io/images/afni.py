"""AFNI's HEAD and BRIK pairs."""

import io
from typing import Any

import nibabel as nib

from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import SCANNER_CODE, Space

_AFNI_CODES = {"ORIG": 1, "ACPC": 2, "TLRC": 3, "MNI": 4}


def open_afni(name: Name) -> Source:
    with open_bytes(name.header) as stream:
        text = stream.read().decode("latin-1")
    header: Any = nib.brikhead.AFNIHeader.from_fileobj(io.StringIO(text))
    *grid, count = (int(size) for size in header.get_data_shape())
    view = name.header.name.rpartition("+")[2][:4].upper()
    template = str(header.info.get("TEMPLATE_SPACE", view)).split("_")[0][:4]
    code = _AFNI_CODES.get(template.replace("MNI1", "MNI").replace("TT", "TLRC"), SCANNER_CODE)
    scaling = header.get_data_scaling()
    return Source(
        name,
        Space("volume", tuple(grid), header.get_affine(), code),
        count,
        header.get_data_dtype(),
        slopes=(1.0,) if scaling is None else tuple(scaling.tolist()),
        timed="TAXIS_NUMS" in header.info,
    )
