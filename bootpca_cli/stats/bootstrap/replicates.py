"""A replicate's components, as coordinates A on the sample's: V^b = V A^b.

Fisher et al. (2016): section 3 for A^b, 3.1 for its signs, and supplement 5.3 for centring it.
With counts c, scores S and Q an orthonormal basis of diag(sqrt c) times the design, a replicate's
data are (I - Q Q') diag(sqrt c) S, and A holds that matrix's leading right singular vectors.
Refitting a design other than the mean is bootpca's own.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap import krylov
from bootpca_cli.stats.bootstrap.bundles import Bundles, Scatters
from bootpca_cli.stats.bootstrap.davidson import GUIDES, GuidedProblem, as_guides, solve_guided
from bootpca_cli.stats.bootstrap.narrow import solve_narrow
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.bootstrap.streamed import Coordinates
from bootpca_cli.stats.linalg import (
    Reweighting,
    divide,
    leading_eigenpairs,
    project_out,
    robust_svd,
    weighted_basis,
)
from bootpca_cli.stats.pca.sample import RANK_TOLERANCE, REFINE_BELOW, Sample
from bootpca_cli.stats.runs.reduction import Reduction

_KRYLOV_FROM = 90  # problem size; below it, or below this many times K, a dense solve is faster
_KRYLOV_PER_COMPONENT = 25
_KRYLOV_STEPS = 80
_DENSE_BYTES = 8 << 20
_RANKED_NUMBERS = 1 << 24
_GUIDED_FROM = 3e7  # n^2 K
_GUIDED_FALL = 1.7  # of the singular values, from component K to the last guide
_GUIDED_STEPS = 40


@dataclass(frozen=True)
class Replicates:
    """A component that a resample is too poor to give has A = 0 and a singular value of 0."""

    a: Coordinates  # (B, rank, K)
    singular_values: Array  # (B, K)
    total_squares: Array  # (B,): the resample's sum of squares, over all components
    counts: Array  # (B, n)
    volumes: Array | None = None  # (n,): how many each row stands for, if runs were reduced

    def of_whole_runs(self, reduction: Reduction | None) -> "Replicates":
        """With the sizes and totals of the runs as they were before a reduction."""
        if reduction is None:
            return self
        totals = self.counts @ reduction.row_squares
        return replace(self, total_squares=totals, volumes=reduction.volumes)

    @property
    def k(self) -> int:
        return int(self.a.shape[2])

    @property
    def divisor(self) -> Array:
        if self.volumes is not None:
            return np.asarray(np.rint(self.counts @ self.volumes) - 1)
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
        return np.asarray(np.minimum(np.abs(np.diagonal(self.a[:, : self.k], axis1=1, axis2=2)), 1))


@dataclass(frozen=True)
class ReplicateProblem:
    """What every replicate shares. Nothing in it is larger than n x n."""

    scores: Array  # (n, rank)
    gram: Array | None  # (n, n), where the rank is high enough for it to save work
    design: Array  # (n, q)
    k: int
    skipped: int = 0  # leading components that are taken as known
    guided: GuidedProblem | None = None  # where starting from the sample pays
    scatters: Scatters | None = None  # where large bundles of images are drawn

    @classmethod
    def of(
        cls, sample: Sample, k: int, skipped: int = 0, bundles: Bundles | None = None
    ) -> "ReplicateProblem":
        """With `bundles`, it serves only the resamples that those were found from."""
        scores = sample.u[:, skipped:] * sample.d[skipped:]
        design = bundles.refitted if bundles else sample.design
        if bundles and (scatters := Scatters.where_quicker(bundles, scores, k)):
            return cls(scores, None, design, k, skipped, scatters=scatters)
        gram, guided = scores @ scores.T if 2 * scores.shape[1] > sample.n else None, None
        falling = (
            scores.shape[1] > 2 * GUIDES > 8 * k
            and sample.d[skipped + GUIDES] < sample.d[skipped + k - 1] / _GUIDED_FALL
        )
        if gram is not None and falling and sample.n**2 * k >= _GUIDED_FROM:
            guides, times = as_guides(scores[:, :GUIDES]), partial(_times, gram)
            guided = GuidedProblem(guides, times, design, np.diag(gram).copy(), k)
        return cls(scores, gram, design, k, skipped, guided)

    @cached_property
    def image_squares(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.scores, self.scores))

    @property
    def shared_bytes(self) -> int:
        held = self.scores, self.gram, self.scatters.matrices if self.scatters else None
        return sum(own.nbytes for own in held if own is not None)

    @property
    def bytes_per_replicate(self) -> int:
        """Working memory of one replicate in a batch, for a typical number of steps."""
        if self.guided:
            return self.guided.bytes_per_replicate
        if self.scatters:
            return 5 * int(self.scatters.matrices[0].nbytes)
        (n, rank), q = self.scores.shape, int(self.design.shape[1])
        length = rank if self.gram is None else n
        return 8 * int(50 * self.k * length + n * (4 * q + 3 * self.k))


def _times(gram: Array, rows: Array) -> Array:
    return np.asarray(rows @ gram)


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
    if problem.scatters:
        values, a, total = problem.scatters.solve(counts, problem.k)
        solved = np.isfinite(total)
    elif problem.guided:
        found = solve_guided(problem.guided, counts, _GUIDED_STEPS)
        rows = found.weights.reshape(-1, counts.shape[1]) @ problem.scores
        values, total, solved = found.values, found.total_squares, found.solved
        a = rows.reshape(len(counts), problem.k, -1).mT
    else:
        values, a, total = _from_scratch(problem, counts)
    if problem.scatters or problem.guided:
        small = values[:, -1] < (REFINE_BELOW * np.linalg.norm(problem.scores[:, 0])) ** 2
        for b in np.flatnonzero(~solved | small):
            one = slice(b, b + 1)
            values[one], a[one], total[one] = _from_scratch(problem, counts[one])
    a = np.pad(signed(a), ((0, 0), (problem.skipped, 0), (0, 0)))
    return Replicates(a, np.sqrt(values), total, counts)


def signed(a: Array) -> Array:
    a *= np.where(np.diagonal(a, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, None, :]
    return a


def _from_scratch(problem: ReplicateProblem, counts: Array) -> tuple[Array, Array, Array]:
    """Squared singular values, unsigned coordinates, and total squares."""
    scores, k = problem.scores, problem.k
    draws = _Draws.of(counts, problem.design)
    count, size = len(counts), min(draws.images.shape[1], scores.shape[1])
    values, a = np.zeros((count, k)), np.zeros((count, scores.shape[1], k))
    pending, fitted = np.arange(count), draws.spread(draws.basis.mT, len(scores)) @ scores
    fitted = fitted.reshape(count, problem.design.shape[1], scores.shape[1])
    if size >= max(_KRYLOV_FROM, _KRYLOV_PER_COMPONENT * k):
        with suppress(np.linalg.LinAlgError):
            most = min(size // 2, _KRYLOV_STEPS * k)
            values, a, solved = (
                solve_narrow(scores, counts, fitted, k, most)
                if problem.gram is None
                else _by_krylov(problem, draws, most)
            )
            pending = pending[~solved]
    step = max(1, _DENSE_BYTES // (8 * size * draws.images.shape[1]))
    for start in range(0, len(pending) if size >= k else 0, step):
        which = pending[start : start + step]
        values[which] = 0
        with suppress(np.linalg.LinAlgError):
            values[which], a[which] = _by_eigh(problem, draws[which])

    total = counts @ problem.image_squares - np.sum(fitted**2, axis=(1, 2))
    # Failures end here, with the replicates too ill-conditioned for a squared problem.
    largest = np.linalg.norm(scores[:, 0])
    for b in np.flatnonzero(values[:, -1] < (REFINE_BELOW * largest) ** 2):
        _, singular, right = robust_svd(draws[b : b + 1].data(scores)[0])
        found = min(k, int(np.sum(singular > 0.1 * RANK_TOLERANCE * largest)))
        values[b], a[b], total[b] = 0, 0, np.sum(singular**2) if found else 0
        values[b, :found], a[b, :, :found] = singular[:found] ** 2, right[:found].T
    return values, a, total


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
        return active.residuals(active.gather(rows @ gram))

    # Every replicate starts from the same vectors, so its result does not depend on its batch.
    noise = generator(0).standard_normal((problem.k, len(scores)))
    start = draws.residuals(draws.gather(np.tile(noise, (len(draws.images), 1))))
    values, vectors, solved = krylov.leading_pairs(apply, start, most)
    return values, _coordinates(problem, draws, vectors), solved


def join_components(parts: Sequence[Replicates]) -> Replicates:
    """Components that were solved one by one on the same resamples, side by side."""
    a = np.concatenate([part.a[:] for part in parts], axis=2)
    singular_values = np.concatenate([part.singular_values for part in parts], axis=1)
    return Replicates(a, singular_values, parts[0].total_squares, parts[0].counts)


def resample_ranks(sample: Sample, counts: Array) -> Array:
    """The ranks of up to 1000 resamples, in rising order, from the distinct images drawn."""
    probe = sample.u @ generator(0).standard_normal(sample.rank)
    order = np.argsort(probe)
    firsts = np.flatnonzero(np.diff(probe[order], prepend=-np.inf) > 1e-10 * np.ptp(probe))
    fitting = _RANKED_NUMBERS // (sample.n * max(sample.design.shape[1], 1))
    some = counts[: max(1, min(1000, fitting))]
    merged = np.add.reduceat(some[:, order], firsts, axis=1) if len(firsts) < sample.n else some
    distinct = np.count_nonzero(merged, axis=1)
    fitted = np.full(len(some), sample.design.shape[1])
    if sample.design.shape[1] > 1:
        fitted[:] = [Reweighting.of(sample.design, row).directions.shape[1] for row in some]
    ranks = np.minimum(distinct - min(1, sample.design.shape[1]), (some > 0).sum(axis=1) - fitted)
    return np.sort(np.minimum(ranks, sample.rank))
