"""A replicate's components, as coordinates A on the sample's: V^b = V A^b.

This follows Fisher et al. (2016): section 3 for A^b, 3.1 for its signs, and supplement 5.3 for
centring it. With counts c, scores S and Q an orthonormal basis of diag(sqrt c) times the design, a
replicate's data are (I - Q Q') diag(sqrt c) S, and A holds that matrix's leading right singular
vectors. Refitting a design other than the mean is bootpca's own.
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

# Below this size of problem, or below this size for each component, a dense solve is faster.
_KRYLOV_FROM = 90
_KRYLOV_PER_COMPONENT = 25
_KRYLOV_STEPS = 80
_DENSE_BYTES = 8 << 20
_RANKED_NUMBERS = 1 << 24
_GUIDED_FROM = 3e7  # n^2 K
_GUIDED_FALL = 1.7  # of the singular values, from component K to the last guide
_GUIDED_STEPS = 40


@dataclass(frozen=True)
class Replicates:
    """The leading K components of B resamples.

    A component that a resample is too poor to give has A = 0 and a singular value of 0.
    """

    a: Coordinates  # (B, rank, K)
    singular_values: Array  # (B, K)
    total_squares: Array  # (B,): the resample's sum of squares, over all components
    counts: Array  # (B, n)
    volumes: Array | None = None  # (n,): how many each row stands for, if runs were reduced

    def of_whole_runs(self, reduction: Reduction | None) -> "Replicates":
        """Return them with the sizes and totals of the runs as they were before a reduction."""
        if reduction is None:
            return self
        totals = self.counts @ reduction.row_squares
        return replace(self, total_squares=totals, volumes=reduction.volumes)

    @property
    def k(self) -> int:
        """The number of components."""
        return int(self.a.shape[2])

    @property
    def divisor(self) -> Array:
        """Each resample's number of images less 1 (B,), which turns squares into variances."""
        if self.volumes is not None:
            return np.asarray(np.rint(self.counts @ self.volumes) - 1)
        return np.asarray(np.maximum(self.counts.sum(axis=1, dtype=np.int64) - 1, 1))

    @property
    def eigenvalues(self) -> Array:
        """The variance (B, K) along each replicate component."""
        return np.asarray(self.singular_values**2 / self.divisor[:, None])

    @property
    def explained(self) -> Array:
        """The share (B, K) of its resample's variance that each component explains."""
        return divide(self.singular_values**2, self.total_squares[:, None])

    @property
    def cosines(self) -> Array:
        """The absolute cosine (B, K) between each replicate component and the sample's."""
        diagonals = np.diagonal(self.a[:, : self.k], axis1=1, axis2=2)
        return np.asarray(np.minimum(np.abs(diagonals), 1))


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
        """Choose the quickest solver for k components, and prepare what it needs.

        With `bundles`, the problem serves only the resamples that those were found from.
        """
        scores = sample.u[:, skipped:] * sample.d[skipped:]
        rank = scores.shape[1]
        design = bundles.refitted if bundles else sample.design
        if bundles and (scatters := Scatters.where_quicker(bundles, scores, k)):
            return cls(scores, None, design, k, skipped, scatters=scatters)
        if 2 * rank <= sample.n:
            return cls(scores, None, design, k, skipped)
        gram = scores @ scores.T
        guides_pay = (
            sample.n**2 * k >= _GUIDED_FROM
            and rank > 2 * GUIDES > 8 * k
            and sample.d[skipped + GUIDES] < sample.d[skipped + k - 1] / _GUIDED_FALL
        )
        if not guides_pay:
            return cls(scores, gram, design, k, skipped)
        guides = as_guides(scores[:, :GUIDES])
        guided = GuidedProblem(guides, partial(_times, gram), design, np.diag(gram).copy(), k)
        return cls(scores, gram, design, k, skipped, guided=guided)

    @cached_property
    def image_squares(self) -> Array:
        """Each image's sum of squares (n,)."""
        return np.asarray(np.einsum("ij,ij->i", self.scores, self.scores))

    @property
    def shared_bytes(self) -> int:
        """The memory of the large arrays that the replicates share."""
        total = self.scores.nbytes
        if self.gram is not None:
            total += self.gram.nbytes
        if self.scatters:
            total += self.scatters.matrices.nbytes
        return total

    @property
    def bytes_per_replicate(self) -> int:
        """The working memory of one replicate in a batch, for a typical number of steps."""
        if self.guided:
            return self.guided.bytes_per_replicate
        if self.scatters:
            return 5 * int(self.scatters.matrices[0].nbytes)
        n, rank = self.scores.shape
        q = int(self.design.shape[1])
        vector_length = rank if self.gram is None else n
        return 8 * int(50 * self.k * vector_length + n * (4 * q + 3 * self.k))


def _times(gram: Array, rows: Array) -> Array:
    return np.asarray(rows @ gram)


def solve(problem: ReplicateProblem, counts: Array) -> Replicates:
    """Return the replicates for counts (b, n), each signed to point the way of the sample's."""
    if problem.scatters:
        values, a, totals = problem.scatters.solve(counts, problem.k)
        solved = np.isfinite(totals)
    elif problem.guided:
        solutions = solve_guided(problem.guided, counts, _GUIDED_STEPS)
        values = solutions.values
        totals = solutions.total_squares
        solved = solutions.solved
        rows = solutions.weights.reshape(-1, counts.shape[1]) @ problem.scores
        a = rows.reshape(len(counts), problem.k, -1).mT
    else:
        values, a, totals = _from_scratch(problem, counts)
    if problem.scatters or problem.guided:
        for b in np.flatnonzero(~solved | _ill_conditioned(problem, values)):
            alone = slice(b, b + 1)
            values[alone], a[alone], totals[alone] = _from_scratch(problem, counts[alone])
    a = np.pad(signed(a), ((0, 0), (problem.skipped, 0), (0, 0)))
    return Replicates(a, np.sqrt(values), totals, counts)


def signed(a: Array) -> Array:
    """Flip, in place, each component of (b, rank, K) that points against the sample's."""
    a *= np.where(np.diagonal(a, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, None, :]
    return a


def _ill_conditioned(problem: ReplicateProblem, values: Array) -> Array:
    """Say which replicates' last eigenvalue is too small for a squared problem to give it."""
    largest = np.linalg.norm(problem.scores[:, 0])
    return np.asarray(values[:, -1] < (REFINE_BELOW * largest) ** 2)


@dataclass(frozen=True)
class _Draws:
    """A batch of resamples, cut to the m images drawn. Shorter ones are padded with counts of 0."""

    images: Array  # (b, m)
    root_counts: Array  # (b, m)
    basis: Array  # (b, m, q): Q

    @classmethod
    def of(cls, counts: Array, design: Array) -> "_Draws":
        m = max(int(np.count_nonzero(counts, axis=1).max()), design.shape[1])
        images = np.argsort(counts == 0, axis=1, kind="stable")[:, :m]
        root_counts = np.sqrt(np.take_along_axis(counts, images, axis=1), dtype=np.float64)
        return cls(images, root_counts, weighted_basis(root_counts[:, :, None] * design[images]))

    def __getitem__(self, resamples: Array | slice) -> "_Draws":
        return _Draws(self.images[resamples], self.root_counts[resamples], self.basis[resamples])

    def data(self, scores: Array) -> Array:
        """Return the replicates' data (b, m, rank): (I - Q Q') diag(sqrt c) S."""
        return project_out(self.basis, self.root_counts[:, :, None] * scores[self.images])

    def residuals(self, vectors: Array) -> Array:
        """Multiply row vectors (b, k, m) by I - Q Q'."""
        return np.asarray(vectors - (vectors @ self.basis) @ self.basis.mT)

    def scatter(self, vectors: Array, n: int) -> Array:
        """Turn row vectors (b, k, m) over the images drawn into weights (b k, n) on all images."""
        weights = np.zeros((*vectors.shape[:2], n))
        weights.reshape(-1)[self._positions(weights.shape)] = vectors * self.root_counts[:, None]
        return weights.reshape(-1, n)

    def gather(self, rows: Array) -> Array:
        """Apply the transpose of `scatter`, from (b k, n) to (b, k, m)."""
        shape = (len(self.images), len(rows) // len(self.images), rows.shape[1])
        return np.asarray(rows.take(self._positions(shape)) * self.root_counts[:, None])

    def _positions(self, shape: tuple[int, ...]) -> Array:
        """Return the flat indices (b, k, m) of the images drawn, in an array (b, k, n)."""
        batch_size, k, n = shape
        row_starts = np.arange(batch_size * k).reshape(batch_size, k, 1) * n
        return np.asarray(row_starts + self.images[:, None])


def _from_scratch(problem: ReplicateProblem, counts: Array) -> tuple[Array, Array, Array]:
    """Return squared singular values (b, K), unsigned coordinates (b, rank, K) and total squares.

    A large problem is tried by iteration. What that leaves goes to a dense eigensolver, and what
    that leaves to an SVD.
    """
    scores = problem.scores
    k = problem.k
    n, rank = scores.shape
    batch_size = len(counts)
    draws = _Draws.of(counts, problem.design)
    m = draws.images.shape[1]
    size = min(m, rank)
    fitted = draws.scatter(draws.basis.mT, n) @ scores
    fitted = fitted.reshape(batch_size, problem.design.shape[1], rank)

    values = np.zeros((batch_size, k))
    a = np.zeros((batch_size, rank, k))
    pending = np.arange(batch_size)
    if size >= max(_KRYLOV_FROM, _KRYLOV_PER_COMPONENT * k):
        most_vectors = min(size // 2, _KRYLOV_STEPS * k)
        with suppress(np.linalg.LinAlgError):
            if problem.gram is None:
                values, a, solved = solve_narrow(scores, counts, fitted, k, most_vectors)
            else:
                values, a, solved = _by_krylov(problem, draws, most_vectors)
            pending = pending[~solved]

    if size >= k:
        step = max(1, _DENSE_BYTES // (8 * size * m))
        for start in range(0, len(pending), step):
            resamples = pending[start : start + step]
            values[resamples] = 0
            with suppress(np.linalg.LinAlgError):
                values[resamples], a[resamples] = _by_eigh(problem, draws[resamples])

    totals = counts @ problem.image_squares - np.sum(fitted**2, axis=(1, 2))
    # A failure has left values of 0, so it ends here too.
    for b in np.flatnonzero(_ill_conditioned(problem, values)):
        values[b], a[b], totals[b] = _by_svd(problem, draws[b : b + 1])
    return values, a, totals


def _by_krylov(
    problem: ReplicateProblem, draws: _Draws, most_vectors: int
) -> tuple[Array, Array, Array]:
    """Return squared singular values, coordinates, and which converged, by block Lanczos."""
    n = len(problem.scores)

    def apply(vectors: Array, resamples: Array) -> Array:
        active = draws if len(resamples) == len(draws.images) else draws[resamples]
        rows = active.scatter(active.residuals(vectors), n)
        return active.residuals(active.gather(rows @ problem.gram))

    # Every replicate starts from the same vectors, so its result does not depend on its batch.
    noise = generator(0).standard_normal((problem.k, n))
    start = draws.residuals(draws.gather(np.tile(noise, (len(draws.images), 1))))
    values, vectors, solved = krylov.leading_pairs(apply, start, most_vectors)
    return values, _coordinates(problem, draws, vectors), solved


def _by_eigh(problem: ReplicateProblem, draws: _Draws) -> tuple[Array, Array]:
    """Return squared singular values and coordinates, from the smaller dense square matrix."""
    if problem.gram is None or problem.scores.shape[1] < draws.images.shape[1]:
        data = draws.data(problem.scores)
        return leading_eigenpairs(data.mT @ data, problem.k)
    gram = problem.gram[draws.images[:, :, None], draws.images[:, None, :]]
    gram *= draws.root_counts[:, :, None] * draws.root_counts[:, None, :]
    values, vectors = leading_eigenpairs(draws.residuals(draws.residuals(gram).mT), problem.k)
    return values, _coordinates(problem, draws, vectors.mT)


def _by_svd(problem: ReplicateProblem, draw: _Draws) -> tuple[Array, Array, float]:
    """Return one resample's squared singular values, coordinates and total squares, by SVD."""
    _, singular_values, right = robust_svd(draw.data(problem.scores)[0])
    largest = np.linalg.norm(problem.scores[:, 0])
    n_nonzero = min(problem.k, int(np.sum(singular_values > 0.1 * RANK_TOLERANCE * largest)))
    values = np.zeros(problem.k)
    values[:n_nonzero] = singular_values[:n_nonzero] ** 2
    a = np.zeros((problem.scores.shape[1], problem.k))
    a[:, :n_nonzero] = right[:n_nonzero].T
    total = float(np.sum(singular_values**2)) if n_nonzero else 0.0
    return values, a, total


def _coordinates(problem: ReplicateProblem, draws: _Draws, vectors: Array) -> Array:
    """Return A (b, rank, k), from the left singular vectors (b, k, m)."""
    rows = draws.scatter(draws.residuals(vectors), len(problem.scores)) @ problem.scores
    rows = divide(rows, np.linalg.norm(rows, axis=1, keepdims=True))
    return rows.reshape(len(vectors), problem.k, -1).mT


def join_components(parts: Sequence[Replicates]) -> Replicates:
    """Set side by side the components that were solved one by one on the same resamples."""
    a = np.concatenate([part.a[:] for part in parts], axis=2)
    singular_values = np.concatenate([part.singular_values for part in parts], axis=1)
    return Replicates(a, singular_values, parts[0].total_squares, parts[0].counts)


def resample_ranks(sample: Sample, counts: Array) -> Array:
    """Return the ranks of up to 1000 resamples, in rising order, from the distinct images drawn."""
    q = sample.design.shape[1]
    affordable = _RANKED_NUMBERS // (sample.n * max(q, 1))
    counts = counts[: max(1, min(1000, affordable))]

    # Images that are equal have equal random projections, and count as one.
    projections = sample.u @ generator(0).standard_normal(sample.rank)
    order = np.argsort(projections)
    steps = np.diff(projections[order], prepend=-np.inf)
    firsts = np.flatnonzero(steps > 1e-10 * np.ptp(projections))
    has_duplicates = len(firsts) < sample.n
    merged = np.add.reduceat(counts[:, order], firsts, axis=1) if has_duplicates else counts
    n_distinct = np.count_nonzero(merged, axis=1)

    n_drawn = (counts > 0).sum(axis=1)
    design_ranks = np.full(len(counts), q)
    if q > 1:
        design_ranks[:] = [Reweighting.of(sample.design, row).directions.shape[1] for row in counts]
    ranks = np.minimum(n_distinct - min(1, q), n_drawn - design_ranks)
    return np.sort(np.minimum(ranks, sample.rank))
