"""Choosing the cohort, and joining matrices."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import SHARED, cli, needs_shared, planted, record, run, save, save_table, table
from tests.io.images.files import assert_analysed

IDS = [f"sub-{i:02d}" for i in range(1, 17)]
AGES = [20.5 + i for i in range(16)]


def quick(*arguments):
    return run(*arguments, "-k", 1, replicates=5)


def reasons():
    return {entry["image"]: entry["reason"] for entry in record()["excluded"]}


def people(path="t.tsv", **changes):
    columns = {"participant_id": IDS, "site": ["Köln", "Oslo", "Rome", "n/a"] * 4, "age": AGES}
    return save_table(path, **columns | changes)


@pytest.mark.parametrize(
    ("name", "gone"),
    [
        ("sub-03.nii.gz", [2]),
        ("./sub-03", [2]),
        ("sub-3", [2]),
        ("sub-1", [0]),
        ("sub-1[56]*", [14, 15]),
        ("sub-02,sub-04", [1, 3]),
    ],
)
def test_exclude(images, data, name, gone):
    quick(*images, "--exclude", name)
    assert_analysed(np.delete(data, gone, axis=0))
    assert reasons() == {images[i]: "named by --exclude" for i in gone}


def test_a_name_that_fits_nobody(images):
    assert "no image has that name" in cli("svd", *images, "--exclude", "s9", "-o", "x.h5", code=1)
    Path("list.txt").write_text("sub-99\n")
    assert "no image is named sub-99" in quick(*images, "--exclude-list", "list.txt")
    Path("list.txt").write_text("sub-01 sub-02\n")
    assert "several" in cli("svd", *images, "--exclude-list", "list.txt", "-o", "x.h5", code=1)
    Path("list.txt").write_text("")
    quick(*images, "--exclude-list", "list.txt")
    assert record()["n"] == 16


@pytest.mark.parametrize(
    "text",
    [
        "# outliers\nsub-02.nii.gz  # dominates PC1\nsub-05.nii.gz\n",
        "participant_id\treason\tfd\nsub-02\tmoved a lot\t3\nsub-05\tasleep\t1\n",
        'sub-02,3\n"sub-05",4\n',
        "2\n5\n",
        'reason,subject\nmoved,2\n"tired, asleep",5\n',
    ],
)
def test_exclude_list(images, data, text):
    Path("list.txt").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert "Warning: list" not in quick(*images, "--exclude-list", "list.txt")
    assert reasons() == {images[i]: "listed in list.txt" for i in (1, 4)}


def test_an_image_that_is_left_out_needs_no_sound_file_and_no_row(images, data):
    Path(images[0]).write_text("lost"), save(images[1], np.ones(8), (2, 2, 2))
    save_table("t.tsv", id=IDS[2:], age=AGES[2:])
    printed = quick(*images, "--exclude", "sub-0[12]*", "--table", "t.tsv")
    assert "t.tsv: no image" not in printed
    assert_analysed(data[2:])


def test_volumes_of_a_4d_file_are_left_out_and_later_tables_still_fit(data):
    path = save("all.nii", data)
    names = "--exclude", "all.nii[0..1]", "--exclude", "all,4", "--exclude", "sub-16"
    quick(path, "--table", people(), *names)
    kept = [2, *range(4, 15)]
    assert_analysed(data[kept])
    assert table("cohort")["age"].tolist() == [AGES[i] for i in kept]
    assert table("scores")["image"][0] == "all.nii[2]"
    later = save_table("later.tsv", group=[0] * 8 + [1] * 8)
    cli("bootstrap", "out/svd.h5", "--table", later, "--strata", "group", "-k", 1, "-o", "b.h5")


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        (["site=KÖLN"], [0, 4, 8, 12]),
        (["site=Oslo,Rome", "age < 27"], [1, 2, 5, 6]),
        (["site=Oslo", "site=Rome", "age>=29.5"], [9, 10, 13, 14]),
        (["site!=Oslo", "site!=Köln"], [2, 6, 10, 14]),
        (["age=20.50,21.5,22.5"], [0, 1, 2]),
    ],
)
def test_where(images, data, conditions, kept):
    quick(*images, "--table", people(), *(f"--where={text}" for text in conditions))
    assert_analysed(data[kept])
    assert len(reasons()) == 16 - len(kept)


def test_conditions_that_cannot_be_meant(images):
    for arguments, code, cause in (
        (["--where", "site=Oslo"], 2, "--table"),
        (["--table", people(), "--where", "site"], 2, "COLUMN=VALUE"),
        (["--table", people(), "--where", "site=Olso"], 1, "It has Köln, Oslo"),
        (["--table", people(), "--where", "age>99"], 1, "Every image is left out"),
    ):
        assert cause in cli("svd", *images, *arguments, "-o", "x.h5", code=code)


def test_drop_missing_looks_only_at_columns_that_are_used(images):
    people(participant_id=["sub-77", *IDS[1:]], age=[*AGES[:-1], ""])
    arguments = *images, "--table", "t.tsv", "--covariates", "age"
    assert "--drop-missing" in cli("svd", *arguments, "-o", "x.h5", code=1)
    quick(*arguments, "--drop-missing")
    assert reasons() == {images[0]: "no row in t.tsv", images[15]: "age is missing"}


def test_rows_of_a_matrix_are_chosen():
    values = planted(p=5)
    gapped = np.where(np.arange(80).reshape(16, 5) == 12, np.nan, values)
    np.save("m.npy", gapped)
    quick("--matrix", "m.npy", "--table", people(), "--drop-missing", "--exclude", "sub-01")
    assert_analysed(np.delete(values, [0, 2], axis=0))
    save_table("m.tsv", id=IDS, use=[1] * 15 + [0], **dict(zip("abcde", gapped.T, strict=True)))
    quick("--matrix", "m.tsv", "--where", "use=1", "--drop-missing")
    assert_analysed(np.delete(values, [2, 15], axis=0))
    assert reasons() == {"sub-03": "c is missing", "sub-16": "use is not 1"}


def test_matrices_are_joined_by_identifier():
    values = planted(p=4)
    save_table("l.tsv", id=IDS, a=values[:, 0], size=values[:, 1], both=values[:, 2])
    back = values[:0:-1]
    save_table("r.csv", subject=range(16, 1, -1), both=back[:, 2], size=back[:, 3])
    arguments = "--matrix", "l.tsv", "--matrix", "r.csv"
    assert "r.csv: has no row for sub-01" in cli("svd", *arguments, "-o", "x.h5", code=1)
    quick(*arguments, "--drop-missing")
    assert_analysed(values[1:])
    assert table("pc")["variable"] == ["a", "size", "both", "size (2)"]
    cli("project", "out/boot.h5", "l.tsv", "r.csv", "--drop-missing", "-o", "out/new.tsv")
    np.testing.assert_allclose(table("new")["pc1"], table("scores")["pc1"])


@needs_shared
def test_a_real_cohort_with_exclusions_and_gaps():
    folder = SHARED / "data/thalamus"
    choice = "--where", "exclusion=0", "--covariates", "age,educ_yr", "--drop-missing"
    quick("--matrix", folder / "thickness.npy", "--table", folder / "participants.tsv", *choice)
    assert record()["n"] == 106
    assert list(reasons().values()).count("exclusion is not 0") == 30


def test_a_line_of_only_separators_in_a_list_leaves_nobody_out(images):
    Path("left.csv").write_text("reason,site,participant_id\nmoved,a,sub-02\n,, # none\n")
    assert "leave nobody out" in run(*images, "--exclude-list", "left.csv")
    assert [entry["image"] for entry in record()["excluded"]] == [images[1]]
