"""The permutations and sign flips that a study's design allows. bootpca's own.

A cluster changes places only with one of the same stratum and make-up, and has one sign. A time
series is shifted round within each run, and has one sign for each block.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme, generator, members

_STREAM = (0, 17)  # apart from the resamples', whose keys are single numbers


@dataclass(frozen=True)
class Permutations:
    """P permutations of the images, and as many sign flips. A slice of it is a batch of both."""

    orders: Array  # (P, n): the row of the design that each image gets
    signs: Array  # (P, n)

    def __len__(self) -> int:
        return len(self.orders)

    def __getitem__(self, which: slice) -> "Permutations":
        return Permutations(self.orders[which], self.signs[which])

    @classmethod
    def draw(
        cls, scheme: Scheme, roles: Array, shuffle: bool, count: int, seed: int
    ) -> "Permutations":
        """Draw `count` of each.

        An image takes the place of one with its role (n,). With `shuffle`, the images of each
        cluster are then mixed.
        """
        rng = generator(seed, *_STREAM)
        orders = np.empty((count, len(roles)), np.int32)
        units = scheme.clusters.copy()  # the images of a unit share a sign
        if scheme.block_length:
            for run in members(scheme.strata):
                times = np.arange(len(run))
                shifts = rng.integers(len(run), size=(count, 1))
                orders[:, run] = run[(times + shifts) % len(run)]
                units[run] = run[times - times % scheme.block_length]
        else:
            for table in _alike_clusters(scheme, roles):
                cluster_orders = rng.permuted(np.tile(np.arange(len(table)), (count, 1)), axis=1)
                permuted = table[cluster_orders]
                orders[:, table] = rng.permuted(permuted, axis=2) if shuffle else permuted
        signs = 2 * rng.integers(2, size=(count, units.max() + 1), dtype=np.int8) - 1
        return cls(orders, signs[:, units])


def _alike_clusters(scheme: Scheme, roles: Array) -> list[Array]:
    """Return tables (clusters, size) of the images of clusters that may change places."""
    alike = defaultdict(list)
    for images in scheme.cluster_members:
        ordered = images[np.argsort(roles[images], kind="stable")]
        stratum = scheme.strata[images[0]]
        alike[stratum, *roles[ordered]].append(ordered)
    return [np.array(clusters) for clusters in alike.values()]


def dependent_pairs(scheme: Scheme) -> tuple[Array, Array]:
    """Return the first and the second image of every pair that may share noise.

    An image is paired with itself too. The pairs are sorted by their first image.
    """
    pairs = []
    if scheme.block_length:
        lags = np.arange(1 - scheme.block_length, scheme.block_length)
        for run in members(scheme.strata):
            others = np.arange(len(run))[:, None] + lags
            inside = (others >= 0) & (others < len(run))
            pairs.append((run[np.nonzero(inside)[0]], run[others[inside]]))
    else:
        for images in scheme.cluster_members:
            pairs.append((np.repeat(images, len(images)), np.tile(images, len(images))))
    first, second = map(np.concatenate, zip(*pairs, strict=True))
    order = np.argsort(first, kind="stable")
    return first[order], second[order]
