"""Whether a grid lies in MNI space, and the template that nilearn ships for it."""

import itertools

import numpy as np
from nibabel.affines import apply_affine

from bootpca_cli.arrays import Array
from bootpca_cli.io.images.written import written_map, written_space
from bootpca_cli.io.shipped import nilearn_file
from bootpca_cli.io.spaces import Space

_TEMPLATE = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
_TALAIRACH_CODE = 3
_MNI_CODE = 4
# The first and last voxel centres, in mm, of the grids that MNI images are commonly written on.
_BOXES = np.array(
    [
        [(-90, -126, -72), (90, 90, 108)],  # FSL, MRIcron and SPM's tissue maps
        [(-78, -112, -50), (78, 76, 85)],  # SPM's default, up to SPM8
        [(-78, -112, -70), (78, 76, 85)],  # SPM12's default
        [(-84, -120, -72), (84, 84, 96)],  # CAT12
        [(-98, -134, -72), (98, 98, 116)],  # ICBM 2009a
        [(-96, -132, -78), (96, 96, 114)],  # ICBM 2009c, as from fMRIPrep
    ]
)


def why_mni(shape: tuple[int, ...], affine: Array, code: int) -> str:
    """Say in words what puts a grid in MNI space, or return "". `code` is NIfTI's space code."""
    if code == _MNI_CODE:
        return "the images' headers name MNI space"
    corner_indices = list(itertools.product(*((0, size - 1) for size in shape)))
    corners = apply_affine(affine, corner_indices)
    steps = np.abs(affine[:3, :3])
    is_upright = (steps.max(axis=0) > 0.9999 * np.linalg.norm(steps, axis=0)).all()
    tolerance = np.maximum(steps.max(axis=1), 2) + 0.01
    is_near = np.abs(_BOXES - [corners.min(axis=0), corners.max(axis=0)]) <= tolerance
    if is_upright and code != _TALAIRACH_CODE and is_near.all(axis=(1, 2)).any():
        return "the images lie on a standard MNI grid"
    return ""


def template() -> tuple[Array, Space]:
    """Return the T1 template (x, y, z), which is 0 outside the brain, and its space."""
    files = [nilearn_file(_TEMPLATE)]
    space = written_space(files)
    return written_map(files).reshape(space.shape, order="F"), space
