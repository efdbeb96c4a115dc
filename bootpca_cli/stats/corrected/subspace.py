"""Maps of the span of a group of tied components, with intervals. bootpca's own.

With the gaps inside the group taken as infinite, the corrected loadings estimate the population's
span, in the basis of it that lies nearest to the sample's. Each map of that basis is tested
by sign flips of its units' terms, as a regression pattern is.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.corrected.flips import Terms
from bootpca_cli.stats.corrected.loadings import Correction, Errors
from bootpca_cli.stats.corrected.maps import LARGEST, Estimates, Null, interval_maps
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import divide, procrustes
from bootpca_cli.stats.pca.prepare import Tile
from bootpca_cli.stats.pca.sample import Sample

_RANDOM_STARTS = 8
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Subspace:
    """What turns voxels into the corrected maps of the span of m tied components.

    It is a `maps.CorrectedSource` of the maps of its basis.
    """

    correction: Correction
    group: range  # counted from 0
    rotation: Array  # (m, m): a column for each map of the basis

    @classmethod
    def of(
        cls,
        sample: Sample,
        units: Units,
        group: range,
        level: float,
        rotation: Array | None = None,
        dtype: type[np.floating] = np.float64,
    ) -> "Subspace":
        """Prepare the group's span. Without a rotation, its basis is the components themselves."""
        spikes = Spikes.of(sample, group.stop, units, group)
        correction = Correction.of(sample, spikes, level, dtype)
        return cls(correction, group, np.eye(len(group)) if rotation is None else rotation)

    @property
    def dof(self) -> Array:
        """The t maps' degrees of freedom (m,) are the fewest that any of the components has."""
        return np.full(len(self.group), self.correction.dof[self.group].min())

    def weights(self, sample: Sample) -> Array:
        """Return the basis (m, m) as blends of the sample's components, a column for each map."""
        lengths = self.correction.stretch[self.group] * sample.d[self.group]
        return np.asarray(lengths[:, None] * self.rotation)

    def maps(self, tile: Array | Tile, null: Null | None = None) -> dict[str, Array]:
        """Return by suffix the root sum of squared loadings (1, w), and the basis (m, w).

        With a null, there are also the basis's entries LARGEST (m, count).
        """
        errors = self._errors(tile)
        basis = errors.blend(self.rotation.T[:, :, None])
        margin, sd = self.correction.spread(basis, self.group)
        maps = self._length_maps(errors) | interval_maps("_basis", basis.estimate, margin, sd)
        if null:
            largest = [null.largest(self._terms(basis, j, j), j) for j in range(len(self.group))]
            maps[f"_basis{LARGEST}"] = np.vstack(largest)
        return maps

    def estimates(self, tile: Array | Tile, chosen: range) -> Estimates:
        """Yield each chosen map of the basis (w,) by suffix, and its errors."""
        basis = self._errors(tile).blend(self.rotation.T[chosen, :, None])
        margin, sd = self.correction.spread(basis, self.group)
        for row, j in enumerate(chosen):
            maps = interval_maps("", basis.estimate[row], margin[row], sd[row])
            yield maps, self._terms(basis, row, j)

    estimates_of_stored = estimates

    def _errors(self, tile: Array | Tile) -> Errors:
        """Return the errors of the group's components, for a stored or a prepared tile."""
        correction = self.correction
        voxels = correction.split_stored(tile) if isinstance(tile, Tile) else correction.split(tile)
        return correction.errors(voxels, self.group)

    def _terms(self, basis: Errors, row: int, j: int) -> Terms:
        """Return the terms of map j of the basis, which has this row of the errors."""
        shares = self.correction.shares(self.group, self.rotation[:, j])
        return self.correction.flippable(basis, row, self.group, shares)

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
