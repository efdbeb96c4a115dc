"""A report shows one analysis, and keeps its folders to itself."""

import os
import shutil
from pathlib import Path

import pytest

from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.page.short_paths import ShortPaths
from tests.helpers import cli, planted, run, save, save_table
from tests.report.reading import render, report_text

STABILITY, REGRESSION = "How many components to keep", "Regression on y"


@pytest.fixture
def two_cohorts():
    table = save_table("t.tsv", y=[row**0.5 for row in range(16)])
    for seed, name in enumerate(("out", "other")):
        run(save(f"{name}.nii", planted(seed=seed)), "--table", table, "-k", 1, output=name)


def test_render_needs_a_summary():
    assert "summary.json" in cli("render", ".", code=1)


def test_results_of_another_svd_are_left_out(two_cohorts):
    cli("stability", "other/svd.h5", "-o", "out", "-B", 20)
    cli("regress", "out/boot.h5", "--outcome", "y", "-o", "out/y")
    assert "stability.json was made from another svd.h5" in render()
    assert "another svd.h5" in report_text()
    assert STABILITY not in report_text()

    Path("out/summary.json").unlink()
    render()
    assert STABILITY not in report_text()
    assert REGRESSION in report_text()
    shutil.rmtree("out/y")
    assert "stability.json came from another svd.h5" in render(code=1)


def test_with_no_summary_and_no_svd_the_newest_results_decide(two_cohorts):
    cli("stability", "other/svd.h5", "-o", "loose", "-B", 20)
    cli("regress", "out/boot.h5", "--outcome", "y", "-o", "loose")
    render(folder="loose")
    assert STABILITY not in report_text("loose")
    assert REGRESSION in report_text("loose")


def test_results_of_another_boot_are_left_out(two_cohorts):
    cli("bootstrap", "out/svd.h5", "-o", "out/second.h5", "-k", 2, "-B", 20)
    cli("regress", "out/second.h5", "--outcome", "y", "-o", "out")
    cli("stability", "out/svd.h5", "-o", "out", "-B", 20)
    assert "regress.json was made from another boot.h5" in render()
    assert REGRESSION not in report_text()
    assert STABILITY in report_text()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Check /home/a b/study/s1/gm.nii, /home/a b/study/s2/gm.nii.",
            "Check s1/gm.nii, s2/gm.nii.",
        ),
        ("/home/a b/masks/m.nii: empty (/opt/fsl/x.nii)", "m.nii: empty (…/x.nii)"),
        (r"No C:\Users\ann\x.nii or \\lab\share\y.nii", "No …/x.nii or …/y.nii"),
        (
            "n/a, 1/4 and `bootpca coverage` <b>",
            "n/a, 1/4 and <code>bootpca coverage</code> &lt;b&gt;",
        ),
    ],
)
def test_paths_are_shortened(text, expected):
    home = os.path.abspath("/home")  # on Windows, with a drive
    text = text.replace("/home", home)
    save_table("scores.tsv", image=[f"{home}/a b/study/s{i}/gm.nii" for i in (1, 2)])
    settings = {"mask": f"{home}/a b/masks/m.nii", "table": f"{home}/a b/study/s1/t.tsv"}
    record = {"files": ["scores.tsv"], "space": "volume", "svd_settings": settings}
    assert ShortPaths([CommandOutput("summary", Path(), record)]).html(text) == expected


def test_a_damaged_map_is_refused(images):
    run(*images, "-k", 2)
    content = bytearray(Path("out/pc_se.nii.gz").read_bytes())
    content[-6] ^= 1  # in the checksum
    Path("out/pc_se.nii.gz").write_bytes(content)
    assert "pc_se.nii.gz" in render(code=1)
    assert not Path("out/figures").exists()
