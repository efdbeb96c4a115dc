"""The figures, and report.html in a real browser."""

import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from matplotlib.image import imread
from scipy import ndimage

from tests.helpers import (
    AFFINE,
    SHAPE,
    assert_close,
    cli,
    planted,
    run,
    save,
    save_each,
    save_table,
    table,
)

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<img src=x onerror=document.title='run'> $\\frac$ &amp;"


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is absent")
def test_the_report_in_a_browser(tmp_path):
    data = planted(n=30, sds=(90, 30))
    data[4] += 9 * np.random.default_rng(0).standard_normal(210)
    paths = save_each(data, MARKUP + "{}.nii")
    run(
        *paths,
        paths[0],
        "--table",
        save_table("t.tsv", **{"<b>y</b>": range(31)}),
        "--permutations",
        19,
    )
    cli("stability", "out/svd.h5", "-o", "out/more", "-B", 20)
    cli("coverage", "out/svd.h5", "-o", "out", "--cohorts", 2, "-B", 20)
    cli("fixed-effects", "out/svd.h5", "-o", "out")
    cli("regress", "out/boot.h5", "--outcome", "<b>y</b>", "-o", "out")
    cli("render", "out", "--dpi", 40)
    alone = shutil.copy("out/figures/report.html", tmp_path / "alone.html")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path / 'profile'}"]
    page = subprocess.run(
        [CHROMIUM, *flags, "--dump-dom", alone.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    assert "<title>bootpca report</title>" in page
    assert "<b>" not in page
    assert MARKUP + "5.nii" in unescape(page)
    sources = re.findall(r'<img [^>]*src="([^"]{4})', page)
    assert sources == ["data"] * len(list(Path("out/figures").glob("*.png")))
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", page)
    assert headings[0] == "Verdict"
    assert {
        "Z clusters",
        "How many components to keep",
        "Coverage",
        "Fixed effects",
        "Warnings",
        "Methods",
    } <= set(headings)
    assert "PC1 is stable" in page
    assert "40 resamples (seed 0)" in page


@pytest.mark.parametrize(
    "orientation", [[[0, 1], [1, 1], [2, 1]], [[0, -1], [1, 1], [2, 1]], [[2, 1], [0, -1], [1, 1]]]
)
def test_the_subjects_left_is_drawn_on_the_left(orientation):
    """One slice, with the only positive component at negative x."""
    left = np.arange(42) % 7 >= 5
    data = 10 + np.outer(np.arange(12), left) + 0.01 * planted(12, 42, sds=(1,))
    nib.save(nib.load(save("all.nii", data, (7, 6, 1))).as_reoriented(orientation), "turned.nii")
    cli("run", "turned.nii", "-o", "out", "-k", 1, "-B", 20, "--dpi", 60)
    pixels = imread("out/figures/pc1.png")
    top = pixels[: len(pixels) // 3]
    hot = (top[..., 0] > 0.9) & (top[..., 2] < 0.5)
    drawn = np.flatnonzero((top[..., :3].sum(axis=2) == 0).sum(axis=0) > 5)
    assert np.median(np.nonzero(hot)[1]) < np.quantile(drawn, 0.3)
    assert table("clusters", "out/figures")["x"][0] < 0


def test_clusters_and_a_background_on_another_grid(images):
    run(*images)
    cli("render", "out", "-o", "plain", "--dpi", 40)
    background = save(
        "t1.nii",
        np.arange(8000),
        (20, 20, 20),
        affine=np.diag([1, 1, 1, 1]) + np.outer([-10, -10, -10, 0], [0, 0, 0, 1]),
    )
    cli("render", "out", "--background", background, "--dpi", 40)
    assert (imread("out/figures/pc1.png") != imread("plain/pc1.png")).any()
    z, found = nib.load("out/pc_z.nii.gz").get_fdata()[..., 0], table("clusters", "out/figures")
    first = found["component"] == 1
    assert first.sum() == sum(
        ndimage.label(sign * z > 1.96, np.ones((3, 3, 3)))[1] for sign in (1, -1)
    )
    assert found["volume_mm3"][first].sum() == 15 * np.sum(np.abs(z) > 1.96)
    row = np.argmax(found["peak_z"][first])
    assert_close(
        [found[axis][row] for axis in "xyz"],
        nib.affines.apply_affine(AFFINE, np.unravel_index(z.argmax(), SHAPE)),
    )


def test_render_needs_a_summary():
    assert "summary.json" in cli("render", ".", code=1)
