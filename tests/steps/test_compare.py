"""`compare`, through the command line."""

from pathlib import Path

import numpy as np
import pytest
from nibabel.gifti import GiftiDataArray

from tests import fmri, naive
from tests.helpers import (
    assert_close,
    cli,
    maps,
    planted,
    record,
    run,
    save,
    save_each,
    save_table,
    table,
)
from tests.report.reading import render, report_text
from tests.report.test_surfaces import ball, save_gifti, save_mesh

GROUPS = ["control"] * 40 + ["patient"] * 30
IS_PATIENT = np.arange(70) >= 40


def cohort(control=(40, 12, 4), patient=(40, 12, 4), seed=0, p=210):
    """The same three maps in both groups, with these SDs, and scores that are exactly unrelated."""
    rng = np.random.default_rng(seed)
    basis, groups = np.linalg.qr(rng.standard_normal((p, 3)))[0].T, []
    for n, sds in ((40, control), (30, patient)):
        scores = rng.uniform(-1, 1, (n, 3))
        groups.append(np.linalg.qr(scores - scores.mean(axis=0))[0] * np.sqrt(n) * sds @ basis)
    return 10 + 3 * IS_PATIENT[:, None] + np.vstack(groups) + rng.standard_normal((70, p))


def decompose(data, *options, **columns):
    save_table("t.tsv", **{"group": GROUPS} | columns)
    cli("svd", save("images.nii", data), "--table", "t.tsv", "-o", "svd.h5", *options)


def compare(*options, output="out", code=0):
    return cli(
        "compare", "svd.h5", "--groups", "group", "-B", 40, "-o", output, *options, code=code
    )


def test_the_raw_cosines_and_verdicts_are_those_of_two_runs():
    rng = np.random.default_rng(1)
    age, sites = rng.normal(50, 9, 70).round(1), np.where(IS_PATIENT, "c", ["a", "b"] * 35)
    slopes = rng.standard_normal((2, 210))[IS_PATIENT.astype(int)]
    decompose(cohort() + age[:, None] * slopes, "--covariates", "age,site", age=age, site=sites)
    compare("-k", 4)
    for name in ("control", "patient"):
        options = "--table", "t.tsv", "--covariates", "age,site", "--where", f"group={name}"
        run("images.nii", *options, "-k", 9 if name == "patient" else 4, output=name)
    found = table("comparison")
    partners = found["matched_to"].astype(int) - 1
    control, patient = maps("pc", "control"), maps("pc", "patient")[partners]
    assert_close(found["cosine"], np.abs(np.vecdot(control, patient)), 1e-6)
    assert found["reference_verdict"] == table("components", "control")["verdict"]
    assert (np.vecdot(maps("difference_reference"), control) > 0.9999).all()
    assert_close(maps("difference"), maps("difference_other") - maps("difference_reference"), 1e-5)
    # The fourth is noise, and nothing is claimed of it.
    assert found["verdict"][0] == "agrees"
    assert found["verdict"][3] == "unstable"
    assert np.isnan([found[name][3] for name in ("p", "cosine_corrected", "variance_ratio")]).all()
    assert not maps("difference_t")[3].any()
    assert (maps("difference_upper")[3] == 2).all()


def test_components_are_matched_in_another_order_and_their_variances_compared():
    decompose(cohort(patient=(12, 40, 4)))
    printed, found = compare("-k", 2), table("comparison")
    assert (list(found["matched_to"]), found["order_differs"]) == ([2, 1], ["yes", "yes"])
    assert_close(found["variance_ratio"] / [0.09, 1 / 0.09], [1, 1], 0.1)
    assert "PC1 of control and PC2 of patient" in printed
    compare("-k", 2, "--reference", "patient", output="back")
    back = table("comparison", "back")
    assert_close(back["p"][::-1], found["p"], 1e-6)
    assert_close(1 / back["variance_ratio_upper"][::-1], found["variance_ratio_lower"])


def test_a_tie_gets_no_p_value_but_its_span_does():
    decompose(cohort((30, 30, 4), (30, 30, 4)))
    assert "cannot be compared: in each group it is not stable" in compare("-k", 1)
    render()
    assert "-k 2 --subspace 1-2 compares their span" in report_text()
    compare("-k", 2, "--subspace", "auto", "--permutations", 39)
    found = table("comparison")
    assert found["components"] == ["1", "2", "1-2"]
    assert found["verdict"] == ["unstable", "unstable", "agrees"]
    assert not maps("difference_fwe_corrp")[:2].any()
    assert np.abs(maps("difference")[2:]).max() < 0.05


def test_an_outlier_withholds_the_test_or_qualifies_the_ratio():
    data, noise = cohort(), np.random.default_rng(2).standard_normal(210)
    decompose(data + np.outer(np.arange(70) == 50, 2 * noise))
    assert "With 1 outlying image, the ratio of the variances may be far off" in compare("-k", 1)
    assert table("comparison")["variance_ratio_doubted"] == ["yes"]
    assert table("comparison")["caveats"] == [""]
    data[50] += 300 * naive.pca(data[:40])[2][0]
    decompose(data)
    assert "in patient it rests on outlying images" in compare("-k", 1)
    assert np.isnan(table("comparison")["p"]).all()
    decompose(cohort())
    assert "Warning" not in compare()
    assert table("comparison")["caveats"] == [""] * 3


def test_people_in_both_groups_are_paired():
    first = cohort()[:30]
    second = first + 0.3 * np.random.default_rng(3).standard_normal(first.shape)
    save_each(first, "sub-{:02d}_ses-1.nii")
    save_each(second, "sub-{:02d}_ses-2.nii")
    cli("svd", "sub-*.nii", "-o", "svd.h5")
    assert "30 values of 'subject' are in both groups" in compare("--groups", "session")
    assert "paired" not in compare("--groups", "session", "--cluster", "subject", output="named")
    compare("--groups", "session", "--independent", output="apart")
    lower = [
        table("comparison", own)["cosine_corrected_lower"] for own in ("out", "named", "apart")
    ]
    assert_close(lower[0], lower[1])
    assert lower[0][0] > 0.995 > 0.98 > lower[2][0]
    assert record("compare")["paired"] == 30


def test_repeated_scans_need_a_cluster():
    data = np.repeat(cohort()[::2], 2, axis=0) + 0.3 * planted(70, sds=(), mean=0)
    decompose(data, person=np.arange(70) // 2)
    assert "Add `--cluster person`" in compare("-k", 1)
    assert table("comparison")["verdict"] == ["dependent"]
    compare("-k", 1, "--cluster", "person")
    assert table("comparison")["p"][0] > 0.05


def test_a_planted_difference_is_found_and_reported():
    cli("simulate", "-o", "c", "-n", 80, "--resolution", 14, "--difference", 35)
    cli("svd", "c/sub-*", "-m", "c/mask.nii.gz", "--table", "c/participants.tsv", "-o", "svd.h5")
    options = "--groups", "sample", "--reference", "first", "-k", 1, "--permutations", 39, "--tfce"
    compare(*options)
    found, truth = table("comparison"), maps("true_difference", "c")[0]
    assert found["verdict"] == ["differs"]
    assert (
        found["cosine_corrected_lower"] < np.cos(np.radians(35)) < found["cosine_corrected_upper"]
    )
    covered = (maps("difference_lower")[0] <= truth) & (truth <= maps("difference_upper")[0])
    assert covered[truth != 0].mean() > 0.9
    for kind in ("fwe", "fdr", "tfce"):
        assert maps(f"difference_{kind}_corrp")[0, truth.argmax()] > 0.95
    assert found["places_differing"] == np.sum(maps("difference_fwe_corrp") > 0.949)
    compare(*options, "--memory", "1M", "--threads", 1, output="small")
    assert_close(maps("difference_t", "small"), maps("difference_t"), 1e-5)
    render()
    text = report_text()
    assert "the patterns of first and second have a cosine between" in text
    assert "The groups first (40 images) and second (40 images) were decomposed separately" in text
    assert table("peaks", "out/figures")["x"][0] < -25


def test_a_table_and_its_names_stay_text():
    names = ["<b>$a_$" if patient else "control" for patient in IS_PATIENT]
    save_table("m.tsv", **{f"v{j}": own for j, own in enumerate(cohort(p=12).T)}, group=names)
    save_table("t.tsv", group=names)
    cli(
        "svd", "--matrix", "m.tsv", "--exclude-columns", "group", "--table", "t.tsv", "-o", "svd.h5"
    )
    compare("-k", 2, "--subspace", "1-2", "--permutations", 19)
    assert list(table("difference")) == ["variable", "pc1", "pc2", "span1-2_1", "span1-2_2"]
    render()
    assert "<b>$a_$ against control" in report_text()
    assert Path("out/figures/difference_1_groups.png").exists()


def test_a_surface():
    save_table("t.tsv", group=GROUPS)
    save_gifti("lh.func.gii", list(map(GiftiDataArray, cohort().astype("f4"))), "CortexLeft")
    mesh = save_mesh("lh.surf.gii", *ball(210), "CortexLeft")
    cli("svd", "lh.func.gii", "--table", "t.tsv", "-o", "svd.h5")
    compare("-k", 1, "--permutations", 19, "--tfce", "--mesh", mesh)
    assert "difference_tfce_corrp" in record("compare")["maps"]
    render("--mesh", mesh)
    assert Path("out/figures/difference_1.png").exists()


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_images_unit_does_not_matter(scale):
    for output, factor in (("out", 1), ("scaled", scale)):
        decompose(cohort() * factor)
        compare(output=output)
    assert_close(maps("difference_t", "scaled"), maps("difference_t"), 1e-4)
    assert_close(table("comparison", "scaled")["p"], table("comparison")["p"], 1e-6)


def test_nothing_is_claimed_where_one_group_does_not_vary():
    data = cohort()
    data[IS_PATIENT, 5] = 1
    decompose(data)
    compare("-k", 1, "--permutations", 19)
    ends = [maps(f"difference_{end}")[0, 4:6] for end in ("upper", "t", "fwe_corrp")]
    assert [own[1] for own in ends] == [2, 0, 0]
    assert ends[0][0] < 0.1


def test_a_group_against_its_own_copy():
    decompose(np.tile(cohort()[:35], (2, 1)), group=[0] * 35 + [1] * 35, person=[*range(35)] * 2)
    compare("-k", 2, "--cluster", "person", "--permutations", 19)
    found = table("comparison")
    assert found["verdict"] == ["agrees"] * 2
    assert not found["places_differing"].any()
    assert np.abs(maps("difference")).max() < 1e-5


@pytest.mark.parametrize(
    ("reading", "columns", "options", "words"),
    [
        ((), {"group": [*"abc" * 23, "a"]}, (), "has a, b, c, and `compare` needs just two"),
        ((), {"group": ["a"] * 60 + ["b"] * 10}, (), "group 'b' has 10 images"),
        ((), {"kin": np.arange(70) // 5}, ("--cluster", "kin"), "group 'control' has 8 clusters"),
        ((), {}, ("--reference", "other"), "Give --reference control or patient"),
        ((), {}, ("-k", 30), "group 'patient' has a rank of 29"),
        (("--leading", 6), {}, (), "without --leading"),
        (("--no-centre",), {}, (), "--no-centre"),
    ],
)
def test_what_cannot_be_compared(reading, columns, options, words):
    decompose(cohort(), *reading, **columns)
    assert words in compare(*options, code=1)
    assert not Path("out/comparison.tsv").exists()


def test_options_that_do_not_go_together():
    assert "no place could pass" in compare("--permutations", 18, code=2)
    assert "Give -k 4" in compare("--subspace", "2-4", code=2)
    assert "--tfce needs" in compare("--tfce", "--permutations", 0, code=2)


@pytest.mark.parametrize(
    ("more", "words"), [((), "cleaned"), (("--reduce-runs", 9), "--reduce-runs")]
)
def test_cleaned_and_reduced_runs_are_refused(more, words):
    fmri.study(2, 2, 40)
    cli("svd", fmri.PATTERN, "--confounds", "trans_x,csf", *more, "-o", "svd.h5")
    assert words in compare("--groups", "run", code=1)
