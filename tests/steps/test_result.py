"""`load` and the estimator's `result_` give what the folder and its report hold."""

import html
import json
import pickle
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bootpca
import bootpca_cli
from tests.helpers import assert_close, cli, maps, planted, record, run, save_each, save_table

DATA = planted(40, sds=(30, 12))
GROUPS = ["Control", "ADHD"] * 20


@pytest.fixture
def study():
    score = DATA @ np.linalg.svd(DATA - DATA.mean(axis=0))[2][0]
    save_table("t.tsv", score=score, DX=GROUPS, code=[f"{row:03}" for row in range(40)])
    return *save_each(DATA), "--table", "t.tsv", "--id-column", "none", "-k", 2


def test_both_names_of_the_package_give_the_same_objects():
    assert dir(bootpca) == dir(bootpca_cli)
    assert all(getattr(bootpca, name) is getattr(bootpca_cli, name) for name in dir(bootpca))


def test_a_folder_is_loaded_with_its_other_analyses(study):
    said = run(*study)
    quick = "-B", 40, "--permutations", 99
    cli("pls", "out/svd.h5", "--behaviour", "score,DX", *quick, "-o", "out/behaviour")
    cli("regress", "out/boot.h5", "--outcome", "DX", "--permutations", 10, "-o", "out")
    cli("render", "out", "--dpi", 30)
    result = bootpca.load("out")

    components = result.tables["components"]
    assert_close(components["eigenvalue"], np.linalg.eigvalsh(np.cov(DATA.T))[:-3:-1])
    assert (components["component"].dtype, components["identifiable"].dtype) == (int, bool)
    assert result.tables["cohort"]["code"][7] == "007"
    assert np.array_equal(
        result.maps["pc_se"].get_fdata().reshape(-1, 2, order="F").T, maps("pc_se")
    )
    assert [(each.name, each.verdict, each.endorsed) for each in result.verdicts] == [
        ("PC1", "stable", True),
        ("PC2", "stable", True),
    ]
    assert all(verdict.in_words in said for verdict in result.verdicts)

    assert list(result.analyses) == ["regress", "behaviour"]
    assert [each.verdict for each in result.analyses["regress"].verdicts] == ["untested"]
    assert "LV1" in result._repr_html_()
    page = html.unescape(Path("out/figures/report.html").read_text("utf-8"))
    assert result.methods in page
    assert "In DX, ADHD was coded as 0 and Control as 1." in result.methods
    assert "standardised against the group Control" in result.methods
    assert "tested by 99 permutations" in result.methods
    assert "tested together" not in result.methods

    assert result.plot("pc1")._repr_png_().startswith(b"\x89PNG")
    assert result.plot("latent1").get_suptitle() == "LV1 of score and DX"
    with pytest.raises(bootpca.BootpcaError, match="Choose among pc1, pc2"):
        result.plot("pc3")


def test_split_maps_are_one_image_again(study):
    run(*study, "--split")
    run(*study, output="whole")
    split, whole = (bootpca.load(folder).maps["pc"] for folder in ("out", "whole"))
    assert np.array_equal(split.get_fdata(), whole.get_fdata())
    assert np.array_equal(split.affine, whole.affine)


def test_a_record_without_a_procedure_gives_the_same_words(study):
    """Earlier releases kept caveats and signs of dependence as sentences alone."""
    save_table("t.tsv", subject=np.arange(40) // 2, DX=GROUPS)
    run(*study, "-k", 3, "--permutations", 19)
    cli("regress", "out/boot.h5", "--outcome", "DX", "--permutations", 19, "-o", "out")
    now = bootpca.load("out")
    expected = now.methods, now.verdicts, now.analyses["regress"].verdicts
    assert "--cluster subject" in expected[1][0].in_words
    assert "`bootpca stability`" in expected[2][0].caveats[0]
    for command in ("summary", "regress"):
        earlier = record(command)
        del earlier["procedure"], earlier["dependence_parts"]
        Path(f"out/{command}.json").write_text(json.dumps(earlier))
    then = bootpca.load("out")
    assert (then.methods, then.verdicts, then.analyses["regress"].verdicts) == expected


def test_the_estimator_has_the_result_of_the_same_run():
    frame = pd.DataFrame(DATA[:, :12]).add_prefix("v")
    options = {"replicates": 40, "intervals": ["percentile", "corrected"]}
    written = bootpca.load(bootpca.run(frame, "out", k=2, render=False, **options))
    result = pickle.loads(pickle.dumps(bootpca.BootstrapPCA(2, **options).fit(frame))).result_
    assert result.verdicts == written.verdicts
    assert result.methods == written.methods
    assert result.maps.keys() == written.maps.keys()
    for name in result.maps:
        pd.testing.assert_frame_equal(result.maps[name], written.maps[name], check_dtype=False)
    for name in ("components", "scores", "score_intervals", "spectrum"):
        pd.testing.assert_frame_equal(result.tables[name], written.tables[name], check_dtype=False)
    assert result.plot("pc2").axes


def test_too_few_draws_are_warned_of_by_every_analysis(study):
    said = run(*study, "--permutations", 10, replicates=20)
    assert "--permutations 10, nothing can be significant" in said
    assert "B = 20 is too few" in cli("regress", "out/boot.h5", "--outcome", "score", "-o", "fit")


def test_a_comparison_of_regions_is_drawn_on_their_atlas():
    regions = ["amygdala", "caudate", "hippocampus", "insula", "pallidum", "putamen"]
    labels = np.arange(1, 7, dtype="i2").reshape(1, 2, 3).repeat(6, 0).repeat(3, 1).repeat(2, 2)
    atlas = nib.Nifti1Image(labels, np.diag([4.0, 4, 4, 1]))
    frame = pd.DataFrame(planted(60, 6, sds=(9,)), columns=regions)
    bootpca.svd(frame, "out/svd.h5", table={"DX": GROUPS[:2] * 30})
    bootpca.compare("out/svd.h5", "out", groups="DX", k=1, replicates=40)
    page = bootpca.render("out", atlas=atlas, atlas_names=regions, dpi=30).read_text("utf-8")
    assert "each region of the atlas is filled" in page
    assert Path("out/figures/difference_1_variables.png").is_file()


def test_the_methods_of_pls_say_how_a_small_sample_was_resampled():
    table = {"g": list("ab") * 4}
    bootpca.svd(DATA[:8], "out/svd.h5", table=table)
    resamples = np.random.default_rng(0).integers(8, size=(20, 8))
    methods = bootpca.load(bootpca.pls("out/svd.h5", "out", groups="g", indices=resamples)).methods
    assert "which were given in a file" in methods
    assert "within g" not in methods
    assert "in 8 folds" in methods
