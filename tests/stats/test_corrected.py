"""Corrected intervals, adjusted p values, and the `coverage` command."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import measure
from benchmarks.designs import Design
from bootpca_cli.stats.bootstrap.resampling import generator
from tests import naive
from tests.helpers import (
    assert_close,
    assert_maps,
    cli,
    maps,
    planted,
    run,
    save,
    save_table,
    table,
)

SMALL = {"shape": (40, 40)}


def test_equal_noise_eigenvalues_give_the_noise_reduction_estimate():
    rng = np.random.default_rng(0)
    u = np.linalg.qr(naive.residuals(rng.standard_normal((30, 29)), np.ones((30, 1))))[0]
    v = np.linalg.qr(rng.standard_normal((210, 29)))[0].T
    eigenvalues = np.append(9, np.full(28, 2))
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
    design = np.column_stack([np.ones(30), rng.standard_normal(30)])
    u = np.linalg.qr(naive.residuals(rng.standard_normal((30, 28)), design))[0]
    v = np.linalg.qr(rng.standard_t(3, (210, 28)))[0].T
    data = (u * np.append(3, np.ones(27))) @ v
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


def test_corrected_outputs_hold_where_the_plain_ones_do_not():
    found = measure(
        Design(60, (0.12, 0.03), "white", "gaussian", **SMALL),
        cohorts=80,
        replicates=100,
        permutations=99,
    )[0]
    assert found["identifiable"] > 0.9
    assert found["percentile_signal"] < 0.9
    assert 0.93 < found["corrected_signal"] < 0.97
    assert 0.93 < found["corrected_null"] < 0.97
    assert found["eigenvalue_corrected"] > 0.88
    assert found["fwe"] < 0.125
    assert found["fwe_power"] > 0.5


def test_components_inside_the_noise_are_not_identifiable():
    printed = run(save("all.nii", planted(n=40, sds=(30,))))
    assert "Component 2, 3: not identifiable" in printed
    assert table("components")["verdict"] == ["stable", "noise", "noise"]


def test_coverage_command_predicts_the_real_coverage():
    design = Design(40, (0.15, 0.03), "white", "gaussian", k=1, **SMALL)
    cli("svd", save("all.nii", design.draw(np.random.default_rng(3)), (40, 40, 1)), "-o", "svd.h5")
    cli("coverage", "svd.h5", "-o", "out", "-k", 1, "--cohorts", 60, "-B", 100)
    found, real = table("coverage"), measure(design, cohorts=60, replicates=100, permutations=9)[0]
    for kind in ("moment", "percentile", "corrected"):
        assert found["coverage_strong"][found["interval"].index(kind)] == pytest.approx(
            real[f"{kind}_signal"], abs=0.07
        )
    assert found["coverage_strong"][1] < found["coverage_strong"][3] - 0.04


def test_a_tied_neighbour_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    u = np.linalg.qr(naive.residuals(rng.standard_normal((30, 4)), np.ones((30, 1))))[0]
    signal = (u * np.sqrt(29 * np.array([100, 97, 94, 91]))) @ np.eye(4, 210)
    run(save("all.nii", signal + planted(30, sds=(0,), noise=0.01)), "--intervals", "corrected")
    found = table("components")
    assert found["verdict"] == ["rotates"] * 3
    assert (found["eigenvalue_corrected_lower"] < 95).all()
    assert (found["eigenvalue_corrected"] > 75).all()


def test_images_that_are_large_in_every_way():
    design = Design(80, (1.0, 0.25), "scaled", "gaussian", **SMALL)
    found = measure(design, cohorts=100, replicates=2, permutations=99)[0]
    assert found["corrected_null"] > 0.94
