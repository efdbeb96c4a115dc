"""On the same resamples, bootpca equals the naive bootstrap."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bootpca_cli import bootstrap_pca
from tests import naive
from tests.helpers import (
    SHARED,
    assert_close,
    assert_maps,
    cli,
    maps,
    needs_shared,
    planted,
    resamples,
    run,
    save,
    save_each,
    stored,
    table,
)


def with_duplicates():
    data = planted()
    data[[3, 9]] = data[[0, 0]]
    return data


def with_constant_voxels():
    data = planted()
    data[:, :40] = 0.1 + np.arange(40) / 7
    return data


CASES = {
    "plain": planted,
    "large mean": lambda: planted(mean=2e4),
    "duplicates": with_duplicates,
    "constant voxels": with_constant_voxels,
    "one huge component": lambda: planted(sds=(3e5, 15, 7)),
    "tiny values": lambda: planted() * 1e-25,
    "p below n": lambda: planted(n=260),
    "large enough for Lanczos": lambda: planted(n=170),
}


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-9)])
@pytest.mark.parametrize("case", CASES)
def test_every_output_equals_the_naive_bootstrap(case, dtype, tolerance):
    data = CASES[case]().astype(dtype)
    run(save("all.nii", data, dtype=dtype), replicates=30)
    expected = naive.bootstrap(data.astype(float), stored("indices"))
    naive.assert_summary(expected, tolerance=tolerance)
    a = stored("A")
    assert_close(a, expected.basis[: a.shape[1]] @ expected.components.mT, tolerance)
    np.testing.assert_allclose(stored("singular_values"), expected.singular_values, rtol=tolerance)
    assert_maps(maps("mean"), data.mean(axis=0, dtype=float)[None])


def test_constant_voxels_have_no_se_and_no_z():
    run(save("all.nii", with_constant_voxels()))
    assert not maps("pc_se")[:, :40].any()
    assert not maps("pc_z")[:, :40].any()


def test_moment_intervals_alone_give_the_same_se(images, data):
    run(*images, "--intervals", "moment", "--level", 0.8, "--z", "mean", replicates=60)
    boot = naive.bootstrap(data, resamples())
    expected = naive.summaries(boot.pc, boot.components, 0.8)
    assert_maps(maps("pc_se"), expected["_se"])
    assert_maps(maps("pc_moment_upper"), expected["_moment_upper"])
    assert_maps(maps("pc_z"), expected["_mean"] / expected["_se"])
    assert not Path("out/pc_percentile_lower.nii.gz").exists()


def test_k_close_to_the_rank(images, data):
    rng = np.random.default_rng(1)
    indices = np.array([np.append(rng.permutation(16)[:15], rng.integers(16)) for _ in range(20)])
    np.savetxt("indices.tsv", indices, fmt="%d")
    run(*images, "-k", 14, "--indices", "indices.tsv", replicates=20)
    naive.assert_summary(naive.bootstrap(data, indices, k=14))


@pytest.mark.parametrize("make", [planted, with_duplicates])
def test_too_large_a_k_is_refused_with_one_that_works(make):
    cli("svd", save("all.nii", make()), "-o", "svd.h5")
    message = cli("bootstrap", "svd.h5", "-o", "boot.h5", "-k", 16, code=1)
    largest = int(message.split("the largest is ")[1].split()[0])
    assert "rank below K" in cli("bootstrap", "svd.h5", "-o", "boot.h5", "-k", largest)
    cli("bootstrap", "svd.h5", "-o", "boot.h5", "-k", largest + 1, code=1)


def test_a_resample_of_too_low_a_rank_gives_zeros(data):
    Path("indices.tsv").write_text("0 0 0 0\n0 0 1 1\n0 1 2 2\n0 1 2 3\n1 2 3 3\n")
    assert "2 of 5 resamples" in run(
        *save_each(data[:4]), "-k", 2, "--indices", "indices.tsv", replicates=5
    )
    lengths = np.linalg.norm(stored("A"), axis=1)
    assert_close(lengths, [[0, 0], [1, 0], [1, 1], [1, 1], [1, 1]])
    assert ((stored("singular_values") > 0) == (lengths > 0)).all()


def test_a_zero_sum_is_signed_by_the_largest_score(data):
    run(save("all.nii", data - data.mean(axis=1, keepdims=True)))
    for name in ("pc1", "pc2", "pc3"):
        scores = table("scores")[name]
        assert scores.max() > -scores.min()


def test_threads_memory_and_b_do_not_change_the_replicates():
    path = save("all.nii", planted(n=20, p=24000), shape=(40, 30, 20), dtype=np.float32)
    run(path, "--threads", 1, "--memory", "1M", output="one", replicates=70)
    run(path, "--threads", 4, output="four", replicates=70)
    run(path, output="longer", replicates=150)
    run(path, "--seed", 1, output="other", replicates=70)
    assert_close(maps("pc_percentile_lower", "one"), maps("pc_percentile_lower", "four"), 1e-6)
    assert_close(stored("A", "longer/boot.h5")[:70], stored("A", "one/boot.h5"), 1e-11)
    assert (stored("indices", "other/boot.h5") != stored("indices", "one/boot.h5")).any()


@pytest.mark.parametrize("seed", range(25))
def test_random_shapes_equal_the_naive_bootstrap(seed):
    rng = np.random.default_rng(seed)
    n, p, count = rng.integers(12, 40), int(10 ** rng.uniform(0.6, 3.9)), rng.integers(2, 400)
    data = planted(n, p, seed, mean=rng.normal(0, 100)) * 10.0 ** rng.uniform(-6, 6)
    k, level = int(rng.integers(1, 4)), rng.uniform(0.5, 0.99)
    count = min(count, 30) if p > 500 else count
    result = bootstrap_pca(data, k, count, seed=seed, level=level)
    expected = naive.bootstrap(data, result.indices, k)
    for suffix, wanted in naive.summaries(expected.pc, expected.components, level).items():
        assert_maps(result.maps["pc" + suffix], wanted)
    assert_close(result.singular_values, expected.singular_values)


@needs_shared
def test_bootsvd_figures_are_reproduced():
    reference = SHARED / "reference"
    images = sorted((SHARED / "data/emotion_regulation").glob("*.img"))
    cli(
        "run",
        *images,
        "--indices",
        reference / "emotion_regulation_indices.tsv",
        "-o",
        "out",
        "--no-render",
    )
    assert maps("mask").sum() == 75919
    expected = table("emotion_regulation_bootsvd", reference)
    where = (
        *tuple(expected[name].astype(int) for name in "ijk"),
        expected["component"].astype(int) - 1,
    )
    for column in ("pc", "mean", "se", "percentile_lower", "percentile_upper"):
        name = "pc" if column == "pc" else f"pc_{column}"
        assert_close(nib.load(f"out/{name}.nii.gz").get_fdata()[where], expected[column], 1e-5)
    values = np.loadtxt(reference / "emotion_regulation_bootsvd_singular_values.tsv", skiprows=1)
    np.testing.assert_allclose(stored("singular_values"), values, rtol=1e-9)


@needs_shared
def test_a_real_series_with_p_below_n():
    folder = SHARED / "data/haxby"
    assert "as in a time series" in run(
        folder / "bold.nii.gz", "-m", folder / "mask.nii.gz", replicates=5
    )
    inside = maps("mask", folder)[0] != 0
    naive.assert_summary(naive.bootstrap(maps("bold", folder)[:, inside], resamples()), inside)
