"""Which voxels are brain: by the template in MNI space, and else by the mean image."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.images import mni
from bootpca_cli.io.spaces import Space
from bootpca_cli.messages import warn

_DARK = 0.1  # of the bright level; FSL draws the line between brain and background there too
_TEMPLATE_EDGE = 0.2  # of the template's largest value, as in nilearn's brain mask
_LEAST_OVERLAP = 0.1  # a header may claim MNI for a grid that misses the brain
_MUCH_BACKGROUND = 0.1
_ENOUGH = 200_000  # voxels, for a percentile


@dataclass(frozen=True)
class Brain:
    inside: Array  # for each voxel that was asked about
    described: str  # finishes "The brain was taken from"


def find_brain(
    space: Space, voxels: Array, level: Array, margin_mm: float = 0, filled: bool = True
) -> Brain | None:
    """Among `voxels` (flat indices), whose mean values are `level`. None if nothing shows it."""
    if space.kind != "volume":
        return None
    if reason := mni.why_mni(space.shape, space.affine_mm, space.code):
        inside = _in_template(space, voxels, margin_mm)
        if inside.mean() >= _LEAST_OVERLAP:
            return Brain(inside, f"the MNI152 template, since {reason}")
    if (dark := _dark(level)) is None:
        return None
    return Brain(
        _filled(space, voxels, ~dark) if filled else ~dark, "the mean image, where that is not dark"
    )


def mean_level(mean: Array, log: bool) -> Array:
    """From the mean of the prepared images."""
    return np.asarray(np.exp(mean - mean.max())) if log else mean


def _in_template(space: Space, voxels: Array, margin_mm: float) -> Array:
    values, own = mni.template()
    brain = values > _TEMPLATE_EDGE * values.max()
    for axis in range(3) if margin_mm else ():  # the template's voxels are 1 mm
        brain = brain | np.roll(brain, int(margin_mm), axis) | np.roll(brain, -int(margin_mm), axis)
    transform = np.linalg.solve(own.affine, space.affine_mm)
    places = transform[:3, :3] @ np.array(np.unravel_index(voxels, space.shape, order="F"))
    places = np.rint(places + transform[:3, 3:]).astype(int)
    within = ((places >= 0) & (places < np.array(own.shape)[:, None])).all(axis=0)
    return np.asarray(within & brain[tuple(places * within)])


def _dark(level: Array) -> Array | None:
    """None where values have both signs, as contrasts do, so that darkness means nothing."""
    low, high = np.percentile(level[:: 1 + len(level) // _ENOUGH], [2, 98], method="linear")
    return np.asarray(level < _DARK * high) if high > 0 and low > -0.02 * high else None


def _filled(space: Space, voxels: Array, bright: Array) -> Array:
    """Ventricles, and the white matter of a grey-matter map, are dark too."""
    if bright.all():
        return bright
    from scipy.ndimage import binary_fill_holes, generate_binary_structure

    volume = np.zeros(space.size, bool)
    volume[voxels] = bright
    volume = volume.reshape(space.shape[::-1]).squeeze()
    filled = binary_fill_holes(volume, generate_binary_structure(volume.ndim, 1))
    return np.asarray(filled.ravel()[voxels])


def warn_of_background(space: Space, mask: Array, level: Array, flag: str) -> None:
    """For a preparation that gives faint voxels as much weight as bright ones."""
    if space.kind == "volume" and (dark := _dark(level)) is not None:
        share = 1 - _filled(space, np.flatnonzero(mask), ~dark).mean()
        if share > _MUCH_BACKGROUND:
            warn(
                f"{share:.0%} of the default mask is dark background, which {flag} weighs as much "
                "as the brain. Give -m, or in `run` or `mask` --brain-mask or --relative-threshold."
            )


def global_mean(values: Array) -> float:
    """An image's global mean as SPM defines it: of the values above an eighth of their mean."""
    finite = values[np.isfinite(values)]
    bright = finite[finite > finite.mean(dtype=np.float64) / 8] if len(finite) else finite
    return float(bright.mean(dtype=np.float64)) if len(bright) else np.inf
