"""A question about part of a cohort has the answer that `run` on those people would lead to."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.helpers import (
    assert_close,
    cli,
    planted,
    record,
    run,
    save,
    save_each,
    save_table,
    table,
)
from tests.report.reading import render, report_text

N = 44
QUESTIONS = {
    "pls": ("--behaviour", "memory", "-B", 50),
    "regress": ("--outcome", "memory"),
    "compare": ("--groups", "sex", "-k", 1, "-B", 50),
}
QUICK = "--permutations", 39, "--no-render"


def study(gaps=False):
    rng = np.random.default_rng(0)
    values = planted(N, sds=(30, 8))
    memory = (values[:, 0] + rng.normal(size=N)).round(3).astype(str)
    memory[[0, 7, 30]] = "n/a"
    if gaps:
        values[rng.random(values.shape) < 0.01] = np.nan
    save_table(
        "people.tsv",
        participant_id=[f"sub-{i + 1:02d}" for i in range(N)],
        age=rng.uniform(20, 80, N).round(1),
        sex=["f", "f", "m", "m"] * (N // 4),
        centre=["x"] * 4 + ["y", "z"] * (N // 2 - 2),
        pair=[f"p{i // 2 if i < 10 else i}" for i in range(N)],
        memory=memory,
    )
    return [*save_each(values), "-m", save("mask.nii", np.ones(210)), "--table", "people.tsv"]


def assert_same_files(folder, expected):
    paths = [*Path(expected).glob("*.tsv"), *Path(expected).glob("*.nii.gz")]
    assert len(paths) > 8
    for path in paths:
        own = Path(folder, path.name)
        if path.suffix == ".tsv":
            frames = (pd.read_csv(each, sep="\t") for each in (own, path))
            pd.testing.assert_frame_equal(*frames, rtol=1e-5, atol=1e-8)
        else:
            assert_close(nib.load(own).get_fdata(), nib.load(path).get_fdata(), 1e-4)


@pytest.mark.parametrize("command", QUESTIONS)
@pytest.mark.parametrize(
    "reading",
    [
        ("--covariates", "age^2,centre", "--unit-variance", "--image-mean", "remove"),
        ("--cluster", "pair", "--fill-missing", 0.2, "--seed", 3),
    ],
)
def test_a_part_equals_those_people_alone(command, reading):
    inputs = *study("--fill-missing" in reading), *reading, "-k", 2, "--intervals", "moment"
    choice = "--where", "centre!=x", "--exclude", "sub-12"
    complete = ["--where", "memory!=n/a"] * (command != "compare")
    run(*inputs, "--exclude", "sub-20", *choice, *complete, output="alone")
    cli(command, "alone", *QUESTIONS[command], *QUICK, "-o", "expected")
    run(*inputs, "--exclude", "sub-20")
    for image in Path().glob("sub-*.nii.gz"):
        image.rename(f"moved-{image.name}")
    printed = cli(
        command, "out", *QUESTIONS[command], *QUICK, *choice, "--drop-missing", "-o", "part"
    )
    assert_same_files("part", "expected")
    n = record(command, "expected")["n"]
    assert f"It is of {n} of the 43 images." in printed and "sub-20" not in printed

    if command != "compare" and "--fill-missing" not in reading:
        for folder in ("part", "expected"):
            cli(
                "project",
                folder,
                *Path().glob("moved-sub-1*"),
                "--table",
                "people.tsv",
                "-o",
                f"{folder}.tsv",
            )
        frames = (pd.read_csv(f"{folder}.tsv", sep="\t") for folder in ("part", "expected"))
        pd.testing.assert_frame_equal(*frames, rtol=1e-6)


def test_parts_have_their_own_folders_and_the_report_says_who_was_used():
    run(*study(), "-k", 1, "--intervals", "moment")
    assert "--drop-missing" in cli("regress", "out", "--outcome", "memory", code=1)
    cli("regress", "out", "--outcome", "memory", "--drop-missing", *QUICK)
    cli("regress", "out", "--outcome", "age", "--where", "sex=f", *QUICK)
    cli("regress", "out", "--outcome", "age", *QUICK)
    sizes = {
        path.parent.name: record("regress", path.parent)["n"]
        for path in Path("out").glob("*/regress.json")
    }
    assert sizes == {"regress-memory": 41, "regress-age-sex-f": 22, "regress-age": 44}
    render()
    assert "used 41 of the 44 images (those with no missing value" in report_text()
    assert "It is of 22 of the 44 images." in report_text()


def test_a_new_table_may_lack_people_and_the_stored_one_still_serves():
    run(*study(), "-k", 1, "--intervals", "moment")
    people = table("people", ".")
    save_table("later.tsv", participant_id=people["participant_id"][10:], iq=people["age"][10:])
    question = "pls", "out", "--table", "later.tsv", "--behaviour", "iq", "-B", 50, *QUICK
    assert "no row" in cli(*question, code=1)
    cli(*question, "--drop-missing", "--where", "sex=m", "-o", "part")
    expected = [f"sub-{i + 1:02d}.nii.gz" for i in range(10, N) if i % 4 > 1]
    assert table("latent_scores", "part")["image"] == expected
    refusal = cli(*question, "--drop-missing", "--where", "sex=q", code=1)
    assert "people.tsv: column 'sex' has no 'q'" in refusal
