"""A matrix's columns, on the regions of an atlas or as a dot plot."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from nibabel.cifti2 import cifti2_axes

from bootpca_cli.io.anatomy.meshes import Hemisphere, fsaverage_mesh
from bootpca_cli.pipeline.mapping.name_matching import matches, spelling, standard_names
from bootpca_cli.report.brain.surfaces import cortex_views
from bootpca_cli.report.plots.dots import are_ordered, sheet_dots
from bootpca_cli.report.plots.sheets import Layer, Sheet
from bootpca_cli.report.sections import brains as sections
from tests.helpers import SHARED, cli, needs_shared, record, run, save, save_table, table
from tests.report.reading import render, report_text

NAMES = ["G_and_S_back", "G_middle-Inf", "S_front", "Pole"]
COLUMNS = [
    f"{side}_{name.replace('_and_', '&')}_thickness" for side in ("lh", "rh") for name in NAMES
]
LISTED = [f"{name}_{side}" for side in "LR" for name in NAMES]
PLANTED = 6  # the right S_front


def bands(side):
    """Labels 1 to 4 from back to front, and 0 at the very back."""
    return np.digitize(fsaverage_mesh(side).points[:, 1], [-90, -40, 0, 50])


def annots(names=NAMES):
    colours = np.array([[10 * i + 5, 0, 0, 0] for i in range(5)])
    for side in ("left", "right"):
        nib.freesurfer.write_annot(f"{side[0]}h.a.annot", bands(side), colours, ["unknown", *names])
    return ["--atlas", "lh.a.annot"]


def dlabel():
    sides = [
        cifti2_axes.BrainModelAxis.from_mask(np.ones(10242), f"Cortex{s}")
        for s in ("Left", "Right")
    ]
    key = {i: (name, (0, 0, 0, 1)) for i, name in enumerate(["???", *NAMES])}  # for both sides
    labels = np.concatenate([bands("left"), bands("right")])[None].astype("f4")
    axes = cifti2_axes.LabelAxis(["a"], [key]), sides[0] + sides[1]
    nib.save(nib.Cifti2Image(labels, axes), "a.dlabel.nii")
    return ["--atlas", "a.dlabel.nii"]


def volume(names=LISTED):
    """x falls along the first axis, so the left comes last."""
    labels = np.repeat([[5, 6, 7, 8], [1, 2, 3, 4]], 3, axis=0)
    affine = np.array([[-4.0, 0, 0, 10], [0, 4, 0, 0], [0, 0, 4, 0], [0, 0, 0, 1]])
    save("a.nii", labels.ravel("F"), (6, 4, 1), affine=affine)
    return ["--atlas", "a.nii", "--atlas-names", save_table("n.tsv", index=range(1, 9), name=names)]


def matrix(columns=(*COLUMNS, "lh_MeanThickness_thickness")):
    rng = np.random.default_rng(0)
    values = rng.normal(2.5, 0.1, (len(columns), 30))
    values[PLANTED] += np.linspace(-0.8, 0.8, 30)
    shuffled = rng.permutation(len(columns))
    return ["--matrix", save_table("m.tsv", **{columns[at]: values[at] for at in shuffled})]


@pytest.fixture
def drawn(monkeypatch):
    """By title: each figure's strip, and the value of each pixel in its first row."""
    found, draw = {}, sections.strip_figure

    def noting(strip, title, layers, scales):
        values = np.where(strip.flat_indices < 0, np.nan, layers[0].values[strip.flat_indices])
        found[title.partition(":")[0]] = strip, values
        return draw(strip, title, layers, scales)

    monkeypatch.setattr(sections, "strip_figure", noting)
    return found


def pixels_of_the_planted_parcel():
    """From the atlas's vertices alone."""

    own = {"left": np.zeros(10242, int), "right": 1 * (bands("right") == 3)}
    pairs = [
        (Hemisphere(side, flat_indices), fsaverage_mesh(side)) for side, flat_indices in own.items()
    ]
    return cortex_views(pairs).strip.flat_indices == 1


@pytest.mark.parametrize("atlas", [annots, dlabel])
def test_a_planted_region_is_drawn_on_its_parcel_and_side(atlas, drawn):
    said = run(*matrix(), *atlas(), "-k", 1)
    assert "has no region for lh_MeanThickness_thickness" in said
    for path in [*Path().glob("*.annot"), *Path().glob("*.nii")]:
        path.unlink()  # the folder stands on its own
    assert "Warning" not in render()
    strip, values = drawn["PC1"]
    assert np.array_equal(values > 0.9, pixels_of_the_planted_parcel())
    views = zip(strip.captions, np.array_split(values > 0.9, 4, axis=1), strict=True)
    assert [name for name, view in views if view.any()] == ["Right medial", "Right lateral"]
    assert np.nanmax(values) == table("pc")["pc1"][table("pc")["variable"].index(COLUMNS[PLANTED])]
    assert "no region for lh_MeanThickness_thickness" in report_text()
    assert Path("out/figures/pc1_variables.png").exists()


def test_saliences_and_patterns_are_drawn_in_a_volume_given_to_render(drawn):
    run(*matrix(COLUMNS), "-k", 1)
    sheet = ["--table", save_table("t.tsv", age=np.arange(30) + np.arange(30) % 3 * 2)]
    cli("regress", "out/boot.h5", *sheet, "--outcome", "age", "-o", "out")
    cli(
        "pls",
        "out/svd.h5",
        *sheet,
        "--behaviour",
        "age",
        "-B",
        20,
        "--permutations",
        19,
        "-o",
        "out",
    )
    assert "Warning" not in render(*volume())
    assert len(drawn) == 3
    for strip, values in drawn.values():
        down, across = np.nonzero(values == np.nanmax(values))
        rows, columns = np.nonzero(strip.flat_indices >= 0)
        assert strip.sides[0] == "L"
        assert across.min() > columns.mean()
        assert 0.25 < (down.mean() - rows.min()) / np.ptp(rows) < 0.5  # the third from the back


def test_the_viewer_names_the_region(page):
    run(*matrix(), *annots(), "-k", 1)
    render()
    page.open()
    inside = pixels_of_the_planted_parcel()
    down, across = np.median(np.argwhere(inside[:, -inside.shape[1] // 4 :]), axis=0) / inside.shape
    page.point("#cortex", 0.75 + across, down)
    assert page.readout()["Region"] == COLUMNS[PLANTED]
    assert float(page.readout()["Loading"]) == pytest.approx(table("pc")["pc1"].max(), abs=0.002)

    # The regions are text too, and a row leads to its region without a pointer.
    page.one("summary").send_keys(" ")
    rows = page.all("details tr[data-jump]")
    assert len(rows) == len(COLUMNS) and rows[0].text.startswith(COLUMNS[PLANTED])
    page.jump(1, by_keyboard=True)
    name, loading, *_ = rows[1].text.split()
    assert page.readout()["Region"] == name
    assert float(page.readout()["Loading"]) == pytest.approx(float(loading), rel=6e-3)
    assert page.errors() == []


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (lambda: [*matrix(), *annots(list("abcd"))], "only 0 of the 9 columns"),
        (lambda: [*matrix(), *volume()[:2]], "its --atlas-names"),
        (lambda: [*matrix(), *volume(LISTED[4:] + LISTED[:4])], "named left lie to the right"),
        (lambda: [*matrix([*COLUMNS, "lh.pole.thickness"]), *annots()], "not named as two"),
        (lambda: [*matrix([f"roi_{i}" for i in range(8)]), *volume()], "not its labels"),
        (
            lambda: [
                *matrix([f"{s}H_Vis_{i}" for s in "LR" for i in range(1, 7)]),
                *annots([f"Vis_{i}" for i in range(1, 5)]),
            ],
            "at the matrix's resolution",
        ),
    ],
)
def test_a_wrong_atlas_fails_before_the_work(inputs, message):
    said = cli("run", *inputs(), "-o", "out", code=1)
    assert message in said
    assert "Decomposed" not in said


def test_one_hemisphere_keeps_its_side(drawn):
    annots()
    shutil.move("rh.a.annot", "rh.alone.annot")
    columns = ["eTIV", "a", "b", "Pole", "G&S_back", "G_middle-Inf", "S_front"]
    assert "named with no side" in run(*matrix(columns), "--atlas", "rh.alone.annot", "-k", 1)
    render()
    assert drawn["PC1"][0].captions == ["Right medial", "Right lateral"]


@pytest.mark.parametrize(
    ("column", "region", "other"),
    [
        ("L_bankssts_thickavg", "ctx-lh-bankssts", "ctx-rh-bankssts"),
        ("rh_G.S_cingul.Ant_thickness", "rh.G_and_S_cingul-Ant", "rh.G_and_S_cingul-Mid-Ant"),
        ("Rhippo", "Right-Hippocampus", "Left-Hippocampus"),
        ("Left.Thalamus", "Left-Thalamus-Proper", "Right-Thalamus-Proper"),
        ("lh_L_V1_ROI_area", "L_V1_ROI", "R_V1_ROI"),
        ("Left Precentral", "Precentral_L", "Precentral_R"),
        ("rh_7Networks_RH_Vis_1_volume", "7Networks_RH_Vis_1", "7Networks_RH_Vis_11"),
        ("A9_l_R", "rh.A9_l", "lh.A9"),
    ],
)
def test_the_usual_spellings(column, region, other):
    assert matches([spelling(column)], [spelling(other), spelling(region)]) == [[1]]


def test_a_word_that_only_the_columns_have_is_their_measure():
    ours, _ = standard_names([f"suvr_{name}" for name in LISTED], LISTED)
    assert matches(ours, list(map(spelling, LISTED))) == [[i] for i in range(8)]


@pytest.mark.parametrize(
    "names", ["1 2 3", "-0.5 0 0.5", "t1 t2 t10", "4Hz 8Hz", "V1 V2", "node_1 node_2"]
)
def test_points_along_an_axis_are_ordered(names):
    assert are_ordered(names.split())


@pytest.mark.parametrize("names", ["a b c", "roi1 roi2", "Q1 Q2", "100m 400m Discus", "17 53 10"])
def test_other_variables_are_not(names):
    assert not are_ordered(names.split())


@pytest.mark.parametrize("count", [3, 50])
def test_a_dot_plot_is_sorted_and_has_whole_names_beside_their_own_intervals(count):
    values = np.random.default_rng(0).normal(size=count)
    names = [f"a region with $a rather long name_{i}_thickness" for i in range(count)]
    sheet = Sheet("a", "A", [Layer("Loading", values)], {"bca": (values - 1, values + 2)})
    figure, _ = sheet_dots(names, [sheet])
    renderer, shown = FigureCanvasAgg(figure).get_renderer(), []
    for axes in figure.axes:
        dots, bars = axes.lines[-1].get_xydata(), axes.collections[-1].get_segments()
        for text, (x, y), bar in zip(axes.texts, dots, bars, strict=True):
            assert (values[names.index(text.get_text())], text.get_position()[1]) == (x, y)
            assert bar.tolist() == [[x - 1, y], [x + 2, y]]
            assert text.get_window_extent(renderer).x0 > 0
            shown.append(x)
    assert shown == sorted(values, reverse=True)


@needs_shared
def test_freesurfers_own_tables_fit_their_atlas_and_no_other():
    tables = [
        own for path in sorted(SHARED.glob("data/aomic/data-*")) for own in ("--matrix", path)
    ]
    run(*tables, "--unit-variance", "--atlas", SHARED / "data/atlases/lh.aparc.a2009s.annot")
    found = dict(zip(*map(table("atlas_variables").get, ("variable", "region")), strict=True))
    for name in ("eTIV", "BrainSegVolNotVent", *(f"{s}h_MeanThickness_thickness" for s in "lr")):
        assert found.pop(name) == "n/a"
        assert any(name in warning for warning in record()["warnings"])
    assert len(found) == 148
    for column, region in found.items():
        assert column == region.replace("_and_", "&").replace(".", "_") + "_thickness"
    wrong = ["--atlas", SHARED / "data/atlases/lh.aparc.annot"]
    assert "only 0 of the 152" in cli("run", *tables, *wrong, "-o", "wrong", code=1)
