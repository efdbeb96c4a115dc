"""Cleans one run, a piece of its voxels at a time.

Filters and confounds are fitted together, or filtered alike, so that neither puts back what the
other took out: Lindquist et al. (2019). The choices are those of nilearn's `signal.clean`.
"""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import column_basis, divide

_ORDER = 5
_PADDING = 3 * (_ORDER + 1)  # volumes, which the filter adds at each end
FEWEST_TO_FILTER = _PADDING + 1
_FLAT = 1e-11


def cosines(length: int, cutoff: float) -> Array:
    """(length, some): the drifts that are slower than `cutoff` cycles a volume."""
    count = min(length - 1, int(2 * length * cutoff + 1e-9))
    return np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(1, count + 1)))


@dataclass(frozen=True)
class Cleaned:
    values: Array  # (kept, w)
    before: Array  # (w,): each voxel's sum of squares about its mean, as it came
    after: Array  # (w,): the same after the fit, and before any scaling
    mean: Array  # (w,)


@dataclass(frozen=True)
class Cleaning:
    kept: Array  # (kept,): the numbers of the volumes that are not censored, rising
    low_pass: float | None  # in cycles a volume
    basis: Array  # (kept, q), orthonormal: the constant, the confounds and the drifts
    scale: str | None  # zscore or percent

    @classmethod
    def of(
        cls, kept: Array, regressors: Array, low_pass: float | None, scale: str | None
    ) -> "Cleaning":
        """`regressors` (kept, any) are the confounds and drifts at the volumes that are kept."""
        own = cls(kept, low_pass, regressors, scale)
        filtered = own._filtered(regressors - regressors[0])  # a constant one is then exactly 0
        return replace(own, basis=column_basis(np.column_stack([np.ones(len(kept)), filtered])))

    @property
    def freedom(self) -> int:
        return int(self.basis.shape[0] - self.basis.shape[1])

    def _filtered(self, values: Array) -> Array:
        """Butterworth, forwards and backwards. A spline bridges the gaps while it runs."""
        if self.low_pass is None or not values.size:
            return values
        from scipy.interpolate import CubicSpline
        from scipy.signal import butter, sosfiltfilt

        places = self.kept - self.kept[0]
        if places[-1] >= len(places):
            spline = CubicSpline(places, values, axis=0, bc_type="not-a-knot")
            values = spline(np.arange(places[-1] + 1))
        sections = butter(_ORDER, self.low_pass, btype="lowpass", output="sos", fs=1)
        filtered = sosfiltfilt(sections, values, axis=0, padtype="odd", padlen=_PADDING)
        return np.asarray(filtered[places])

    def clean(self, volumes: Array) -> Cleaned:
        """The kept volumes (kept, w), in this order: low-pass, fit, scale.

        Up to the scale it is one linear map. A voxel with nothing left, or not finite, is 0.
        """
        count, values = len(volumes), volumes.astype(np.float64)
        averaging = np.full(count, 1 / count)
        with np.errstate(invalid="ignore"):
            mean = averaging @ values
        if (unusable := ~np.isfinite(mean)).any():
            values[:, unusable], mean[unusable] = 0, 0
        values -= mean
        before = np.einsum("ij,ij->j", values, values)
        if self.low_pass is not None:
            values = self._filtered(values)
            mean += averaging @ values
        values -= self.basis @ (self.basis.T @ values)
        after = np.einsum("ij,ij->j", values, values)
        flat = after <= _FLAT**2 * (before + count * mean**2)
        values[:, flat], after[flat] = 0, 0
        if self.scale:
            sizes = np.sqrt(after / (count - 1)) if self.scale == "zscore" else np.abs(mean) / 100
            values *= divide(np.ones(1), sizes)
        return Cleaned(values, before, after, mean)
