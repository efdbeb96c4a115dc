"""How each image moves the latent variables of PLS, to first order. bootpca's own.

With G = X X' and D each unit's own noise in it, T = W'(G - D)W estimates the population's M M'.
Image i moves M by W_i r_i' + K_i M, where r_i is its residual. K_i = W_i H_i' - diag(c_i) is there
only for behaviours, which are drawn with the image: H is the transposed pseudo-inverse of W, and c
comes from standardising them again. With correlations, the image also moves each voxel's SD.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import column_basis, divide, project_out
from bootpca_cli.stats.permutation.noise import noise_gram
from bootpca_cli.stats.permutation.permutations import dependent_pairs
from bootpca_cli.stats.pls.latent import Problem
from bootpca_cli.stats.pls.models import Behavioural, Model, sample_weights


def fitted_basis(model: Model) -> Array:
    """Return an orthonormal basis (n, q + m) of what an image's residual is free of."""
    return column_basis(np.hstack([model.nuisance, sample_weights(model)]))


def sd_shares(model: Model, tile: Array) -> Array:
    """Return the share (n, w) by which each image moves a standardised tile's SDs in its cell."""
    cell_sizes = np.bincount(model.cells)[model.cells, None]
    return np.asarray((tile**2 / (cell_sizes - 1) - 1 / cell_sizes) / 2)


def rescaling(model: Behavioural, tile: Array) -> Array:
    """Return a standardised tile's part (n, 1 + behaviours m) in how the SDs move T.

    The first column sums each image's `sd_shares` over the voxels. In the others they are first
    multiplied by the products of its cell's rows of M with every row. The caller sums over tiles.
    """
    cross = sample_weights(model).T @ tile
    shares = sd_shares(model, tile)
    weighted = np.empty((len(tile), model.behaviours.shape[1] * len(cross)))
    for (images, _), rows in zip(model.parts, np.split(cross, len(model.parts)), strict=True):
        weighted[images] = shares[images] @ (rows[:, None] * cross).reshape(-1, tile.shape[1]).T
    return np.column_stack([shares.sum(axis=1), weighted])


@dataclass(frozen=True)
class LatentInfluence:
    """The matrices from which each image's influence on M and on T follows, without the voxels."""

    model: Model
    weights: Array  # W (n, m)
    fitted: Array  # see `fitted_basis`
    products: Array  # T (m, m)
    pulls: Array  # (n, m): r_i M', less the image's own noise
    noise: Array  # (n,): the diagonal of D
    weighted_noise: Array  # (m, m): W'D W
    residual_squares: float
    inverse: Array  # H (n, m); zero in task PLS
    standardising: Array  # c (n, m); zero in task PLS
    rescaled: Array | None  # (n, behaviours, m): what the SDs take from the cell's rows of T

    @classmethod
    def of(
        cls, problem: Problem, scheme: Scheme, rescaled: Array | None, p: int
    ) -> "LatentInfluence":
        """Compute the matrices. For correlations, `rescaled` sums `rescaling` over the p voxels."""
        model = problem.model
        weights = sample_weights(model)
        fitted = fitted_basis(model)
        residuals = project_out(fitted, problem.scores)
        noise = noise_gram(residuals, fitted, dependent_pairs(scheme))
        noise_pulls = noise @ weights  # D W
        pulls = problem.scores @ (problem.scores.T @ weights) - noise_pulls  # (G - D)W
        weighted_noise = weights.T @ noise_pulls

        inverse = standardising = np.zeros_like(weights)
        if isinstance(model, Behavioural):
            inverse = np.linalg.pinv(weights, 1e-9).T
            shares = [divide(each, each.sum(axis=0)) for each in (weights**2, model.blocks)]
            standardising = np.mean(shares, axis=0)
        if rescaled is not None:
            noise_per_voxel = (weighted_noise / p).reshape(model.cells.max() + 1, -1)[model.cells]
            rescaled = rescaled[:, 1:] - rescaled[:, :1] * noise_per_voxel
            rescaled = rescaled.reshape(len(weights), -1, model.width)
        return cls(
            model=model,
            weights=weights,
            fitted=fitted,
            products=weights.T @ pulls,
            pulls=project_out(fitted, pulls),
            noise=noise.diagonal(),
            weighted_noise=weighted_noise,
            residual_squares=float(np.sum(residuals**2)),
            inverse=inverse,
            standardising=standardising,
            rescaled=rescaled,
        )

    def on_rows(self, v: Array) -> Array:
        """Return K_i'v for every image (n, m), given v (m,)."""
        return np.asarray(self.inverse * (self.weights @ v)[:, None] - self.standardising * v)

    def on_products(self, left: Array, right: Array, inflation: Array) -> Array:
        """Return how each image moves a'T b (n, j), for columns a of `left` and b of `right`.

        Both are (m, j). The images' residuals are multiplied by `inflation` (n,).
        """
        through_left = self._through_left(left, right, inflation)
        through_right = self._through_left(right, left, inflation)
        return np.asarray(through_left + through_right)

    def _through_left(self, left: Array, right: Array, inflation: Array) -> Array:
        """Return a' (the move of M) M'b, which is one of the two terms in the move of a'T b."""
        products = self.products @ right
        pulls = inflation[:, None] * (self.pulls @ right) + self.inverse @ products
        moves = (self.weights @ left) * pulls - self.standardising @ (left * products)
        if self.rescaled is not None:
            cell_rows = np.array(np.split(left, self.model.cells.max() + 1))[self.model.cells]
            moves -= np.sum(cell_rows * (self.rescaled @ right), axis=1)
        return np.asarray(moves)
