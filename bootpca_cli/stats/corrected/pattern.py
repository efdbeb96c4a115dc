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
    coefficients: Array  # (K,)
    root: Array  # (any, K): root'root is their covariance by the model
    terms: Array  # (n or units, K): their sandwich terms


@dataclass(frozen=True)
class CorrectedPattern:
    """A `maps.Source`."""

    correction: Correction
    coefficients: Array  # (K,)
    tested: _Fit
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
        spikes = Spikes.of(sample, k, units, range(k))
        correction = Correction.of(sample, spikes, level)
        squares = spikes.eigenvalues * sample.freedom
        given = sample, correction, squares, outcome, ridge
        fits = _logistic(*given) if log_odds else [_linear(*given)]
        tested, *sides = (
            replace(each, terms=units.sums(each.terms) * np.sqrt(spikes.inflation.T))
            for each in fits
        )
        coefficients = fits[-1].coefficients
        shares = units.shares((coefficients / squares @ correction.scores) ** 2)
        identifiable = bool(spikes.identifiable.all())
        return cls(
            correction, coefficients, tested, sides, divide(shares, shares.sum()), identifiable
        )

    @property
    def unit_count(self) -> int:
        return len(self.shares)

    @property
    def freedom(self) -> Array:
        return np.array([self.correction.freedom.min()])

    def estimates(self, tile: Array, chosen: range) -> Iterator[tuple[dict[str, Array], Terms]]:
        correction, every = self.correction, range(self.correction.k)
        errors = correction.errors(correction.split(tile), every)
        own = self._errors(errors, self.tested)
        maps = interval_maps("_corrected", own.estimate, *correction.spread(own, every), np.inf)
        if self.sides:
            margins = [correction.spread(self._errors(errors, fit), every)[0] for fit in self.sides]
            for end, sign in (("_corrected_lower", -1), ("_corrected_upper", 1)):
                maps[end] = own.estimate + sign * np.where(sign * own.estimate <= 0, *margins)
        estimate, floor, slope = own.estimate[0], own.model_variance[0], 1 / self.freedom[0]
        terms = Terms(estimate, own.terms[0], floor, self.shares, slope)
        yield {suffix: values[0] for suffix, values in maps.items()}, terms

    def _errors(self, components: Errors, fit: _Fit) -> Errors:
        tilted, loadings = components.blend(fit.coefficients[None, :, None]), components.estimate
        return Errors(
            self.coefficients[None] @ loadings,
            tilted.model_variance + np.sum((fit.root @ loadings) ** 2, axis=0),
            tilted.beyond,
            [tilted.terms[0] + fit.terms @ loadings],
        )


def _pulls(sample: Sample, correction: Correction, squares: Array, values: Array) -> Array:
    """(K, n, j): how the product of k's scores with values (n, j) moves with each image's score.

    What noise adds to every eigenvalue alike is no part of that.
    """
    pulled, noise = sample.gram_times(values), sample.d[: len(squares)] ** 2 - squares
    parts = (correction.split(pulled - own * values) for own in noise)
    return np.array([correction.responses(part, k) for k, part in enumerate(parts)])


def _linear(
    sample: Sample, correction: Correction, squares: Array, outcome: Array, ridge: float
) -> _Fit:
    y, scores = project_out(sample.design, outcome[:, None]), correction.scores
    coefficients = scores @ y[:, 0] / (squares + ridge)
    # A tilt also changes the scores, and so b_k, if the outcome goes with other components.
    each = y[:, 0] - coefficients @ scores + _pulls(sample, correction, squares, y)[:, :, 0]
    terms = (scores * each).T / (squares + ridge)
    variances = squares * np.vecdot(each, each) / max(sample.freedom - len(squares), 1)
    root = np.diag(np.sqrt(variances) / (squares + ridge))
    return _Fit(coefficients, root, terms - terms.mean(axis=0))


def _logistic(
    sample: Sample, correction: Correction, squares: Array, outcome: Array, ridge: float
) -> list[_Fit]:
    """The linear case, with each image weighed by the variance of its outcome."""
    k, scores = len(squares), correction.scores.T
    shrunk = sample.identity(k) * np.sqrt(squares) / sample.d[:k]
    fit = logistic.fit(sample, shrunk[None], np.ones((1, sample.n)), outcome, ridge)
    coefficients, chances = fit.coefficients[0], logistic.probability(fit.predictions[0])
    weights, residuals = chances * (1 - chances), outcome - chances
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
    whole = _Fit(coefficients, np.asarray(np.linalg.qr(root, mode="r")), terms - terms.mean(axis=0))
    odds = (1 - 2 * outcome) * np.array([fit.predictions[0], fit.baseline[0]])
    likelihood_ratio = 2 * np.diff(np.logaddexp(0, odds).sum(1))[0]
    return _skewed(whole, information, likelihood_ratio, correction.level)


def _skewed(fit: _Fit, information: Array, likelihood_ratio: float, level: float) -> list[_Fit]:
    """The errors for a test, and for an interval's inner and outer ends.

    As the groups part, the SE of the pattern's size grows faster than the size, and no voxel would
    pass. Its error is nearer to normal on the scale size^power, where the power makes the distance
    to 0 what the likelihood ratio says. That rescales the error along the coefficients.

    And in the variance of a product of two estimates, their variances' product counts only once.
    """
    b, pull = fit.coefficients, information @ fit.coefficients
    wald = max(float(pull @ b), 1e-12)
    power = (wald / max(likelihood_ratio, wald)) ** 0.5
    reach = NormalDist().inv_cdf((1 + level) / 2) / wald**0.5
    inner, outer = np.maximum(1 + power * reach * np.array([-1, 1]), 0) ** (1 / power)
    found = []
    for factor in (power, max((1 - inner) / reach, power), (outer - 1) / reach):
        kept = np.eye(len(b)) - (1 - factor) * np.outer(pull, b) / wald
        root = fit.root @ kept
        sizes = np.sqrt(np.maximum(b**2 - np.sum(root**2, axis=0), 0))
        found.append(_Fit(np.copysign(sizes, b), root, fit.terms @ kept))
    return [*found[:2], replace(found[2], coefficients=b)]
