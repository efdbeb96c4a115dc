"""report.html, used in a real browser with no network."""

import json
import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bootpca_cli.report.brain import viewer
from bootpca_cli.report.page import html as report_page
from tests.helpers import (
    AFFINE,
    SHAPE,
    cli,
    planted,
    run,
    save,
    save_each,
    save_table,
    table,
)
from tests.report.browser import WINDOW
from tests.report.reading import render, report_text

MARKUP = "<img src=x onerror=document.title='run'> $\\frac$ &amp;"
REGION = "</script><i>cuneus"


def assert_reads_the_maps(page, component):
    """Returns where the cursor is, in mm."""
    shown = page.readout()
    mm = [float(number) for number in re.findall(r"-?[\d.]+", shown["Place"])]
    affine = nib.load("out/pc.nii.gz").affine
    voxel = nib.affines.apply_affine(np.linalg.inv(affine), mm).round().astype(int)
    lower, upper = shown["95% corrected interval"].split(" to ")
    for name, text in (
        ("pc", shown["Loading"]),
        ("pc_se", shown["SE"]),
        ("pc_z", shown["Z"]),
        ("pc_corrected", shown["Corrected loading"]),
        ("pc_corrected_t", shown["t"]),
        ("pc_corrected_lower", lower),
        ("pc_corrected_upper", upper),
    ):
        stored = nib.load(f"out/{name}.nii.gz").dataobj[(*voxel, component - 1)]
        assert float(text) == pytest.approx(stored, rel=6e-3)
    for test in ("fwe", "fdr"):
        stored = nib.load(f"out/pc_{test}_corrp.nii.gz").dataobj[(*voxel, component - 1)]
        assert float(shown[f"p, {test.upper()}"]) == pytest.approx(1 - stored, rel=6e-3, abs=2e-7)
    return mm


def test_exploring_a_report(page, tmp_path):
    data = planted(n=30, sds=(90, 30))
    data[4] += 9 * np.random.default_rng(0).standard_normal(210)
    paths = save_each(data, f"{tmp_path}/my study/{MARKUP}{{}}.nii")
    Path("names.tsv").write_text(f"index\tname\n1\t{REGION}\n2\t{'long_name_' * 30}\n")
    atlas = save("labels.nii", 1 + (np.arange(210) >= 105))
    columns = {"<b>y</b>": np.arange(31) ** 0.5, "site": ["<u>A", "B'\""] * 15 + ["<u>A"]}
    options = ["--atlas", atlas, "--atlas-names", "names.tsv", "-k", 2]
    run(*paths, paths[0], "--table", save_table("t.tsv", **columns), *options)
    cli("stability", "out/svd.h5", "-o", "out/more", "-B", 20)
    cli("coverage", "out/svd.h5", "-o", "out", "--cohorts", 2, "-B", 20)
    cli("fixed-effects", "out/svd.h5", "-o", "out")
    cli("regress", "out/boot.h5", "--outcome", "<b>y</b>", "-o", "out")
    render("--colour-by", "site")
    page.open()

    # Users' text stays text, and their folders stay private.
    assert page.driver.title == "bootpca report"
    assert not page.all("b, i, u, img:not([src^='data:'])")
    text = page.one("body").text
    assert MARKUP + "5.nii" in text
    assert REGION in text
    assert "<b>y</b>" in text
    assert not re.search(r"`|\(s\)", text)
    assert "my study" not in page.driver.page_source
    assert len(page.all("figure img")) == len(list(Path("out/figures").glob("*.png")))
    assert page.overflowing() == []

    headings = page.texts("h2")
    assert page.texts("nav a") == headings
    assert headings[:3] == ["Verdict", "Explore", "Components"]
    assert {"How many components to keep", "Coverage", "Fixed effects"} <= set(headings)
    page.all("nav a")[-1].click()
    assert page.one("h2:target").text == headings[-1] == "Commands"
    cards = page.texts(".verdict a")
    assert any("<b>y</b>" in card for card in cards)
    page.all(".verdict a")[[card[:3] for card in cards].index("PC2")].click()
    assert page.one(":target .verdict").text.startswith("PC2")
    assert page.one(":target img").get_attribute("alt") == "pc2.png"

    # The planes are sagittal, coronal and axial, with the subject's left on the left.
    page.point("#planes", 0.8, 0.4, click=True)
    left = assert_reads_the_maps(page, 1)
    page.choose("#viewer-sheet", "PC2")
    page.point("#planes", 0.9, 0.6, click=True)
    right = assert_reads_the_maps(page, 2)
    assert np.sign(np.subtract(right, left)).tolist() == [1, -1, 0]
    page.type("#viewer-z", 3)
    assert assert_reads_the_maps(page, 2) == [*right[:2], 3]
    page.one("#planes").send_keys("\ue012")  # the left arrow
    assert assert_reads_the_maps(page, 2)[0] == right[0] - 2

    page.choose("#viewer-map", "Z")
    assert page.one("#viewer-cut").get_attribute("value") == "1.96"
    drawn = []
    for cut in (0.01, 5, 1e6):
        page.type("#viewer-cut", cut)
        drawn.append(page.coloured("#planes"))
    assert drawn[0] > drawn[1] > drawn[2] == 0

    peaks = table("peaks", "out/figures")
    page.jump(1)
    assert assert_reads_the_maps(page, 1) == [peaks[axis][1] for axis in "xyz"]
    clusters = table("clusters", "out/figures")
    places = np.column_stack([clusters[axis] for axis in "xyz"])
    voxels = nib.affines.apply_affine(np.linalg.inv(AFFINE), places).round().astype(int)
    first_half = np.ravel_multi_index(voxels.T, SHAPE, order="F") < 105
    assert [region == REGION for region in clusters["region"]] == first_half.tolist()

    frame = ".frame:has([alt='scores.png'])"
    rightmost = max(json.loads(page.one(frame).get_attribute("data-spots")))
    page.point(frame, *rightmost[:2])
    name = Path(table("scores")["image"][table("scores")["pc1"].argmax()]).name
    assert page.one(f"{frame} .tip").text.startswith(f"{name} (site: ")
    page.point(frame, 0.02, 0.02)
    assert not page.one(f"{frame} .tip").is_displayed()
    assert page.errors() == []


def test_a_large_job_is_downsampled_and_says_so(page, monkeypatch):
    monkeypatch.setattr(report_page, "_PAGE_BYTES", 0)
    monkeypatch.setattr(viewer, "_LEAST_ROOM", 80_000)
    image = save("all.nii", planted(8, 24_000, sds=(900,)), (30, 40, 20))
    run(image, "-k", 1, "--permutations", 39)
    render()
    page.open()
    assert "one voxel in 2 along each axis" in page.one("section.scripted").text
    page.point("#planes", 0.55, 0.45, click=True)
    assert_reads_the_maps(page, 1)
    clusters = table("peaks", "out/figures")
    for row in range(2):
        page.jump(row)
        assert assert_reads_the_maps(page, 1) == [clusters[axis][row] for axis in "xyz"]
    assert page.errors() == []


def test_without_scripts_the_figures_remain(page, images):
    run(*images, "-k", 1)
    render()
    path = Path("out/figures/report.html")
    path.write_text(
        re.sub(r"<script>.*?</script>", "", path.read_text("utf-8"), flags=re.S), "utf-8"
    )
    page.driver.get(path.resolve().as_uri())
    assert not page.one("#viewer").is_displayed()
    assert page.one("[alt='pc1.png']").is_displayed()


def test_a_table_has_each_verdict_beside_its_curve():
    columns = {f"v{j}": column for j, column in enumerate(planted(30, 8).T)}
    run("--matrix", save_table("m.tsv", **columns), "-k", 2, "--subspace", "1-2")
    render()
    html = Path("out/figures/report.html").read_text("utf-8")
    assert re.findall(r'"beside".*?<strong>(PC\d).*?alt="(.*?)"', html, re.S) == [
        ("PC1", "pc1.png"),
        ("PC2", "pc2.png"),
    ]
    assert re.search(r'"beside".{0,99}The span.*?alt="(.*?)"', html, re.S)[1] == "subspace_1-2.png"
    assert Path("out/figures/loadings.png").exists()
    assert "30 observations" in report_text()


def test_a_corrected_peak_leads_to_its_voxel(page):
    run(save("all.nii", planted(30, sds=(60,))), "-k", 1, "--permutations", 39, "--tfce")
    render()
    page.open()
    page.jump(0)
    peaks = table("peaks", "out/figures")
    assert assert_reads_the_maps(page, 1) == [peaks[axis][0] for axis in "xyz"]
    assert float(page.readout()["t, TFCE p ≤ 0.05"]) == pytest.approx(peaks["t"][0], rel=6e-3)
    assert page.errors() == [] and page.overflowing() == []


def test_the_keyboard_reaches_a_peak_and_the_fields_step_by_voxels(page):
    from selenium.webdriver import Keys

    run(save("all.nii", planted(30, sds=(60,))), "-k", 1, "--permutations", 39)
    render()
    page.open()
    assert page.one("#viewer-verdict.stable").text == "PC1 is stable."
    page.one("#viewer-cut").send_keys(Keys.ARROW_UP)
    assert 0 < float(page.one("#viewer-cut").get_attribute("value")) < 0.01

    page.choose("#viewer-map", "t, FWE p ≤ 0.05")
    page.type("#viewer-cut", 1e6)
    page.jump(0, by_keyboard=True)
    assert page.coloured("#planes") > 0
    assert page.driver.switch_to.active_element == page.one("#planes")

    for axis in "xyz":
        page.type(f"#viewer-{axis}", 0)
    for axis in "xyz":
        page.one(f"#viewer-{axis}").send_keys(Keys.ARROW_UP)
    assert assert_reads_the_maps(page, 1) == [2, 2.5, 3]

    weakest = np.abs(nib.load("out/pc_corrected_t.nii.gz").get_fdata()[..., 0])
    voxel = np.unravel_index(weakest.argmin(), SHAPE)
    for axis, value in zip("xyz", nib.affines.apply_affine(AFFINE, voxel), strict=True):
        page.type(f"#viewer-{axis}", value)
    assert_reads_the_maps(page, 1)
    assert page.readout()["t, FWE p ≤ 0.05"] == "does not pass"
    assert page.errors() == []


def test_on_a_phone_tables_scroll_and_in_print_they_keep_their_headers(page):
    run(*save_each(planted(30, sds=(60,))), "-k", 2, "--permutations", 39)
    render()
    page.open()
    page.driver.set_window_size(500, 900)  # no desktop browser goes narrower
    try:
        heights = "return [...document.querySelectorAll('td')].map((cell) => cell.offsetHeight)"
        assert max(page.driver.execute_script(heights)) < 60
        assert page.driver.execute_script("return document.body.scrollWidth") <= 500
    finally:
        page.driver.set_window_size(WINDOW, 900)
    assert len(page.all("thead")) == len(page.all("table")) > 0
    assert page.one(".verdict").value_of_css_property("print-color-adjust") == "exact"
