"""Whole commands give the same maps with any kernels, and say which ran."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from bootpca_cli.kernels import library
from bootpca_cli.kernels.draws import FactoredWeights
from bootpca_cli.stats.bootstrap import pointwise
from bootpca_cli.stats.pca.sample import from_gram
from tests.helpers import assert_close, cli, maps, planted, record, save, save_table

N, SHAPE = 30, (15, 13, 11)
EVERYTHING = "--intervals moment,percentile,bca,corrected --permutations 39 --tfce"
JOBS = {
    "components": f"run all.nii {EVERYTHING} --percentiles 0,50,99.9 -B 101 --no-render",
    "clusters": f"run all.nii {EVERYTHING} --cluster family --covariates age -B 64 --no-render",
    "few replicates": "run all.nii --unit-variance -B 2 --no-render",
    "saliences": f"pls svd.h5 --behaviour age,score {EVERYTHING} -B 50",
    "correlations": "pls svd.h5 --behaviour score --correlation --intervals percentile,bca -B 50",
    "pattern": f"regress boot.h5 --outcome score {EVERYTHING}",
}


@pytest.fixture
def cohort():
    """Float32 images with constant, sparse, tied and outlying voxels."""
    rng = np.random.default_rng(0)
    data = planted(N, np.prod(SHAPE), sds=(90, 45, 20))
    data[:, :20] = 3
    data[:, 20:40] = 1 + (rng.random((N, 20)) < 0.05)
    data[:, 40:60] = data[:, 40:60].round()
    data[7, 60:70] += 10
    save("all.nii", data, SHAPE, np.float32)
    score = data[:, 100:200] @ rng.normal(size=100)
    save_table("t.tsv", age=rng.uniform(20, 60, N), score=score, family=np.arange(N) // 2)
    cli("svd", "all.nii", "--table", "t.tsv", "-o", "svd.h5")
    cli("bootstrap", "svd.h5", "-B", 60, "-o", "boot.h5")


def all_maps(folder):
    names = (path.name.removesuffix(".nii.gz") for path in Path(folder).glob("*.nii.gz"))
    return {name: maps(name, folder) for name in names}


@pytest.mark.parametrize("job", JOBS)
def test_every_build_gives_the_maps_of_numpy(cohort, job, monkeypatch):
    command = [*JOBS[job].split(), "--table", "t.tsv"]
    for name in library.available():
        monkeypatch.setenv("BOOTPCA_KERNELS", name)
        assert f"Kernels: {name}" in cli(*command, "-o", name, "-v")
        assert record(command[0].replace("run", "summary"), name)["kernels"] == [name]
    expected = all_maps("numpy")
    for name in library.available()[:-1]:
        for stem, values in all_maps(name).items():
            assert_close(values, expected[stem], 1e-5)


def test_the_threads_change_no_bit(cohort):
    for threads in (1, 3):
        cli(*JOBS["components"].split(), "--threads", threads, "-o", f"on{threads}")
    expected = all_maps("on1")
    assert all(np.array_equal(values, expected[stem]) for stem, values in all_maps("on3").items())


def test_a_plan_serves_a_worker_with_any_kernels(multiplier, monkeypatch):
    data = planted(N, 2000, mean=0)
    data -= data.mean(axis=0)
    sample = from_gram(data @ data.T, np.full((N, 1), N**-0.5), 2000)
    replicates = sample.identity(2) + 0.05 * np.random.default_rng(0).normal(size=(99, N - 1, 2))
    plan = pointwise.ReplicateWeights.of(
        sample, sample.identity(2), replicates, pointwise.Request()
    )
    assert isinstance(plan.deviations[0], FactoredWeights)
    expected = np.quantile(replicates.mT @ ((sample.u / sample.d).T @ data), 0.025, axis=0)
    for name in library.available():
        monkeypatch.setenv("BOOTPCA_KERNELS", name)
        found = pointwise.summarise(pickle.loads(pickle.dumps(plan)), data)
        assert_close(found["_percentile_lower"], expected, 1e-6)


def test_kernels_that_cannot_run_are_refused_before_any_work(images, monkeypatch):
    monkeypatch.setenv("BOOTPCA_KERNELS", "neon")
    printed = cli("run", *images, "-o", "out", code=2)
    assert "BOOTPCA_KERNELS is 'neon'" in printed and "numpy" in printed
    assert not list(Path().glob("out/*.h5"))
