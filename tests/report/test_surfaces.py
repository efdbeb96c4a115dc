"""Maps on meshes."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from matplotlib.image import imread
from nibabel.cifti2 import cifti2_axes
from nibabel.gifti import GiftiDataArray, GiftiMetaData
from scipy.spatial import ConvexHull

from bootpca_cli.io.anatomy.meshes import Hemisphere, fsaverage_mesh
from bootpca_cli.report.brain.surfaces import cortex_views, rasterise
from tests.helpers import planted, run, table
from tests.report.reading import render, report_text


def ball(count, seed=0):
    points = np.random.default_rng(seed).standard_normal((count, 3))
    points *= 50 / np.linalg.norm(points, axis=1, keepdims=True)
    return points.astype(np.float32), ConvexHull(points).simplices.astype(np.int32)


def save_gifti(path, arrays, structure=""):
    meta = GiftiMetaData({"AnatomicalStructurePrimary": structure} if structure else {})
    nib.save(nib.GiftiImage(darrays=arrays, meta=meta), path)
    return path


def save_mesh(path, points, faces, structure=""):
    arrays = [GiftiDataArray(points, "pointset"), GiftiDataArray(faces, "triangle")]
    return save_gifti(path, arrays, structure)


def varying(where):
    """Images (12, p) whose first component is positive just there."""
    return (10 + np.outer(np.arange(12), where) + 0.01 * planted(12, len(where))).astype("f4")


def save_values(path, data, structure=""):
    return save_gifti(path, [GiftiDataArray(row) for row in data], structure)


def lit_views(views, name="pc1"):
    """Which of the views in a figure's top row show the strongest colour."""
    pixels = imread(f"out/figures/{name}.png")
    height, width = pixels.shape[:2]
    inches = width / 40
    top = pixels[: height // 4, int(0.3 / inches * width) : int((inches - 0.8) / inches * width)]
    hot = top[..., 0] > top[..., 2] + 0.3
    return [bool(view.sum() > 5) for view in np.array_split(hot, views, axis=1)]


def test_the_rasteriser_finds_what_a_ray_would_hit():
    rng = np.random.default_rng(0)
    points, faces = rng.uniform(-3, 20, (30, 3)), np.arange(30).reshape(10, 3)
    expected = {}
    for pixel, (row, column) in enumerate(np.ndindex(14, 17)):
        hits = []
        for triangle, corners in enumerate(points[faces]):
            weights = np.linalg.solve([*corners.T[:2], np.ones(3)], [column, row, 1])
            hits += [(weights @ corners[:, 2], triangle)] * bool(weights.min() >= 0)
        if hits:
            expected[pixel] = max(hits)[1]
    pixels, triangles, _ = rasterise(points, faces, (14, 17))
    assert dict(zip(pixels, triangles, strict=True)) == expected


@pytest.mark.parametrize("count", [10242, 163842])
def test_every_order_of_fsaverage_is_drawn_in_its_place(count):
    pairs = [(Hemisphere("right", np.arange(count)), fsaverage_mesh("right"))]
    strip = cortex_views(pairs).strip
    assert strip.captions == ["Right medial", "Right lateral"]
    points = pairs[0][1].points
    for view, forward in zip(np.hsplit(strip.flat_indices, 2), (-1, 1), strict=True):
        rows, columns = np.nonzero(view >= 0)
        seen = points[view[rows, columns]]
        assert forward * np.corrcoef(columns, seen[:, 1])[0, 1] > 0.98
        assert np.corrcoef(rows, seen[:, 2])[0, 1] < -0.98
        assert forward * (seen[:, 0].mean() - points[:, 0].mean()) > 5


def test_fsaverage_needs_no_mesh_and_the_viewer_reads_vertices(page):
    outer = fsaverage_mesh("left").points[:, 0]
    run(
        save_values("all.func.gii", varying(outer < np.quantile(outer, 0.1)), "CortexLeft"), "-k", 1
    )
    render()
    assert lit_views(2) == [True, False]
    assert "inflated fsaverage5" in report_text()
    page.open()
    page.point("#cortex", 0.27, 0.5)
    side, _, vertex = page.readout()["Place"].split()
    assert side == "Left"
    assert outer[int(vertex)] < np.median(outer)
    stored = nib.load("out/pc.func.gii").darrays[0].data[int(vertex)]
    assert float(page.readout()["Loading"]) == pytest.approx(stored, rel=6e-3)

    peaks = table("peaks", "out/figures")
    page.jump(0, by_keyboard=True)
    assert page.readout()["Place"] == f"Left vertex {peaks['vertex'][0]:.0f}"
    assert float(page.readout()["t"]) == pytest.approx(peaks["t"][0], rel=6e-3)
    assert page.errors() == []


def test_another_surface_asks_for_its_mesh():
    points, faces = ball(300)
    run(save_values("all.func.gii", varying(points[:, 0] > 25), "CortexRight"), "-k", 1)
    assert "--mesh" in render()
    assert "--mesh" in report_text()
    assert "of the variance" in report_text()
    assert not Path("out/figures/pc1.png").exists()
    nib.freesurfer.write_geometry("rh.inflated", points, faces)
    render("--mesh", "rh.inflated")
    assert lit_views(2) == [False, True]

    nib.freesurfer.write_geometry("lh.inflated", points, faces)
    assert "300 vertices on the left" in render("--mesh", "lh.inflated", code=1)
    assert "200 vertices" in render("--mesh", save_mesh("few.surf.gii", *ball(200)), code=1)
    assert "all.func.gii: not a surface mesh" in render("--mesh", "all.func.gii", code=1)
    assert "absent.gii" in render("--mesh", "absent.gii", code=1)


@pytest.mark.parametrize("parcels", [False, True])
def test_cifti_has_both_hemispheres_and_slices_of_the_subcortex(parcels):
    points, faces = ball(300)
    models = cifti2_axes.BrainModelAxis
    patch = points[:, 0] > 25
    nucleus = models.from_mask(np.pad(np.ones((3, 3, 3)), 1), "ThalamusLeft", np.eye(4))
    pieces = [
        models.from_mask(points[:, 2] > -30, "CortexLeft"),
        models.from_mask(~patch, "CortexRight"),
        models.from_mask(patch, "CortexRight"),
        nucleus,
    ]
    if parcels:
        places = cifti2_axes.ParcelsAxis.from_brain_models(list(zip("abcd", pieces, strict=True)))
        where = np.arange(4) == 2
    else:
        places = pieces[0] + models.from_mask(np.ones(300), "CortexRight") + nucleus
        where = np.concatenate([np.zeros(len(pieces[0])), patch, np.zeros(27)])
    name = f"all.{'p' if parcels else 'd'}scalar.nii"
    nib.save(nib.Cifti2Image(varying(where), (cifti2_axes.ScalarAxis(["map"] * 12), places)), name)
    run(name, "-k", 1)
    right = save_mesh("one.surf.gii", points, faces, "CortexRight")
    render("--mesh", right, "--mesh", save_mesh("S1200.L.inflated.surf.gii", points, faces))
    assert lit_views(4) == [False, False, False, True]
    assert Path("out/figures/pc1_subcortex_axial.png").exists()


@pytest.mark.parametrize("hemispheres", ["lr", "r"])
def test_freesurfers_overlays_keep_their_sides(hemispheres):
    outer = fsaverage_mesh("right").points[:, 0]
    for side in hemispheres:
        data = varying((outer > np.quantile(outer, 0.9)) * (side == "r"))
        nib.save(nib.MGHImage(data.T[:, None, None], np.eye(4)), f"{side}h.thickness.mgh")
    run("?h.thickness.mgh", "-k", 1)
    render()
    assert lit_views(2 * len(hemispheres)) == [False] * (2 * len(hemispheres) - 1) + [True]
    assert "guess" not in report_text()
