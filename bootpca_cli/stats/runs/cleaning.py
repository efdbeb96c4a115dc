"""Cleans one run, a tile of its voxels at a time.

Filters and confounds are fitted together, or filtered alike, so that neither puts back what the
other took out: Lindquist et al. (2019). The choices are those of nilearn's `signal.clean`.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import column_basis, divide

_FILTER_ORDER = 5
_PADDING = 3 * (_FILTER_ORDER + 1)  # volumes, which the filter adds at each end
FEWEST_TO_FILTER = _PADDING + 1
_FLAT = 1e-11  # what is left of a voxel is rounding if it is below this share of what it was


def cosines(length: int, cutoff: float, times: Array | None = None) -> Array:
    """Return the cosine drifts of a run that are slower than `cutoff` cycles a volume.

    They have a row for each of the `times`, which count volumes from 0, or else for every volume.
    """
    times = np.arange(length) if times is None else times
    count = min(length - 1, int(2 * length * cutoff + 1e-9))
    return np.cos(np.pi / length * np.outer(times + 0.5, np.arange(1, count + 1)))


@dataclass(frozen=True)
class Cleaned:
    """A cleaned tile, and how much of each voxel the cleaning has left."""

    values: Array  # (kept, w)
    before: Array  # (w,): each voxel's sum of squares about its mean, as it came
    after: Array  # (w,): the same after the fit, and before any scaling
    mean: Array  # (w,)


@dataclass(frozen=True)
class Cleaning:
    """How one run is filtered, rid of its confounds, and scaled."""

    kept: Array  # (kept,): the numbers of the volumes that are not censored, rising
    low_pass: float | None  # in cycles a volume
    basis: Array  # (kept, q), orthonormal: the constant, the confounds and the drifts
    scale: str | None  # zscore or percent

    @classmethod
    def of(
        cls, kept: Array, regressors: Array, low_pass: float | None, scale: str | None
    ) -> "Cleaning":
        """Prepare the fit of the confounds and drifts (kept, any) at the volumes that are kept."""
        # Less its first value, a constant regressor is exactly 0.
        filtered = _low_passed(regressors - regressors[0], kept, low_pass)
        basis = column_basis(np.column_stack([np.ones(len(kept)), filtered]))
        return cls(kept, low_pass, basis, scale)

    @property
    def dof(self) -> int:
        """The degrees of freedom that the fit leaves."""
        return int(self.basis.shape[0] - self.basis.shape[1])

    def clean(self, volumes: Array) -> Cleaned:
        """Low-pass the kept volumes (kept, w), subtract their fit, and scale them, in that order.

        Up to the scale it is one linear map. A voxel with nothing left, or not finite, is 0.
        """
        length = len(volumes)
        values = volumes.astype(np.float64)
        averaging = np.full(length, 1 / length)
        with np.errstate(invalid="ignore"):
            mean = averaging @ values
        unusable = ~np.isfinite(mean)
        if unusable.any():
            values[:, unusable] = 0
            mean[unusable] = 0
        values -= mean
        squares_before = np.einsum("ij,ij->j", values, values)
        if self.low_pass is not None:
            values = _low_passed(values, self.kept, self.low_pass)
            mean += averaging @ values
        values -= self.basis @ (self.basis.T @ values)
        squares_after = np.einsum("ij,ij->j", values, values)
        flat = squares_after <= _FLAT**2 * (squares_before + length * mean**2)
        values[:, flat] = 0
        squares_after[flat] = 0
        if self.scale == "zscore":
            values *= divide(np.ones(1), np.sqrt(squares_after / (length - 1)))
        elif self.scale:
            values *= divide(np.ones(1), np.abs(mean) / 100)
        return Cleaned(values, squares_before, squares_after, mean)


def _low_passed(values: Array, kept: Array, cutoff: float | None) -> Array:
    """Run a Butterworth filter forwards and backwards over the values (kept, w) of these volumes.

    A spline bridges the gaps while it runs.
    """
    if cutoff is None or not values.size:
        return values
    from scipy.interpolate import CubicSpline
    from scipy.signal import butter, sosfiltfilt

    times = kept - kept[0]
    has_gaps = times[-1] >= len(times)
    if has_gaps:
        spline = CubicSpline(times, values, axis=0, bc_type="not-a-knot")
        values = spline(np.arange(times[-1] + 1))
    sections = butter(_FILTER_ORDER, cutoff, btype="lowpass", output="sos", fs=1)
    filtered = sosfiltfilt(sections, values, axis=0, padtype="odd", padlen=_PADDING)
    return np.asarray(filtered[times])
