"""FreeSurfer's MGH and MGZ files: volumes, and overlays on a surface."""

from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import SCANNER_CODE, Space, is_overlay

_MGH_HEADER_BYTES = 284
_MGH_FIELDS_BYTES = 90


def open_mgh(name: Name) -> Source:
    with open_bytes(name.header) as stream:
        start = stream.read(_MGH_FIELDS_BYTES)
    header: Any = nib.freesurfer.mghformat.MGHHeader(start, check=False)
    if len(start) < _MGH_FIELDS_BYTES or header["version"] != 1:
        raise BootpcaError(f"{name.given}: not an MGH image.")
    *grid, count = (int(size) for size in header["dims"])
    affine = header.get_affine().astype(np.float64)
    if is_overlay(grid):
        space = Space("overlay", (grid[0] * grid[2],), detail=name.extension)
    else:
        space = Space("volume", tuple(grid), affine, SCANNER_CODE, guessed=start[28:30] == b"\0\0")
    return Source(name, space, count, header.get_data_dtype(), _MGH_HEADER_BYTES)
