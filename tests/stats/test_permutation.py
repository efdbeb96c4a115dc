"""The test of association: its parts against direct algebra, and its level."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.pls_cohorts import Setting, cohort
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import column_basis, project_out
from bootpca_cli.stats.permutation.association import Association, Tally
from bootpca_cli.stats.permutation.noise import noise_gram
from bootpca_cli.stats.permutation.permutations import Permutations, dependent_pairs
from bootpca_cli.stats.pls.hypotheses import Hypotheses
from tests.helpers import assert_close

SMALL = Setting(n=36, p=80)
TASK = replace(SMALL, task=True, groups=(6, 12, 18))


@pytest.mark.parametrize(
    "scheme",
    [
        Scheme.independent(300),
        Scheme(np.zeros(300, int), np.arange(300) % 70),
        Scheme(np.arange(300) // 100, np.arange(300), 4),
    ],
    ids=["images", "clusters", "blocks"],
)
def test_the_noise_before_a_fit_is_recovered_from_the_residuals(scheme):
    rng, pairs = np.random.default_rng(0), dependent_pairs(scheme)
    noise = np.diag(rng.uniform(20, 60, 300))
    noise[pairs] += rng.uniform(-1, 1, len(pairs[0]))
    noise += noise.T
    fitted = column_basis(rng.standard_normal((300, 5)))
    residuals = project_out(fitted, np.linalg.cholesky(noise))
    assert_close(noise_gram(residuals, fitted, pairs).toarray(), noise, 1e-8)


@pytest.mark.parametrize("shuffle", [False, True])
def test_permutations_keep_strata_and_whole_clusters(shuffle):
    mixed = np.random.default_rng(1).permutation(60)
    clusters = np.repeat(np.arange(30), np.resize([1, 2, 3], 30))[mixed]
    roles, strata = np.resize([0, 0, 1, 0, 1, 2], 60)[mixed], clusters % 2
    drawn = Permutations.draw(Scheme(strata, clusters), roles, shuffle, 50, 0)
    together = clusters[:, None] == clusters
    for order, signs in zip(drawn.orders, drawn.signs, strict=True):
        assert sorted(order) == list(range(60)) and (strata[order] == strata).all()
        assert (together[np.ix_(order, order)] == together).all()
        assert (signs[:, None] == signs)[together].all()
    assert (roles[drawn.orders] == roles).all() != shuffle
    assert len(np.unique(drawn.orders, axis=0)) == len(np.unique(drawn.signs, axis=0)) == 50


def test_a_series_is_shifted_round_within_its_run_and_has_one_sign_for_each_block():
    runs = np.repeat([0, 1], [10, 8])
    blocks = np.repeat(np.arange(5), [4, 4, 2, 4, 4])
    drawn = Permutations.draw(Scheme(runs, np.arange(18), 4), 0 * runs, False, 100, 0)
    always_alike = (drawn.signs[:, :, None] == drawn.signs[:, None]).all(axis=0)
    assert (always_alike == (blocks[:, None] == blocks)).all()
    for volumes in (np.arange(10), np.arange(10, 18)):
        shifts = {tuple(np.roll(volumes, shift)) for shift in range(len(volumes))}
        assert set(map(tuple, drawn.orders[:, volumes])) == shifts


def test_clusters_that_are_all_unlike_are_tested_by_their_signs():
    rng, clusters = np.random.default_rng(2), np.repeat(np.arange(12), np.arange(2, 14))
    scheme, mean = Scheme(0 * clusters, clusters), column_basis(np.ones((len(clusters), 1)))
    weights = project_out(mean, rng.standard_normal((len(clusters), 1)))
    scores = weights + rng.standard_normal((len(clusters), 5))
    test = Association.of(scores, weights, mean, dependent_pairs(scheme))
    assert test.statistics(test.basis.T[None])[0] == pytest.approx(test.observed)
    tally = Tally.of(test, Permutations.draw(scheme, 0 * clusters, False, 199, 0))
    assert tally.stuck and tally.permuted == 199 and tally.p < 0.05


def test_the_sample_counts_as_one_of_its_permutations():
    rng = np.random.default_rng(0)
    scheme = Scheme.independent(60)
    mean = column_basis(np.ones((60, 1)))
    weights = project_out(mean, rng.standard_normal((60, 1)))
    scores = 5 * weights + rng.standard_normal((60, 5))
    test = Association.of(scores, weights, mean, dependent_pairs(scheme))
    assert Tally.of(test, Permutations.draw(scheme, scheme.strata, False, 19, 0)).p == 1 / 20


def p_values(setting, strength, seed):
    own = cohort(setting, strength, seed)
    hypotheses = Hypotheses.of(own.problem(own.sample), own.scheme)
    drawn = hypotheses.draw_permutations(own.conditions, 39, seed)
    tests = hypotheses.tests(1 + (strength > 0))
    return hypotheses.combined(np.array([Tally.of(test, drawn).p for test in tests]))


@pytest.mark.parametrize("strength", [0, 4])
@pytest.mark.parametrize(
    ("setting", "least"),
    [
        (SMALL, 0.1),
        (replace(SMALL, decay=2, correlated=True, covariates=True), 0.1),
        (replace(SMALL, strata=True, skewed=True), 0.05),
        (replace(SMALL, families=True), 0.05),
        (replace(SMALL, outliers=True), 0),
        (replace(TASK, noisier=2), 0.05),
    ],
    ids=["plain", "steep", "strata", "families", "outliers", "unequal"],
)
def test_the_first_null_latent_variable_keeps_its_level(setting, least, strength):
    """At 20%, where 150 cohorts can tell; benchmarks/pls_level.py measures it at 5%."""
    with threadpool_limits(1):
        p = np.array([p_values(setting, strength, seed) for seed in range(150)])
    assert least <= np.mean(p[:, -1] <= 0.2) <= 0.29
    assert not strength or np.mean(p[:, 0] <= 0.2) > 0.5
