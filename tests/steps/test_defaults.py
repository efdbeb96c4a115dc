"""What the commands write and say when they are given no choice of intervals."""

import numpy as np
import pytest

import bootpca
from tests import fmri
from tests.helpers import assert_close, cli, maps, planted, record, run, save, save_table, table
from tests.stats.samples import with_variances

EVERYTHING = "--intervals", "moment,percentile,corrected", "--permutations", 1000


def tied_pair(n=60, variances=(4000, 400, 399)):
    return save("all.nii", with_variances(n, 210, variances))


def test_the_default_is_the_plain_maps_and_all_that_makes_them_publishable():
    run(tied_pair())
    run("all.nii", *EVERYTHING, "--subspace", "2-3", "--varimax", output="asked")
    run("all.nii", "--intervals", "moment,percentile", output="plain")
    written = record()["maps"]
    assert written == record(folder="asked")["maps"]
    assert {"pc_corrected", "pc_fwe_corrp", "subspace_2-3_basis_fwe_corrp"} <= set(written)
    for name in written:
        assert_close(maps(name), maps(name, "asked"), 1e-6)
    assert table("subspaces")["basis"] == ["varimax"]
    assert maps("subspace_2-3_basis_fwe_corrp").max(axis=1).min() > 0.99

    run("all.nii", *EVERYTHING, output="no spans")
    for name in record(folder="no spans")["maps"]:
        assert_close(maps(name), maps(name, "no spans"), 1e-6)

    plain = record(folder="plain")
    assert not [name for name in plain["files"] if "corr" in name or "subspace" in name]
    columns = list(table("components", "plain"))
    assert list(table("components"))[: len(columns)] == columns
    assert "--intervals" not in record()["commands"][0]


def test_each_default_gives_way_to_its_own_option():
    run(tied_pair(), "--permutations", 0)
    assert "pc_corrected" in record()["maps"]
    assert not [name for name in record()["maps"] if "corrp" in name]
    run("all.nii", "--subspace", "1-3", "--permutations", 39, "--tfce")
    assert table("subspaces")["components"] == ["1-3"]
    assert table("subspaces")["basis"] == ["principal"]
    assert maps("subspace_1-3_basis_tfce_corrp").max() == pytest.approx(1 - 1 / 40)


@pytest.mark.parametrize(
    "design", [("--no-centre",), ("--procrustes", "sample"), ("--condition", "previous")]
)
def test_what_the_design_does_not_allow_is_left_out_with_a_note(design):
    printed = run(tied_pair(), *design, replicates=200)
    assert f"no corrected or family-wise maps, which do not go with {design[0]}" in printed
    assert "Warning" not in printed
    assert "pc_percentile_lower" in record()["maps"] and "pc_corrected" not in record()["maps"]


def test_a_level_that_the_usual_draws_cannot_reach():
    assert "needs --permutations 9999" in run(tied_pair(), "--level", 0.9999)
    assert "pc_corrected" in record()["maps"] and "pc_fwe_corrp" not in record()["maps"]


def test_the_questions_have_corrected_maps_and_thresholds():
    data = planted(60, sds=(60,))
    sheet = save_table("t.tsv", score=data[:, 0], half=np.arange(60) % 2)
    run(save("all.nii", data), "--table", sheet, "-k", 1)
    for command, stem, question in (
        ("pls", "salience", ("--behaviour", "score")),
        ("regress", "pattern", ("--outcome", "score")),
        ("compare", "difference", ("--groups", "half")),
    ):
        cli(command, "out", *question, "-o", command)
        found = record(command, command)
        assert f"{stem}_fwe_corrp" in found["maps"]
        assert found["procedure"]["map_draws"] == 1000
        cli(command, "out", *question, "-o", command, "--permutations", 0)
        assert f"{stem}_fwe_corrp" not in record(command, command)["maps"]
    run("all.nii", "--table", sheet, "-k", 1, "--no-centre")
    printed = cli("regress", "out", "--outcome", "score", "--no-render")
    assert "no corrected or family-wise maps" in printed


def test_bootstrap_pca_keeps_its_defaults():
    assert not [name for name in bootpca.bootstrap_pca(planted(), 1, 20).maps if "corr" in name]


@pytest.mark.parametrize("more", [("--denoise", "scrubbing"), ("--reduce-runs", 9)])
def test_scrubbed_and_reduced_runs_have_thresholds(more):
    fmri.study(12, 1, 50)
    run(fmri.PATTERN, *more, "--cluster", "subject", "-k", 1)
    assert record()["procedure"]["sign_flips"]
    assert np.mean(maps("pc_fwe_corrp")[0] >= 0.95) > 0.3
    methods = bootpca.load("out").methods
    assert "40 resamples of the 12 people, each taken whole." in methods
    assert "1,000 sign flips of the influences of the people" in methods


def test_run_gives_the_safe_cuts_of_stability_and_looks_past_k():
    image = tied_pair(120, (9000, 2000, 1990, 300))
    assert "Safe numbers of components to keep, up to K = 5: 1, 3, 4." in run(image, "-k", 5)
    assert "keep: 1, 3, 4." in cli("stability", "out", "-k", 5, "-B", 40, "--no-render")
    printed = run(image, "-k", 1)
    assert "Past K, components 2-3 are tied but end at a gap and PC4 looks stable" in printed
    assert "-k 4" in printed
    assert "Past K" not in run(image, "-k", 4)
    printed = run(image, "-k", 2, replicates=200)
    assert "K = 2 cuts through components 2 to 3" in printed and "Warning" not in printed


def test_an_artefact_past_k_is_not_called_stable():
    data = planted(40, sds=(90,))
    data[3] += 6 * np.random.default_rng(1).standard_normal(210)
    assert "Past K" not in run(save("all.nii", data), "-k", 1)


def test_a_component_that_is_each_images_mean_says_so():
    rng = np.random.default_rng(0)
    data = planted(50, sds=(5,)) + rng.normal(size=(50, 1))
    printed = run(save("all.nii", data), "-k", 2)
    assert printed.count("It is mostly each image's mean") == 1
    assert "PC1 is stable. It is mostly" in printed and "--image-mean remove" in printed
    columns = table("components")
    expected = np.corrcoef(table("scores")["pc1"], data.mean(axis=1))[0, 1]
    assert columns["mean_correlation"][0] == pytest.approx(expected)
    assert columns["flat_share"][0] == pytest.approx(maps("pc")[0].sum() ** 2 / 210, rel=1e-5)
    assert bootpca.load("out").verdicts[0].endorsed

    # One region that rises moves the mean too, but is no shift of the whole image.
    blob = planted(50, sds=(0,)) + 5 * np.outer(rng.normal(size=50), np.arange(210) < 40)
    assert "image's mean" not in run(save("all.nii", blob), "-k", 1)
    assert table("components")["mean_correlation"][0] > 0.95


def test_each_span_and_component_has_the_p_values_of_its_own_t_map():
    run(tied_pair(120, (9000, 2000, 1990, 300, 298)), "-k", 5)
    assert table("subspaces")["components"] == ["2-3", "4-5"]
    for stem in ("pc", "subspace_2-3_basis", "subspace_4-5_basis"):
        t_maps = maps("pc_corrected_t" if stem == "pc" else f"{stem}_t")
        for test in ("fwe", "fdr"):
            for t, corrp in zip(t_maps, maps(f"{stem}_{test}_corrp"), strict=True):
                assert (np.diff(corrp[np.argsort(np.abs(t))]) >= 0).all()


@pytest.mark.parametrize("clusters", [3, 5])
def test_no_p_value_is_smaller_than_so_few_clusters_allow(clusters):
    data = planted(60, sds=(200,), noise=0.3)
    sheet = save_table("t.tsv", family=np.arange(60) % clusters, score=data[:, 0])
    run(save("all.nii", data), "--table", sheet, "--cluster", "family", "-k", 1, "--tfce")
    cli("pls", "out", "--behaviour", "score", "-B", 20, "--tfce", "-o", "out", "--no-render")
    cli("regress", "out", "--outcome", "score", "--tfce", "-o", "out", "--no-render")
    for stem in ("pc", "salience", "pattern"):
        for test in ("fwe", "tfce"):
            # Two of the 2^clusters patterns of signs are the sample's own.
            assert 1 - maps(f"{stem}_{test}_corrp").max() > 0.7 * 2 / 2**clusters
