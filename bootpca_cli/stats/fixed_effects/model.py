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
    """The sample's first S components as a fixed signal, and the rest as noise."""

    sample: Sample
    k: int  # S

    @property
    def u(self) -> Array:
        """The signal's left singular vectors (n, S)."""
        return self.sample.u[:, : self.k]

    @property
    def d(self) -> Array:
        """The signal's singular values (S,)."""
        return self.sample.d[: self.k]

    @property
    def scores(self) -> Array:
        """The images' scores U D (n, S)."""
        return self.sample.scores(self.k)

    @property
    def dof(self) -> int:
        """The residual degrees of freedom, n p - trace(P), which count the p column means."""
        return (self.sample.dof - self.k) * (self.sample.p - self.k)

    @property
    def variance(self) -> float:
        """The estimated variance s^2 of the noise in a cell."""
        return float(np.sum(self.sample.d[self.k :] ** 2) / self.dof)

    @property
    def row_leverage(self) -> Array:
        """Each image's leverage (n,), from the design and the components: 1 / n + h_i."""
        return np.asarray(np.sum(self.sample.design**2, axis=1) + np.sum(self.u**2, axis=1))

    def loadings(self, tile: Array) -> Array:
        """Return the loadings (w, S) of prepared data (n, w)."""
        return np.asarray(tile.T @ (self.u / self.d))

    def residuals(self, tile: Array) -> tuple[Array, Array]:
        """Return the residuals (n, w) of prepared data, and 1 - P for each cell."""
        loadings = self.loadings(tile)
        column_leverage = np.sum(loadings**2, axis=1)
        one_less_leverage = np.outer(1 - self.row_leverage, 1 - column_leverage)
        residuals = tile - self.scores @ loadings.T
        return residuals, np.where(one_less_leverage > 1e-12, one_less_leverage, 0)

    def corrected_residuals(self, tile: Array) -> Array:
        """Return the residuals (n, w) over sqrt(1 - P), which gives them all one variance."""
        residuals, one_less_leverage = self.residuals(tile)
        return divide(residuals, np.sqrt(one_less_leverage))

    @property
    def signal_squares(self) -> Array:
        """Each d^2 (S,), less the p s^2 that noise adds to it."""
        return np.asarray(self.d**2 - self.sample.p * self.variance)

    def covariances(self, vectors: Array, one_less_leverage: Array) -> Array:
        """Return the first-order covariances (m, S, S) of Procrustes-aligned coordinates.

        `vectors` (m, S) are rows of U or of V, each with 1 less its leverage (m,). Noise outside
        the fitted span moves a row freely; inside it, alignment removes the antisymmetric part.
        """
        pair_squares = self.d[:, None] ** 2 + self.d**2
        cross_weights = np.outer(self.d, self.d) / pair_squares
        covariances = vectors[:, :, None] * vectors[:, None, :] * cross_weights
        within_span = vectors**2 @ (self.d**2 / pair_squares)
        diagonal = np.arange(self.k)
        covariances[:, diagonal, diagonal] += one_less_leverage[:, None] + within_span
        return np.asarray(self.variance * covariances)

    def score_covariances(self) -> Array:
        """Return the covariance (n, S, S) of each image's scores."""
        return self.covariances(self.u, 1 - self.row_leverage)

    def variable_covariances(self, loadings: Array) -> Array:
        """Return the covariance (w, S, S) of each variable's row of V D, from loadings (w, S)."""
        return self.covariances(loadings, 1 - np.sum(loadings**2, axis=1))


def cross_validation(sample: Sample) -> Array:
    """Return the generalised cross-validation error for S = 0, 1, ..., rank - 1."""
    dimensions = np.arange(sample.rank)
    residual_squares = np.cumsum(sample.d[::-1] ** 2)[::-1]
    dof = (sample.dof - dimensions) * (float(sample.p) - dimensions)
    return np.asarray(sample.n * sample.p * residual_squares / dof**2)


def suggested_dimensions(errors: Array) -> int:
    """Return the S at the first local minimum of the errors.

    The lowest is not taken, because near full rank the criterion rests on too few residuals.
    """
    rises_next = np.append(np.diff(errors) > 0, True)
    return int(np.argmax(rises_next))


@dataclass(frozen=True)
class NoiseCheck:
    """John's test that the residuals are independent and of one variance."""

    effective_share: float  # independent variables that they amount to, over those there are
    p_value: float

    @classmethod
    def of(cls, model: FixedEffectsModel) -> "NoiseCheck":
        """Test the spread of the eigenvalues that the model leaves out."""
        from scipy.special import chdtrc

        sample = model.sample
        row_dof = sample.dof - model.k
        column_dof = sample.p - model.k
        rank = min(row_dof, column_dof)
        if rank < 2:
            return cls(effective_share=1.0, p_value=1.0)
        squares = np.pad(sample.d[model.k :] ** 2, (0, sample.dof - sample.rank))
        spread = rank * np.sum(squares**2) / np.sum(squares) ** 2 - 1
        statistic = row_dof * column_dof * spread / 2
        p_value = chdtrc(rank * (rank + 1) / 2 - 1, statistic)
        return cls(min(1.0, effective_variables(squares) / column_dof), float(p_value))

    @property
    def failed(self) -> bool:
        """Whether the residuals depart from the model both materially and significantly."""
        return self.effective_share < 0.8 and self.p_value < 0.001


def squared_distances(offsets: Array, covariances: Array) -> Array:
    """Return the squared Mahalanobis length (m,) of offsets (m, S) under covariances (m, S, S)."""
    inverse = np.linalg.pinv(covariances, rtol=1e-15, hermitian=True)
    return np.asarray(np.einsum("ia,iab,ib->i", offsets, inverse, offsets))


def squared_radius(level: float, dimensions: int) -> float:
    """Return the squared Mahalanobis radius within which a normal vector lies at this level."""
    from scipy.special import chdtri

    return float(chdtri(dimensions, 1 - level))
