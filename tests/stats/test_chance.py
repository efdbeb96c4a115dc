"""Where the smaller tests and checks draw the line of chance, against SciPy or a known null."""

import numpy as np
import pytest
from scipy import stats

from bootpca_cli.stats.association.confounding import along
from bootpca_cli.stats.association.correlation import with_groups
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.dependence.similarity import Similarity
from bootpca_cli.stats.fixed_effects.model import FixedEffectsModel, NoiseCheck
from bootpca_cli.stats.pca.sample import from_rows
from bootpca_cli.stats.regression.linear import OutOfBag
from bootpca_cli.stats.screening.flags import far_limit
from bootpca_cli.stats.screening.out_of_distribution import NewImageSums, unlike
from tests import naive
from tests.helpers import planted
from tests.naive_errors import uncorrelated
from tests.stats.samples import decomposed


@pytest.mark.parametrize("size", [1, 3])
def test_gains_in_left_out_people_pass_where_a_one_sided_t_test_of_the_families_does(size):
    families = np.arange(8 * size) // size
    gains = 0.6 + np.random.default_rng(0).standard_normal(len(families))
    p = stats.ttest_1samp(np.bincount(families, gains), 0, alternative="greater").pvalue
    bag = OutOfBag(np.ones(len(gains)), gains, np.nan, np.nan, gains)
    units = Units.of(Scheme(0 * families, families))
    assert bag.gains_beyond_chance(units, 1 - 1.001 * p)
    assert not bag.gains_beyond_chance(units, 1 - 0.999 * p)


def test_the_check_of_fixed_effects_noise_has_uniform_p_values_if_the_noise_is_white():
    models = (FixedEffectsModel(decomposed(planted(20, 60, seed)), 3) for seed in range(300))
    p = [NoiseCheck.of(model).p_value for model in models]
    assert stats.kstest(p, "uniform").statistic < 0.1


def test_independent_images_are_not_taken_for_repeats():
    """In a small cohort with heavy tails, the gaps between neighbours vary most by chance."""
    n = 14

    def repeats(values):
        return Similarity.of(decomposed(values), np.arange(n)).in_pairs()

    rng = np.random.default_rng(0)
    cohorts = rng.standard_t(2, (400, n, 40))
    assert np.mean([repeats(values) for values in cohorts]) <= 0.01
    for values in rng.standard_normal((10, n, 40)):
        assert repeats(values[np.arange(n) // 2] + 0.1 * values)


def test_the_variance_between_many_groups_is_zero_beyond_chance():
    scores = np.random.default_rng(0).standard_normal((30, 2000))
    sites = np.arange(30) % 10
    found = with_groups(scores, sites)
    assert np.mean(found.values**2) == pytest.approx(9 / 29, abs=0.01)
    assert np.mean(found.adjusted_r_squared) == pytest.approx(0, abs=0.015)
    np.testing.assert_allclose(found.p, stats.f_oneway(*(scores[sites == s] for s in range(10)))[1])


@pytest.mark.parametrize("k", [1, 5])
@pytest.mark.parametrize(("chance", "flagged"), [(0.0009, True), (0.0011, False)])
def test_the_components_share_one_chance_in_a_thousand_of_a_false_confound(k, chance, flagged):
    n = 15
    number, *rest = uncorrelated(np.random.default_rng(0).standard_normal((n, k + 1))).T
    scores = np.column_stack(rest)
    scores[:, 0] += number * stats.t.isf(chance / k / 2, n - 2) / np.sqrt(n - 2)
    r, p = stats.pearsonr(scores[:, 0], number)
    assert k * p == pytest.approx(chance)
    np.testing.assert_allclose(along(scores, number), [r if flagged else 0, *[0] * (k - 1)])


def test_far_is_six_standard_deviations_whatever_lies_beyond():
    logs = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000), loc=3, scale=0.2)
    logs[-50:] = 100
    assert far_limit(logs) == pytest.approx(6 * 0.2, rel=0.005)


def test_a_new_image_is_not_far_for_the_error_of_a_fit_that_is_stretched_to_its_age():
    rng, n, p = np.random.default_rng(0), 60, 200
    ages = np.append(rng.standard_normal(n), [40, 0])
    design = np.column_stack([np.ones(n + 2), ages])
    images = rng.standard_normal((n + 2, p))
    images[-1] *= 5
    fit = np.linalg.lstsq(design[:n], images[:n])[0]
    known, new = naive.residuals(images[:n], design[:n]), images[n:] - design[n:] @ fit
    leverage = np.diag(design[n:] @ np.linalg.inv(design[:n].T @ design[:n]) @ design[n:].T)
    assert np.linalg.norm(new[0]) > np.linalg.norm(new[1])
    sample = from_rows(known, np.linalg.qr(design[:n])[0], p)
    sums = NewImageSums.of((known, new), (images[:n], images[n:]), images == 0, False)
    scores = sample.coordinates(known @ new.T).T
    assert unlike(sample, sums, scores, leverage, np.zeros(2, bool), []).tolist() == ["", "far"]
