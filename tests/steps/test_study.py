"""Studies that are not the matrix that they give: no verdict on them may be plain green."""

import numpy as np
import pytest

from tests.helpers import (
    SHARED,
    assert_close,
    cli,
    maps,
    needs_shared,
    planted,
    record,
    run,
    save,
    save_each,
    save_table,
    table,
)
from tests.report.reading import render, report_text

RNG = np.random.default_rng(0)
QUICK = ["-B", 100, "--permutations", 99]


def sessions(people=20, each=3, noise=0.3):
    rng = np.random.default_rng(1)
    own = np.repeat(planted(people, sds=(30, 12), noise=3), each, axis=0)
    return own + noise * rng.standard_normal(own.shape)


def without_means(values, groups):
    return values - np.array([values[groups == own].mean(axis=0) for own in groups])


def test_repeats_in_the_names_withhold_every_verdict_and_leave_the_maps_alone():
    names = [f"sub-{i // 3:02d}_ses-{i % 3}_gm.nii" for i in range(60)]
    images = [save(name, row) for name, row in zip(names, sessions(), strict=True)]
    sheet = save_table("t.tsv", file=images, score=np.repeat(RNG.standard_normal(20), 3))
    printed = run(*images, "--table", sheet, "-k", 2)
    assert table("components")["verdict"] == ["dependent"] * 2
    assert "--cluster subject" in printed and "is stable" not in printed
    cli("pls", "out/svd.h5", "--behaviour", "score", *QUICK, "-o", "out")
    cli("regress", "out/boot.h5", "--outcome", "score", "-o", "out")
    assert table("latent")["verdict"] == [record("regress")["verdict"]] == ["dependent"]
    assert "none up to" in cli("stability", "out/svd.h5", "-B", 20, "-o", "out")
    render()
    assert "resampled as if independent" in report_text().rpartition("Methods")[2]

    cli("summarize", "out/boot.h5", "--independent", "-o", "overruled")
    assert table("components", "overruled")["verdict"][0] == "stable"
    assert_close(maps("pc_se", "overruled"), maps("pc_se"))
    assert "apart" not in run(*images, "--table", sheet, "-k", 1, "--cluster", "subject")
    assert table("components")["verdict"] == ["stable"]
    cli("pls", "out/svd.h5", "--behaviour", "score", *QUICK, "--cluster", "subject", "-o", "out")
    assert table("latent")["verdict"] == ["noise"]


@pytest.mark.parametrize("each", [2, 3])
def test_repeats_are_noticed_from_the_data_alone(each):
    np.save("rows.npy", RNG.permutation(sessions(30, each)))
    assert "far more alike than the rest" in run("--matrix", "rows.npy", "-k", 1)
    assert table("components")["verdict"] == ["dependent"]


def test_a_column_of_any_name_is_offered_if_its_images_are_alike():
    order = RNG.permutation(60)
    sheet = save_table("t.tsv", sex=order % 2, shoe=RNG.permutation(60) // 3, litter=order // 3)
    assert "--cluster litter" in run(
        *save_each(sessions(noise=6)[order], "{}.nii"), "--table", sheet
    )


def test_groups_trends_and_two_valued_columns_are_no_dependence():
    age, ill = np.linspace(-1, 1, 80), np.arange(80) // 40
    data = planted(80) + 5 * np.column_stack([age, ill]) @ RNG.standard_normal((2, 210))
    sheet = save_table("t.tsv", subject=ill, age=(30 * age).round(), site=np.arange(80) // 20)
    assert "apart" not in run(save("all.nii", data), "--table", sheet, "--id-column", "none")


@needs_shared
def test_raw_fmri_is_dependent_and_its_components_are_the_runs():
    folder = SHARED / "data/haxby"
    runs = np.arange(1452) // 121
    sheet = save_table("t.tsv", run=runs)
    printed = run(
        folder / "bold.nii.gz", "-m", folder / "mask.nii.gz", "--table", sheet, replicates=5
    )
    assert "--block-length" in printed
    found, scores = table("components"), table("scores")
    assert found["verdict"] == ["dependent"] * 3
    for j, caveat in enumerate(found["caveats"]):
        own = scores[f"pc{j + 1}"]
        share = 1 - without_means(own, runs).var() / own.var()
        assert f"{share:.0%} of its variance lies between runs" in caveat


def test_a_small_p_without_a_gain_in_left_out_people_is_only_an_association():
    data, rng = planted(600, p=30), np.random.default_rng(2)
    np.save("rows.npy", data)
    scores = np.linalg.svd(data - data.mean(axis=0), full_matrices=False)[0][:, 0] * 600**0.5
    noise = rng.standard_normal(600)
    noise -= scores * (scores @ noise) / 600
    save_table("t.tsv", faint=0.13 * scores + noise, plain=scores + noise)
    run("--matrix", "rows.npy", "--table", "t.tsv", replicates=100)
    assert "not shown to predict" in cli(
        "regress", "out/boot.h5", "--outcome", "faint", "-o", "out"
    )
    assert record("regress")["overall_p"] < 0.05 and record("regress")["verdict"] == "associated"
    cli("regress", "out/boot.h5", "--outcome", "plain", "-o", "out")
    assert (record("regress")["verdict"], record("regress")["caveats"]) == ("predicts", [])


@needs_shared
def test_the_thalamus_predicts_diagnosis_no_better_than_its_covariates():
    folder = SHARED / "data/thalamus"
    given = ["--matrix", folder / "thickness.npy", "--table", folder / "participants.tsv"]
    run(*given, "--covariates", "age,sex", "--drop-missing", "-k", 5, replicates=100)
    cli("regress", "out/boot.h5", "--outcome", "group", "--logistic", "-o", "out")
    assert record("regress")["verdict"] in ("associated", "noise")


@pytest.mark.parametrize("intervals", ["percentile", "corrected"])
def test_a_pattern_with_no_gap_after_k_says_so(intervals):
    data = planted(80, sds=(30, 15))
    save_table(
        "t.tsv", y=data @ np.linalg.svd(data - data.mean(axis=0))[2][0] + RNG.normal(size=80)
    )
    for k, doubted in (2, False), (5, True):
        run(save("all.nii", data), "--table", "t.tsv", "-k", k)
        cli("regress", "out/boot.h5", "--outcome", "y", "--intervals", intervals, "-o", "out")
        assert any("no clear gap" in own for own in record("regress")["caveats"]) == doubted
    render()
    assert "no clear gap after component 5" in report_text().rpartition("Methods")[2]


def test_held_out_figures_allow_for_the_strata():
    site, rng = np.arange(90) % 3, np.random.default_rng(3)
    data = 2 * rng.standard_normal((3, 210))[site] + rng.standard_normal((90, 210))
    sheet = save_table("t.tsv", site=site, y=2.0 * site + rng.standard_normal(90))
    cli("svd", save("all.nii", data), "--table", sheet, "-o", "svd.h5")
    cli("pls", "svd.h5", "--behaviour", "y", *QUICK, "-o", "out")
    assert table("latent")["cv_correlation_lower"][0] > 0.5
    assert "between sites" in table("latent")["caveats"][0]
    cli("pls", "svd.h5", "--behaviour", "y", *QUICK, "--strata", "site", "-o", "out")
    assert table("latent")["cv_correlation_lower"][0] < 0
    run("all.nii", "--table", sheet, "--strata", "site")
    cli("regress", "out/boot.h5", "--outcome", "y", "-o", "out")
    found = record("regress")
    assert found["out_of_bag_rmse"] > 0.97 * found["out_of_bag_baseline_rmse"]


def test_rank_that_was_lost_beforehand_counts_as_a_covariate_does():
    site, data = np.arange(60) % 12, planted(60, sds=(30, 12), noise=2)
    options = ["-k", 2, "--intervals", "corrected", "--permutations", 99]
    printed = run(save("removed.nii", without_means(data, site)), *options)
    assert "11 degrees of freedom fewer" in printed
    sheet = [
        "--table",
        save_table("t.tsv", site=site),
        "--covariates",
        "site",
        "--categorical",
        "site",
    ]
    assert "fewer" not in run(save("all.nii", data), *sheet, *options, output="fitted")
    for name in "pc_corrected_t", "pc_corrected_upper":
        assert_close(maps(name), maps(name, "fitted"), 1e-4)
    for name in "noise_share", "eigenvalue_corrected_lower":
        assert_close(table("components")[name], table("components", "fitted")[name], 1e-6)


def test_a_pattern_that_one_site_alone_has_is_said_to_be_so():
    site, rng = np.array(list("ABCD"))[np.arange(120) % 4], np.random.default_rng(4)
    data = planted(120, sds=(15,)) + np.outer(
        5 * rng.normal(size=120) * (site == "C"), rng.normal(size=210)
    )
    printed = run(save("all.nii", data), "--table", save_table("t.tsv", site=site), "-k", 2)
    first, second = table("components")["caveats"]
    assert "lies in one site, C (allow for that with `--covariates site`)" in first
    assert not second
    assert first in printed
    render()
    text = report_text()
    clause = first.partition(" (")[0]
    assert clause in text[: text.index("Explore", text.index("PC1"))]
    assert f"on PC1, {clause}." in text


def test_a_component_that_follows_coverage_is_said_to_do_so():
    data = planted(40, sds=(5,))
    for row, lost in zip(data, RNG.integers(0, 25, 40), strict=True):
        row[:lost] = 0
    run(*save_each(data), "-m", save("mask.nii", np.ones(210)), "-k", 1)
    assert "follows how many voxels each image covers" in table("components")["caveats"][0]


def test_a_component_that_is_one_large_variable_is_said_to_be_so():
    data = planted(60, p=30, sds=(9,))
    data[:, 4] = 500 * RNG.standard_normal(60)
    np.save("rows.npy", data)
    run("--matrix", "rows.npy", "-k", 2)
    first, second = table("components")["caveats"]
    assert first.startswith("100% of it lies in 5, on a far larger scale") and not second


@needs_shared
def test_the_eyes_are_outside_the_brain():
    images = SHARED / "data/emotion_regulation/*.img"
    run(images)
    assert "outside the brain" in table("components")["caveats"][1]
    run(images, "--brain-mask", output="brain")
    assert "outside" not in "".join(map(str, table("components", "brain")["caveats"]))


@pytest.mark.parametrize("seed", range(6))
def test_no_cut_is_safe_that_the_verdicts_find_unclear(seed):
    np.save("rows.npy", planted(40, p=60, seed=seed, sds=(9, 6, 4.5, 3)))
    run("--matrix", "rows.npy", "-k", 4, "--subspace", "auto")
    cli("stability", "out/svd.h5", "-k", 4, "-B", 40, "-o", "out")
    found = table("components")
    for cut in record("stability")["safe_cuts"]:
        assert found["group"][cut - 1] != "bulk" and found["verdict"][cut - 1] != "noise"
        assert cut == 4 or str(found["group"][cut - 1]) != str(found["group"][cut])
