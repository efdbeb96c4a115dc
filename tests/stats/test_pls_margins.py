"""Each allowance in the errors of saliences, patterns and held-out correlations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import pls_corrected
from benchmarks.pls_cohorts import Cohort
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.pls.hypotheses import Hypotheses
from bootpca_cli.stats.pls.latent import Latent, Problem
from bootpca_cli.stats.pls.models import Behavioural
from bootpca_cli.stats.pls.validation import CrossValidation, split_half, verdict
from tests.naive_errors import jackknife_se, leave_one_out, principal_axes, uncorrelated
from tests.stats.samples import decomposed


def noise_within(groups, width):
    """Its sample mean is 0, and its covariance the identity, in every group."""
    rng = np.random.default_rng(0)
    sizes = np.bincount(groups)
    return np.vstack([uncorrelated(rng.standard_normal((size, width))) for size in sizes])


def first_salience(images, groups):
    """The clearance of task PLS's first latent variable, and its maps."""
    n = len(groups)
    mean = np.full((n, 1), n**-0.5)
    cohort = Cohort(images, None, mean, groups, 0 * groups, Scheme.independent(n), None, True)
    centred, _, _, saliences = pls_corrected.corrected(cohort)
    ((maps, _),) = saliences.estimates(centred, range(1))
    margin = (maps["_corrected_upper"] - maps["_corrected_lower"]) / 2
    maps["sd"] = margin / stats.t.ppf(0.975, saliences.effective_units[0])
    return saliences.clearance[0], maps


def addition(clearance):
    """The rule for a latent variable that only just passes: 1 at 4 SEs, halved by each further."""
    return 0.5 ** (clearance - 4)


@pytest.mark.parametrize("gap", [0.5, 0.6, 1.2])
def test_turning_towards_a_near_latent_variable_counts_twice_at_the_limit(gap):
    groups = np.arange(600) // 200
    contrasts = np.array([[1, 0, -1] / np.sqrt(2), [1, -2, 1] / np.sqrt(6)]).T
    images = (contrasts * [30 + gap, 30])[groups] + noise_within(groups, 2)

    def cross(kept):
        means = np.array([images[kept & (groups == group)].mean(axis=0) for group in range(3)])
        return means - means.mean(axis=0)

    whole = cross(groups >= 0)

    def parts(kept):
        """The gap, and the second voxel's salience if only the images, or the weights, change."""
        weights, values, _ = np.linalg.svd(cross(kept))
        turned = weights[:, 0] * np.sign(weights[0, 0])
        moved = contrasts[:, 0] @ cross(kept)[:, 1]
        return values[0] - values[1], moved / (30 + gap), turned @ whole[:, 1] / (30 + gap)

    on_gap, on_images, on_weights = leave_one_out(parts, np.arange(600)).T
    clearance, maps = first_salience(images, groups)
    # One SE is kept back, since a rival this large may be a tie that chance has parted.
    assert clearance == pytest.approx(gap / np.linalg.norm(on_gap) - 1, rel=0.04)
    expected = np.linalg.norm(on_images + (1 + addition(clearance)) * on_weights)
    assert maps["sd"][1] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("welch", [4.3, 5.3, 15])
def test_errors_that_make_a_latent_variable_look_stronger_count_again_near_the_limit(welch):
    """Two groups differ in one loud voxel. Its whole error is one of the strength."""
    groups = np.arange(400) // 200
    images = noise_within(groups, 2) * [1, 0.01]
    images += np.outer(groups, [welch / 10, 0.002])
    plain = stats.ttest_ind(images[groups == 1], images[groups == 0], equal_var=False).statistic
    clearance, maps = first_salience(images, groups)
    # Noise adds 1 to the square of t, and that square has an SE of 2 t.
    assert clearance == pytest.approx((plain[0] ** 2 - 1) / plain[0], rel=0.02)
    # Two groups have only one set of weights, so nothing was selected for the test of a voxel.
    np.testing.assert_allclose(maps["_corrected_t"], plain, rtol=0.02)

    # A third group between them gives a second latent variable, and the first is the larger.
    three = np.arange(600) // 200
    middle = noise_within(three, 2)[400:] * [1, 0.01] + images.mean(axis=0)
    clearance, maps = first_salience(np.vstack([images, middle]), three)
    expected = plain[0] / np.hypot(1, 2 * addition(clearance))
    assert abs(maps["_corrected_t"][0]) == pytest.approx(expected, rel=0.05)


def test_a_linear_pattern_has_the_error_of_leaving_out_each_image():
    """The outcome goes mostly with a component past K, so a tilt towards it moves the slopes."""
    n = 500
    noise = np.random.default_rng(0).standard_normal((n, 5))
    images = noise[:, :4] * np.sqrt([2, 1, 0.5, 0.1])
    outcome = images @ [0.3, 0.3, 2, 0] + 0.2 * noise[:, 4]

    def pattern(kept):
        axes = principal_axes(images[kept])[1][:2]
        design = np.column_stack([images[kept] @ axes.T, np.ones(kept.sum())])
        return np.linalg.lstsq(design, outcome[kept])[0][:2] @ axes

    source = CorrectedPattern.of(decomposed(images), Units(), 2, outcome, 0, 0.95)
    ((maps, errors),) = source.estimates(images - images.mean(axis=0), range(1))
    changes = leave_one_out(pattern, np.arange(n))
    se = np.linalg.norm(changes, axis=0)
    assert (np.linalg.norm(errors.terms - changes, axis=0) < 0.15 * se).all()
    np.testing.assert_allclose(maps["_corrected"] / maps["_corrected_t"], se, rtol=0.15)


def unrelated(seed, n, sds, behaviours=1):
    """Behavioural PLS of images that have nothing to do with the behaviours."""
    rng = np.random.default_rng(seed)
    images = rng.standard_normal((n, len(sds))) * sds
    model = Behavioural(rng.standard_normal((n, behaviours)), np.zeros(n, int), np.empty((n, 0)))
    return Problem(model, images, images)


def fisher_se(validation):
    lower, upper = np.arctanh(validation.interval(0.95))[:, 0]
    return (upper - lower) / 2 / stats.t.ppf(0.975, validation.units.max())


def test_a_held_out_correlation_has_twice_the_variance_of_leaving_out_each_family():
    rng = np.random.default_rng(0)
    families = np.arange(400) // 2
    shared = rng.standard_normal((200, 1))[families]
    brain, design = shared + rng.standard_normal((2, 3, 400, 1))

    def fisher_z(kept):
        x, y = brain[:, kept].ravel(), design[:, kept].ravel()
        return np.arctanh(x @ y / np.sqrt((x @ x) * (y @ y)))

    found = fisher_se(CrossValidation(brain, design, families))
    assert found**2 == pytest.approx(2 * jackknife_se(fisher_z, families) ** 2, rel=0.05)


def test_with_no_association_that_is_how_held_out_correlations_vary():
    n = 60
    estimates, variances = [], []
    for seed in range(150):
        problem = unrelated(seed, n, np.ones(40))
        validation = CrossValidation.of(problem, Latent.of(problem, 1), Scheme.independent(n), 0)
        estimates.append(np.arctanh(validation.correlations[0]))
        variances.append(fisher_se(validation) ** 2)
    assert 0.75 < np.var(estimates) / np.mean(variances) < 1.3


def test_halves_do_not_agree_by_both_resembling_the_first_principal_component():
    """Every salience here is that component, up to a sign. Yet chance must give 0."""
    agreements = []
    for seed in range(30):
        problem = unrelated(seed, 40, [100, 1, 1], behaviours=3)
        latent = Latent.of(problem, 1)
        assert abs(latent.saliences[0, 0]) > 0.99
        agreements.append(split_half(problem, latent, Scheme.independent(40), seed))
    assert np.abs(np.mean(agreements, axis=0)).max() < 0.25


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize(
    ("lower", "expected"), [(0.01, "reliable"), (-0.01, "unconfirmed"), (np.nan, "unconfirmed")]
)
def test_nothing_is_reliable_unless_held_out_people_confirm_it(lower, expected, corrected):
    assert verdict(0.05, 0.001, lower, 1, 1, 0, "", corrected=corrected) == expected


@pytest.mark.parametrize(("halves", "plain"), [(0.55, "reliable"), (0.45, "noisy_map")])
def test_only_a_plain_map_needs_its_halves_to_agree(halves, plain):
    assert verdict(0.05, 0.001, 0.1, halves, 1, 0, "", corrected=False) == plain
    assert verdict(0.05, 0.001, 0.1, halves, 1, 0, "", corrected=True) == "reliable"


def test_a_latent_variable_is_significant_only_if_those_before_it_are_unlike_a_contrast():
    problem = unrelated(0, 20, np.ones(5), behaviours=3)
    scheme = Scheme.independent(20)
    p = np.array([0.2, 0.01, 0.3])
    assert Hypotheses.of(problem, scheme).combined(p).tolist() == [0.2, 0.2, 0.3]
    contrasts = Hypotheses.of(replace(problem, contrasts=np.eye(3)), scheme)
    assert contrasts.combined(p).tolist() == [0.2, 0.01, 0.3]
