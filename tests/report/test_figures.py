"""The figures of volumes, and of scores."""

import itertools
from pathlib import Path
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from scipy import ndimage, stats

from bootpca_cli.io.anatomy.grid import Grid
from bootpca_cli.report.brain.backgrounds import default_background
from bootpca_cli.report.brain.clusters import find_clusters
from bootpca_cli.report.brain.slices import slice_strip
from bootpca_cli.report.plots.labels import label_points
from bootpca_cli.report.plots.style import panels
from bootpca_cli.stats.association.correlation import with_groups, with_number
from tests.helpers import AFFINE, SHAPE, assert_close, cli, planted, run, save, save_table, table
from tests.report.reading import render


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


@pytest.mark.parametrize("seed", range(12))
def test_blobs_have_their_sizes_and_peaks(seed):
    rng = np.random.default_rng(seed)
    z = ndimage.gaussian_filter(rng.standard_normal(rng.integers(1, 25, 3)), seed % 3 / 2)
    cut, expected = rng.uniform(0.5, 3) * z.std(), []
    for sign in (1, -1):
        labels, count = ndimage.label(sign * z >= cut, np.ones((3, 3, 3)))
        expected += [
            (np.sum(labels == blob), sign * (sign * z[labels == blob]).max())
            for blob in range(1, count + 1)
        ]
    blobs = find_clusters(z, cut)
    assert sorted(zip(blobs.sizes, blobs.peaks, strict=True)) == sorted(expected)
    assert (z[tuple(blobs.voxels.T)] == blobs.peaks).all()


def grid_of(shape, sizes, origin):
    affine = nib.affines.from_matvec(np.diag(sizes), origin)
    return Grid.upright(np.arange(np.prod(shape)).reshape(shape, order="F"), affine)


@pytest.mark.parametrize(
    ("shape", "sizes", "origin", "code", "words"),
    [
        ((46, 55, 46), (-4, 4, 4), (90, -126, -72), 2, "standard MNI grid"),
        ((47, 56, 31), (-3.4375, 3.4375, 4.5), (79.06, -113.44, -49.5), 0, "standard MNI grid"),
        ((9, 9, 9), (2, 2, 2), (20, -20, 0), 4, "headers name MNI space"),
        ((9, 9, 9), (2, 2, 2), (200, 200, 200), 4, "the mean image"),
        ((46, 55, 46), (-4, 4, 4), (90, -126, -72), 3, "the mean image"),
        ((46, 55, 46), (-4, 4, 4), (90, -108, -90), 1, "the mean image"),
    ],
)
def test_the_template_is_used_only_in_mni_space(shape, sizes, origin, code, words):
    grid = grid_of(shape, sizes, origin)
    assert words in default_background(grid, code, np.ones(grid.flat_indices.size)).described


@pytest.mark.parametrize("axis", range(3))
def test_each_view_is_upright_and_cut_where_it_says(axis):
    shape, sizes, origin = (9, 11, 8), (-2, 3, -4), (9, -12, 20)
    grid = grid_of(shape, sizes, origin)
    strip = slice_strip(grid, default_background(grid, 1, np.ones(792)), axis, False)
    across, up = (other for other in range(3) if other != axis)
    for flat_indices, caption in zip(np.hsplit(strip.flat_indices, 7), strip.captions, strict=True):
        rows, columns = np.nonzero(flat_indices >= 0)
        mm = (
            np.transpose(np.unravel_index(flat_indices[rows, columns], shape, order="F")) * sizes
            + origin
        )
        assert {f"{'xyz'[axis]} = {value}" for value in mm[:, axis]} == {caption}
        wide, tall = np.polyfit(columns, mm[:, across], 1)[0], np.polyfit(rows, mm[:, up], 1)[0]
        assert wide > 0
        assert -tall / wide == pytest.approx(strip.aspect, rel=0.03)


def test_views_and_formats_for_a_journal(images):
    run(*images, "-k", 1)
    render("--view", "coronal,sagittal", "--figure-format", "svg,pdf")
    figures = Path("out/figures")
    assert not list(figures.glob("*.png"))
    for name, caption in (("pc1", "y = "), ("pc1_sagittal", "x = "), ("scree", "Eigenvalue")):
        assert caption in "".join(ElementTree.parse(figures / f"{name}.svg").getroot().itertext())
        assert (figures / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "data:image/png" in (figures / "report.html").read_text("utf-8")
    assert "choose from axial" in render("--view", "oblique", code=2)
    assert "choose from png" in render("--figure-format", "gif", code=2)


@pytest.mark.parametrize("seed", range(3))
def test_labels_of_crowded_points_do_not_overlap(seed):
    rng = np.random.default_rng(seed)
    centres = np.vstack([rng.normal(0, 0.02, (10, 2)), [(1, 1), (-1, -1)]])
    figure, (axes,) = panels(1, 3.5)
    axes.scatter(*centres.T)
    label_points(axes, centres, [f"sub-WM{row}_session" for row in range(12)], range(12), 6.5)
    figure.set_dpi(200)
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in axes.texts if text.get_text()]
    assert len(boxes) >= 9
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.get_points())


def test_associations_are_those_of_scipy():
    rng = np.random.default_rng(0)
    scores, number, codes = rng.normal(5, 2, (40, 1)), rng.normal(size=40), np.arange(40) % 3
    r, groups = stats.pearsonr(scores[:, 0], number), with_groups(scores, codes)
    assert_close([with_number(scores, number).values[0], with_number(scores, number).p[0]], list(r))
    f, p = stats.f_oneway(*(scores[codes == code, 0] for code in range(3)))
    assert_close([groups.values[0] ** 2, groups.p[0]], [2 * f / (2 * f + 37), p])


def test_a_site_component_is_marked_and_coloured():
    rng = np.random.default_rng(1)
    site, age = np.arange(30) % 3, rng.normal(50, 9, 30).round(1)
    data = planted(30, sds=(9,)) + np.outer(site == 1, 3 * rng.standard_normal(210))
    columns = {"site": site + 1, "age": ["n/a", *age[1:]], "note": [f"n{i}x" for i in range(30)]}
    run(save("all.nii", data), "--table", save_table("t.tsv", **columns), "-k", 2)
    render("--color-by", "Site", "--dpi", 80)
    found, scores = table("associations", "out/figures"), table("scores")
    assert found["column"] == ["site", "site", "age", "age"]
    assert found["value"][0] > 0.99
    assert_close(found["value"][3], np.corrcoef(scores["pc2"][1:], age[1:])[0, 1])
    assert Path("out/figures/report.html").read_text("utf-8").count('class="marked"') == 1
    pixels = (255 * imread("out/figures/scores.png")[..., :3]).round()
    for colour in ((0, 114, 178), (230, 159, 0), (0, 158, 115)):
        assert (pixels == colour).all(axis=2).sum() > 20
    assert "Its columns are site, age, note" in render("--colour-by", "sex", code=1)


def test_colours_need_a_table(images):
    run(*images, "-k", 1)
    assert "Give --table" in render("--colour-by", "site", code=1)
