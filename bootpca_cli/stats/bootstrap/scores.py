"""Images' scores on each replicate's components, and what the scores say about the images.

The EBLUP is equation 5.2 of the supplement to Fisher et al. (2016). The rules for outlying and
dominant images are bootpca's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.replicates import Replicates
from bootpca_cli.stats.linalg import divide, refit
from bootpca_cli.stats.pca.sample import Sample

_OUTLIER_Z = 3.5  # on the median absolute deviation
_DOMINANT_SHARE = 0.25


def projected(
    sample: Sample,
    a: Array,
    counts: Array,
    coordinates: Array | None = None,
    design: Array | None = None,
) -> Array:
    """Scores (B, m, K) on components a (B, rank, K), less each replicate's own mean and fit.

    The images are the sample's, or those with `coordinates` (m, rank) and `design` rows (m, q).
    """
    own = sample.scores()
    rows = sample.design if design is None else design
    scores = np.empty((len(a), len(rows), a.shape[2]))
    step = max(1, (1 << 20) // (sample.n * a.shape[2]))
    for start in range(0, len(a), step):
        some = a[start : start + step]
        drawn = np.tensordot(some, own, axes=(1, 1)).mT
        new = drawn if coordinates is None else np.tensordot(some, coordinates, axes=(1, 1)).mT
        for b in range(len(some)):
            scores[start + b] = new[b] - refit(sample.design, counts[start + b], drawn[b], rows)
    return scores


def in_sample(scores: Array, counts: Array) -> Array:
    """The scores (B, n, K) with NaN for the images that a replicate did not draw."""
    return np.where(counts[:, :, None] > 0, scores, np.nan)


def _blup_shrinkage(squares: Array, total: Array, p: int) -> Array:
    """l / (l + s^2), with s^2 the variance past K per voxel: supplement equation 5.2, reduced."""
    noise = np.maximum(total - squares.sum(axis=-1), 0) / p
    return divide(squares, squares + noise[..., None])


def eblups(sample: Sample, replicates: Replicates, scores: Array) -> tuple[Array, Array]:
    """Empirical BLUPs of the sample (n, K) and, from projected scores, of replicates (B, n, K)."""
    own = _blup_shrinkage(sample.d[: replicates.k] ** 2, np.sum(sample.d**2), sample.p)
    drawn = _blup_shrinkage(replicates.singular_values**2, replicates.total_squares, sample.p)
    return sample.scores(replicates.k) * own, scores * drawn[:, None, :]


@dataclass(frozen=True)
class Influence:
    shares: Array  # (n, K): each image's share of each component's variance
    residual: Array  # (n,): its distance from the span of the K components
    residual_z: Array  # (n,): that distance as a robust z value

    @classmethod
    def of(cls, sample: Sample, k: int, also_fitted: Sequence[int] = ()) -> "Influence":
        """Components in `also_fitted` are taken out of the distances, beside the first K."""
        left = np.arange(sample.rank) >= k
        left[list(also_fitted)] = False
        residual = np.sqrt(np.einsum("ij,ij,j->i", sample.u, sample.u, left * sample.d**2))
        # Cube roots of sums of squares are close to normal (Wilson and Hilferty).
        offset = residual ** (2 / 3) - np.median(residual ** (2 / 3))
        spread = np.asarray(1.4826 * np.median(np.abs(offset)))
        return cls(sample.u[:, :k] ** 2, residual, divide(offset, spread))

    @property
    def outliers(self) -> Array:
        # With many voxels the distances are so alike that a large z alone means little.
        return np.asarray(
            (self.residual_z > _OUTLIER_Z) & (self.residual > 1.25 * np.median(self.residual))
        )

    @property
    def dominant(self) -> Array:
        """(n, K). In a small sample a share must also pass six times the even share."""
        return np.asarray(self.shares > max(_DOMINANT_SHARE, 6 / len(self.shares)))
