"""Columns and rows that are probably not what they are taken for, and the flags that settle it."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from benchmarks import false_alarms
from benchmarks.clean_tables import MATRICES
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import recording
from bootpca_cli.pipeline.cohort.doubtful_rows import warn_of_pooled_kinds
from bootpca_cli.stats.screening import columns
from tests.helpers import (
    SHARED,
    assert_close,
    cli,
    needs_shared,
    planted,
    save,
    save_each,
    save_table,
    stored,
    table,
)

N = 36
PEOPLE = [f"sub-{i + 1:02d}" for i in range(N)]
REGIONS = [f"area{j}" for j in range(68)]
QUICK = ["--permutations", 9, "--intervals", "moment"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def thickness(rng):
    return MATRICES["regional thickness"](rng, N)


def sheet(values, path="m.tsv", **more):
    regions = dict(zip(REGIONS, values.T, strict=True))
    return save_table(path, participant_id=PEOPLE, **regions, **more)


def svd(*arguments, code=0):
    return cli("svd", *arguments, "-o", "svd.h5", code=code)


def assert_decomposed(values, *covariates):
    design = np.column_stack([np.ones(len(values)), *covariates])
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    assert_close(stored("d", "svd.h5")[:5], np.linalg.svd(residuals)[1][:5])


def remedy(printed, start):
    return shlex.split(printed[printed.index(start) :].splitlines()[0].split(". If")[0].rstrip("."))


@pytest.mark.parametrize(
    ("low", "high", "codes"),
    [
        (20, 80, [999]),
        (20, 80, [-1]),
        (70, 130, [-9999, 999]),
        (8, 20, [98, 99]),
        (1, 5, [9]),
        (1, 2, [-9]),
        (0, 30, [-9, -8, -7]),
        (22, 35, [0]),
        (1_200_000, 1_800_000, [9999]),
        (0, 3, [-99.9]),
        (0, 3, [9.97e36]),
    ],
)
def test_marks_are_found_and_nothing_else(low, high, codes):
    for seed in range(10):
        values = np.random.default_rng(seed).integers(low, high + 1, 100).astype(float)
        assert columns.missing_codes(values) == []
        assert columns.missing_codes(np.append(values, codes * 3)) == codes


def test_a_far_value_is_no_mark_unless_it_is_code_like():
    assert columns.missing_codes(np.append(np.arange(20.0, 60), 437)) == []
    assert columns.missing_codes(np.resize([-1.0, 0, 1], 30)) == []


def test_the_remedy_for_a_marked_covariate(rng):
    data, age, iq = planted(N), rng.integers(20, 60, N), np.arange(N) + 80
    age[[3, 8]] = 99
    save_table("t.tsv", age=age, iq=iq)
    job = save("all.nii", data), "--table", "t.tsv", "--covariates", "age,iq"
    printed = svd(*job)
    assert "age (99 in 2 of 36" in printed
    assert "Warning" not in svd(*job, *remedy(printed, "--missing"))
    kept = age != 99
    assert_decomposed(data[kept], age[kept], iq[kept])
    assert "Warning" not in svd(*job, "--numeric", "age")
    assert_decomposed(data, age, iq)
    assert "ordinary values of iq (99)" in svd(*job, "--missing", 99, "--drop-missing")
    assert "missing values at line 5" in svd(*job, "--missing", "age=99", code=1)
    assert "not for voxels" in svd("all.nii", "--missing", 99, code=2)
    assert "no column named 'aeg'" in svd(*job, "--missing", "aeg=99", code=1)


def test_marks_in_the_stored_table(rng, thickness):
    iq = rng.integers(70, 130, N).astype(object)
    iq[[1, 2]], site = ["-9999", "-9999.0"], ["a", "b"] * 17 + ["Refused"] * 2
    job = "--matrix", sheet(thickness), "--table", save_table("t.tsv", id=PEOPLE, iq=iq, site=site)
    svd(*job)
    cli("bootstrap", "svd.h5", "-B", 10, "-o", "boot.h5")
    for later in ("pls svd.h5 --behaviour iq", "regress boot.h5 --outcome iq"):
        arguments = *later.split(), *QUICK, "-o", "out"
        printed = cli(*arguments)
        assert "iq (-9999 in 2 of 36" in printed
        assert "marks" not in cli(*arguments, "--numeric", "iq")
        assert "(sub-02)" in cli(*arguments, "--missing", -9999, code=1)
    strata = "bootstrap svd.h5 -B 10 -o b.h5 --strata site --missing refused"
    assert "(sub-35)" in cli(*strata.split(), code=1)
    svd(*job, *remedy(printed, "--missing"))
    assert_decomposed(np.delete(thickness, [1, 2], axis=0))
    assert "marks" not in cli("pls", "svd.h5", "--behaviour", "iq", *QUICK, "-o", "again")


@pytest.mark.parametrize("name", ["m.tsv", "m.npy"])
def test_marks_in_many_variables_are_one_warning(thickness, name):
    thickness[4, :60], thickness[9, 30] = -999, -999
    sheet(thickness)
    np.save("m.npy", thickness)
    (line,) = [own for own in svd("--matrix", name).splitlines() if "marks" in own]
    assert "and 55 more" in line
    assert "Warning" not in svd("--matrix", name, *remedy(line, "--missing"))
    assert_decomposed(np.delete(thickness, [4, 9], axis=0))
    assert "marks" not in svd("--matrix", name, "--numeric", "*")


def test_codes_on_a_line(rng):
    data = planted(90)
    even = rng.permutation(np.arange(90) % 18)
    doubtful = {
        "SiteID": rng.integers(2, 40, 90),
        "a": even + 1,
        "b": np.sort(rng.integers(30, 50, 90)),
        "c": rng.choice([11, 23, 116, 941], 90),
        "d": rng.integers(1, 4, 90),
    }
    sound = {"age": even + 1, "mmse": 31 - rng.geometric(0.4, 90), "mg": even % 4 * 10}
    save_table("t.tsv", **doubtful, **sound)
    job = save("all.nii", data), "--table", "t.tsv", "--covariates"
    (line,) = [own for own in svd(*job, "*").splitlines() if own.startswith("Warning")]
    assert remedy(line, "--categorical") == ["--categorical", ",".join(doubtful)]
    assert "Warning" not in svd(*job, "*", *remedy(line, "--numeric"))
    assert "Warning" not in svd(*job, "a", "--categorical", "a")
    assert_decomposed(data, np.eye(18)[even])


def test_codes_as_an_outcome_or_a_variable(rng, thickness):
    coded = rng.integers(1, 4, (2, N))
    job = "--matrix", sheet(thickness, diagnosis=coded[0], mood=coded[1])
    assert "--exclude-columns diagnosis." in svd(*job)
    assert "Warning" not in svd(*job, "--exclude-columns", "diagnosis:mood")
    printed = cli("pls", "svd.h5", "--behaviour", "diagnosis,mood", *QUICK, "-o", "out")
    assert "behaviour diagnosis (3 values)." in printed


def test_categories_that_take_the_degrees_of_freedom(rng):
    data, age = planted(N), rng.integers(20, 30, N)
    save_table("t.tsv", age=[f"0{own}Y" for own in age], town=[f"t{i // 2}" for i in range(N)])
    job = save("all.nii", data), "--table", "t.tsv", "--covariates"
    assert "town (17 of 35" in svd(*job, "town")
    assert "Warning" not in svd(*job, "town", "--categorical", "town")
    assert "not a number" in svd(*job, "town", "--numeric", "town", code=1)
    assert "add --numeric age" in svd(*job, "age")
    assert "Warning" not in svd(*job, "age", "--numeric", "age")
    assert_decomposed(data, age)


@pytest.mark.parametrize(
    ("corner", "people"),
    [
        ("x", PEOPLE),
        ("region", [7919 * i % 1000 + 1000 for i in range(N)]),
        ("", PEOPLE),
        (None, []),
    ],
)
def test_a_transposed_matrix(thickness, corner, people):
    if corner is None:
        np.save(name := "m.npy", thickness.T)
    else:
        name = save_table(
            "m.csv", **{corner: REGIONS}, **dict(zip(map(str, people), thickness, strict=True))
        )
    assert "may be transposed" in svd("--matrix", name)
    assert "may be transposed" not in svd("--matrix", name, "--no-transpose")
    assert "Warning" not in svd("--matrix", name, "--transpose")
    assert_decomposed(thickness)
    cli("bootstrap", "svd.h5", "-B", 10, "-o", "boot.h5")
    cli("project", "boot.h5", name, "-o", "new.tsv")
    new = table("new", ".")
    assert_close(new["pc1"], stored("U", "svd.h5")[:, 0] * stored("d", "svd.h5")[0])
    assert list(new["image"]) == (people or list(range(N)))


@pytest.mark.parametrize(
    ("names", "pooled"),
    [
        ("sub-{}_label-GM_probseg.nii sub-{}_label-WM_probseg.nii", True),
        ("s{}.feat/stats/cope1.nii.gz s{}.feat/stats/cope2.nii.gz", True),
        ("s{}/cope1.nii s{}/varcope1.nii", True),
        ("p{}/con_0001.img p{}/spmT_0001.img", True),
        ("mwp1s{}.nii mwp2s{}.nii", True),
        ("c1anat{}.nii c2anat{}.nii", True),
        ("sub-{}_bold.nii ssub-{}_bold.nii", True),
        ("gm/{}.nii wm/{}.nii", True),
        ("s{}_FA.nii s{}_MD.nii", True),
        ("sub-{}_ses-1_label-GM.nii sub-{}_ses-2_label-GM.nii", False),
        ("patient_{}.nii control_{}.nii", False),
        ("AD_{}_gm.nii CN_{}_gm.nii", False),
        ("a/con_00{}.img b/con_00{}.img", False),
        ("run1/beta_00{}.nii run2/beta_00{}.nii", False),
    ],
)
def test_kinds_of_image_are_told_from_people_and_visits(names, pooled):
    files = [name.format(i) for i in range(10, 18) for name in names.split()]
    conditions = Table("t", ["condition"], [["a"], ["b"]] * 8, [0] * 16, False)
    for own, expected in ((None, pooled), (conditions, False)):
        with recording() as warnings:
            warn_of_pooled_kinds(files, own)
        assert bool(warnings) == expected


def test_pooled_kinds_can_be_meant(data):
    save_each(data[:8], "s{}/cope1.nii")
    save_each(data[8:], "s{}/cope2.nii")
    assert "s1/cope1.nii, s1/cope2.nii" in svd("s*/cope*.nii")
    assert "Warning" not in svd("s*/cope*.nii", "--pool-kinds")


@pytest.mark.parametrize("options", [[], ["--log", "--image-mean", "remove"]])
def test_a_column_among_the_variables_is_refused(rng, thickness, options):
    memory, ill = rng.uniform(5, 9, N), np.arange(N) % 2
    sheet(thickness, Memory=memory[::-1], points=(10 * memory).round(1), code=ill + 1)
    groups = np.where(ill, "ill", "well")
    save_table("t.tsv", id=PEOPLE, memory=rng.normal(size=N), recall=memory, group=groups)
    job = "--matrix", "m.tsv", "--table", "t.tsv", *options
    later = {
        "regress boot.h5 --outcome memory": "Memory",
        "regress boot.h5 --outcome group": "code",
        "pls svd.h5 --behaviour recall": "points",
        "pls svd.h5 --groups group": "code",
    }
    for code, without in ((1, []), (0, ["--exclude-columns", "Memory,points,code"])):
        svd(*job, *without)
        cli("bootstrap", "svd.h5", "-B", 10, "-o", "boot.h5")
        for line, variable in later.items():
            printed = cli(*line.split(), *QUICK, "-o", "out", code=code)
            assert (f"--exclude-columns {variable}." in printed) == bool(code)
            assert Path("out/regress.json").exists() != bool(code)


def test_a_lesion_may_agree_with_a_tiny_group_by_chance(rng):
    lesions = rng.random((8, 500)) < 0.5
    group = lesions[:, np.argmax(lesions.sum(axis=0) == 4)]
    np.save("m.npy", lesions)
    svd("--matrix", "m.npy", "--table", save_table("t.tsv", group=np.where(group, "a", "b")))
    cli("pls", "svd.h5", "--groups", "group", *QUICK, "-o", "out")
    assert Path("out/latent.tsv").exists()


def test_clean_cohorts_seldom_raise_an_alarm(rng):
    names = ["heavy tails", "unequal scales", "simulated lesions", "regional uptake"] * 25
    raised = [any(false_alarms.alarms(false_alarms.draw(name, 50, rng))) for name in names]
    assert sum(raised) <= 4


@needs_shared
def test_real_tables_raise_no_doubt():
    data = SHARED / "data"
    job = "--matrix", data / "thalamus/thickness.npy", "--table", data / "thalamus/participants.tsv"
    printed = svd(*job, "--covariates", "age,sex,educ_yr", "--drop-missing", "--id-column", "none")
    printed += svd(
        "--matrix", data / "tables/decathlon.csv", "--columns", "2-11", "--unit-variance"
    )
    assert "Warning" not in printed
