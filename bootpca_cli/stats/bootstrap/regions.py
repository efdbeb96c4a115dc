"""Joint confidence regions for components.

They are those of Fisher et al. (2016): section 3.3.2 for the cone, 3.3.3 for the subspace, and
supplement 5.8 for the ellipse. Widening its short axes is bootpca's own.

The published ellipse uses the replicates' covariance as it is. `ellipse_threshold` and the maps of
`--ellipse-axes` describe that one, on at most B / 10 axes, since the shortest are badly estimated.
It makes a poor test. A sample understates the variance of its own smallest directions, and has none
outside its span (`outside_span`), so that ellipse usually rejects the true component. For `inside`,
every direction but the longest is therefore made as wide as the second longest, and the threshold
is taken again from the replicates.
"""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.streamed import Coordinates, mean_of, parts_of
from bootpca_cli.stats.linalg import divide, robust_svd

# Below this many replicates per direction, the smallest axes of the ellipsoid are far too short.
REPLICATES_PER_AXIS = 10
_FLAT_AXIS = 1e-7  # of the longest
_LONG_AXES = 2


def cone_cosines(cosines: Array, level: float) -> Array:
    """Return the cosine (K,) of each cone's half-angle, from the replicates' cosines (B, K)."""
    return np.asarray(np.quantile(cosines, 1 - level, axis=0, method="linear"))


def degrees(cosines: Array) -> Array:
    """Return the angles that have these cosines, in degrees."""
    return np.asarray(np.degrees(np.arccos(np.clip(cosines, -1, 1))))


def subspace_thresholds(a: Coordinates, level: float) -> Array:
    """Return for each k up to K the least Frobenius norm of X'V[:, :k] in the first k's region."""
    n_components = a.shape[2]
    leading = a[:, :n_components]
    norms = [np.linalg.norm(leading[:, :k, :k], axis=(1, 2)) for k in range(1, n_components + 1)]
    return np.asarray(np.quantile(norms, 1 - level, axis=1, method="linear"))


def rotation_variances(a: Coordinates, rank: int) -> Array:
    """Return the variance (rank + 1, K) of each replicate component along each of the sample's.

    The last row is the variance along the components that were not computed.
    """
    mean = mean_of(a)
    squares = np.zeros((rank + 1, a.shape[2]))
    for _, part in parts_of(a):
        centred = part - mean
        squares[:rank] += np.einsum("bik,bik->ik", centred[:, :rank], centred[:, :rank])
        # A remainder's dot product with another is its weights' with the other's scores.
        squares[rank] += np.einsum("bik,bik->k", *np.split(centred[:, rank:], 2, axis=1))
    return squares / (len(a) - 1)


def rotation_share(variances: Array) -> Array:
    """Return the share (K,) of each component's variance that stays in the span of the first K."""
    k = variances.shape[1]
    return divide(variances[:k].sum(axis=0), variances.sum(axis=0))


@dataclass(frozen=True)
class Ellipsoid:
    """The elliptical region of one component, in coordinates on the sample's components."""

    component: int  # counted from 0
    axes: Array  # (m, rank), orthonormal rows, longest first
    sds: Array  # (m,)
    threshold: float  # on the squared Mahalanobis distance
    truncated: bool  # whether axes were left out for want of replicates

    @classmethod
    def of(cls, a: Array, component: int, level: float) -> "Ellipsoid":
        """Fit the region to that component's replicates (B, rank)."""
        _, values, axes = robust_svd(a - a.mean(axis=0))
        available = int(np.sum(values > max(_FLAT_AXIS * values[0], 1e-12)))
        kept = min(available, max(1, len(a) // REPLICATES_PER_AXIS))
        sds = values[:kept] / np.sqrt(len(a) - 1)
        axes = axes[:kept]
        largest_entries = axes[np.arange(kept), np.abs(axes).argmax(axis=1)]
        axes = axes * np.sign(largest_entries)[:, None]
        ellipsoid = cls(component, axes, sds, threshold=0.0, truncated=kept < available)
        threshold = float(np.quantile(ellipsoid.distance(a), level, method="linear"))
        return replace(ellipsoid, threshold=threshold)

    def distance(self, coordinates: Array) -> Array:
        """Return squared Mahalanobis distances of points (..., rank) from the sample component."""
        offsets = coordinates @ self.axes.T - self.axes[:, self.component]
        return np.asarray(np.sum((offsets / self.sds) ** 2, axis=-1))

    def widened_distance(self, coordinates: Array) -> Array:
        """Return `distance` for maps of length 1, with no direction narrower than the second axis.

        A sample understates the variance of its own smallest directions, and has none outside its
        span. The true component does stray along those, so the replicates' ellipse rejects it.
        """
        n_long = min(_LONG_AXES, len(self.sds))
        offsets = coordinates @ self.axes[:n_long].T - self.axes[:n_long, self.component]
        # Two maps of length 1 lie at a squared distance of 2 - 2 cos.
        whole_squares = 2 - 2 * coordinates[..., self.component]
        other_squares = np.maximum(whole_squares - np.sum(offsets**2, axis=-1), 0)
        least_sd = self.sds[n_long - 1] if n_long else 1e-12
        on_long_axes = np.sum((offsets / self.sds[:n_long]) ** 2, axis=-1)
        return np.asarray(on_long_axes + other_squares / least_sd**2)

    def half_axes(self, count: int) -> Array:
        """Return the vectors (rank, count) from the centre to the surface along the longest axes.

        If the ellipsoid has fewer axes, zeros follow.
        """
        longest = (self.axes[:count] * self.sds[:count, None]).T * np.sqrt(self.threshold)
        return np.pad(longest, ((0, 0), (0, count - longest.shape[1])))


@dataclass(frozen=True)
class OutsideMaps:
    """Maps M (p, m) from outside the sample, as far as the low-dimensional space sees them."""

    coordinates: Array  # (rank, m): V'M
    gram: Array  # (m, m): M'M

    @property
    def unit_coordinates(self) -> Array:
        """The coordinates (rank, m) of the maps once each is scaled to length 1."""
        return np.asarray(self.coordinates / np.sqrt(np.diag(self.gram)))

    @property
    def independent(self) -> bool:
        """Whether the maps are linearly independent."""
        lengths = np.sqrt(np.diag(self.gram))
        return bool(np.linalg.eigvalsh(self.gram / np.outer(lengths, lengths))[0] > 1e-10)

    @property
    def span_coordinates(self) -> Array:
        """The coordinates (rank, m) of the maps once they are made orthonormal in their order."""
        return np.asarray(np.linalg.solve(np.linalg.cholesky(self.gram), self.coordinates.T).T)
