"""Corrected intervals for the pattern of a regression on K components. bootpca's own.

The pattern is the sum over k of b_k x_k. It depends only on the components' span, so rotation among
them is no error. An image moves it by tilting each x_k, and through its residual in each b_k.

The images' terms have their signs flipped as those of saliences do.

The size of a logistic pattern has a skewed error, so its intervals reach further away from zero
than towards it, by an amount that follows from the likelihood ratio.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.flips import Terms
from bootpca_cli.stats.corrected.loadings import Correction, Errors
from bootpca_cli.stats.corrected.maps import interval_maps
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import column_basis, divide, project_out, refit
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.regression import logistic


@dataclass(frozen=True)
class _Fit:
    """The coefficients of the components, with their errors."""

    coefficients: Array  # (K,)
    root: Array  # (any, K): root'root is their covariance by the model
    terms: Array  # (n or units, K): their sandwich terms


@dataclass(frozen=True)
class CorrectedPattern:
    """What turns voxels into the corrected pattern. It is a `maps.CorrectedSource` of one map."""

    correction: Correction
    coefficients: Array  # (K,)
    tested: _Fit  # the errors for the t map, and for a linear pattern's interval
    sides: Sequence[_Fit]  # of a logistic pattern: its errors towards 0, and away from 0
    shares: Array  # (units,): of the fitted values, by which the images tilt the pattern
    identifiable: bool  # whether the span stands clear of the other components

    @classmethod
    def of(
        cls,
        sample: Sample,
        units: Units,
        k: int,
        outcome: Array,
        ridge: float,
        level: float,
        log_odds: bool = False,
    ) -> "CorrectedPattern":
        """Regress the outcome (n,) on k corrected components, logistically if `log_odds`."""
        spikes = Spikes.of(sample, k, units, range(k))
        correction = Correction.of(sample, spikes, level)
        squares = spikes.eigenvalues * sample.dof  # of the corrected scores
        if log_odds:
            fits = _logistic(sample, correction, squares, outcome, ridge)
        else:
            fits = [_linear(sample, correction, squares, outcome, ridge)]
        tested, *sides = (
            replace(fit, terms=units.sums(fit.terms) * np.sqrt(spikes.inflation.T)) for fit in fits
        )
        coefficients = fits[-1].coefficients  # only the last fit is sure to have them unshrunk
        shares = units.shares((coefficients / squares @ correction.scores) ** 2)
        return cls(
            correction=correction,
            coefficients=coefficients,
            tested=tested,
            sides=sides,
            shares=divide(shares, shares.sum()),
            identifiable=bool(spikes.identifiable.all()),
        )

    @property
    def unit_count(self) -> int:
        """This is the number of independent units, each of which has a sign to flip."""
        return len(self.shares)

    @property
    def dof(self) -> Array:
        """The t map's degrees of freedom (1,) are the fewest that any component has."""
        return np.array([self.correction.dof.min()])

    def estimates(self, tile: Array, chosen: range) -> Iterator[tuple[dict[str, Array], Terms]]:
        """Yield the pattern's maps (w,) by suffix, and its errors, for a prepared tile (n, w)."""
        correction = self.correction
        components = range(correction.k)
        component_errors = correction.errors(correction.split(tile), components)
        errors = self._errors(component_errors, self.tested)
        margin, sd = correction.spread(errors, components)
        maps = interval_maps("_corrected", errors.estimate, margin, sd, np.inf)
        if self.sides:
            inner, outer = (
                correction.spread(self._errors(component_errors, fit), components)[0]
                for fit in self.sides
            )
            for suffix, sign in (("_corrected_lower", -1), ("_corrected_upper", 1)):
                towards_zero = sign * errors.estimate <= 0
                maps[suffix] = errors.estimate + sign * np.where(towards_zero, inner, outer)
        terms = correction.flippable(errors, 0, components, self.shares)
        yield {suffix: values[0] for suffix, values in maps.items()}, terms

    def _errors(self, components: Errors, fit: _Fit) -> Errors:
        """Add the errors of the coefficients to those from the tilts of the components."""
        tilted = components.blend(fit.coefficients[None, :, None])
        loadings = components.estimate
        return Errors(
            estimate=self.coefficients[None] @ loadings,
            model_variance=tilted.model_variance + np.sum((fit.root @ loadings) ** 2, axis=0),
            beyond=tilted.beyond,
            terms=[tilted.terms[0] + fit.terms @ loadings],
        )


def _pulls(sample: Sample, correction: Correction, squares: Array, values: Array) -> Array:
    """Return how the product of k's scores with values (n, j) moves with each image's score.

    The result is (K, n, j). What noise adds to every eigenvalue alike is no part of it.
    """
    gram_products = sample.gram_times(values)
    added_by_noise = sample.d[: len(squares)] ** 2 - squares
    parts = (correction.split(gram_products - noise * values) for noise in added_by_noise)
    return np.array([correction.responses(part, k) for k, part in enumerate(parts)])


def _linear(
    sample: Sample, correction: Correction, squares: Array, outcome: Array, ridge: float
) -> _Fit:
    """Fit by least squares, given the corrected scores' sums of squares (K,)."""
    y = project_out(sample.design, outcome[:, None])
    scores = correction.scores
    coefficients = scores @ y[:, 0] / (squares + ridge)
    # A tilt also changes the scores, and so b_k, if the outcome goes with other components.
    tilting = _pulls(sample, correction, squares, y)[:, :, 0]
    residuals = y[:, 0] - coefficients @ scores + tilting  # (K, n)
    terms = (scores * residuals).T / (squares + ridge)
    dof = max(sample.dof - len(squares), 1)
    variances = squares * np.vecdot(residuals, residuals) / dof
    root = np.diag(np.sqrt(variances) / (squares + ridge))
    return _Fit(coefficients, root, terms - terms.mean(axis=0))


def _logistic(
    sample: Sample, correction: Correction, squares: Array, outcome: Array, ridge: float
) -> list[_Fit]:
    """Fit a logistic model, and return the three fits of `_skewed`.

    The errors are as in the linear case, with each image weighed by the variance of its outcome.
    """
    k = len(squares)
    scores = correction.scores.T
    shrunk = sample.identity(k) * np.sqrt(squares) / sample.d[:k]
    fit = logistic.fit(sample, shrunk[None], np.ones((1, sample.n)), outcome, ridge)
    coefficients = fit.coefficients[0]
    probabilities = logistic.probability(fit.predictions[0])
    weights = probabilities * (1 - probabilities)
    residuals = outcome - probabilities

    design = column_basis(np.hstack([np.ones((sample.n, 1)), sample.design]))
    adjusted = scores - np.nan_to_num(refit(design, weights, scores, design))
    weighted = weights[:, None] * adjusted
    information = adjusted.T @ weighted + ridge * np.eye(k)
    inverse = np.linalg.pinv(information, rtol=1e-15, hermitian=True)

    # Tilts change the scores in both factors of the likelihood's gradient, z (y - p(z)).
    values = project_out(sample.design, np.column_stack([residuals, weighted]))
    pulls = _pulls(sample, correction, squares, values) * scores.T[:, :, None]
    tilting = pulls[:, :, 0].T - np.tensordot(coefficients, pulls[:, :, 1:], 1)
    terms = (adjusted * residuals[:, None] + tilting) @ inverse
    root = np.vstack([np.sqrt(weights)[:, None] * adjusted, tilting]) @ inverse
    root = np.asarray(np.linalg.qr(root, mode="r"))
    symmetric = _Fit(coefficients, root, terms - terms.mean(axis=0))

    log_odds_against = (1 - 2 * outcome) * np.array([fit.predictions[0], fit.baseline[0]])
    loss, baseline_loss = np.logaddexp(0, log_odds_against).sum(axis=1)
    likelihood_ratio = 2 * (baseline_loss - loss)
    return _skewed(symmetric, information, likelihood_ratio, correction.level)


def _skewed(fit: _Fit, information: Array, likelihood_ratio: float, level: float) -> list[_Fit]:
    """Return the errors for a test, and for an interval's inner and outer ends.

    As the groups part, the SE of the pattern's size grows faster than the size, and no voxel would
    pass. Its error is nearer to normal on the scale size^power, where the power makes the distance
    to 0 what the likelihood ratio says. That rescales the error along the coefficients.
    """
    b = fit.coefficients
    gradient = information @ b
    wald = max(float(gradient @ b), 1e-12)
    power = (wald / max(likelihood_ratio, wald)) ** 0.5
    # The Wald interval's half-width, and the skewed interval's ends, are relative to the size.
    margin = NormalDist().inv_cdf((1 + level) / 2) / wald**0.5
    inner, outer = np.maximum(1 + power * margin * np.array([-1, 1]), 0) ** (1 / power)

    def rescaled(factor: float) -> _Fit:
        rescaling = np.eye(len(b)) - (1 - factor) * np.outer(gradient, b) / wald
        root = fit.root @ rescaling
        # In the variance of a product of two estimates, their variances' product counts only once.
        sizes = np.sqrt(np.maximum(b**2 - np.sum(root**2, axis=0), 0))
        return _Fit(np.copysign(sizes, b), root, fit.terms @ rescaling)

    for_test = rescaled(power)
    for_inner_end = rescaled(max((1 - inner) / margin, power))
    for_outer_end = replace(rescaled((outer - 1) / margin), coefficients=b)
    return [for_test, for_inner_end, for_outer_end]
