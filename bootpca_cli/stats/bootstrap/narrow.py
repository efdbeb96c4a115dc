"""Replicates of data with far fewer components than images, in the smaller dimension.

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
_STEPS = 10
_SMALL_TILT = 0.1  # radians, towards all the components past K together
_VECTOR_ERROR, _FIRST_ERROR = 5e-10, 1e-4  # bounds; the error itself is usually below a tenth
_NOISE = 1e-4


def _operator(scores: Array, counts: Array, fitted: Array) -> krylov.Operator:
    """S' diag(counts) S less the fit, for each resample, in the precision of the vectors."""
    step = max(1, _CACHED_NUMBERS // scores.shape[1])

    def apply(vectors: Array, which: Array) -> Array:
        own = fitted[which]
        product = -(vectors @ own.mT) @ own
        # All resamples start from the same vectors, whose scores are then found once.
        rows = (vectors[0] if (vectors == vectors[0]).all() else vectors).reshape(-1, own.shape[2])
        for start in range(0, len(scores), step):
            some = scores[start : start + step].astype(vectors.dtype, copy=False)
            along = (rows @ some.T).reshape(-1, vectors.shape[1], len(some))
            along = along * counts[which, None, start : start + step].astype(vectors.dtype)
            product += (along.reshape(-1, len(some)) @ some).reshape(product.shape)
        return np.asarray(product)

    return apply


def solve_narrow(
    scores: Array, counts: Array, fitted: Array, k: int, most: int
) -> tuple[Array, Array, Array]:
    """Values (b, K), coordinates (b, rank, K), and which converged. `fitted` is (b, q, rank)."""
    count, squares = len(counts), np.einsum("ij,ij->j", scores, scores)
    noise = generator(0).standard_normal((k, len(squares)))
    values, vectors = np.zeros((count, k)), np.zeros((count, k, len(squares)))
    solved = np.zeros(count, bool)
    last, later = squares[k - 1], squares[k:]
    tilt_variance = np.sum(last * later / np.maximum(last - later, 1e-8 * last) ** 2) / len(scores)
    if tilt_variance < _SMALL_TILT**2:
        # With a little noise, no eigenvector can hide by being exactly orthogonal to the start.
        start = np.tile(np.eye(*noise.shape) + _NOISE * noise, (count, 1, 1))
        apply = _operator(scores, counts, fitted)
        if _float32_error(squares, k) < _FIRST_ERROR * (last - later[0]):
            start = _davidson(apply, start, squares, first=True)[1]
        values, vectors, solved = _davidson(apply, start, squares)
    if len(rest := np.flatnonzero(~solved)):
        start = np.tile(noise, (len(rest), 1, 1))
        apply = _operator(scores, counts[rest], fitted[rest])
        values[rest], vectors[rest], solved[rest] = krylov.leading_pairs(apply, start, most)
    return values, vectors.mT.copy(), solved


def _float32_error(squares: Array, k: int) -> float:
    """What float32 can add to the product with a correction, which is clear of the first K."""
    if not 1e-20 < squares[-1] <= squares[0] < 1e20:
        return np.inf
    return float(FLOAT32_ROUNDING * (squares[k] + np.sqrt(squares[0] * squares[k]) / 10))


def _davidson(
    apply: krylov.Operator, fresh: Array, squares: Array, first: bool = False
) -> tuple[Array, Array, Array]:
    """The best values and vectors that were found, and which problems converged."""
    (count, k, _), active = fresh.shape, np.arange(len(fresh))
    values, vectors, solved = np.zeros((count, k)), np.zeros_like(fresh), np.zeros(count, bool)
    basis = products = fresh[:, :0]
    allowed, rough = _FIRST_ERROR if first else _VECTOR_ERROR, first
    for _ in range(_STEPS):
        for _ in range(2):
            fresh = np.linalg.qr((fresh - (fresh @ basis.mT) @ basis).mT)[0].mT
        product = apply(fresh.astype(np.float32) if rough else fresh, active)
        basis, products = np.hstack([basis, fresh]), np.hstack([products, product])
        ritz, weights = leading_eigenpairs(basis @ products.mT, k)
        found = weights.mT @ basis
        residuals = weights.mT @ products - ritz[:, :, None] * found
        gaps, lengths = ritz - squares[k], np.linalg.norm(residuals, axis=2)
        done = (lengths <= allowed * gaps).all(axis=1)
        # A correction has a weight of about residual / gap, and so has its rounding.
        rough = first or bool((lengths < allowed * gaps**2 / _float32_error(squares, k)).all())
        values[active], vectors[active], solved[active] = ritz, found, done
        if done.all():
            break
        active, basis, products = active[~done], basis[~done], products[~done]
        fresh = residuals[~done] / (squares[:k, None] - np.minimum(squares, squares[k]))
    return values, vectors, solved
