"""What the report says of the inputs and the methods."""

import re

import numpy as np

from tests.helpers import planted, run, save, save_each, save_table
from tests.report.reading import render, report_text


def test_the_input_checks_and_who_was_left_out(tmp_path):
    data = planted(n=20)
    data[6] *= 100
    paths = save_each(data, f"{tmp_path}/study/sub-{{:02d}}.nii")
    table = save_table("t.tsv", file=paths, site=["B", "B", *["A"] * 18])
    run(*paths, "--table", table, "--where", "site=A", "--exclude", paths[-1], "-k", 1)
    render()
    text = report_text()
    assert re.search(r"flags coverage sub-07\.nii [-\d., ]+mis-scaled", text)
    methods = text[text.rindex("Methods") :]
    assert "3 were left out: 2 because site was not A and 1 by the investigators." in methods
    assert "sub-" not in methods.partition("Commands")[0]
    assert "sub-01.nii site is not A sub-02.nii site is not A sub-20.nii named by" in text
    assert "Principal components of 17 images" in methods
    assert "study/" not in text


def test_a_map_with_no_cluster():
    run(
        save("noise.nii", np.random.default_rng(0).normal(size=(20, 210))),
        "-k",
        1,
        "--level",
        1 - 1e-9,
    )
    render()
    assert "No voxel has |Z| > 6.11" in report_text()
    assert "The background of the slices is the mask" in report_text()
