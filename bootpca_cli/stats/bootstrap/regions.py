"""Joint confidence regions for components.

Fisher et al. (2016): section 3.3.2 for the cone, 3.3.3 for the subspace, and supplement 5.8 for the
ellipse. Widening its short axes is bootpca's own.

The published ellipse uses the replicates' covariance as it is. `ellipse_threshold` and the maps of
`--ellipse-axes` describe that one, on at most B / 10 axes, since the shortest are badly estimated.
It makes a poor test. A sample understates the variance of its own smallest directions, and has none
outside its span (`outside_span`), so that ellipse usually rejects the true component. For `inside`,
every direction but the longest is therefore made as wide as the second longest, and the threshold
is taken again from the replicates.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.streamed import Coordinates, mean_of, parts_of
from bootpca_cli.stats.linalg import divide, robust_svd

# Below this many replicates per direction, the smallest axes of the ellipsoid are far too short.
REPLICATES_PER_AXIS = 10
_FLAT_AXIS = 1e-7
_LONG_AXES = 2


def cone_cosines(cosines: Array, level: float) -> Array:
    """(K,): the cosine of each cone's half-angle, from replicate cosines (B, K)."""
    return np.asarray(np.quantile(cosines, 1 - level, axis=0, method="linear"))


def degrees(cosines: Array) -> Array:
    return np.asarray(np.degrees(np.arccos(np.clip(cosines, -1, 1))))


def subspace_thresholds(a: Coordinates, level: float) -> Array:
    """(K,): for each k, the least |X'V[:, :k]| (Frobenius) in the region for the first k."""
    own = a[:, : a.shape[2]]
    norms = [np.linalg.norm(own[:, :k, :k], axis=(1, 2)) for k in range(1, a.shape[2] + 1)]
    return np.asarray(np.quantile(norms, 1 - level, axis=1, method="linear"))


def rotation_variances(a: Coordinates, rank: int) -> Array:
    """(rank + 1, K): the variance of replicate component k along j, and then along a remainder."""
    mean, squares = mean_of(a), np.zeros((rank + 1, a.shape[2]))
    for _, part in parts_of(a):
        centred = part - mean
        squares[:rank] += np.einsum("bik,bik->ik", centred[:, :rank], centred[:, :rank])
        # A remainder's dot product with another is its weights' with the other's scores.
        squares[rank] += np.einsum("bik,bik->k", *np.split(centred[:, rank:], 2, axis=1))
    return squares / (len(a) - 1)


def rotation_share(variances: Array) -> Array:
    """(K,): the share of each component's variance that stays in the span of the leading K."""
    return divide(variances[: variances.shape[1]].sum(axis=0), variances.sum(axis=0))


@dataclass(frozen=True)
class Ellipsoid:
    """The elliptical region of component k, in coordinates on the sample's components."""

    component: int
    axes: Array  # (m, rank), orthonormal rows, longest first
    sds: Array  # (m,)
    threshold: float  # on the squared Mahalanobis distance
    truncated: bool  # whether axes were left out for want of replicates

    @classmethod
    def of(cls, a: Array, component: int, level: float) -> "Ellipsoid":
        """From that component's replicates (B, rank)."""
        _, values, axes = robust_svd(a - a.mean(axis=0))
        available = int(np.sum(values > max(_FLAT_AXIS * values[0], 1e-12)))
        kept = min(available, max(1, len(a) // REPLICATES_PER_AXIS))
        axes, sds = axes[:kept], values[:kept] / np.sqrt(len(a) - 1)
        axes = axes * np.sign(axes[np.arange(kept), np.abs(axes).argmax(axis=1)])[:, None]
        distances = cls(component, axes, sds, 0.0, False).distance(a)
        reach = float(np.quantile(distances, level, method="linear"))
        return cls(component, axes, sds, reach, kept < available)

    def distance(self, coordinates: Array) -> Array:
        """Squared Mahalanobis distances of points (..., rank) from the sample component."""
        offsets = coordinates @ self.axes.T - self.axes[:, self.component]
        return np.asarray(np.sum((offsets / self.sds) ** 2, axis=-1))

    def widened_distance(self, coordinates: Array) -> Array:
        """The same for maps of length 1, with no direction narrower than the second axis.

        A sample understates the variance of its own smallest directions, and has none outside its
        span. The true component does stray along those, so the replicates' ellipse rejects it.
        """
        long = min(_LONG_AXES, len(self.sds))
        along = coordinates @ self.axes[:long].T - self.axes[:long, self.component]
        rest = np.maximum(2 - 2 * coordinates[..., self.component] - np.sum(along**2, axis=-1), 0)
        least = self.sds[long - 1] if long else 1e-12
        return np.asarray(np.sum((along / self.sds[:long]) ** 2, axis=-1) + rest / least**2)

    def half_axes(self, count: int) -> Array:
        """(rank, count): from the centre to the surface along the longest axes, then zeros."""
        longest = (self.axes[:count] * self.sds[:count, None]).T * np.sqrt(self.threshold)
        return np.pad(longest, ((0, 0), (0, count - longest.shape[1])))


@dataclass(frozen=True)
class OutsideMaps:
    """Maps M (p, m) from outside the sample, as far as the low-dimensional space sees them."""

    coordinates: Array  # (rank, m): V'M
    gram: Array  # (m, m): M'M

    @property
    def unit_coordinates(self) -> Array:
        return np.asarray(self.coordinates / np.sqrt(np.diag(self.gram)))

    @property
    def independent(self) -> bool:
        scale = np.sqrt(np.diag(self.gram))
        return bool(np.linalg.eigvalsh(self.gram / np.outer(scale, scale))[0] > 1e-10)

    @property
    def span_coordinates(self) -> Array:
        """(rank, m): V'X, for X the maps made orthonormal in their order."""
        return np.asarray(np.linalg.solve(np.linalg.cholesky(self.gram), self.coordinates.T).T)
