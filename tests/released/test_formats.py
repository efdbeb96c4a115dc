"""HDF5 files of every release open, whole, in every command that takes one."""

import shutil

import h5py
import numpy as np
import pytest

import bootpca_cli
from tests import naive
from tests.helpers import (
    ROOT,
    assert_close,
    assert_maps,
    by_component,
    cli,
    maps,
    record,
    resamples,
    save_each,
    save_table,
    stored,
    table,
)

RUNS = sorted(ROOT.glob("tests/format_*_runs"))
EDGES = ROOT / "tests/format_4_edges"
AGES = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 35.0])
DESIGN = np.column_stack([np.ones(10), AGES])


@pytest.fixture(
    params=sorted(set(ROOT.glob("tests/format_*")) - {*RUNS, EDGES}), ids=lambda folder: folder.name
)
def old(request):
    """A copy of the sample files in old/, and the data that plain h5py finds in them."""
    shutil.copytree(request.param, "old")
    with h5py.File("old/svd.h5") as file:
        return file["data"][()].astype(float)


def complete():
    return bootpca_cli.info("old/svd.h5")["complete"]


def test_info(old):
    assert f"rank:            {8 if complete() else 4}" in cli("info", "old/svd.h5", "--verify")
    assert bootpca_cli.info("old/boot.h5")["replicates"] == 10


def test_summarize(old):
    cli("summarize", "old/boot.h5", "-o", "out", "--intervals", "moment,percentile,corrected")
    assert table("scores")["image"] == table("scores", "old")["image"]
    assert_close(table("scores")["pc2"], table("scores", "old")["pc2"])
    assert_close(maps("pc_se"), maps("pc_se", "old"), 1e-5)
    naive.assert_summary(naive.bootstrap(old, resamples("old/boot.h5"), 2, DESIGN), tolerance=1e-6)


def test_bootstrap(old):
    cli("bootstrap", "old/svd.h5", "-o", "boot.h5", "-k", 2, "-B", 10, "--strata", "site")
    assert_close(stored("A", "boot.h5"), stored("A", "old/boot.h5"))


def test_stability(old):
    cli("stability", "old/svd.h5", "-o", "out", "-k", 2, "-B", 10, "--strata", "site")
    cosines = np.diagonal(stored("A", "old/boot.h5"), axis1=1, axis2=2)
    assert_close(table("stability")["variability"], 1 - cosines.mean(axis=0))


def test_coverage(old):
    if not complete():
        assert "--leading" in cli("coverage", "old/svd.h5", "-o", "out", code=1)
        return
    cli("coverage", "old/svd.h5", "-o", "out", "-k", 1, "-B", 20, "--cohorts", 5)
    assert 0.5 < table("coverage")["coverage_all"][-1] <= 1


def test_project(old):
    images = save_each(old, shape=(4, 3, 2))
    sheet = save_table("t.tsv", age=AGES)
    cli("project", "old/boot.h5", *images, "--table", sheet, "-o", "new.tsv")
    assert_close(by_component(table("new", "."), k=2), by_component(table("scores", "old"), k=2))


def test_regress(old):
    sheet = save_table("t.tsv", y=old[:, 0])
    cli("regress", "old/boot.h5", "--table", sheet, "--outcome", "y", "-o", "out")
    centred, _, components = naive.pca(old, DESIGN)
    fit = np.linalg.lstsq(centred @ components[:2].T, centred[:, 0], rcond=None)[0]
    assert_maps(maps("pattern"), [fit @ components[:2]])


def test_pls(old):
    options = "--table", save_table("t.tsv", y=old[:, 0]), "--behaviour", "y", "-B", 10
    printed = cli(
        "pls", "old/svd.h5", *options, "--permutations", 9, "-o", "out", code=int(not complete())
    )
    if not complete():
        assert "--leading" in printed
        return
    centred = naive.residuals(old, DESIGN)
    salience = centred[:, 0] @ centred
    assert_maps(np.abs(maps("salience")), [np.abs(salience) / np.linalg.norm(salience)])


def test_compare(old):
    """They open, but hold too few images."""
    save_table("two.tsv", half=np.arange(len(old)) % 2)
    printed = cli(
        "compare", "old/svd.h5", "--table", "two.tsv", "--groups", "half", "-o", "out", code=1
    )
    assert ("needs 15 in each" if complete() else "--leading") in printed


def test_fixed_effects(old):
    if not complete():
        assert "--leading" in cli("fixed-effects", "old/svd.h5", "-o", "out", code=1)
        return
    cli("fixed-effects", "old/svd.h5", "-o", "out")
    assert_close(table("ellipses")["score_2"], table("scores", "old")["pc2"])
    d = naive.pca(old, DESIGN)[1]
    assert record("fixed_effects")["noise_sd"] == pytest.approx(np.sqrt(d[2:] @ d[2:] / (6 * 22)))


def test_the_functions_that_return_arrays(old):
    centred, _, components = naive.pca(old, DESIGN)
    left = centred - centred @ components[:3].T @ components[:3]
    assert_close(bootpca_cli.reconstruct("old/svd.h5", 3), old - left)
    expected = naive.bootstrap(old, resamples("old/boot.h5"), 2, DESIGN).scores
    assert_close(bootpca_cli.replicate_scores("old/boot.h5", drawn_only=False), expected, 1e-6)


def test_connectomes_whose_gaps_were_filled():
    shutil.copytree(EDGES, "old")
    assert bootpca_cli.info("old/svd.h5", verify=True)["p"] == 15
    cli("summarize", "old/boot.h5", "-o", "out", "--intervals", "moment,corrected")
    assert_close(table("scores")["pc2"], table("scores", "old")["pc2"])
    assert table("pc_se")["variable"] == table("pc_se", "old")["variable"]
    assert_close(table("pc_se")["pc1"], table("pc_se", "old")["pc1"])
    assert np.count_nonzero(table("missing_share")["missing_share"]) == 2


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: folder.name)
def test_reduced_runs(folder):
    shutil.copytree(folder, "old")
    assert bootpca_cli.info("old/svd.h5", verify=True)["n"] == len(table("scores", "old")["image"])
    cli("bootstrap", "old/svd.h5", "-o", "boot.h5", "-k", 2, "-B", 10, "--cluster", "run")
    assert_close(stored("A", "boot.h5"), stored("A", "old/boot.h5"))
    cli("summarize", "old/boot.h5", "-o", "out", "--intervals", "moment,corrected")
    assert_close(table("scores")["pc2"], table("scores", "old")["pc2"])
    assert_close(maps("pc_se"), maps("pc_se", "old"), 1e-5)
    assert table("runs")["volumes_kept"].tolist() == [11] * 4
