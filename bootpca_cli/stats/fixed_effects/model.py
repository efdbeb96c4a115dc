"""The fixed-effects model X = rank S + noise of one variance.

Josse et al. (2016): equations 1 and 2 for the model, and 4 and 5 for the leverages P. The closed
form of the aligned coordinates' covariances, the debiasing and the checks are bootpca's own.

- The residual degrees of freedom are (n - 1 - S)(p - S). The paper's formula in section 4.1 leaves
  out the p column means. Covariates lower n - 1, and constant columns do not count in p.
- The suggested S is the first local minimum of generalised cross-validation.
- For S above 2, the figures show two dimensions of an ellipsoid, and call them areas of
  variability.

Noise adds about p s^2 to each squared singular value, which pushes scores outwards. bootpca warns
when that passes half an SD of the ellipses. `--debias` centres them on U sqrt(d^2 - p s^2), and
rescales their covariance to match. It applies to the observations only.

The spread of the residual eigenvalues gives the number of independent variables that the residuals
amount to. bootpca warns if that is under 80% of p, and John's test of sphericity gives p < 0.001.
Unequal variances, or too small an S, set it off too.

A cell's 1 - P is the product of 1 - leverage for its image and for its voxel.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.spikes import effective_variables
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class FixedEffectsModel:
    sample: Sample
    k: int

    @property
    def u(self) -> Array:
        return self.sample.u[:, : self.k]

    @property
    def d(self) -> Array:
        return self.sample.d[: self.k]

    @property
    def scores(self) -> Array:
        return self.sample.scores(self.k)

    @property
    def freedom(self) -> int:
        """n p - trace(P), which counts the p column means."""
        return (self.sample.freedom - self.k) * (self.sample.p - self.k)

    @property
    def variance(self) -> float:
        return float(np.sum(self.sample.d[self.k :] ** 2) / self.freedom)

    @property
    def row_leverage(self) -> Array:
        """(n,): 1 / n + h_i. A cell's leverage P has 1 - P = (1 - this)(1 - g_j)."""
        return np.asarray(np.sum(self.sample.design**2, axis=1) + np.sum(self.u**2, axis=1))

    def loadings(self, tile: Array) -> Array:
        """(w, S), from prepared data (n, w)."""
        return np.asarray(tile.T @ (self.u / self.d))

    def residuals(self, tile: Array) -> tuple[Array, Array]:
        """The residuals (n, w) of prepared data, and 1 - P for each cell."""
        loadings = self.loadings(tile)
        free = np.outer(1 - self.row_leverage, 1 - np.sum(loadings**2, axis=1))
        return tile - self.scores @ loadings.T, np.where(free > 1e-12, free, 0)

    def corrected_residuals(self, tile: Array) -> Array:
        residuals, free = self.residuals(tile)
        return divide(residuals, np.sqrt(free))

    @property
    def signal_squares(self) -> Array:
        """(S,): d^2 less the p s^2 that noise adds to it."""
        return np.asarray(self.d**2 - self.sample.p * self.variance)

    def covariances(self, vectors: Array, free: Array) -> Array:
        """First-order covariances (m, S, S) of Procrustes-aligned coordinates.

        `vectors` (m, S) are rows of U or of V, and `free` (m,) is 1 - their leverage. Noise outside
        the fitted span moves a row freely; inside it, alignment removes the antisymmetric part.
        """
        pair = self.d[:, None] ** 2 + self.d**2
        covariances = vectors[:, :, None] * vectors[:, None, :] * (np.outer(self.d, self.d) / pair)
        diagonal = np.arange(self.k)
        covariances[:, diagonal, diagonal] += free[:, None] + vectors**2 @ (self.d**2 / pair)
        return np.asarray(self.variance * covariances)

    def score_covariances(self) -> Array:
        return self.covariances(self.u, 1 - self.row_leverage)

    def variable_covariances(self, loadings: Array) -> Array:
        return self.covariances(loadings, 1 - np.sum(loadings**2, axis=1))


def cross_validation(sample: Sample) -> Array:
    """The generalised cross-validation error for S = 0, 1, ..., rank - 1."""
    kept = np.arange(sample.rank)
    squares = np.cumsum(sample.d[::-1] ** 2)[::-1]
    freedom = (sample.freedom - kept) * (float(sample.p) - kept)
    return np.asarray(sample.n * sample.p * squares / freedom**2)


def suggested_dimensions(errors: Array) -> int:
    """The first local minimum: near full rank the criterion rests on too few residuals."""
    return int(np.argmax(np.append(np.diff(errors) > 0, True)))


@dataclass(frozen=True)
class NoiseCheck:
    """John's test that the residuals are independent and of one variance."""

    effective_share: float  # independent variables that they amount to, over those there are
    p_value: float

    @classmethod
    def of(cls, model: FixedEffectsModel) -> "NoiseCheck":
        from scipy.special import chdtrc

        sample = model.sample
        rows, columns = sample.freedom - model.k, sample.p - model.k
        small = min(rows, columns)
        if small < 2:
            return cls(1.0, 1.0)
        squares = np.pad(sample.d[model.k :] ** 2, (0, sample.freedom - sample.rank))
        spread = small * np.sum(squares**2) / np.sum(squares) ** 2 - 1
        p_value = chdtrc(small * (small + 1) / 2 - 1, rows * columns * spread / 2)
        return cls(min(1.0, effective_variables(squares) / columns), float(p_value))

    @property
    def failed(self) -> bool:
        return self.effective_share < 0.8 and self.p_value < 0.001


def squared_distances(offsets: Array, covariances: Array) -> Array:
    """(m,): the squared Mahalanobis length of offsets (m, S) under covariances (m, S, S)."""
    inverse = np.linalg.pinv(covariances, rtol=1e-15, hermitian=True)
    return np.asarray(np.einsum("ia,iab,ib->i", offsets, inverse, offsets))


def squared_radius(level: float, dimensions: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(dimensions, 1 - level))
