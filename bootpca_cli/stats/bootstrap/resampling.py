"""Which images a replicate draws. Replicate b depends on the seed and b alone.

Independent draws are the matrix P^b of Fisher et al. (2016), section 1.2. Strata, whole clusters
and moving blocks are the textbook extensions; their combination is bootpca's own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array


def generator(seed: int, *key: int) -> np.random.Generator:
    """Return the random stream that the seed and the key name. Other keys' are independent."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def members(labels: Array) -> list[Array]:
    """Return the positions of each distinct label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def indicators(labels: Array) -> Array:
    """Return a column of 0 and 1 for each distinct label: (n, levels)."""
    return np.asarray(labels[:, None] == np.unique(labels), dtype=np.float64)


@dataclass(frozen=True)
class Scheme:
    """A way to resample n images.

    Whole clusters are drawn within strata. With a block length, the strata are the runs, and moving
    blocks are drawn within each.
    """

    strata: Array  # (n,) integer labels
    clusters: Array  # (n,) labels 0, 1, ...; each image its own where there are no clusters
    block_length: int = 0
    stretches: Array | None = None  # (n,) labels that change at each gap, which no block bridges

    @classmethod
    def independent(cls, n: int) -> "Scheme":
        """Return the plain bootstrap of n independent images."""
        return cls(strata=np.zeros(n, dtype=int), clusters=np.arange(n))

    @cached_property
    def cluster_members(self) -> list[Array]:
        """The images of each cluster."""
        return members(self.clusters)

    @cached_property
    def stratum_clusters(self) -> list[Array]:
        """The clusters of each stratum."""
        first_images = [images[0] for images in self.cluster_members]
        return members(self.strata[first_images])

    def exchangeable(self) -> list[Array]:
        """Return sets (clusters, size) of images. A set is of one stratum and one size."""
        sets = []
        for stratum in self.stratum_clusters:
            clusters = [self.cluster_members[cluster] for cluster in stratum]
            for same_size in members(np.array([len(images) for images in clusters])):
                sets.append(np.array([clusters[index] for index in same_size]))
        return sets

    @cached_property
    def _image_of_cluster(self) -> Array:
        """The one image of each cluster, where none has more."""
        return np.argsort(self.clusters)

    @property
    def clustered(self) -> bool:
        """Whether any cluster has more than one image."""
        return len(self.cluster_members) < len(self.clusters)

    @property
    def dependent(self) -> bool:
        """Whether images are drawn together, in clusters or in blocks."""
        return self.clustered or self.block_length > 0

    def draw(self, seed: int, replicate: int) -> Array:
        """Return the images that this replicate draws."""
        return self.draw_pieces(generator(seed, replicate))[0]

    def draw_pieces(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a resample. Return its images, and labels that those drawn in one piece share."""
        if self.block_length:
            by_run = [self._draw_blocks(rng, run) for run in members(self.strata)]
            images, starts_block = np.hstack(by_run)
            return images, np.cumsum(starts_block) - 1
        drawn = np.empty(len(self.cluster_members), dtype=int)
        for stratum in self.stratum_clusters:
            drawn[stratum] = stratum[rng.integers(len(stratum), size=len(stratum))]
        if not self.clustered:
            return self._image_of_cluster[drawn], np.arange(len(drawn))
        pieces = [self.cluster_members[cluster] for cluster in drawn]
        sizes = [len(piece) for piece in pieces]
        return np.concatenate(pieces), np.repeat(np.arange(len(pieces)), sizes)

    def _draw_blocks(self, rng: np.random.Generator, run: Array) -> Array:
        """Draw moving blocks inside a run. Return the images, and whether each starts one: (2, m).

        The last is cut to keep the run's length. A stretch that is too short is a block itself.
        """
        if self.stretches is None or not np.ptp(self.stretches[run]):
            n_blocks = math.ceil(len(run) / self.block_length)
            starts = rng.integers(len(run) - self.block_length + 1, size=n_blocks)
            lengths = np.full(n_blocks, self.block_length)
        else:
            _, firsts, sizes = np.unique(self.stretches[run], return_index=True, return_counts=True)
            block_lengths = np.minimum(sizes, self.block_length)
            n_blocks = math.ceil(len(run) / block_lengths.min())
            # So many blocks would fill each stretch, which so gets its share of the draws.
            odds = sizes / block_lengths
            drawn = rng.choice(len(sizes), n_blocks, p=odds / odds.sum())
            starts = firsts[drawn] + rng.integers((sizes - block_lengths + 1)[drawn])
            lengths = block_lengths[drawn]
        offsets = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        images = run[np.repeat(starts, lengths) + offsets]
        return np.array([images, offsets == 0])[:, : len(run)]

    def jackknife_counts(self) -> Array:
        """Return counts (clusters, n) that leave out each cluster in turn."""
        left_out = np.arange(len(self.cluster_members))[:, None]
        return np.asarray(self.clusters != left_out, dtype=np.uint8)

    def influence(self, jackknife: Array) -> Array:
        """Turn jackknife values (clusters, ...) into terms of BCa's acceleration, by stratum."""
        terms = np.empty_like(jackknife)
        for stratum in self.stratum_clusters:
            size = len(stratum)
            mean = jackknife[stratum].mean(axis=0)
            terms[stratum] = (size - 1) / size * (mean - jackknife[stratum])
        return terms


def count_draws(resamples: Sequence[Array], n: int) -> Array:
    """Count how often each resample draws each image: (B, n)."""
    counts = np.empty((len(resamples), n), dtype=np.int32)
    for row, resample in zip(counts, resamples, strict=True):
        row[:] = np.bincount(resample, minlength=n)
    return counts
