"""Fair verdicts: no green on a doubtful part, and no refusal of a usual study."""

import numpy as np
import pytest

import bootpca
from tests.helpers import cli, record, run, save_table, table


def thicknesses(failed):
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 100)
    level = 2.8 - 0.005 * age + 0.03 * rng.normal(size=100)
    level[age.argmax()] -= 0.6 * failed
    np.save("x.npy", level[:, None] + 0.1 * rng.normal(size=(100, 68)))
    return "--matrix", "x.npy", "--table", save_table("t.tsv", age=age)


@pytest.mark.parametrize("failed", [False, True])
def test_a_pattern_has_the_doubts_of_its_components(failed):
    run(*thicknesses(failed), "-k", 1)
    assert table("components")["verdict"] == ["outliers" if failed else "stable"]
    printed = cli("regress", "out", "--outcome", "age", "--no-render")
    (verdict,) = bootpca.load("out").analyses["regress-age"].verdicts
    assert verdict.endorsed != failed
    assert ("it is made from PC1, which rests on outlying images" in printed) == failed


def many_sites(n, shift, heading, in_order=False, twins=False):
    rng = np.random.default_rng(n)
    sites = np.sort(np.arange(n) % 20) if in_order else rng.permutation(np.arange(n) % 20)
    data = 2 * rng.normal(size=(n, 1)) + rng.normal(size=(n, 60))
    if twins:
        data[n // 2 :] = data[: n // 2] + 0.1 * rng.normal(size=(n // 2, 60))
    np.save("x.npy", data + shift * rng.normal(size=(20, 60))[sites])
    sheet = save_table("t.tsv", **{heading: [f"place{chr(65 + site)}" for site in sites]})
    return "--matrix", "x.npy", "--table", sheet, "-k", 1


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize(
    "heading", ["site", "Scanner ID", "site_id_l", "mri_info_deviceserialnumber"]
)
def test_many_small_sites_earn_a_caveat_and_are_no_dependence(heading, in_order):
    study = many_sites(100, 0.7, heading, in_order)
    printed = run(*study)
    assert table("components")["verdict"] == ["stable"]
    assert "--covariates" in printed and not bootpca.load("out").verdicts[0].endorsed
    run(*study, "--covariates", heading)
    assert bootpca.load("out").verdicts[0].endorsed


def test_sites_that_differ_by_chance_alone_earn_nothing():
    run(*many_sites(100, 0, "site"))
    assert bootpca.load("out").verdicts[0].endorsed


def test_large_sites_in_order_are_no_time_series():
    run(*many_sites(300, 2, "site", in_order=True))
    assert not record()["dependence"]


def test_repeats_are_still_found_among_sites():
    run(*many_sites(200, 0.2, "site", twins=True))
    assert table("components")["verdict"] == ["dependent"]


def test_groups_under_another_heading_may_be_sites():
    assert "If those are sites, make them a covariate" in run(*many_sites(100, 0.7, "ward"))
