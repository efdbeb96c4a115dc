"""Shortcuts for bundles: images that every resample draws equally often, as those of a cluster.

A regressor that lies within one bundle, such as a run's mean, has the same fit under any weights
that are equal across that bundle, and the sample has lost that fit already. So only the rest of the
design has to be fitted again. Also, a resample's scatter matrix is a weighted sum of the bundles'.
Both shortcuts are bootpca's own.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import generator, members
from bootpca_cli.stats.linalg import divide, leading_eigenpairs

_ROUNDING = 1e-12
_MOST_SCATTER_BYTES = 128 << 20


@dataclass(frozen=True)
class Bundles:
    """The bundles of a set of resamples, and how they split the design."""

    labels: Array  # (n,): each image's bundle, from 0
    firsts: Array  # each bundle's first image
    design: Array  # (n, q), orthonormal
    shared: Array  # (q, r): the directions of the design that have to be fitted again
    local: Array  # (q, q - r): those that lie within bundles

    @classmethod
    def of(cls, counts: Array, design: Array) -> "Bundles":
        """Find the bundles from the counts (B, n), which serves for a user's resamples too."""
        n, q = design.shape
        labels, firsts = _equal_columns(counts)
        if q < 2 or 2 * len(firsts) > n:
            return cls(labels, firsts, design, shared=np.eye(q), local=np.empty((q, 0)))
        # x is local if the design spans each bundle's part of it: if sum (Q_c'Q_c)^2 x = x.
        squares = np.zeros((q, q))
        for images in members(labels):
            rows = design[images]
            squares += rows.T @ np.linalg.multi_dot([rows, rows.T, rows])
        eigenvalues, directions = np.linalg.eigh(squares)
        is_local = eigenvalues > 1 - _ROUNDING
        return cls(labels, firsts, design, directions[:, ~is_local], directions[:, is_local])

    @property
    def refitted(self) -> Array:
        """An orthonormal basis (n, r) of the part of the design that has to be fitted again."""
        return np.asarray(self.design @ self.shared)

    def missed(self, counts: Array, rows: Array | None, images: slice = slice(None)) -> Array:
        """Say whether a fit rests on a bundle that was not drawn, and so is unknown: (m, B).

        The fits are those at new design rows (m, q) or, without any, at these of the sample's.
        """
        not_drawn = counts[:, self.firsts].T == 0  # (bundles, B)
        negligible = _ROUNDING / len(self.labels)
        if rows is None:
            local_parts = self.design[images] @ self.local
            needs_its_bundle = np.vecdot(local_parts, local_parts) > negligible
            return np.asarray(not_drawn[self.labels[images]] & needs_its_bundle[:, None])
        local_parts = rows @ self.local
        local_basis = self.design @ self.local
        leverages = [
            np.sum((local_parts @ local_basis[bundle].T) ** 2, axis=1)
            for bundle in members(self.labels)
        ]
        needs_bundle = np.transpose(leverages) > negligible  # (m, bundles)
        return np.asarray(needs_bundle.astype(float) @ not_drawn > 0)


def _equal_columns(counts: Array) -> tuple[Array, Array]:
    """Return a label that equal columns share, and the first column with each label.

    Columns are compared by a random sum, in integers that wrap round. Two that differ have the
    same sum once in 10^19.
    """
    factors = generator(0).bit_generator.random_raw(len(counts))
    sums = np.zeros(counts.shape[1], np.uint64)
    for row, factor in zip(counts, factors, strict=True):
        sums += row.astype(np.uint64) * factor
    _, firsts, labels = np.unique(sums, return_index=True, return_inverse=True)
    return labels, firsts


@dataclass(frozen=True)
class Scatters:
    """The scatter matrix Z'Z of each bundle.

    Z has the scores S, and then the part Q of the design that is fitted again.
    """

    matrices: Array  # (bundles, rank + r, rank + r)
    firsts: Array  # each bundle's first image
    rank: int

    @classmethod
    def where_quicker(cls, bundles: Bundles, scores: Array, k: int) -> "Scatters | None":
        """Compute them from the scores (n, rank), or return None if they would not pay."""
        n, rank = scores.shape
        n_bundles = len(bundles.firsts)
        width = rank + bundles.shared.shape[1]
        too_large = 8 * n_bundles * width**2 > _MOST_SCATTER_BYTES
        # Operations for a replicate: a sum and a dense solve, against products with all the rows.
        slower = (n_bundles + 10 * rank) * width > 20 * n * k
        if rank < k or too_large or slower:
            return None
        z = np.hstack([scores, bundles.refitted])
        matrices = np.empty((n_bundles, width, width))
        for matrix, images in zip(matrices, members(bundles.labels), strict=True):
            rows = z[images]
            np.matmul(rows.T, rows, out=matrix)
        return cls(matrices, bundles.firsts, rank)

    def solve(self, counts: Array, k: int) -> tuple[Array, Array, Array]:
        """Decompose the resamples with these counts (b, n).

        Return squared singular values (b, K), unsigned coordinates (b, rank, K) and total squares.
        """
        rank = self.rank
        sums = np.tensordot(1.0 * counts[:, self.firsts], self.matrices, 1)
        # The refit takes away F'F, with F = (Q'WQ)^(-1/2) Q'WS. A missed level has no part in it.
        design_squares, axes = np.linalg.eigh(sums[:, rank:, rank:])
        inverse_roots = divide(np.ones(1), np.sqrt(design_squares * (design_squares > _ROUNDING)))
        fitted = inverse_roots[:, :, None] * (axes.mT @ sums[:, rank:, :rank])
        scatter = sums[:, :rank, :rank] - fitted.mT @ fitted
        values, a = leading_eigenpairs(scatter, k)
        return values.copy(), a.copy(), np.trace(scatter, axis1=1, axis2=2)
