"""Fixed-effects ellipses, against the paper's own formulas in n x p dimensions."""

import numpy as np
import pytest
from scipy import linalg, ndimage

from benchmarks import fixed_effects as study
from bootpca_cli.steps.fixed_effects import methods as fixed_methods
from tests.helpers import (
    SHARED,
    assert_close,
    cli,
    maps,
    needs_shared,
    planted,
    record,
    save,
    table,
)

TABLE = planted(n=12, p=7, sds=(9, 5), noise=0.3)


def fit(data, k=2):
    centred = data - data.mean(axis=0)
    u, d, v = np.linalg.svd(centred, full_matrices=False)
    signs = np.sign(v[:k].sum(axis=1))
    return u[:, :k] * signs, d[:k], v[:k].T * signs


def fitted(data):
    u, d, v = fit(data)
    return (u * d) @ v.T


def aligned_scores(pseudo, data):
    """Equation 9: the p x p rotation of a pseudo-realisation, seen on the sample's axes."""
    return pseudo @ linalg.orthogonal_procrustes(pseudo, fitted(data))[0] @ fit(data)[2]


def projection(data):
    """Equation 4."""
    (n, p), (u, _, v) = data.shape, fit(data)
    mean, rows, columns = np.full((n, n), 1 / n), u @ u.T, v @ v.T
    return (
        np.kron(np.eye(p), mean)
        + np.kron(columns, np.eye(n) - mean)
        + np.kron(np.eye(p), rows)
        - np.kron(columns, rows)
    )


def ellipses(data, *options, name="ellipses"):
    np.save("data.npy", data)
    cli("svd", "--matrix", "data.npy", "-o", "svd.h5")
    cli("fixed-effects", "svd.h5", "-o", "out", *options)
    return covariances(name)


def covariances(name="ellipses"):
    found = table(name)
    return np.column_stack([found[f"cov_{pair}"] for pair in ("1_1", "1_2", "1_2", "2_2")]).reshape(
        -1, 2, 2
    )


def scatter(points):
    return np.array([np.cov(cloud.T) for cloud in np.swapaxes(points, 0, 1)])


def test_asymptotic_covariances_leverages_and_residuals():
    found, hat = ellipses(TABLE), projection(TABLE)
    residuals = TABLE - TABLE.mean(axis=0) - fitted(TABLE)
    variance = np.sum(residuals**2) / (84 - np.trace(hat))
    assert_close(record("fixed_effects")["noise_sd"] ** 2, variance)
    leverages = np.diag(hat).reshape(7, 12).T
    for name, expected in (
        ("leverages", leverages),
        ("corrected_residuals", residuals / np.sqrt(1 - leverages)),
    ):
        assert_close(np.column_stack(list(table(name).values())[1:]), expected)
    # Each column of P is one independent direction of the noise; follow it through equation 9.
    moves = [column.reshape(7, 12).T * 1e-6 for column in hat]
    pseudo = [fitted(TABLE) + move - move.mean(axis=0) for move in moves]
    u, d, v = fit(TABLE)
    rows = np.array([aligned_scores(matrix, TABLE) - u * d for matrix in pseudo]) / 1e-6
    assert_close(found, variance * np.einsum("cia,cib->iab", rows, rows), 1e-4)
    columns = (
        np.array(
            [
                m.T @ linalg.orthogonal_procrustes(m.T, fitted(TABLE).T)[0] @ u - v * d
                for m in pseudo
            ]
        )
        / 1e-6
    )
    assert_close(
        covariances("variables"), variance * np.einsum("cia,cib->iab", columns, columns), 1e-4
    )
    assert record("fixed_effects")["suggested_k"] == 2


@pytest.mark.parametrize("method", ["jackknife", "approx-jackknife"])
def test_jackknives_equal_leaving_out_each_cell(method):
    leverages, points = np.diag(projection(TABLE)).reshape(7, 12).T, []
    for cell in np.ndindex(TABLE.shape):
        data = TABLE.copy()
        if method == "approx-jackknife":
            data[cell] -= (data - data.mean(axis=0) - fitted(data))[cell] / (1 - leverages[cell])
        for _ in range(200 * (method == "jackknife")):
            data[cell] = (data.mean(axis=0) + fitted(data))[cell]
        points.append(np.sqrt(84) * aligned_scores(fitted(data), TABLE))
    assert_close(ellipses(TABLE, "--method", method), scatter(points), 1e-5)


def test_em_that_does_not_converge_is_reported(monkeypatch):
    monkeypatch.setattr("bootpca_cli.stats.fixed_effects.draws.EM_STEPS", 1)
    ellipses(TABLE, "--method", "jackknife")
    assert record("fixed_effects")["unconverged_cells"] > 0
    assert "did not converge" in record("fixed_effects")["warnings"][0]


def test_the_expansion_matches_the_full_approximate_jackknife(monkeypatch):
    data = planted(n=20, p=150, sds=(12, 7), noise=0.7)
    full = ellipses(data, "--method", "approx-jackknife")
    monkeypatch.setattr(fixed_methods, "_LONGEST_DIRECT", 0)
    assert_close(ellipses(data, "--method", "approx-jackknife"), full, 0.01)
    assert "expansion" in record("fixed_effects")["route"]


def test_fast_and_table_bootstraps_have_the_naive_distribution():
    """The noise is large enough for the Wishart term to add a third to the variance."""
    data, rng = planted(n=10, p=210, sds=(14, 9)), np.random.default_rng(0)
    by_table = ellipses(data, "--method", "bootstrap", "-B", 3000)
    sd = record("fixed_effects")["noise_sd"]
    tables = (fitted(fitted(data) + sd * rng.standard_normal(data.shape)) for _ in range(3000))
    scores = fit(data)[0] * fit(data)[1]
    drawn = (u * d for u, d, _ in map(fit, tables))
    expected = scatter([own @ linalg.orthogonal_procrustes(own, scores)[0] for own in drawn])
    cli("svd", save("all.nii", data), "-o", "svd.h5")
    cli("fixed-effects", "svd.h5", "-o", "out", "--method", "bootstrap", "-B", 3000)
    assert "Wishart" in record("fixed_effects")["route"]
    for found in (by_table, covariances()):
        assert_close(found, expected, 0.12)
        assert_close(found.mean(axis=0), expected.mean(axis=0), 0.03)


def test_images_and_tables_agree(data):
    by_table = ellipses(data, name="variables")
    residuals = np.column_stack(list(table("corrected_residuals").values())[1:])
    cli("svd", save("all.nii", data), "-o", "svd.h5")
    cli("fixed-effects", "svd.h5", "-o", "out", "--residuals")
    assert_close(maps("variables_se").T, np.sqrt(np.diagonal(by_table, axis1=1, axis2=2)), 1e-6)
    assert_close(maps("corrected_residuals"), residuals, 1e-6)


@pytest.mark.parametrize("method", ["asymptotic", "bootstrap", "approx-jackknife"])
def test_debiasing_restores_coverage(method):
    rng = np.random.default_rng(0)
    truth = planted(n=100, p=6000, sds=(9, 6), mean=0, noise=0)
    cli(
        "svd",
        save("all.nii", truth + 0.4 * rng.standard_normal(truth.shape), (30, 20, 10)),
        "-o",
        "svd.h5",
    )

    def coverage(*options):
        printed = cli(
            "fixed-effects",
            "svd.h5",
            "-o",
            "out",
            "--method",
            method,
            "-B",
            200,
            "--no-maps",
            *options,
        )
        centres = np.column_stack([table("ellipses")[f"score_{j}"] for j in (1, 2)])
        return study.covered(fit(truth)[0] * fit(truth)[1], centres, covariances()), printed

    plain, printed = coverage()
    assert plain < 0.85
    assert "Use --debias" in printed
    assert "independent variables" not in printed
    assert coverage("--debias")[0] > 0.89


def test_smooth_noise_is_warned_of_and_an_endless_jackknife_refused():
    noise = ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal((60, 24000)), 3)
    cli(
        "svd",
        save("all.nii", planted(60, 24000, noise=0, sds=(90, 50)) + noise, (40, 30, 20)),
        "-o",
        "svd.h5",
    )
    assert "ellipses are too small" in cli("fixed-effects", "svd.h5", "-o", "out")
    assert record("fixed_effects")["effective_variable_share"] == pytest.approx(
        1 / (3 * np.sqrt(2 * np.pi)), rel=0.15
    )
    message = cli("fixed-effects", "svd.h5", "-o", "out", "--method", "jackknife", code=1)
    assert "days" in message
    assert "approx-jackknife" in message


@needs_shared
def test_a_slice_of_the_papers_table_3():
    signal = study.decathlon_signal(SHARED / "data/tables/decathlon.csv")
    found = study.coverages(signal, 4, 0.4, data_sets=15, replicates=200)
    assert found[0, :2] == pytest.approx(study.TABLE_3[0.4][:2], abs=0.03)
    assert found[1] == pytest.approx(study.TABLE_3[0.4], abs=0.035)


def test_constant_columns_change_nothing():
    assert_close(ellipses(np.hstack([TABLE, np.ones((12, 5))])), ellipses(TABLE))
