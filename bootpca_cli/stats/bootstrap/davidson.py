"""Leading eigenpairs of resamples of many images, by a block Davidson iteration.

A resample's matrix is R G R', with G the Gram matrix and R its weighting and refitting. The
sample's first M components, the guides, give most of G, and that part of the matrix is solved at
once in M dimensions. Its eigenvectors start the iteration, and precondition its residuals. They
only guide it: every residual is measured with G itself. The last corrections are so small that
their products can be taken in float32, and still err by less than the tolerance.

This use of the sample is bootpca's own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.linalg import GRAM_ROUNDING, Reweighting, divide, leading_eigenpairs

GUIDES = 200  # with 50 components it takes twice as many products
_SPARE_VECTORS = 2  # beyond K, so that a near tie across K does not slow it
_BLOCKS_BEFORE_RESTART = 5
_NEAR_TIE = 0.05  # the gap between two eigenvalues, as a share of one
_SMALLEST_GAP = 1e-6  # of the sample's first eigenvalue: what float32 guides can show
_START_NOISE = 1e-3


@dataclass(frozen=True)
class GuidedProblem:
    """What the iterations of all the resamples share."""

    guides: Array  # (n, M): the sample's leading scores, as `as_guides` gives them
    times: Callable[..., Array]  # rows (m, n) to rows G
    design: Array  # (n, q)
    image_squares: Array  # (n,): G's diagonal
    k: int
    # `times` may take a second argument: how many of the last rows it may multiply in float32.
    # This is then the error of such a product with a row of length 1.
    float32_error: float = np.inf
    starts_in_float32: bool = False  # whether that is small enough for the first product too
    vector_error: float = 5e-10  # a bound; the error itself is usually below a tenth of it

    @property
    def block_size(self) -> int:
        """The number of eigenpairs that are followed."""
        return self.k + _SPARE_VECTORS

    @property
    def basis_size(self) -> int:
        """The most vectors that a resample's basis holds."""
        return _BLOCKS_BEFORE_RESTART * self.block_size

    @property
    def bytes_per_replicate(self) -> int:
        """The working memory of one resample in a batch."""
        return 8 * len(self.guides) * (2 * self.basis_size + 3 * self.block_size)


def as_guides(scores: Array) -> Array:
    """Return scores (n, M) in float32, scaled by the first's length. Only their shape matters."""
    return np.ascontiguousarray(scores / np.linalg.norm(scores[:, 0]), np.float32)


@dataclass(frozen=True)
class Solutions:
    """The leading components of b resamples. One that was not solved has zeros."""

    values: Array  # (b, K): squared singular values
    weights: Array  # (b, K, n): X' times these are the components
    scores: Array  # (b, K, n): G times the weights
    total_squares: Array  # (b,)
    solved: Array  # (b,) of bool


def solve_guided(problem: GuidedProblem, counts: Array, most_steps: int) -> Solutions:
    """Solve the resamples with these counts (b, n).

    They all advance together, so that a step is one large product.
    """
    searches = [_Search(problem, row) for row in counts]
    batch_size, n = counts.shape
    solutions = Solutions(
        values=np.zeros((batch_size, problem.k)),
        weights=np.zeros((batch_size, problem.k, n)),
        scores=np.zeros((batch_size, problem.k, n)),
        total_squares=_total_squares(problem, [search.fit for search in searches]),
        solved=np.zeros(batch_size, bool),
    )
    pending = {b: search.start() for b, search in enumerate(searches)}
    for _ in range(most_steps):
        if not pending:
            break
        # The rows that may be multiplied in float32 go last.
        active = sorted(pending, key=lambda b: searches[b].allows_float32)
        rows = np.vstack([pending[b] for b in active])
        sizes = [len(pending[b]) for b in active]
        float32_rows = sum(len(pending[b]) for b in active if searches[b].allows_float32)
        multiplied = problem.times(rows, float32_rows) if float32_rows else problem.times(rows)
        products = np.split(multiplied, np.cumsum(sizes)[:-1])
        pending = {}
        for b, product in zip(active, products, strict=True):
            searches[b].absorb(product)
            corrections = searches[b].corrections()
            if corrections is None:
                searches[b].store(solutions, b)
            elif len(corrections):
                pending[b] = corrections
    return solutions


class _Search:
    """One resample's iteration. Its basis is kept as rows over all the images."""

    def __init__(self, problem: GuidedProblem, counts: Array) -> None:
        self.problem = problem
        self.fit = Reweighting.of(problem.design, counts)
        self.guide_values, self.guide_axes = self._solve_in_guides(drawn=counts > 0)
        # The first `size` rows are in use. The products are the weighted basis times G.
        self.basis, self.products = np.empty((2, problem.basis_size, len(counts)))
        self.size = 0
        self.projected = np.empty((0, 0))  # the resample's matrix, on the basis
        self.ritz_values = np.zeros(0)
        self.ritz_weights = np.empty((0, 0))  # on the basis
        self.allows_float32 = problem.starts_in_float32  # for the next product

    def _solve_in_guides(self, drawn: Array) -> tuple[Array, Array]:
        """Return the resample's eigenvalues (M,) and vectors (M, M) in the span of the guides."""
        root_counts = self.fit.root_counts[drawn, None].astype(np.float32)
        weighted = root_counts * self.problem.guides[drawn]
        design = self.problem.design
        fit_basis = (root_counts * design[drawn] @ self.fit.directions).astype(np.float32)
        fitted = fit_basis.T @ weighted
        scatter = (weighted.T @ weighted - fitted.T @ fitted).astype(float)
        values, axes = leading_eigenpairs(scatter, len(scatter))
        return values, axes.astype(np.float32)

    def _reweighted(self, rows: Array) -> Array:
        """Apply R, the resample's weighting and refitting, to each row."""
        return self.fit.residuals(rows * self.fit.root_counts)

    def start(self) -> Array:
        """Begin the basis, and return the first rows to multiply by G."""
        count = min(self.problem.block_size, len(self.guide_values))
        rows = self._reweighted(self.guide_axes[:, :count].T @ self.problem.guides.T)
        rows = _unit_rows(rows)
        # With a little noise, no eigenvector can hide by being exactly orthogonal to the guides.
        noise = generator(0).standard_normal(rows.shape) / np.sqrt(rows.shape[1])
        return self._extend_basis(rows + _START_NOISE * self._reweighted(noise))

    def _extend_basis(self, rows: Array) -> Array:
        """Add what is new in these rows to the basis, and return it as weights on the images."""
        basis = self.basis[: self.size]
        rows = _unit_rows(rows)
        for least_square in (1e-12, 0.25):
            rows = self.fit.residuals(rows)
            rows -= (rows @ basis.T) @ basis
            squares, axes = np.linalg.eigh(rows @ rows.T)
            is_new = squares > least_square
            rows = (axes[:, is_new] / np.sqrt(squares[is_new])).T @ rows
            if squares.min(initial=1) > 0.1:  # little cancelled, so once is enough
                break
        self.basis[self.size : self.size + len(rows)] = rows
        return np.asarray(rows * self.fit.root_counts)

    def absorb(self, products: Array) -> None:
        """Take in the last rows' products with G, and update the Ritz pairs."""
        old_size = self.size
        self.size += len(products)
        self.products[old_size : self.size] = products
        self.projected = np.pad(self.projected, (0, len(products)))
        # The earlier products are the more precise, so they give the entries between old and new.
        new_rows = self.basis[old_size : self.size] * self.fit.root_counts
        self.projected[old_size:] = new_rows @ self.products[: self.size].T
        self.projected[:, old_size:] = self.projected[old_size:].T.copy()
        previous_weights = np.pad(self.ritz_weights, ((0, len(products)), (0, 0)))
        block_size = self.problem.block_size
        self.ritz_values, self.ritz_weights = leading_eigenpairs(self.projected, block_size)
        if self.size + block_size > len(self.basis):
            self._restart(previous_weights)

    def _restart(self, previous_weights: Array) -> None:
        """Cut the basis to the best vectors, and the last step's, which keep its direction."""
        best = leading_eigenpairs(self.projected, 2 * self.problem.block_size)[1]
        kept = np.linalg.qr(np.hstack([best, previous_weights]))[0]
        for rows in (self.basis, self.products):
            rows[: kept.shape[1]] = kept.T @ rows[: self.size]
        self.size = kept.shape[1]
        self.projected = kept.T @ self.projected @ kept
        self.ritz_weights = kept.T @ self.ritz_weights

    def _ritz_vectors(self, count: int) -> tuple[Array, Array]:
        """Return the leading Ritz vectors (count, n), and their weighted products with G."""
        weights = self.ritz_weights[:, :count].T
        return weights @ self.basis[: self.size], weights @ self.products[: self.size]

    def corrections(self) -> Array | None:
        """Return the next rows to multiply by G, or None once every pair has converged."""
        values = self.ritz_values
        k = min(self.problem.k, len(values))
        vectors, products = self._ritz_vectors(len(values))
        residuals = self._reweighted(products) - values[:, None] * vectors
        if self.problem.starts_in_float32:
            # No step could remove the rounding that lies in the basis.
            residuals -= (residuals @ self.basis[: self.size].T) @ self.basis[: self.size]
        # A residual is orthogonal to the basis, so the gap that counts is to what lies outside it.
        # A vector's error is residual / gap. In a tie, no solver does better than rounding.
        gaps = values[:k] - values[-1:]
        lengths = np.linalg.norm(residuals[:k], axis=1)
        allowed = np.maximum(self.problem.vector_error * gaps, GRAM_ROUNDING * values[:1])
        unconverged = np.flatnonzero(lengths > allowed)
        rounding = lengths[unconverged] * self.problem.float32_error
        self.allows_float32 = bool((rounding < (allowed * gaps)[unconverged]).all())
        if len(unconverged) == 0:
            return None
        if unconverged[-1] == k - 1:
            nearly_tied = np.flatnonzero(values[k:] > (1 - _NEAR_TIE) * values[k - 1])
            unconverged = np.append(unconverged, k + nearly_tied)
        return self._extend_basis(self._preconditioned(residuals[unconverged], unconverged))

    def _preconditioned(self, residuals: Array, pairs: Array) -> Array:
        """Multiply the residuals of these pairs by (1 - F F' / h)^-1, but for a refit.

        F is the weighted guides, and h is the pair's eigenvalue in their span.
        """
        guides = self.problem.guides
        root_counts = self.fit.root_counts
        h = self.guide_values[np.minimum(pairs, len(self.guide_values) - 1), None]
        gains = 1 / np.maximum(h - self.guide_values, np.maximum(_NEAR_TIE * h, _SMALLEST_GAP))
        gains[:, : self.problem.block_size] = 0  # the basis has these already
        residuals = _unit_rows(residuals)
        on_axes = (residuals * root_counts).astype(np.float32) @ guides @ self.guide_axes * gains
        amplified = on_axes.astype(np.float32) @ self.guide_axes.T @ guides.T * root_counts
        return np.asarray(residuals + amplified)

    def store(self, solutions: Solutions, b: int) -> None:
        """Write the converged pairs into the solutions, as those of resample b."""
        values = np.maximum(self.ritz_values[: self.problem.k], 0)
        k = len(values)
        vectors, products = self._ritz_vectors(k)
        scale = divide(np.ones(1), np.sqrt(values))[:, None]
        solutions.values[b, :k] = values
        solutions.weights[b, :k] = scale * vectors * self.fit.root_counts
        solutions.scores[b, :k] = scale * products
        solutions.solved[b] = True


def _unit_rows(rows: Array) -> Array:
    return divide(rows, np.linalg.norm(rows, axis=1, keepdims=True))


def _total_squares(problem: GuidedProblem, fits: list[Reweighting]) -> Array:
    """Return each resample's sum of squares, less what its own fit takes."""
    design = problem.design
    totals = np.array([fit.root_counts**2 @ problem.image_squares for fit in fits])
    step = max(1, len(fits) * problem.k // max(design.shape[1], 1))
    for start in range(0, len(fits), step):
        parts = []
        for fit in fits[start : start + step]:
            rows = (design @ fit.directions).T * fit.root_counts**2
            # G is zero along the design, where the rows lie if whole centred runs are drawn.
            rows -= (rows @ design) @ design.T
            parts.append(rows[np.linalg.norm(rows, axis=1) > 1e-10])
        rows = np.vstack(parts)
        if len(rows):
            sizes = [len(part) for part in parts]
            resample_of_row = np.repeat(np.arange(start, start + len(parts)), sizes)
            np.subtract.at(totals, resample_of_row, np.vecdot(rows, problem.times(rows)))
    return totals
