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

_SD_PER_MAD = 1.4826
_OUTLIER_Z = 3.5  # on the median absolute deviation
_DOMINANT_SHARE = 0.25


@dataclass(frozen=True)
class ReplicateScores:
    """Gives images' scores on each replicate's components, less that replicate's mean and fit.

    A score is NaN where the replicate drew nothing from which to fit the image's covariates.
    """

    sample: Sample
    a: Coordinates  # (B, dimensions, K)
    counts: Array  # (B, n)
    bundles: Bundles
    # (rank + q, K, B): the coordinates on the computed components, then minus the refit's slopes.
    stacked: Array
    # For each replicate, the levels (q, any) that it drew nothing of. It is empty if q is 0.
    unseen: list[Array]

    @classmethod
    def of(cls, sample: Sample, a: Coordinates, counts: Array) -> "ReplicateScores":
        """Regress each replicate's scores on the design, with its counts as weights."""
        n_replicates, _, k = a.shape
        rank = sample.rank
        bundles = Bundles.of(counts, sample.design)
        design = bundles.refitted
        q = design.shape[1]
        stacked = np.empty((rank + q, k, n_replicates))
        unseen = []
        for batch, part in parts_of(a, sample.n * min(k, q)):
            stacked[:rank, :, batch] = part[:, :rank].transpose(1, 2, 0)
            if q == 0:
                continue
            products = _design_products(sample, design, part, counts[batch])
            for b, product in enumerate(products, batch.start):
                fit = Reweighting.of(design, counts[b])
                stacked[rank:, :, b] = -fit.directions @ (fit.directions.T @ product)
                unseen.append(fit.unseen)
        return cls(sample, a, counts, bundles, stacked, unseen)

    def of_images(self, images: slice = slice(None)) -> Array:
        """Return the scores (B, images, K) of the sample's rows.

        An image's replicates lie together in memory.
        """
        sample = self.sample
        scores = self._on_computed(sample.u[images] * sample.d, sample.design[images])
        if not sample.complete:
            # The last n coordinates are the images' scores on the remainder.
            offset = sample.dimensions - sample.n
            start, stop, _ = images.indices(sample.n)
            scores += self.a[:, offset + start : offset + stop]
        return self._blank_missed(scores, None, images)

    def of_new(self, coordinates: Array, design: Array) -> Array:
        """Return scores (B, m, K) of images with coordinates (m, dimensions) and design (m, q)."""
        rank = self.sample.rank
        scores = self._on_computed(coordinates[:, :rank], design)
        if not self.sample.complete:
            of_remainder = np.arange(coordinates.shape[1]) >= rank
            scores += (coordinates * of_remainder) @ self.a
        return self._blank_missed(scores, design)

    def _on_computed(self, coordinates: Array, design: Array) -> Array:
        """Return the part of the scores that the computed components give, less the whole fit."""
        rows = design @ self.bundles.shared
        scores = np.tensordot(np.hstack([coordinates, rows]), self.stacked, 1).transpose(2, 0, 1)
        for b, unseen in enumerate(self.unseen):
            if unseen.size:
                scores[b, ~predictable(rows, unseen, self.sample.n)] = np.nan
        return scores

    def _blank_missed(
        self, scores: Array, design: Array | None, images: slice = slice(None)
    ) -> Array:
        """Set to NaN, in place, the scores whose fit rests on a bundle that was not drawn."""
        if self.bundles.local.size:
            missed = self.bundles.missed(self.counts, design, images)
            np.copyto(scores, np.nan, where=missed.T[:, :, None])
        return scores


def _design_products(sample: Sample, design: Array, a: Array, counts: Array) -> Array:
    """Return Q' diag(counts) S A (b, q, K), for the design Q and the sample's scores S."""
    q = design.shape[1]
    if sample.complete and q < a.shape[2]:  # then it is cheaper to weight first
        weighted = (counts[:, None] * design.T).reshape(-1, sample.n) @ sample.u * sample.d
        return np.asarray(weighted.reshape(len(a), q, sample.rank) @ a)
    return np.asarray(design.T @ (counts[:, :, None] * sample.scores_on(a)))


def by_volume(
    reduction: Reduction | None, scores_of_rows: Callable[[slice], Array], volumes: slice
) -> Array:
    """Return the scores (B, volumes, K) of some volumes, given a function for those of any rows."""
    if reduction is None:
        return scores_of_rows(volumes)
    rows = reduction.rows_of(volumes)
    row_scores = scores_of_rows(rows).transpose(1, 2, 0)
    return reduction.expanded(row_scores, volumes, rows.start).transpose(2, 0, 1)


def projected(
    sample: Sample,
    a: Coordinates,
    counts: Array,
    coordinates: Array | None = None,
    design: Array | None = None,
) -> Array:
    """Return all the `ReplicateScores` (B, m, K) of the sample's images, or of these new ones."""
    scores = ReplicateScores.of(sample, a, counts)
    if coordinates is None or design is None:
        return by_volume(sample.reduction, scores.of_images, slice(None))
    return scores.of_new(coordinates, design)


def in_sample(scores: Array, counts: Array) -> Array:
    """Return the scores (B, n, K) with NaN for the images that a replicate did not draw."""
    return np.where(counts[:, :, None] > 0, scores, np.nan)


def _blup_shrinkage(squares: Array, total: Array, p: int) -> Array:
    """Return l / (l + s^2), with s^2 the variance past K per voxel: equation 5.2, reduced."""
    noise = np.maximum(total - squares.sum(axis=-1), 0) / p
    return divide(squares, squares + noise[..., None])


def eblups(
    sample: Sample, replicates: Replicates, estimate: Array, scores: Array
) -> tuple[Array, Array]:
    """Shrink the sample's scores (m, K) and the replicates' (B, m, K) to empirical BLUPs."""
    sample_factors = _blup_shrinkage(
        sample.d[: replicates.k] ** 2, np.asarray(sample.total_squares), sample.p
    )
    replicate_factors = _blup_shrinkage(
        replicates.singular_values**2, replicates.total_squares, sample.p
    )
    # In this order, each image's replicates stay together in memory.
    shrunk = scores.transpose(1, 2, 0) * replicate_factors.T.copy()
    return estimate * sample_factors, shrunk.transpose(2, 0, 1)


@dataclass(frozen=True)
class ImageInfluence:
    """How much each image weighs in the leading components, and how badly they fit it."""

    shares: Array  # (n, K): each image's share of each component's variance
    residual: Array  # (n,): its distance from the span of the K components
    residual_z: Array  # (n,): that distance as a robust z value

    @classmethod
    def of(cls, sample: Sample, k: int, also_fitted: Sequence[int] = ()) -> "ImageInfluence":
        """Measure the sample's rows. The components `also_fitted` leave the distances too."""
        not_fitted = np.arange(sample.rank) >= k
        not_fitted[list(also_fitted)] = False
        return cls._from_squares(sample.u[:, :k] ** 2, sample.squares_on(not_fitted))

    @classmethod
    def of_images(cls, sample: Sample, k: int) -> "ImageInfluence":
        """Measure the images, which differ from the sample's rows if runs were reduced."""
        if not sample.reduction:
            return cls.of(sample, k)
        shares = sample.by_image(sample.u[:, :k]) ** 2
        residual_squares = np.maximum(sample.reduction.squares - shares @ sample.d[:k] ** 2, 0)
        return cls._from_squares(shares, residual_squares)

    @classmethod
    def _from_squares(cls, shares: Array, residual_squares: Array) -> "ImageInfluence":
        residual = np.sqrt(residual_squares)
        # Cube roots of sums of squares are close to normal (Wilson and Hilferty).
        cube_roots = residual ** (2 / 3)
        offsets = cube_roots - np.median(cube_roots)
        robust_sd = np.asarray(_SD_PER_MAD * np.median(np.abs(offsets)))
        return cls(shares, residual, divide(offsets, robust_sd))

    @property
    def outliers(self) -> Array:
        """Whether each image (n,) lies unusually far from the span of the components."""
        # With many voxels the distances are so alike that a large z alone means little.
        far = self.residual > 1.25 * np.median(self.residual)
        return np.asarray((self.residual_z > _OUTLIER_Z) & far)

    @property
    def dominant(self) -> Array:
        """Whether each image gives an undue share of each component's variance: (n, K).

        In a small sample a share must also pass six times the even share.
        """
        return np.asarray(self.shares > max(_DOMINANT_SHARE, 6 / len(self.shares)))
