"""FreeSurfer's MGH and MGZ files: volumes, and overlays on a surface."""

from typing import Any

import nibabel as nib
import numpy as np

from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.images.unread import refuse
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import SCANNER_CODE, Space, is_overlay

_MGH_HEADER_BYTES = 284
_MGH_FIELDS_BYTES = 90
_WARPS = (3, 4)


def open_mgh(name: Name) -> Source:
    """Read the header of an MGH or MGZ file."""
    with open_bytes(name.header) as stream:
        start = stream.read(_MGH_FIELDS_BYTES)
    # Only the last of the first four bytes is the version. Those before it say what the data are.
    if len(start) < _MGH_FIELDS_BYTES or start[3] != 1:
        refuse(name, "not an MGH image.")
    if start[2] in _WARPS:
        refuse(name, "a warp, with several values a voxel. Give a map made from it.")
    header: Any = nib.freesurfer.mghformat.MGHHeader(start, check=False)
    *grid, count = (int(size) for size in header["dims"])
    affine = header.get_affine().astype(np.float64)
    if is_overlay(grid):
        space = Space("overlay", (grid[0] * grid[2],), detail=name.ending)
    else:
        lacks_orientation = start[28:30] == b"\0\0"  # the field goodRASFlag
        space = Space("volume", tuple(grid), affine, SCANNER_CODE, guessed=lacks_orientation)
    return Source(name, space, count, header.get_data_dtype(), _MGH_HEADER_BYTES, read_tr=_read_tr)


def _read_tr(source: Source) -> float | None:
    """Read the repetition time, which may follow the data, in milliseconds."""
    source = source.halves[0] if source.halves else source
    with open_bytes(source.name.data) as stream:
        stream.seek(source.offset + source.count * source.volume_bytes)
        footer = stream.read(4)
    return seconds(np.frombuffer(footer, ">f4")[0]) if len(footer) == 4 else None


def seconds(milliseconds: float) -> float | None:
    """Turn FreeSurfer's repetition time into seconds. It is 0 where it is unknown."""
    return float(str(milliseconds)) / 1000 if 0 < milliseconds < np.inf else None
