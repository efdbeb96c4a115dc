"""The replicate solvers and order statistics, on the cases that are hard for them."""

import numpy as np
import pytest

from bootpca_cli import BootpcaError
from bootpca_cli.stats import linalg
from bootpca_cli.stats.bootstrap import davidson, krylov, order, pointwise, replicates
from bootpca_cli.stats.pca import sample
from bootpca_cli.stats.pca.leading import leading_pairs
from tests.helpers import assert_close, planted

N = 240
SPECTRA = {
    "separated": np.append([30, 20, 10], np.linspace(2, 1, N - 4)),
    "tied": np.append([20, 20, 20, 20], np.ones(N - 5)),
    "all equal": np.ones(N - 1),
    "nearly equal": 1 + 1e-9 * np.arange(N - 1)[::-1],
    "noise": np.linspace(2, 1, N - 1),
    "steep": 0.9 ** np.arange(110),
}


def problem(d, n=N, k=3):
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((n, len(d)))
    u = np.linalg.qr(columns - columns.mean(axis=0))[0]
    found = replicates.ReplicateProblem.of(sample.Sample(u, d, np.full((n, 1), n**-0.5), 10**6), k)
    return found, rng.multinomial(n, np.full(n, 1 / n), size=6)


def assert_leading_pairs(found, counts, result, tolerance=1e-10):
    """Tied vectors are not unique, so check what defines them."""
    for row, a, values in zip(counts, result.a, result.singular_values, strict=True):
        drawn = np.repeat(found.scores, row, axis=0)
        drawn -= drawn.mean(axis=0)
        assert_close(values, np.linalg.svd(drawn, compute_uv=False)[: found.k], 1e-12)
        assert_close(drawn.T @ (drawn @ a), a * values**2, tolerance)
        assert_close(a.T @ a, np.eye(found.k), 1e-10)


@pytest.mark.parametrize("name", SPECTRA)
def test_leading_pairs_are_found(name):
    found, counts = problem(SPECTRA[name])
    assert_leading_pairs(found, counts, replicates.solve(found, counts))


def fail(*_, **__):
    raise np.linalg.LinAlgError


def test_tied_components_need_no_dense_solve(monkeypatch):
    monkeypatch.setattr(replicates, "_by_eigh", None)
    monkeypatch.setattr(replicates, "robust_svd", None)
    found, counts = problem(SPECTRA["tied"])
    assert_leading_pairs(found, counts, replicates.solve(found, counts))


@pytest.mark.parametrize("broken", [["eigh"], ["eigh", "svd"]])
def test_a_failed_decomposition_is_retried(monkeypatch, broken):
    found, counts = problem(SPECTRA["separated"])
    with monkeypatch.context() as patch:
        for name in broken:
            patch.setattr(np.linalg, name, fail)
        result = replicates.solve(found, counts)
    assert_leading_pairs(found, counts, result)


def test_random_rotation_is_the_last_resort(monkeypatch):
    matrix, svd = np.random.default_rng(0).standard_normal((9, 6)), np.linalg.svd
    monkeypatch.setattr("scipy.linalg.svd", fail)
    monkeypatch.setattr(
        np.linalg, "svd", lambda m, **options: fail() if m is matrix else svd(m, **options)
    )
    left, values, right = linalg.robust_svd(matrix)
    assert_close((left * values) @ right, matrix)
    monkeypatch.setattr(np.linalg, "svd", fail)
    with pytest.raises(BootpcaError, match="every solver"):
        linalg.robust_svd(matrix)


def test_gram_panels_cover_the_lower_triangle():
    tile, gram = np.random.default_rng(0).standard_normal((1100, 5)), np.zeros((1100, 1100))
    sample.add_gram(gram, tile)
    assert_close(np.tril(gram), np.tril(tile @ tile.T))


@pytest.mark.parametrize("count", [2, 3, 40, 255, 500, 999, 1000, 1003, 2000, 5000])
@pytest.mark.parametrize(
    "kind", ["normal", "ties", "sorted", "periodic", "skewed", "heavy", "flat"]
)
@pytest.mark.parametrize("probabilities", [[0.025, 0.975], [0, 0.005, 0.95], [0.5, 1]])
def test_quantiles_equal_numpy(count, kind, probabilities):
    rows = np.random.default_rng(count).standard_normal((50, count))
    rows = {
        "normal": rows,
        "ties": rows.round(),
        "sorted": np.sort(rows),
        "periodic": rows + 9 * np.sin(np.arange(count) * 2 * np.pi / 125),
        "skewed": np.exp(rows * np.linspace(0.01, 2, 50)[:, None]),
        "heavy": rows**3,
        "flat": 0 * rows,
    }[kind]
    rows -= rows.mean(axis=1, keepdims=True)
    expected, sd = np.quantile(rows, probabilities, axis=1), rows.std(axis=1)
    for guess in (sd, sd * np.linspace(0, 2, 50), np.nan * sd):  # it decides only the speed
        assert_close(order.quantiles(rows, probabilities, guess), expected, 1e-12)

    absent = np.random.default_rng(0).random(rows.shape) < np.linspace(0, 1, 50)[:, None]
    absent[:, :2] = False
    found = order.quantiles(np.where(absent, 0, rows), probabilities, sd, np.sum(~absent, axis=1))
    assert_close(found, np.nanquantile(np.where(absent, np.nan, rows), probabilities, 1), 1e-12)


@pytest.mark.parametrize("name", SPECTRA)
def test_the_guided_solver_finds_the_same_pairs(name):
    found, counts = problem(SPECTRA[name])
    gram = found.scores @ found.scores.T
    guided = davidson.GuidedProblem(
        davidson.as_guides(found.scores[:, :40]),
        lambda rows: rows @ gram,
        found.design,
        np.diag(gram),
        found.k,
    )
    solved = davidson.solve_guided(guided, counts, 500)
    assert solved.solved.all()
    a = (solved.weights @ found.scores).mT
    assert_leading_pairs(
        found, counts, replicates.Replicates(a, np.sqrt(solved.values), None, counts), 1e-9
    )
    assert_close(solved.total_squares, replicates.solve(found, counts).total_squares)


def test_an_eigenvector_cannot_hide_from_the_guides():
    """Orthogonal images: the last is outside the guides, and leads once it is drawn nine times."""
    d, counts = np.linspace(2, 1, 60), np.append(np.ones(59), 9)[None]
    guided = davidson.GuidedProblem(
        davidson.as_guides(np.diag(d)[:, :10]), lambda rows: rows * d**2, np.empty((60, 0)), d**2, 2
    )
    assert_close(davidson.solve_guided(guided, counts, 500).values[0], [9, 4])


def test_many_images_start_from_the_sample(monkeypatch):
    monkeypatch.setattr(replicates, "_GUIDED_FROM", 0)
    monkeypatch.setattr(replicates, "GUIDES", 40)
    monkeypatch.setattr(replicates, "_from_scratch", None)
    found, counts = problem(np.arange(1, N) ** -0.5)
    assert_leading_pairs(found, counts, replicates.solve(found, counts), 1e-9)


@pytest.mark.parametrize("name", ["separated", "tied", "noise"])
def test_a_tall_table_is_solved_in_its_smaller_dimension(name):
    found, counts = problem(SPECTRA[name][:150], n=700)
    assert_leading_pairs(found, counts, replicates.solve(found, counts))


def test_a_tall_table_with_clear_components_needs_no_lanczos(monkeypatch):
    monkeypatch.setattr(krylov, "leading_pairs", None)
    found, counts = problem(SPECTRA["separated"][:150], n=3000)
    assert_leading_pairs(found, counts, replicates.solve(found, counts))


def test_a_row_that_is_drawn_often_overtakes_a_tall_tables_components():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((3000, 150)) * np.append([30, 20, 10], np.ones(147))
    data[:, -1], data[0] = 0, 0
    data[0, -1] = 6 * np.sqrt(3000)  # a direction of its own, which no other row leans towards
    u, d, _ = np.linalg.svd(data - data.mean(axis=0), full_matrices=False)
    mean = np.full((3000, 1), 3000**-0.5)
    found = replicates.ReplicateProblem.of(sample.Sample(u, d, mean, 150), 3)
    counts = rng.multinomial(3000, np.full(3000, 1 / 3000), size=6)
    counts[:, 0] = range(6)
    result = replicates.solve(found, counts)
    assert_leading_pairs(found, counts, result)
    assert result.cosines[0, 2] > 0.99 and result.cosines[5, 2] < 0.01


@pytest.mark.parametrize("name", ["separated", "all equal", "noise", "steep"])
def test_leading_components_from_products(name):
    found, _ = problem(
        np.append(SPECTRA[name], np.linspace(0.9, 0.1, 500) * SPECTRA[name][-1]), n=800
    )
    gram = found.scores @ found.scores.T
    values, vectors = leading_pairs(lambda rows: rows @ gram, found.design, 15)
    assert_close(values, SPECTRA[name][:15] ** 2, 1e-9)
    assert_close(gram @ vectors, vectors * values, 1e-9)
    assert_close(vectors.T @ vectors, np.eye(15), 1e-12)


def test_bca_in_float32_counts_the_replicates_as_float64_does():
    data, rng = planted(30, p=20_000, mean=0), np.random.default_rng(0)
    data -= data.mean(axis=0)
    found = sample.from_gram(data @ data.T, np.full((30, 1), 30**-0.5), 20_000)
    a, influence = (
        found.identity(2) + 0.05 * rng.normal(size=(500, 29, 2)),
        rng.gamma(2, size=(30, 29, 2)),
    )
    plans = [
        pointwise.ReplicateWeights.of(
            found, found.identity(2), a, pointwise.Request(["bca"], double=double), influence
        )
        for double in (False, True)
    ]
    assert plans[0].single and not plans[1].single
    quick = pointwise.summarise(plans[0], data.astype(np.float32), lambda at: data[:, at])
    exact = pointwise.summarise(plans[1], data)
    # A miscount would move an end by about a step between replicates, which is near 0.01 SE.
    for name in "_bca_lower", "_bca_upper":
        assert np.abs((quick[name] - exact[name]) / exact["_se"]).max() < 2e-4


def test_leading_components_of_a_gram_matrix_that_was_rounded():
    """With more images than the basis holds, so that it must go by its residuals."""
    found, _ = problem(np.arange(1, 700) ** -0.5, n=700)
    gram = (found.scores @ found.scores.T).astype(np.float32).astype(float)
    values, _ = leading_pairs(lambda rows: rows @ gram, found.design, 10)
    assert_close(values, 1 / np.arange(1, 11), 1e-7)
