"""Replicates of data with far fewer components than images, solved in the smaller dimension.

A resample's matrix is then close to the diagonal D^2, which preconditions a block Davidson
iteration. A first round in float32 comes near the answer, and a second measures its residual in
float64 and goes on. Where the spectrum is too flat, Lanczos takes over. It is bootpca's own.
"""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap import krylov
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.linalg import FLOAT32_ROUNDING, leading_eigenpairs

_CACHED_NUMBERS = 1 << 19
_MOST_STEPS = 10
_SMALL_TILT = 0.1  # radians, towards all the components past K together
# These are bounds. The error itself is usually below a tenth of them.
_VECTOR_ERROR = 5e-10
_FIRST_ROUND_ERROR = 1e-4
_START_NOISE = 1e-4


def solve_narrow(
    scores: Array, counts: Array, fitted: Array, k: int, most_vectors: int
) -> tuple[Array, Array, Array]:
    """Return squared singular values (b, K), coordinates (b, rank, K), and which converged.

    The scores are (n, rank) and the counts (b, n). Each resample's refit takes F'F from its scatter
    matrix, and `fitted` (b, q, rank) is F. No Lanczos basis grows past `most_vectors`.
    """
    batch_size = len(counts)
    n, rank = scores.shape
    squares = np.einsum("ij,ij->j", scores, scores)
    noise = generator(0).standard_normal((k, rank))
    values = np.zeros((batch_size, k))
    vectors = np.zeros((batch_size, k, rank))
    solved = np.zeros(batch_size, bool)
    if _tilt_variance(squares, k, n) < _SMALL_TILT**2:
        # With a little noise, no eigenvector can hide by being exactly orthogonal to the start.
        start = np.tile(np.eye(k, rank) + _START_NOISE * noise, (batch_size, 1, 1))
        apply = _operator(scores, counts, fitted)
        if _float32_error(squares, k) < _FIRST_ROUND_ERROR * (squares[k - 1] - squares[k]):
            start = _davidson(apply, start, squares, first_round=True)[1]
        values, vectors, solved = _davidson(apply, start, squares)
    unsolved = np.flatnonzero(~solved)
    if len(unsolved):
        start = np.tile(noise, (len(unsolved), 1, 1))
        apply = _operator(scores, counts[unsolved], fitted[unsolved])
        values[unsolved], vectors[unsolved], solved[unsolved] = krylov.leading_pairs(
            apply, start, most_vectors
        )
    return values, vectors.mT.copy(), solved


def _tilt_variance(squares: Array, k: int, n: int) -> float:
    """Estimate the squared angle by which a resample tilts component K towards the later ones."""
    last = squares[k - 1]
    later = squares[k:]
    return float(np.sum(last * later / np.maximum(last - later, 1e-8 * last) ** 2) / n)


def _operator(scores: Array, counts: Array, fitted: Array) -> krylov.Operator:
    """Return the product with each resample's S' diag(counts) S - F'F.

    The product with the scores S is taken in the precision of the vectors.
    """
    n, rank = scores.shape
    step = max(1, _CACHED_NUMBERS // rank)

    def apply(vectors: Array, resamples: Array) -> Array:
        fits = fitted[resamples]
        product = -(vectors @ fits.mT) @ fits
        # All resamples start from the same vectors, whose scores are then found once.
        all_alike = (vectors == vectors[0]).all()
        rows = (vectors[0] if all_alike else vectors).reshape(-1, rank)
        for start in range(0, n, step):
            images = slice(start, start + step)
            block = scores[images].astype(vectors.dtype, copy=False)
            projections = (rows @ block.T).reshape(-1, vectors.shape[1], len(block))
            projections = projections * counts[resamples, None, images].astype(vectors.dtype)
            product += (projections.reshape(-1, len(block)) @ block).reshape(product.shape)
        return np.asarray(product)

    return apply


def _float32_error(squares: Array, k: int) -> float:
    """Estimate what float32 adds to a product with a correction, which is clear of the first K."""
    if not 1e-20 < squares[-1] <= squares[0] < 1e20:
        return np.inf
    return float(FLOAT32_ROUNDING * (squares[k] + np.sqrt(squares[0] * squares[k]) / 10))


def _davidson(
    apply: krylov.Operator, start: Array, squares: Array, first_round: bool = False
) -> tuple[Array, Array, Array]:
    """Iterate from (b, K, rank). Return the best values and vectors, and which converged."""
    batch_size, k, _ = start.shape
    values = np.zeros((batch_size, k))
    vectors = np.zeros_like(start)
    solved = np.zeros(batch_size, bool)
    allowed = _FIRST_ROUND_ERROR if first_round else _VECTOR_ERROR
    in_float32 = first_round
    active = np.arange(batch_size)
    basis = products = start[:, :0]
    block = start
    for _ in range(_MOST_STEPS):
        for _ in range(2):
            block = np.linalg.qr((block - (block @ basis.mT) @ basis).mT)[0].mT
        product = apply(block.astype(np.float32) if in_float32 else block, active)
        basis = np.hstack([basis, block])
        products = np.hstack([products, product])
        ritz_values, weights = leading_eigenpairs(basis @ products.mT, k)
        ritz_vectors = weights.mT @ basis
        residuals = weights.mT @ products - ritz_values[:, :, None] * ritz_vectors
        gaps = ritz_values - squares[k]
        lengths = np.linalg.norm(residuals, axis=2)
        converged = (lengths <= allowed * gaps).all(axis=1)
        if not first_round:
            # A correction has a weight of about residual / gap, and so has its rounding.
            in_float32 = bool((lengths < allowed * gaps**2 / _float32_error(squares, k)).all())
        values[active] = ritz_values
        vectors[active] = ritz_vectors
        solved[active] = converged
        if converged.all():
            break
        active = active[~converged]
        basis = basis[~converged]
        products = products[~converged]
        block = residuals[~converged] / (squares[:k, None] - np.minimum(squares, squares[k]))
    return values, vectors, solved
