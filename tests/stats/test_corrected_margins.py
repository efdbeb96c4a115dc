"""Each allowance in the corrected intervals of components, against exact theory or simulation.

In most cohorts here each variable is one component's score, so a variable shows one kind of error.
"""

import numpy as np
import pytest
from scipy import optimize, special, stats

from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected.eigenvalues import eigenvalue_interval, explained_interval
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import Corrected
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.subspace import Subspace
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.corrected.verdict import Diagnostics, Suspects
from tests import naive
from tests.naive_errors import jackknife_se, principal_axes, uncorrelated
from tests.stats.samples import decomposed


def first_eigenvalue(values):
    """The corrected one, and the ends of its 95% interval."""
    sample = decomposed(values)
    return np.ravel(eigenvalue_interval(sample, Spikes.of(sample, 1, Units()), 0.95))


def first_margins(values):
    """(p,): the half-widths of the first component's 95% intervals, taken below the loadings."""
    sample = decomposed(values)
    source = Correction.of(sample, Spikes.of(sample, 1, Units()), 0.95)
    maps = Corrected(source).maps(values - values.mean(axis=0))
    return maps["_corrected"][0] - maps["_corrected_lower"][0]


def with_even_first_score(n, variances):
    """The first score is of one size in every image, so the model's variance holds exactly."""
    noise = np.random.default_rng(0).uniform(-1, 1, (n, len(variances)))
    noise[:, 0] = np.resize([1, -1], n)
    return uncorrelated(noise) * np.sqrt(variances)


def test_light_tails_earn_an_eigenvalue_no_narrower_interval_than_gaussian_ones():
    values = uncorrelated(np.random.default_rng(0).uniform(-1, 1, (80, 3))) * [2, 0.1, 0.05]
    exact = 4 * 79 / stats.chi2.ppf([0.975, 0.025], 79)
    np.testing.assert_allclose(first_eigenvalue(values)[1:], exact, rtol=0.015)


def test_a_near_neighbour_makes_the_correction_of_an_eigenvalue_uncertain():
    """By the secular equation, 1 / (the true scores' variance) is the sum of r_j^2 / (l_1 - l_j).

    Their correlations r with the other n - 2 directions lie anywhere on a sphere. The correction
    takes the mean over that sphere, so the spread over it adds to the error.
    """
    n, variances = 100, [1, 0.6, 0.55, 0.5]
    _, lower, upper = first_eigenvalue(with_even_first_score(n, variances))
    variance = (np.log(upper / lower) / 2 / stats.t.ppf(0.975, n - 1)) ** 2
    squared_correlations = np.random.default_rng(0).dirichlet(np.full(n - 2, 0.5), 5000)
    gaps = 1 - np.pad(variances[1:], (0, n - 5))
    added = np.log(squared_correlations @ (1 / gaps)).var()
    assert variance - 2 / (n - 1) == pytest.approx(added, rel=0.15)


def test_an_eigenvalue_and_its_share_have_the_errors_of_leaving_out_each_family():
    rng = np.random.default_rng(0)
    families = np.arange(600) // 4
    shared = rng.standard_normal((150, 4))[families]
    values = (shared + 0.3 * rng.standard_normal((600, 4))) * [1, 0.4, 0.3, 0.2]
    sample = decomposed(values)
    spikes = Spikes.of(sample, 1, Units.of(Scheme(0 * families, families)))

    def log_and_logit(kept):
        variances = principal_axes(values[kept])[0]
        return np.log([variances[0], variances[0] / variances[1:].sum()])

    log_ends = np.log(eigenvalue_interval(sample, spikes, 0.95)[1:])
    logit_ends = special.logit(explained_interval(sample, spikes, 0.95)[1:])
    margins = np.ptp(log_ends) / 2, np.ptp(logit_ends) / 2
    np.testing.assert_allclose(margins, 2 * jackknife_se(log_and_logit, families), rtol=0.05)


def test_a_loading_of_one_is_as_uncertain_as_the_cosine_that_it_is_divided_by():
    n = 400
    values = with_even_first_score(n, [1, 0.65])
    # Anderson's distribution of a component's angle.
    angles = np.random.default_rng(0).normal(0, np.sqrt(0.65 / n) / 0.35, 20_000)
    stretches = 1 / np.cos(angles)
    sample = decomposed(values)
    source = Correction.of(sample, Spikes.of(sample, 1, Units()), 0.95)
    found = Corrected(source).maps(values)
    # The end that is nearer to zero, since the component's sign is LAPACK's choice.
    lower = min(abs(found[f"_corrected_{end}"][0, 0]) for end in ("lower", "upper"))
    assert stretches.mean() - lower == pytest.approx(1.96 * stretches.std(), rel=0.1)


def test_the_interval_towards_a_near_component_ends_where_turned_scores_would_correlate():
    """Along the true axes the scores are uncorrelated, so Pearson's test of them is exact."""
    values = with_even_first_score(200, [1, 0.65])

    def p_less_level(angle):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return stats.pearsonr(*(values @ turn).T).pvalue - 0.05

    exact = np.tan(optimize.brentq(p_less_level, 0, np.pi / 4))
    assert first_margins(values)[1] == pytest.approx(exact, rel=0.02)


def test_a_loading_has_the_robust_error_where_noise_grows_with_the_score():
    """Far below the component's variance, a loading is the slope of a variable on its score."""
    n = 200
    noise = np.random.default_rng(0).uniform(-1, 1, (n, 8))
    noise[:, 7] *= np.abs(noise[:, 0]) > 0.75
    values = uncorrelated(noise) * [1, *np.linspace(0.04, 0.03, 7)]
    score, variable = values[:, 0], values[:, 7]
    leverage = 1 / n + score**2 / (score @ score)
    robust = np.sqrt(np.sum((score * variable) ** 2 / (1 - leverage))) / (score @ score)
    assert robust > 1.4 * variable.std() / np.linalg.norm(score)
    assert first_margins(values)[7] == pytest.approx(stats.t.ppf(0.975, n - 2) * robust, rel=0.05)


@pytest.mark.parametrize(("dof", "least", "most"), [(1000, 1, 1), (10, 1.1, 1.29), (4, 1.3, 1.3)])
def test_heavy_tails_widen_intervals_by_their_kurtosis_up_to_a_limit(dof, least, most):
    scores = stats.t.rvs(dof, size=(500, 10), random_state=0) * 0.5 ** np.arange(10)
    # One SD of the mean kurtosis of Gaussian scores is put down to chance.
    kurtosis = stats.kurtosis(scores, fisher=False).mean() - np.sqrt(24 / scores.size)
    found = Spikes.of(decomposed(scores), 1, Units()).tails
    assert least <= found <= most
    assert found == pytest.approx(np.clip(kurtosis / 3, 1, 1.3), rel=0.02)


@pytest.mark.parametrize("size", [1, 3])
def test_the_sandwich_gives_back_the_variance_that_a_fit_takes_from_the_residuals(size):
    rng, n = np.random.default_rng(0), 12
    families = np.arange(n) // size
    design = rng.standard_normal((n, 3))
    score = rng.standard_normal(n)
    units = Units.of(Scheme(np.zeros(n, int), families))
    # For noise of variance 1, these are the variances of each family's term, before and after.
    weights = score[:, None] * (families[:, None] == np.unique(families))
    before = np.sum(weights**2, axis=0)
    after = np.sum(naive.residuals(weights, design) ** 2, axis=0)
    np.testing.assert_allclose(units.inflation(score, np.linalg.qr(design)[0]), before / after)


def test_the_length_of_a_span_is_seldom_said_to_pass_zero_where_it_is_zero():
    """Errors in each of the span's six directions add to a length, as in a chi variable."""
    rng, n = np.random.default_rng(0), 150
    values = rng.standard_normal((n, 1006))
    values[:, :6] *= 30
    span = Subspace.of(decomposed(values), Units(), range(6), 0.95)
    lower = span.maps(values - values.mean(axis=0))["_lower"][0]
    assert np.mean(lower[6:] > 0) < 0.05
    assert lower[:6].min() > 0.9


def assessed(replicates):
    """The verdict on a first component that stands clear, had it these replicates (B, 3)."""
    sample = decomposed(with_even_first_score(100, [1, 0.1, 0.05]))
    nobody = np.zeros(100, bool)
    suspects = Suspects(nobody, nobody[:, None], np.zeros(1), np.eye(3, 1))
    diagnostics = Diagnostics.of(sample, Scheme.independent(100), replicates[:, :, None], suspects)
    return diagnostics.components[0]


@pytest.mark.parametrize(("swapped", "verdict"), [(8, "stable"), (12, "rotates")])
def test_a_component_that_changes_places_in_over_a_tenth_of_replicates_rotates(swapped, verdict):
    """It changes with two others in turn, so that neither has a large weight."""
    places = np.zeros(100, int)
    places[:swapped] = np.resize([1, 2], swapped)
    found = assessed(np.eye(3)[places])
    assert found.swaps == pytest.approx(swapped / 100)
    assert found.weight == pytest.approx(np.sqrt(swapped / 200))
    assert found.verdict == verdict


@pytest.mark.parametrize(("weight", "verdict"), [(0.28, "stable"), (0.32, "rotates")])
def test_a_component_that_mixes_much_rotates_though_it_never_changes_places(weight, verdict):
    found = assessed(np.array([[np.sqrt(1 - weight**2), 0, sign * weight] for sign in (-1, 1)]))
    assert (found.partner, found.swaps) == (2, 0)
    assert found.weight == pytest.approx(weight)
    assert found.verdict == verdict
