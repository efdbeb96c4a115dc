"""Corrected intervals and adjusted p values, against direct computations."""

import numpy as np
import pytest
from scipy import stats

import bootpca_cli
from bootpca_cli.stats.bootstrap.resampling import generator
from tests import naive
from tests.helpers import (
    assert_close,
    assert_maps,
    maps,
    planted,
    record,
    run,
    save,
    save_table,
    table,
)


def even_scores(rng, design):
    """Orthonormal scores, the first of one size in every image, so that the model holds exactly."""
    n, q = design.shape
    first = np.repeat([1.0, -1.0], n // 2)
    return np.linalg.qr(np.column_stack([design, first, rng.uniform(-1, 1, (n, n - q - 1))]))[0][
        :, q:
    ]


def test_equal_noise_eigenvalues_give_the_noise_reduction_estimate():
    rng = np.random.default_rng(0)
    u = even_scores(rng, np.ones((30, 1)))
    v = np.linalg.qr(rng.standard_normal((210, 29)))[0].T
    eigenvalues = np.append(9, 2 + 1e-10 * np.arange(28, 0, -1))
    run(
        save("all.nii", 10 + (u * np.sqrt(29 * eigenvalues)) @ v),
        "-k",
        1,
        "--intervals",
        "corrected",
    )
    components = table("components")
    assert_close([components["eigenvalue_corrected"][0], components["noise_share"][0]], [7, 2 / 9])
    assert_maps(maps("pc_corrected"), maps("pc") * np.sqrt(9 / 7))
    residual_sd = np.sqrt(29 * 2 * np.sum(v[1:] ** 2, axis=0) / 28)
    assert_maps(maps("pc_corrected_t"), maps("pc_corrected") / (residual_sd / np.sqrt(29 * 7)))


def test_classical_outputs_do_not_change(images):
    run(*images, output="plain")
    run(*images, "--intervals", "moment,percentile,corrected", "--permutations", 20)
    for name in ("pc", "pc_se", "pc_z", "pc_percentile_lower", "pc_moment_upper"):
        assert (maps(name) == maps(name, "plain")).all()


def test_adjusted_p_values_equal_a_direct_computation():
    """With equal noise eigenvalues, it is the plain max-|r| test on each voxel's residuals."""
    rng, sites = np.random.default_rng(0), np.arange(30) % 2
    design = np.column_stack([np.ones(30), np.tile(rng.standard_normal(15), 2)])
    u = even_scores(rng, design)
    v = np.linalg.qr(rng.standard_t(3, (210, 28)))[0].T
    data = (u * np.append(3, 1 + 1e-10 * np.arange(27, 0, -1))) @ v
    sheet = "--table", save_table("t.tsv", age=design[:, 1], site=sites)
    run(
        save("all.nii", data + 5),
        "-k",
        1,
        *sheet,
        "--covariates",
        "age",
        "--strata",
        "site",
        "--permutations",
        99,
    )
    known = np.column_stack([design, u[:, 0]])
    errors, largest = naive.residuals(data, known), []
    for index in range(99):
        shuffler, shuffled = generator(0, index, 1), np.empty(30)
        for site in (0, 1):
            shuffled[sites == site] = u[shuffler.permutation(np.flatnonzero(sites == site)), 0]
        shuffled = naive.residuals(shuffled, known)
        largest.append(
            np.abs(shuffled @ errors / np.linalg.norm(errors, axis=0)).max()
            / np.linalg.norm(shuffled)
        )
    r = np.array(largest)
    null = 2 * stats.t.sf(r * np.sqrt(26 / (1 - r**2)), 26)
    p = 2 * stats.t.sf(np.abs(u[:, 0] @ data) / np.sqrt(np.sum(errors**2, axis=0) / 27), 27)
    assert_close(maps("pc_fwe_corrp")[0], 1 - (1 + np.sum(null[:, None] <= p, axis=0)) / 100, 1e-6)
    assert_close(maps("pc_fdr_corrp")[0], 1 - stats.false_discovery_control(p), 1e-5)


def test_components_inside_the_noise_are_not_identifiable():
    printed = run(save("all.nii", planted(n=40, sds=(30,))))
    assert "PC2 cannot be told from noise" in printed
    assert table("components")["verdict"] == ["stable", "noise", "noise"]


def test_a_tied_neighbour_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    u = np.linalg.qr(naive.residuals(rng.standard_normal((30, 4)), np.ones((30, 1))))[0]
    signal = (u * np.sqrt(29 * np.array([100, 97, 94, 91]))) @ np.eye(4, 210)
    run(save("all.nii", signal + planted(30, sds=(0,), noise=0.01)), "--intervals", "corrected")
    found = table("components")
    assert found["verdict"] == ["rotates"] * 3
    assert (found["eigenvalue_corrected_lower"] < 95).all()
    assert (found["eigenvalue_corrected"] > 75).all()


def contributions(data, k, clusters):
    """Each cluster's term of component k's error, from the definition."""
    centred, d, v = naive.pca(data)
    u, others = centred @ v[:-1].T / d[:-1], np.arange(len(d) - 1) != k
    squares = d[:-1] ** 2
    h = (centred @ v[:-1].T / np.where(others, squares[k] - squares, np.inf)) @ v[:-1]
    score, terms = u[:, k], []
    for cluster in np.unique(clusters):
        own = clusters == cluster
        leverage = score[own] @ score[own] + score[own].sum() ** 2 / (
            len(data) * score[own] @ score[own]
        )
        terms.append(score[own] @ h[own] / np.sqrt(1 - leverage))
    return np.array(terms)


def test_the_sandwich_equals_a_direct_computation_where_it_is_the_larger():
    rng, families = np.random.default_rng(0), np.arange(60) // 2
    data = planted(60, sds=(30,))
    score = naive.pca(data)[0] @ naive.pca(data)[2][0]
    data[:, :20] += 0.001 * score[:, None] ** 2 * rng.standard_normal((30, 20))[families]
    run(
        save("all.nii", data),
        "-k",
        1,
        "--table",
        save_table("t.tsv", family=families),
        "--cluster",
        "family",
        "--intervals",
        "corrected",
    )
    sandwich = np.linalg.norm(contributions(data, 0, families), axis=0)
    sd = (maps("pc_corrected") / maps("pc_corrected_t"))[0]
    ratio = sd / sandwich / np.sqrt(59 * table("components")["eigenvalue_corrected"][0])
    assert 1 < ratio.min() < 1.15  # its t quantile is a little larger than the model's
    assert np.mean(ratio[:20] < 1.0001 * ratio.min()) > 0.7


@pytest.mark.parametrize("seed", range(4))
def test_corrected_maps_follow_the_units_and_ignore_the_order(seed):
    rng = np.random.default_rng(seed)
    data = planted(24, seed=seed) * rng.lognormal(0, 0.2, (24, 1))
    settings = {"k": 2, "replicates": 5, "intervals": ["corrected"]}
    own = bootpca_cli.bootstrap_pca(data, **settings).maps
    other = bootpca_cli.bootstrap_pca(1e4 * data[rng.permutation(24)] - 3, **settings).maps
    for name in ("pc_corrected_lower", "pc_corrected_upper", "pc_corrected_t"):
        assert_close(other[name], own[name], 1e-6)
    assert (own["pc_corrected_lower"] <= own["pc_corrected"]).all()


def test_the_share_of_variance_has_a_corrected_interval(images):
    run(*images, "--intervals", "corrected")
    found, total = table("components"), table("spectrum")["eigenvalue"].sum()
    assert_close(found["explained_ratio_corrected"], found["eigenvalue_corrected"] / total)
    ends = [found[f"explained_ratio_corrected{end}"] for end in ("_lower", "", "_upper")]
    assert (np.diff([np.zeros(3), *ends, np.ones(3)], axis=0) > 0).all()


def test_signs_are_flipped_where_images_are_not_independent():
    image = save("all.nii", planted(55, sds=(60, 5)))
    sheet = (
        "--table",
        save_table("t.tsv", even=np.arange(55) // 5, uneven=np.repeat(range(10), range(1, 11))),
    )
    for design, is_flipped in (
        ((*sheet, "--cluster", "uneven"), True),
        (("--block-length", 3), True),
        ((*sheet, "--cluster", "even"), True),
        ((), False),
    ):
        run(image, *design, "--permutations", 99)
        assert record()["procedure"]["sign_flips"] == is_flipped
        assert maps("pc_fwe_corrp")[0].max() > 0.95
        t = maps("pc_corrected_t")
        run(image, *design, "--intervals", "corrected")
        assert_close(maps("pc_corrected_t"), t, 1e-5)
