"""Saliences with the shrinkage undone, and errors that include the weights'. bootpca's own.

A corrected salience is M'v / sqrt(theta), where theta = v'T v, and v is an eigenvector of the T of
`latent_influence`, or a given contrast. With w = W v, image i moves M'v by w_i r_i + L_i'M. The
first term is its residual. The second holds its part in turning v towards each other latent
variable, and L is known without the voxels.

The target is the population's salience, of length 1. G is the images' Gram matrix, and W the
design's weights on the images.

1. Each image's or cluster's own noise D is taken out of G, and W'(G - D)W is decomposed. That
   undoes the shrinkage. Contrasts keep their weights. An LV that is all noise gets a map of 0, with
   intervals from -1 to 1.
2. An image moves a voxel's salience by its own residual, scaled for leverage, and by turning the
   weights towards each other LV. With `--correlation` it also moves the voxel's SD. These terms are
   summed within clusters, or windows of a time series, and their root sum of squares is the SE.
3. An LV that only just stands clear has probably done so partly by chance. To allow for that
   selection bias, the errors that turn it towards a later LV, and those that make it look stronger,
   are about doubled at a `clearance` of 4. The addition halves with each further SE. Where the
   design fixes the weights, as for one behaviour or a contrast, only the interval has it: whether a
   voxel's salience is 0 does not then depend on which LV came out largest.
4. For thresholds, each term is given its share of the estimate, as if the truth were 0. The terms'
   signs are flipped at random, and every draw is studentised again. The largest |t| of each draw
   gives the null distribution.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected.flips import Terms
from bootpca_cli.stats.corrected.latent_influence import LatentInfluence, sd_shares
from bootpca_cli.stats.corrected.loadings import t_quantile
from bootpca_cli.stats.corrected.maps import interval_maps
from bootpca_cli.stats.corrected.units import Units, effective_count
from bootpca_cli.stats.linalg import column_basis, divide, leading_eigenpairs, project_out
from bootpca_cli.stats.pls.latent import Latent
from bootpca_cli.stats.pls.models import Behavioural
from bootpca_cli.stats.pls.standardised import standardised

LEAST_CLEARANCE = 4  # SEs; below this, too many of the cohorts that pass do so by chance
_CENTRED_STRATUM = 10  # units; the mean of fewer is mostly their noise, and is left in
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _UnitSums:
    """Sums terms within units, and removes the means of strata, whose sizes do not vary."""

    units: Units
    strata: Array  # (units, strata), orthonormal

    @classmethod
    def of(cls, scheme: Scheme) -> "_UnitSums":
        units = Units.of(scheme)
        count = len(units.sums(scheme.strata))
        strata = [] if scheme.block_length else scheme.stratum_clusters
        centred = [stratum for stratum in strata if _CENTRED_STRATUM <= len(stratum) < count]
        membership = [np.isin(np.arange(count), stratum) for stratum in centred]
        return cls(units, column_basis(1.0 * np.reshape(membership, (-1, count)).T))

    def __call__(self, terms: Array) -> Array:
        """Return the units' terms (units, j), from the images' (n, j)."""
        sums = self.units.sums(terms)
        return project_out(self.strata, sums) if self.strata.size else sums

    def sd(self, terms: Array) -> Array:
        """Return the sandwich SD (j,) of the total of the images' terms (n, j)."""
        return np.asarray(np.linalg.norm(self(terms), axis=0))


def _nearness(clearance: Array) -> Array:
    """Return 1 at the least clearance, and half as much for each SE beyond it. It is at most 2."""
    return np.asarray(np.exp2(np.minimum(LEAST_CLEARANCE - clearance, 1)))


def _clearance_from_rivals(theta: float, rival_thetas: Array, gaps: Array, gap_sds: Array) -> Array:
    """Return about how many SEs (j,) lie between sqrt(theta) and each rival's."""
    ratios = np.sqrt(np.minimum(rival_thetas, theta) / np.maximum(rival_thetas, theta))
    clearance = 2 * np.abs(gaps) / (1 + ratios) / np.maximum(gap_sds, _ROUNDING * theta)
    clearance -= np.minimum(2 * ratios, 1)  # a large rival may be a tie that chance has parted
    return np.asarray(clearance)


@dataclass(frozen=True)
class _LatentVariable:
    """One latent variable. All that moves its map is divided by sqrt(theta)."""

    v: Array  # (m,)
    length: float  # sqrt(theta)
    residual_weights: Array  # (n,): w, inflated for leverage
    turning: Array  # (n, m): L, less its part along v, which vanishes where the salience is 0
    stretching: Array  # (n,): that part, less what it does to the length
    # (units,): errors along this grow theta, and count again if it only just stands clear of 0
    selection_direction: Array
    shares: Array  # (units,): of the sum of w^2
    noise_share: float  # the variance of the sum of w_i r_i, over the residuals' sum of squares
    effective_units: float
    clearance: float

    @classmethod
    def of(
        cls, influence: LatentInfluence, sums: _UnitSums, v: Array, rivals: Array
    ) -> "_LatentVariable":
        """Find the errors of v. `rivals` (m, j) are the other eigenvectors; a contrast has none."""
        units = sums.units
        w = influence.weights @ v
        theta = float(v @ influence.products @ v)
        inflation = np.sqrt(units.of_images(units.inflation(w, influence.fitted)))
        theta_terms = influence.on_products(v[:, None], v[:, None], inflation)

        rival_thetas = np.maximum(np.sum(rivals * (influence.products @ rivals), axis=0), 0)
        gaps = theta - rival_thetas
        gaps = np.copysign(np.maximum(np.abs(gaps), _ROUNDING * theta), gaps)
        gap_sds = sums.sd(theta_terms - influence.on_products(rivals, rivals, inflation))
        from_rivals = _clearance_from_rivals(theta, rival_thetas, gaps, gap_sds)
        from_zero = 2 * theta / max(sums.sd(theta_terms)[0], _ROUNDING * theta)

        # A gap that only just passes is likely to be too wide, and so its tilt too small. The
        # amounts were chosen by simulation: towards a later variable, twice at the limit.
        selection_inflation = 1 + np.where(gaps > 0, 1, 0.25) * _nearness(from_rivals)
        tilts = influence.on_products(rivals, v[:, None], inflation) * selection_inflation / gaps
        levers = influence.on_rows(v) + tilts @ rivals.T  # L
        theta_direction = divide(sums(theta_terms), sums.sd(theta_terms))[:, 0]

        shares = units.shares(w**2) / (w @ w)
        unit_noise = units.shares(np.maximum(influence.noise, 0))
        noise_per_image = divide(unit_noise, units.shares(np.ones_like(w)))
        noise_variance = max(float(v @ influence.weighted_noise @ v), 0)
        return cls(
            v=v,
            length=theta**0.5,
            residual_weights=w * inflation / theta**0.5,
            turning=(levers - np.outer(levers @ v, v)) / theta**0.5,
            stretching=levers @ v - theta_terms[:, 0] / (2 * theta),
            selection_direction=theta_direction * 2 * _nearness(np.array(from_zero)),
            shares=shares,
            noise_share=noise_variance / theta / (influence.residual_squares or 1),
            effective_units=float(effective_count(shares * noise_per_image)),
            clearance=max(float(from_rivals.min(initial=from_zero)), 0),
        )


@dataclass(frozen=True)
class _Voxels:
    """Some prepared voxels, split into their columns of M and their residuals."""

    cross: Array  # M (m, w)
    residuals: Array  # (n, w)
    residual_squares: Array  # (w,)
    sd_shares: Array | None  # (n, w), for correlations

    @classmethod
    def of(cls, influence: LatentInfluence, tile: Array) -> "_Voxels":
        model = influence.model
        shares = None
        if influence.rescaled is not None and isinstance(model, Behavioural):
            tile = standardised(model, tile)
            shares = sd_shares(model, tile)
        residuals = project_out(influence.fitted, tile)
        residual_squares = np.einsum("ij,ij->j", residuals, residuals)
        cross = influence.weights.T @ tile
        # What the nuisance explains in full leaves rounding alone, which would have a t.
        rounding = _ROUNDING**2 * np.sum(influence.weights**2) * np.einsum("ij,ij->j", tile, tile)
        empty = np.sum(cross**2, axis=0) <= rounding
        return cls(cross * ~empty, residuals, residual_squares, shares)


@dataclass(frozen=True)
class CorrectedSaliences:
    """What turns voxels into the corrected saliences of K LVs. It is a `maps.CorrectedSource`."""

    influence: LatentInfluence
    sums: _UnitSums
    variables: list[_LatentVariable | None]  # None where the noise accounts for all of one
    cosines: Array  # (K,): of the corrected weights with the sample's
    level: float
    known_weights: bool  # whether the design alone gives them

    @classmethod
    def of(
        cls, influence: LatentInfluence, latent: Latent, fixed: bool, scheme: Scheme, level: float
    ) -> "CorrectedSaliences":
        """Correct the sample's LVs. With `fixed`, they keep their weights, as contrasts do."""
        sums = _UnitSums.of(scheme)
        eigenvectors = leading_eigenpairs(influence.products, len(influence.products))[1]
        variables: list[_LatentVariable | None] = []
        cosines = np.empty(latent.k)
        for k, sample_v in enumerate(latent.weights.T):
            if fixed:
                v = sample_v
                rivals = eigenvectors[:, :0]
            else:
                v = eigenvectors[:, k]
                rivals = np.delete(eigenvectors, k, axis=1)
            v = v * np.copysign(1, v @ sample_v)
            has_signal = v @ influence.products @ v > _ROUNDING * latent.total
            variables.append(_LatentVariable.of(influence, sums, v, rivals) if has_signal else None)
            cosines[k] = v @ sample_v
        known_weights = fixed or column_basis(influence.weights).shape[1] == 1
        return cls(influence, sums, variables, cosines, level, known_weights)

    @property
    def clearance(self) -> Array:
        """Each corrected singular value lies about so many SEs (K,) from any other, and from 0.

        Towards a smaller rival the figure exceeds that number of SEs, before the deduction for a
        tie, by a factor of about sqrt(2) s1 / sqrt(s1^2 + s2^2), for singular values s1 > s2.
        """
        return np.array([each.clearance if each else 0 for each in self.variables], float)

    @property
    def effective_units(self) -> Array:
        """So many equal units (K,) would carry as much of each map's noise."""
        return np.array([each.effective_units if each else np.nan for each in self.variables])

    @property
    def unit_count(self) -> int:
        """This is the number of independent units, each of which has a sign to flip."""
        return len(self.sums.strata)

    @property
    def dof(self) -> Array:
        """The t maps all have the same degrees of freedom (K,), from the units' noise."""
        count = effective_count(self.sums.units.shares(np.maximum(self.influence.noise, 0)))
        n, fitted_columns = self.influence.fitted.shape
        return np.full(len(self.variables), max(count * (1 - fitted_columns / n), 1))

    def estimates(
        self, tile: Array, chosen: range
    ) -> Iterator[tuple[dict[str, Array], Terms | None]]:
        """Yield each chosen LV's maps (w,) by suffix, and its errors, for a prepared tile (n, w).

        A map that cannot be estimated is 0, with an interval of -1 to 1.
        """
        voxels = _Voxels.of(self.influence, tile)
        zero = np.zeros(tile.shape[1])
        for k in chosen:
            variable = self.variables[k]
            if not variable:
                yield interval_maps("_corrected", zero, zero + 1, zero), None
                continue
            errors = self._terms(variable, voxels)
            selection_error = variable.selection_direction @ errors.terms
            margin = np.sqrt(self._variance(variable, voxels, errors) + selection_error**2)
            margin *= t_quantile(np.asarray(variable.effective_units), self.level)
            sd = errors.sd if self.known_weights else np.hypot(errors.sd, selection_error)
            yield interval_maps("_corrected", errors.estimate, margin, sd), errors

    def _terms(self, variable: _LatentVariable, voxels: _Voxels) -> Terms:
        """Return the saliences, with the errors that remain where a true salience is 0."""
        v = variable.v
        cross = voxels.cross
        model = self.influence.model
        terms = variable.turning @ cross
        terms += variable.residual_weights[:, None] * voxels.residuals
        if voxels.sd_shares is not None and model.cells.any():
            # The cells' correlations may cancel in a salience of 0, and their SDs still count.
            rows = model.blocks * v / variable.length
            terms -= voxels.sd_shares * ((rows - np.outer(rows @ v, v)) @ cross)

        turning = self.sums(variable.turning)
        floor = np.sum(cross * (turning.T @ turning @ cross), axis=0)
        floor += variable.noise_share * voxels.residual_squares
        w = self.influence.weights @ v
        slope = max(variable.noise_share * variable.length**2 / (w @ w), _ROUNDING)
        return Terms(v @ cross / variable.length, self.sums(terms), floor, variable.shares, slope)

    def _variance(self, variable: _LatentVariable, voxels: _Voxels, errors: Terms) -> Array:
        """Return the interval's variance (w,), the sum of (term + stretching estimate)^2."""
        stretching = variable.stretching[:, None]
        if voxels.sd_shares is not None:
            cell_shares = self.influence.model.blocks @ variable.v**2
            stretching = stretching - cell_shares[:, None] * voxels.sd_shares
        unit_stretching = self.sums(stretching)
        added = 2 * np.einsum("ij,ij->j", unit_stretching, errors.terms)
        added += errors.estimate * np.einsum("ij,ij->j", unit_stretching, unit_stretching)
        return np.asarray(np.maximum(errors.sandwich + errors.estimate * added, 0))
