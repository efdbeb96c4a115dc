"""Blobs of a Z map, which imagers call clusters, and their peaks in millimetres."""

from typing import Any

import numpy as np
from scipy import ndimage

from bootpca_cli.arrays import Array
from bootpca_cli.io.spaces import Space

COLUMNS = ("component", "cluster", "voxels", "volume_mm3", "peak_z", "x", "y", "z")


def find_blobs(z: Array, space: Space, cut: float, component: int) -> list[tuple[Any, ...]]:
    """Rows of COLUMNS, largest first. Voxels of one sign that touch, even at a corner, are one."""
    found = []
    for sign in (1, -1):
        labels, count = ndimage.label(sign * z >= cut, np.ones((3, 3, 3)))
        places = np.nonzero(labels)
        own, values = labels[places], z[places]
        sizes = np.bincount(own, minlength=count + 1)[1:]
        peaks = np.lexsort((sign * values, own))[np.cumsum(sizes) - 1]
        millimetres = (
            np.column_stack(places)[peaks] @ space.affine_mm[:3, :3].T + space.affine_mm[:3, 3]
        )
        found += list(
            zip(sizes.tolist(), values[peaks].tolist(), millimetres.round(2).tolist(), strict=True)
        )
    volume = abs(np.linalg.det(space.affine_mm[:3, :3]))
    found.sort(key=lambda blob: (-blob[0], -abs(blob[1])))
    return [
        (component, number, size, round(size * volume, 2), peak, *place)
        for number, (size, peak, place) in enumerate(found, start=1)
    ]
