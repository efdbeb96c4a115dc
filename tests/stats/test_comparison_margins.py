"""Each allowance in the errors of `compare`, against sign flips or leaving people out.

In most cohorts here each variable is one component's score, so a variable shows one kind of error.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from benchmarks.compare import compared
from benchmarks.compare_populations import Cohort
from bootpca_cli.stats.comparison.cosine import Distance
from bootpca_cli.stats.comparison.difference import DifferenceMaps
from tests.naive_errors import jackknife_se, principal_axes, uncorrelated


def first_comparison(reference, other, people=None):
    """That of the first components, with its maps and its units' terms (units, p)."""
    values = np.vstack([reference, other])
    n = len(values)
    is_other = np.arange(n) >= len(reference)
    people = np.arange(n) if people is None else people
    nothing = np.empty((n, 0))
    cohort = Cohort(values, is_other, people, (), (), nothing, nothing)
    voxels, groups, (comparison, *_) = compared(cohort, False, 0)
    assert comparison.difference.pair == (range(1), range(1))
    source = DifferenceMaps(groups, [comparison.difference], 0.95)
    ((maps, errors),) = source.estimates(voxels, range(1))
    maps["sd"] = (maps["_upper"] - maps["_lower"]) / 2 / stats.t.ppf(0.975, source.dof[0])
    return comparison, maps, errors.terms


def on_axes(seed, n, variances):
    noise = np.random.default_rng(seed).standard_normal((n, len(variances)))
    return uncorrelated(noise) * np.sqrt(variances)


@pytest.mark.parametrize("chance", [0.2, 0.05, 0.01])
def test_the_p_value_of_the_cosine_is_that_of_every_sign_flip(chance):
    terms = np.random.default_rng(0).standard_normal((14, 30)) / 100
    errors = np.array(list(product((-1, 1), repeat=14))) @ terms
    by_length = errors[np.argsort(np.linalg.norm(errors, axis=1))]
    exceeded_by_chance = by_length[-round(chance * len(errors))]
    assert Distance.of(exceeded_by_chance[None], terms).p == pytest.approx(chance, rel=0.12)


def test_maps_that_are_closer_than_chance_earn_no_closer_bound():
    terms = np.random.default_rng(0).standard_normal((40, 30)) / 100
    direction = np.eye(1, 30)
    as_by_chance = Distance.of(direction * np.linalg.norm(terms), terms)
    closer = replace(as_by_chance, estimate=-np.sum(terms**2) / 4)
    assert as_by_chance.estimate == pytest.approx(0, abs=1e-12)
    assert as_by_chance.least_cosine(0.95) < 0.99
    assert closer.least_cosine(0.95) == pytest.approx(as_by_chance.least_cosine(0.95))


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_the_ratio_of_paired_variances_has_the_error_of_leaving_out_each_person(correlation):
    n = 250
    sds = np.array([1, 0.3, 0.1, 0.03])
    first, fresh = np.random.default_rng(0).standard_t(12, (2, n, 4)) * sds
    second = 1.2 * (correlation * first + np.sqrt(1 - correlation**2) * fresh)

    def log_ratio(kept):
        return np.log(principal_axes(second[kept])[0][0] / principal_axes(first[kept])[0][0])

    comparison, _, _ = first_comparison(first, second, np.tile(np.arange(n), 2))
    estimate, lower, upper = np.log(comparison.ratio)
    assert estimate == pytest.approx(log_ratio(np.ones(n, bool)), abs=0.005)
    se = (upper - lower) / 2 / stats.t.ppf(0.975, n - 1)
    assert se == pytest.approx(jackknife_se(log_ratio, np.arange(n)), rel=0.1)


def test_the_gap_to_the_neighbouring_component_loses_one_standard_error():
    """A tilt is inversely as its gap, so it grows by gap / (gap - SE). Later gaps stay."""
    n = 400
    reference, other = (on_axes(seed, n, [1, 0.65, 0.3, 0.01]) for seed in (0, 1))
    _, _, terms = first_comparison(reference, other)
    for values, group_terms in zip((reference, other), np.split(terms, 2), strict=True):

        def gap_and_component(kept, values=values):
            variances, axes = principal_axes(values[kept])
            return [variances[0] - variances[1], *axes[0]]

        gap_se, *loading_ses = jackknife_se(gap_and_component, np.arange(n))
        widening = np.linalg.norm(group_terms, axis=0)[1:] / loading_ses[1:]
        np.testing.assert_allclose(widening, [0.35 / (0.35 - gap_se), 1, 1], rtol=0.06)


def test_the_scale_of_a_map_is_as_uncertain_as_its_cosine():
    """A loading of 1 has no first-order error. It is divided by a cosine that varies."""
    reference, other = (on_axes(seed, 400, [1, 0.65, 0.3, 0.01]) for seed in (0, 1))
    _, maps, terms = first_comparison(reference, other)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (4000, 400))
    tangents = [np.linalg.norm(signs @ group_terms, axis=1) for group_terms in np.split(terms, 2)]
    stretches = 1 / np.cos(np.arctan(tangents))
    assert np.abs(terms[:, 0]).max() < 1e-12
    assert maps["sd"][0] == pytest.approx(np.sqrt(stretches.var(axis=1).sum()), rel=0.1)


def unequal_noise(seed, n):
    """A score, lesser ones, and last two variables that are loud where it is small, or large.

    Their tails are light, as heavy ones would widen every interval.
    """
    noise = np.random.default_rng(seed).uniform(-1.5, 1.5, (n, 9))
    noise[:, -2] *= np.abs(noise[:, 0]) < 0.5
    noise[:, -1] *= np.abs(noise[:, 0]) > 1
    return uncorrelated(noise) * [1, 0.3, *np.linspace(0.05, 0.01, 7)]


def test_a_difference_has_the_larger_of_the_classical_and_the_robust_error():
    """Far below the component's variance, a loading is the slope of a variable on its score."""
    n = 40
    groups = [unequal_noise(seed, n) for seed in (0, 1)]
    classical, robust = np.zeros((2, 9))
    for values in groups:
        score = values[:, 0]
        leverage = 1 / n + score**2 / (score @ score)
        classical += np.sum(values**2, axis=0) / (n - 2) / (score @ score)
        robust += (score**2 / (1 - leverage)) @ values**2 / (score @ score) ** 2
    assert robust[-2] < classical[-2] / 2 and robust[-1] > 1.4 * classical[-1]
    _, maps, _ = first_comparison(*groups)
    np.testing.assert_allclose(maps["sd"][-2:], np.sqrt([classical[-2], robust[-1]]), rtol=0.015)


def test_the_test_of_the_cosine_rests_on_the_widened_terms():
    """The p value is the share of those terms' sign flips that part the maps as far."""
    reference, other = (on_axes(seed, 400, [1, 0.65, 0.3, 0.01]) for seed in (0, 1))
    turn = np.eye(4)
    turn[:2, :2] = [[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]]
    comparison, maps, terms = first_comparison(reference, other @ turn)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (4000, 800))
    reached = np.linalg.norm(signs @ terms, axis=1) >= np.linalg.norm(maps[""])
    assert comparison.p == pytest.approx(reached.mean(), rel=0.15)
    assert comparison.verdict != "differs"


@pytest.mark.parametrize(("second", "verdict"), [(0.1, "agrees"), (0.65, "inconclusive")])
def test_groups_agree_only_if_a_turn_of_a_cosine_of_nine_tenths_is_ruled_out(second, verdict):
    """The sample's components are the same. A near neighbour leaves the true ones in doubt."""
    n = 250
    comparison, _, _ = first_comparison(*(on_axes(seed, n, [1, second, 0.01]) for seed in (0, 1)))
    # Anderson's SD of a component's angle, for a difference between two groups.
    sd = np.sqrt(2 * second / n) / (1 - second)
    # The bound is that of maps one SD apart, which a true distance of 2.96 SDs seldom leaves.
    assert stats.ncx2.cdf(1, 1, 2.96**2) == pytest.approx(0.025, abs=1e-4)
    assert comparison.raw_cosine == pytest.approx(1)
    assert 1 - comparison.cosine[1] == pytest.approx((2.96 * sd) ** 2 / 2, rel=0.2)
    assert comparison.verdict == verdict
