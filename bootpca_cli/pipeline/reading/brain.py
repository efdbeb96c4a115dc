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
    """Which voxels are in the brain, and how that was found."""

    inside: Array  # for each voxel that was asked about
    described: str  # finishes "The brain was taken from"


def find_brain(
    space: Space, voxels: Array, level: Array, margin_mm: float = 0, filled: bool = True
) -> Brain | None:
    """Find the brain among `voxels` (flat indices), whose mean values are `level`.

    The template's brain is widened by `margin_mm`, and the mean image's has its holes `filled`.
    Return None if neither shows a brain.
    """
    if space.kind != "volume":
        return None
    if reason := mni.why_mni(space.shape, space.affine_mm, space.code):
        inside = _in_template(space, voxels, margin_mm)
        if inside.mean() >= _LEAST_OVERLAP:
            return Brain(inside, f"the MNI152 template, since {reason}")
    dark = _dark(level)
    if dark is None:
        return None
    inside = _filled(space, voxels, ~dark) if filled else ~dark
    return Brain(inside, "the mean image, where that is not dark")


def mean_level(mean: Array, log: bool) -> Array:
    """Return each voxel's brightness, up to a factor, from the mean of the prepared images."""
    return np.asarray(np.exp(mean - mean.max())) if log else mean


def _in_template(space: Space, voxels: Array, margin_mm: float) -> Array:
    """Return whether each voxel lies in the brain of the MNI152 template."""
    values, template_space = mni.template()
    brain = values > _TEMPLATE_EDGE * values.max()
    if margin_mm:
        shift = int(margin_mm)  # the template's voxels are 1 mm
        for axis in range(3):
            brain = brain | np.roll(brain, shift, axis) | np.roll(brain, -shift, axis)
    to_template = np.linalg.solve(template_space.affine, space.affine_mm)
    indices = to_template[:3, :3] @ np.array(np.unravel_index(voxels, space.shape, order="F"))
    indices = np.rint(indices + to_template[:3, 3:]).astype(int)
    on_grid = ((indices >= 0) & (indices < np.array(template_space.shape)[:, None])).all(axis=0)
    # A voxel that is off the template's grid looks up its corner instead.
    return np.asarray(on_grid & brain[tuple(indices * on_grid)])


def _dark(level: Array) -> Array | None:
    """Return whether each voxel is dark, or None if values have both signs, as contrasts do."""
    step = 1 + len(level) // _ENOUGH
    low, high = np.percentile(level[::step], [2, 98], method="linear")
    if high > 0 and low > -0.02 * high:
        return np.asarray(level < _DARK * high)
    return None


def _filled(space: Space, voxels: Array, bright: Array) -> Array:
    """Fill the holes, since ventricles and the white matter of a grey-matter map are dark too."""
    if bright.all():
        return bright
    from scipy.ndimage import binary_fill_holes, generate_binary_structure

    volume = np.zeros(space.size, bool)
    volume[voxels] = bright
    volume = volume.reshape(space.shape[::-1]).squeeze()
    filled = binary_fill_holes(volume, generate_binary_structure(volume.ndim, 1))
    return np.asarray(filled.ravel()[voxels])


def warn_of_background(space: Space, mask: Array, level: Array, flag: str) -> None:
    """Warn if much of the mask is background, which `flag` weighs as much as bright voxels."""
    if space.kind != "volume":
        return
    dark = _dark(level)
    if dark is None:
        return
    share = 1 - _filled(space, np.flatnonzero(mask), ~dark).mean()
    if share > _MUCH_BACKGROUND:
        warn(
            f"{share:.0%} of the default mask is dark background, which {flag} weighs as much "
            "as the brain. Give -m, or in `run` or `mask` --brain-mask or --relative-threshold."
        )


def global_mean(values: Array) -> float:
    """Return SPM's global mean of an image: that of the values above an eighth of their mean."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return np.inf
    bright = finite[finite > finite.mean(dtype=np.float64) / 8]
    return float(bright.mean(dtype=np.float64)) if len(bright) else np.inf
