"""Maps of the span of a group of tied components, with intervals. bootpca's own.

With the gaps inside the group taken as infinite, the corrected loadings estimate the population's
span, in the basis of it that lies nearest to the sample's.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.corrected.loadings import Correction, Errors
from bootpca_cli.stats.corrected.maps import interval_maps
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import divide, procrustes
from bootpca_cli.stats.pca.sample import Sample

_RANDOM_STARTS = 8
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Subspace:
    """What turns voxels into the corrected maps of the span of m tied components."""

    correction: Correction
    group: range  # counted from 0
    rotation: Array  # (m, m): a column for each map of the basis

    @classmethod
    def of(
        cls, sample: Sample, units: Units, group: range, level: float, rotation: Array | None = None
    ) -> "Subspace":
        """Prepare the group's span. Without a rotation, its basis is the components themselves."""
        correction = Correction.of(sample, Spikes.of(sample, group.stop, units, group), level)
        return cls(correction, group, np.eye(len(group)) if rotation is None else rotation)

    def maps(self, tile: Array) -> dict[str, Array]:
        """Return by suffix the root sum of squared loadings (1, w), and the basis (m, w)."""
        errors = self.correction.errors(self.correction.split(tile), self.group)
        basis = errors.blend(self.rotation.T[:, :, None])
        margin, sd = self.correction.spread(basis, self.group)
        return self._length_maps(errors) | interval_maps("_basis", basis.estimate, margin, sd)

    def _length_maps(self, errors: Errors) -> dict[str, Array]:
        """Return the root sum of squared loadings (1, w), and the ends of its interval."""
        length = np.linalg.norm(errors.estimate, axis=0, keepdims=True)
        direction = divide(errors.estimate, length)
        margin, _ = self.correction.spread(errors.blend(direction[None]), self.group)
        # The error across that direction adds to the squared length, as in a noncentral chi.
        across = 0
        if len(self.group) > 1:
            across = np.sum((1 - direction**2) * errors.model_variance, axis=0)
        lower = np.sqrt(np.maximum(np.maximum(length - margin, 0) ** 2 - across, 0))
        upper = np.sqrt(np.maximum((length + margin) ** 2 - across, length**2))
        maps = {"": length, "_lower": lower, "_upper": upper}
        return {suffix: np.minimum(values, 1) for suffix, values in maps.items()}


def varimax_moments(loadings: Array) -> Array:
    """Return the sums over voxels (m^2 + 1, m^2) that `varimax` needs of loadings (m, w).

    The last row has the sums of the loadings, padded with zeros. The rest are fourth moments.
    """
    m = len(loadings)
    pairs = (loadings[:, None] * loadings).reshape(m * m, -1)
    return np.vstack([pairs @ pairs.T, np.pad(loadings.sum(axis=1), (0, m * m - m))])


def varimax(moments: Array, variances: Array) -> Array:
    """Return the rotation (m, m) of orthonormal maps that makes their fourth powers' sum largest.

    Maps are signed to sum to a positive number, and ordered by the variance that they explain.
    """
    m = len(variances)
    fourth_moments = moments[:-1]
    loading_sums = moments[-1, :m]

    def gradient(rotation: Array) -> Array:
        pairs = (rotation[:, None] * rotation).reshape(m * m, m)
        partial = (fourth_moments @ pairs).reshape(m, m, m)
        return np.asarray(np.einsum("abr,br->ar", partial, rotation))

    def climb(rotation: Array) -> Array:
        for _ in range(_MOST_STEPS):  # the sum is convex, so each step raises it
            previous = rotation
            rotation = procrustes(gradient(previous))
            if np.abs(rotation - previous).max() < 1e-12:
                break
        return rotation

    rng = generator(0)
    starts = [np.eye(m), *(procrustes(rng.standard_normal((m, m))) for _ in range(_RANDOM_STARTS))]
    best = max(map(climb, starts), key=lambda rotation: np.sum(rotation * gradient(rotation)))
    best = best * np.where(loading_sums @ best < 0, -1, 1)
    return np.asarray(best[:, np.argsort(-(variances @ best**2))])
