"""Images' scores on each replicate's components, and what the scores say about the images.

The EBLUP is equation 5.2 of the supplement to Fisher et al. (2016). The rules for outlying and
dominant images are bootpca's own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.bundles import Bundles
from bootpca_cli.stats.bootstrap.replicates import Replicates
from bootpca_cli.stats.bootstrap.streamed import Coordinates, parts_of
from bootpca_cli.stats.linalg import Reweighting, divide, predictable
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.runs.reduction import Reduction

_OUTLIER_Z = 3.5  # on the median absolute deviation
_DOMINANT_SHARE = 0.25


@dataclass(frozen=True)
class ReplicateScores:
    """Scores on components a (B, dimensions, K), less each replicate's own mean and fit."""

    sample: Sample
    a: Coordinates
    counts: Array
    bundles: Bundles
    # (rank + q, K, B): the known coordinates, and then minus the coefficients of the refit.
    stacked: Array
    unseen: list[Array]  # for each replicate, the levels (q, some) that it drew nothing of

    @classmethod
    def of(cls, sample: Sample, a: Coordinates, counts: Array) -> "ReplicateScores":
        bundles, (count, _, k), rank = Bundles.of(counts, sample.design), a.shape, sample.rank
        design, unseen = bundles.refitted, []
        stacked, q = np.empty((rank + design.shape[1], k, count)), design.shape[1]
        for span, some in parts_of(a, sample.n * min(k, q)):
            drawn, stacked[:rank, :, span] = counts[span], some[:, :rank].transpose(1, 2, 0)
            if not q:
                continue
            if sample.complete and q < k:  # then it is cheaper to weight first
                weighted = (drawn[:, None] * design.T).reshape(-1, sample.n) @ sample.u * sample.d
                products = weighted.reshape(len(some), q, rank) @ some
            else:
                products = design.T @ (drawn[:, :, None] * sample.scores_on(some))
            for b, (row, own) in enumerate(zip(drawn, products, strict=True), span.start):
                fit = Reweighting.of(design, row)
                stacked[rank:, :, b] = -fit.directions @ (fit.directions.T @ own)
                unseen.append(fit.unseen)
        return cls(sample, a, counts, bundles, stacked, unseen)

    def of_images(self, images: slice = slice(None)) -> Array:
        """(B, images, K), for the sample's own rows. The replicates lie together in memory."""
        sample, (first, stop, _) = self.sample, images.indices(self.sample.n)
        scores = self._known(sample.u[images] * sample.d, sample.design[images])
        if not sample.complete:
            start = sample.dimensions - sample.n
            scores += self.a[:, start + first : start + stop]
        return self._blanked(scores, None, images)

    def of_new(self, coordinates: Array, design: Array) -> Array:
        """(B, m, K), for images with coordinates (m, dimensions) and design rows (m, q)."""
        rank = self.sample.rank
        scores = self._known(coordinates[:, :rank], design)
        if not self.sample.complete:
            scores += (coordinates * (np.arange(coordinates.shape[1]) >= rank)) @ self.a
        return self._blanked(scores, design)

    def _known(self, coordinates: Array, design: Array) -> Array:
        rows = design @ self.bundles.shared
        scores = np.tensordot(np.hstack([coordinates, rows]), self.stacked, 1).transpose(2, 0, 1)
        for own, unseen in zip(scores, self.unseen, strict=False):
            if unseen.size:
                own[~predictable(rows, unseen, self.sample.n)] = np.nan
        return scores

    def _blanked(self, scores: Array, design: Array | None, images: slice = slice(None)) -> Array:
        if self.bundles.local.size:
            missed = self.bundles.missed(self.counts, design, images)
            np.copyto(scores, np.nan, where=missed.T[:, :, None])
        return scores


def by_volume(reduction: Reduction | None, rows: Callable[[slice], Array], some: slice) -> Array:
    """The scores (B, volumes, K) of some volumes, given a function for those of any rows."""
    if reduction is None:
        return rows(some)
    own = reduction.rows_of(some)
    return reduction.expanded(rows(own).transpose(1, 2, 0), some, own.start).transpose(2, 0, 1)


def projected(
    sample: Sample,
    a: Coordinates,
    counts: Array,
    coordinates: Array | None = None,
    design: Array | None = None,
) -> Array:
    """All of `ReplicateScores` at once: for the sample's images, or for these new ones."""
    scores = ReplicateScores.of(sample, a, counts)
    if coordinates is None or design is None:
        return by_volume(sample.reduction, scores.of_images, slice(None))
    return scores.of_new(coordinates, design)


def in_sample(scores: Array, counts: Array) -> Array:
    """The scores (B, n, K) with NaN for the images that a replicate did not draw."""
    return np.where(counts[:, :, None] > 0, scores, np.nan)


def _blup_shrinkage(squares: Array, total: Array, p: int) -> Array:
    """l / (l + s^2), with s^2 the variance past K per voxel: supplement equation 5.2, reduced."""
    noise = np.maximum(total - squares.sum(axis=-1), 0) / p
    return divide(squares, squares + noise[..., None])


def eblups(
    sample: Sample, replicates: Replicates, estimate: Array, scores: Array
) -> tuple[Array, Array]:
    """Empirical BLUPs, from the sample's scores (m, K) and the replicates' (B, m, K)."""
    own = _blup_shrinkage(sample.d[: replicates.k] ** 2, np.asarray(sample.total_squares), sample.p)
    drawn = _blup_shrinkage(replicates.singular_values**2, replicates.total_squares, sample.p)
    # In this order, each image's replicates stay together in memory.
    return estimate * own, (scores.transpose(1, 2, 0) * drawn.T.copy()).transpose(2, 0, 1)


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
        return cls._of(sample.u[:, :k] ** 2, sample.squares_on(left))

    @classmethod
    def of_images(cls, sample: Sample, k: int) -> "Influence":
        """The same, but of the volumes where the rows are those of reduced runs."""
        if not sample.reduction:
            return cls.of(sample, k)
        shares = sample.by_image(sample.u[:, :k]) ** 2
        return cls._of(shares, np.maximum(sample.reduction.squares - shares @ sample.d[:k] ** 2, 0))

    @classmethod
    def _of(cls, shares: Array, squares: Array) -> "Influence":
        residual = np.sqrt(squares)
        # Cube roots of sums of squares are close to normal (Wilson and Hilferty).
        offset = residual ** (2 / 3) - np.median(residual ** (2 / 3))
        spread = np.asarray(1.4826 * np.median(np.abs(offset)))
        return cls(shares, residual, divide(offset, spread))

    @property
    def outliers(self) -> Array:
        # With many voxels the distances are so alike that a large z alone means little.
        far = self.residual > 1.25 * np.median(self.residual)
        return np.asarray((self.residual_z > _OUTLIER_Z) & far)

    @property
    def dominant(self) -> Array:
        """(n, K). In a small sample a share must also pass six times the even share."""
        return np.asarray(self.shares > max(_DOMINANT_SHARE, 6 / len(self.shares)))
