"""A replicate's components, as coordinates A on the sample's: V^b = V A^b.

Fisher et al. (2016): section 3 for A^b, 3.1 for its signs, and supplement 5.3 for centring it.
With counts c, scores S and Q an orthonormal basis of diag(sqrt c) times the design, a replicate's
data are (I - Q Q') diag(sqrt c) S, and A holds that matrix's leading right singular vectors.
Refitting a design other than the mean is bootpca's own.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap import krylov
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.linalg import (
    divide,
    leading_eigenpairs,
    project_out,
    robust_svd,
    weighted_basis,
)
from bootpca_cli.stats.pca.sample import RANK_TOLERANCE, REFINE_BELOW, Sample

_KRYLOV_FROM = 90  # problem size; below it, or below this many times K, a dense solve is faster
_KRYLOV_PER_COMPONENT = 25
_KRYLOV_STEPS = 80
_DENSE_BYTES = 8 << 20


@dataclass(frozen=True)
class Replicates:
    """A component that a resample is too poor to give has A = 0 and a singular value of 0."""

    a: Array  # (B, rank, K)
    singular_values: Array  # (B, K)
    total_squares: Array  # (B,): the resample's sum of squares, over all components
    counts: Array  # (B, n)

    @property
    def k(self) -> int:
        return int(self.a.shape[2])

    @property
    def divisor(self) -> Array:
        return np.asarray(np.maximum(self.counts.sum(axis=1, dtype=np.int64) - 1, 1))

    @property
    def eigenvalues(self) -> Array:
        return np.asarray(self.singular_values**2 / self.divisor[:, None])

    @property
    def explained(self) -> Array:
        return divide(self.singular_values**2, self.total_squares[:, None])

    @property
    def cosines(self) -> Array:
        """(B, K): between each replicate component and the sample's."""
        return np.asarray(np.minimum(np.abs(np.diagonal(self.a, axis1=1, axis2=2)), 1))


@dataclass(frozen=True)
class ReplicateProblem:
    """What every replicate shares. Nothing in it is larger than n x n."""

    scores: Array  # (n, rank)
    gram: Array | None  # (n, n), where the rank is high enough for it to save work
    design: Array  # (n, q)
    k: int
    skipped: int = 0  # leading components that are taken as known

    @classmethod
    def of(cls, sample: Sample, k: int, skipped: int = 0) -> "ReplicateProblem":
        scores = np.ascontiguousarray(sample.scores()[:, skipped:])
        gram = scores @ scores.T if 2 * scores.shape[1] > sample.n else None
        return cls(scores, gram, sample.design, k, skipped)

    @property
    def bytes_per_replicate(self) -> int:
        """Working memory of one replicate in a batch, for a typical number of Krylov steps."""
        return 8 * len(self.scores) * (50 * self.k + 4 * int(self.design.shape[1]))


@dataclass(frozen=True)
class _Draws:
    """A batch, cut to the m images drawn. Shorter resamples are padded with weights of 0."""

    images: Array  # (b, m)
    root: Array  # (b, m): sqrt of the counts
    basis: Array  # (b, m, q)

    @classmethod
    def of(cls, counts: Array, design: Array) -> "_Draws":
        drawn = max(int(np.count_nonzero(counts, axis=1).max()), design.shape[1])
        images = np.argsort(counts == 0, axis=1, kind="stable")[:, :drawn]
        root = np.sqrt(np.take_along_axis(counts, images, axis=1), dtype=np.float64)
        return cls(images, root, weighted_basis(root[:, :, None] * design[images]))

    def __getitem__(self, which: Array | slice) -> "_Draws":
        return _Draws(self.images[which], self.root[which], self.basis[which])

    def data(self, scores: Array) -> Array:
        return project_out(self.basis, self.root[:, :, None] * scores[self.images])

    def residuals(self, vectors: Array) -> Array:
        return np.asarray(vectors - (vectors @ self.basis) @ self.basis.mT)

    def spread(self, vectors: Array, n: int) -> Array:
        """Row vectors (b, k, m) over the images drawn, as weights (b k, n) on all images."""
        weights = np.zeros((*vectors.shape[:2], n))
        weights.reshape(-1)[self._positions(weights.shape)] = vectors * self.root[:, None]
        return weights.reshape(-1, n)

    def gather(self, rows: Array) -> Array:
        """The transpose of `spread`: (b k, n) to (b, k, m)."""
        shape = (len(self.images), len(rows) // len(self.images), rows.shape[1])
        return np.asarray(rows.take(self._positions(shape)) * self.root[:, None])

    def _positions(self, shape: tuple[int, ...]) -> Array:
        count, k, n = shape
        return np.asarray(np.arange(count * k).reshape(count, k, 1) * n + self.images[:, None])


def solve(problem: ReplicateProblem, counts: Array) -> Replicates:
    """The replicates for counts (b, n), each signed to point the way of the sample's component."""
    scores, k = problem.scores, problem.k
    draws = _Draws.of(counts, problem.design)
    count, size = len(counts), min(draws.images.shape[1], scores.shape[1])
    values, a = np.zeros((count, k)), np.zeros((count, scores.shape[1], k))
    pending = np.arange(count)
    if size >= max(_KRYLOV_FROM, _KRYLOV_PER_COMPONENT * k):
        with suppress(np.linalg.LinAlgError):
            values, a, solved = _by_krylov(problem, draws, min(size // 2, _KRYLOV_STEPS * k))
            pending = pending[~solved]
    step = max(1, _DENSE_BYTES // (8 * size * draws.images.shape[1]))
    for start in range(0, len(pending) if size >= k else 0, step):
        which = pending[start : start + step]
        values[which] = 0
        with suppress(np.linalg.LinAlgError):
            values[which], a[which] = _by_eigh(problem, draws[which])

    fitted = draws.spread(draws.basis.mT, len(scores)) @ scores
    total = counts @ np.vecdot(scores, scores) - np.sum(fitted.reshape(count, -1) ** 2, axis=1)
    # Failures end here, with the replicates too ill-conditioned for a squared problem.
    largest = np.linalg.norm(scores[:, 0])
    for b in np.flatnonzero(values[:, -1] < (REFINE_BELOW * largest) ** 2):
        _, singular, right = robust_svd(draws[b : b + 1].data(scores)[0])
        found = min(k, int(np.sum(singular > 0.1 * RANK_TOLERANCE * largest)))
        values[b], a[b], total[b] = 0, 0, np.sum(singular**2) if found else 0
        values[b, :found], a[b, :, :found] = singular[:found] ** 2, right[:found].T

    a *= np.where(np.diagonal(a, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, None, :]
    a = np.pad(a, ((0, 0), (problem.skipped, 0), (0, 0)))
    return Replicates(a, np.sqrt(values), total, counts)


def _coordinates(problem: ReplicateProblem, draws: _Draws, vectors: Array) -> Array:
    """A (b, rank, k) from left singular vectors (b, k, m)."""
    rows = draws.spread(draws.residuals(vectors), len(problem.scores)) @ problem.scores
    rows = divide(rows, np.linalg.norm(rows, axis=1, keepdims=True))
    return rows.reshape(len(vectors), problem.k, -1).mT


def _by_eigh(problem: ReplicateProblem, draws: _Draws) -> tuple[Array, Array]:
    if problem.gram is None or problem.scores.shape[1] < draws.images.shape[1]:
        data = draws.data(problem.scores)
        return leading_eigenpairs(data.mT @ data, problem.k)
    gram = problem.gram[draws.images[:, :, None], draws.images[:, None, :]]
    gram *= draws.root[:, :, None] * draws.root[:, None, :]
    values, vectors = leading_eigenpairs(draws.residuals(draws.residuals(gram).mT), problem.k)
    return values, _coordinates(problem, draws, vectors.mT)


def _by_krylov(problem: ReplicateProblem, draws: _Draws, most: int) -> tuple[Array, Array, Array]:
    scores, gram = problem.scores, problem.gram

    def apply(vectors: Array, which: Array) -> Array:
        active = draws if len(which) == len(draws.images) else draws[which]
        rows = active.spread(active.residuals(vectors), len(scores))
        product = rows @ scores @ scores.T if gram is None else rows @ gram
        return active.residuals(active.gather(product))

    # Every replicate starts from the same vectors, so its result does not depend on its batch.
    noise = generator(0).standard_normal((problem.k, len(scores)))
    start = draws.residuals(draws.gather(np.tile(noise, (len(draws.images), 1))))
    values, vectors, solved = krylov.leading_pairs(apply, start, most)
    return values, _coordinates(problem, draws, vectors), solved


def join_components(parts: Sequence[Replicates]) -> Replicates:
    """Components that were solved one by one on the same resamples, side by side."""
    a = np.concatenate([part.a for part in parts], axis=2)
    singular_values = np.concatenate([part.singular_values for part in parts], axis=1)
    return Replicates(a, singular_values, parts[0].total_squares, parts[0].counts)


def resample_ranks(sample: Sample, counts: Array) -> Array:
    """The ranks of up to 1000 resamples, in rising order, from the distinct images drawn."""
    probe = sample.u @ generator(0).standard_normal(sample.rank)
    order = np.argsort(probe)
    firsts = np.flatnonzero(np.diff(probe[order], prepend=-np.inf) > 1e-10 * np.ptp(probe))
    some = counts[:1000]
    distinct = np.count_nonzero(np.add.reduceat(some[:, order], firsts, axis=1), axis=1)
    fitted = np.full(len(some), sample.design.shape[1])
    if sample.design.shape[1] > 1:
        fitted[:] = [np.linalg.matrix_rank(sample.design[row > 0], 1e-9) for row in some]
    ranks = np.minimum(distinct - min(1, sample.design.shape[1]), (some > 0).sum(axis=1) - fitted)
    return np.sort(np.minimum(ranks, sample.rank))
