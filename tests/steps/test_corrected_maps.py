"""The maps to publish, through the command line: thresholds, TFCE, peaks and panels."""

import nibabel as nib
import numpy as np
import pytest
from matplotlib.image import imread
from scipy import ndimage, stats

from benchmarks import pls_corrected
from benchmarks.pls_cohorts import Setting, cohort
from bootpca_cli.io.anatomy.grid import Grid
from bootpca_cli.io.anatomy.neighbours import neighbour_graph
from bootpca_cli.stats.corrected.enhancement import Enhancement
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.maps import Corrected
from tests.helpers import (
    AFFINE,
    SHAPE,
    assert_close,
    cli,
    maps,
    record,
    run,
    save,
    save_table,
    table,
)
from tests.report.reading import render, report_text
from tests.report.test_surfaces import ball, save_mesh, save_values

N, P, DRAWS = 60, 210, 39
CORRECTED = ["--intervals", "corrected", "--permutations", DRAWS]
X, Y, Z = np.unravel_index(np.arange(P), SHAPE, order="F")
# A ridge with a peak at each end, and a negative patch that does not touch it.
SHAPES = (X < 2) * (Y < 2) * (1 + 0.4 * np.abs(Z - 2)) - 1.2 * (X > 4) * (Y > 3) * (Z < 2)


def study(pattern=SHAPES, size=2.0):
    """Writes the table, and returns images in which the pattern goes with `score`."""
    rng = np.random.default_rng(0)
    score, other = rng.standard_normal((2, N))
    ill = np.where(score + 0.6 * rng.standard_normal(N) > 0, "ill", "control")
    save_table("sheet.tsv", score=score, other=other, dx=ill)
    return size * np.outer(score, pattern) + rng.standard_normal((N, len(pattern)))


def decompose(*options, data=None):
    run(
        save("all.nii", study() if data is None else data),
        "--table",
        "sheet.tsv",
        "-k",
        1,
        *options,
    )


def pls(*options, code=0):
    return cli("pls", "out/svd.h5", "-B", 20, *options, "-o", "out", code=code)


def regress(*options, code=0):
    return cli("regress", "out/boot.h5", *options, "-o", "out", code=code)


@pytest.mark.parametrize("kind", ["covariances", "correlations", "task", "contrast"])
def test_adjusted_p_values_are_those_of_whole_null_maps(kind):
    grouped = {"task": True, "groups": (16, 20, 24)} if kind in ("task", "contrast") else {}
    own = cohort(Setting(p=P, decay=1, covariates=True, families=not grouped, **grouped), 6, 0)
    columns = {f"y{j}": values for j, values in enumerate(own.behaviours.T)}
    columns |= {f"c{j}": values for j, values in enumerate(own.design.T)}
    save_table("sheet.tsv", **columns, group=own.groups, family=own.scheme.clusters)
    save_table("contrast.tsv", group=[0, 1, 2], rise=[-1, 0, 1])
    centred = np.column_stack([np.ones(N), own.design[:, :4]])
    assert np.linalg.matrix_rank(np.hstack([centred, own.design])) == 5
    given = ["--table", "sheet.tsv", "--covariates", "c0,c1,c2,c3", "-o", "out/svd.h5"]
    cli("svd", save("all.nii", own.images), *given)
    behaviours = ["--behaviour", "y0,y1,y2,y3", "--cluster", "family"]
    options = {
        "covariances": behaviours,
        "correlations": [*behaviours, "--correlation"],
        "task": ["--groups", "group", "--centring", "grand"],
        "contrast": ["--groups", "group", "--contrasts", "contrast.tsv"],
    }
    pls(*options[kind], *CORRECTED, "--tfce", "-k", 1, "--seed", 7, "--independent")

    contrast = np.array([[-1], [0], [1]]) / 2**0.5 if kind == "contrast" else None
    images, _, _, found = pls_corrected.corrected(own, kind == "correlations", contrast)
    expected = Corrected(found).maps(images)
    for suffix, values in expected.items():
        assert_close(maps(f"salience{suffix}"), values, 1e-5)
    t = expected["_corrected_t"][0]
    null = Corrected(found, Flips.of(found.unit_count, 7, DRAWS)).draws(images, 0, slice(None))
    grid = Grid(np.arange(P).reshape(SHAPE, order="F"), AFFINE)
    enhance = Enhancement(neighbour_graph(np.ones(P, bool), grid, []), 0.5)
    for name, statistic in (("fwe", np.abs), ("tfce", enhance)):
        reached = sum(statistic(draw).max() >= statistic(t) for draw in null)
        assert_close(maps(f"salience_{name}_corrp")[0], 1 - (1 + reached) / (1 + DRAWS), 1e-6)
    p = stats.false_discovery_control(2 * stats.t.sf(np.abs(t), found.dof[0]))
    assert_close(maps("salience_fdr_corrp")[0], 1 - p, 1e-5)


@pytest.mark.parametrize("stem", ["pc", "salience", "linear", "logistic"])
def test_every_pattern_finds_the_planted_voxels_alone_whatever_the_memory(stem):
    def job(*options):
        options = [*CORRECTED, "--tfce", *options]
        if stem == "pc":
            return cli("summarize", "out/boot.h5", *options, "-o", "out")
        if stem == "salience":
            return pls("--behaviour", "score,other", *options)
        return regress("--outcome", "score" if stem == "linear" else "dx", *options)

    decompose()
    job()
    name = stem if stem in ("pc", "salience") else "pattern"
    found = {kind: maps(f"{name}_{kind}_corrp") for kind in ("fwe", "fdr", "tfce")}
    assert ((found["fwe"][0] > 0.949) == (SHAPES != 0)).all()
    assert (found["tfce"][0, SHAPES != 0] > 0.949).all()
    assert np.mean(found["tfce"][0, SHAPES == 0] > 0.949) < 0.05
    job("--memory", "1M", "--threads", 2)
    for kind, values in found.items():
        assert_close(maps(f"{name}_{kind}_corrp"), values, 1e-6)


def test_the_bootstrap_ratios_stay_and_the_verdict_names_the_map_to_publish():
    decompose()
    cli("summarize", "out", "--intervals", "moment", "--no-render")
    pls("--behaviour", "score,other", "--permutations", DRAWS, "--intervals", "moment")
    ratios = maps("salience_z")
    render()
    assert "For a map to publish, leave out --intervals" in report_text()
    assert "peaks.tsv" not in record("render", "out/figures")["files"]
    pls("--behaviour", "score,other", *CORRECTED)
    assert_close(maps("salience_z"), ratios, 1e-5)
    assert table("latent")["verdict"] == ["reliable", "noise"]
    render()
    for words in ("map to publish is salience_corrected", "It is uncorrected", "39 sign flips of"):
        assert words in report_text()
    assert "For LV2, bootpca's criteria for a reliable map were not met" in report_text()


def test_a_weak_effect_and_an_outlier_are_not_called_reliable():
    decompose(data=study(size=0.15))
    assert "does not stand clear" in pls("--behaviour", "score", *CORRECTED)
    assert table("latent")["clearance"][0] < 4
    data = study()
    data[np.argmax(table("sheet", ".")["score"])] += 5 * np.resize([1, -1], P)
    decompose(data=data)
    assert "rests on a few of them" in pls("--behaviour", "score", *CORRECTED)


def test_peaks_are_the_local_maxima_of_what_passes():
    decompose("--atlas", save("atlas.nii", 1 + (X > 3)), "--permutations", DRAWS)
    pls("--behaviour", "score", *CORRECTED)
    render()
    peaks = table("peaks", "out/figures")
    assert set(peaks["map"]) == {"PC1", "LV1"} and "Z clusters" not in report_text()
    own = np.array(peaks["map"]) == "LV1"
    t = maps("salience_corrected_t")[0] * (maps("salience_fwe_corrp")[0] > 0.949)
    places = np.column_stack([peaks[axis][own] for axis in "xyz"])
    voxels = nib.affines.apply_affine(np.linalg.inv(AFFINE), places).round().astype(int)
    flat = np.ravel_multi_index(voxels.T, SHAPE, order="F")
    assert_close(peaks["t"][own], t[flat], 1e-6)
    assert_close(peaks["p_fwe"][own], 1 - maps("salience_fwe_corrp")[0, flat], 1e-5)
    highest = ndimage.maximum_filter(np.abs(t).reshape(SHAPE, order="F"), 3).ravel(order="F")
    assert (highest[flat] == np.abs(t[flat])).all()
    assert peaks["size"][own].tolist() == [20, 20, 8] and peaks["peak"][own].tolist() == [1, 2, 1]
    assert peaks["region"][own].tolist() == [1, 1, 2] and sorted(Z[flat[:2]]) == [0, 4]


def test_tfce_and_peaks_on_a_mesh():
    points, faces = ball(300)
    cap = points[:, 2] > 35
    images = save_values("lh.func.gii", study(1.0 * cap).astype("f4"), "CortexLeft")
    mesh = ["--mesh", save_mesh("lh.surf.gii", points, faces, "CortexLeft")]
    asked = [images, "--permutations", DRAWS, "--tfce", "-k", 1, "-B", 20, "-o", "out"]
    assert "Give the surface that the data" in " ".join(cli("run", *asked, code=1).split())
    cli("run", *asked, *mesh, "--dpi", 40)
    passed = nib.load("out/pc_tfce_corrp.func.gii").agg_data() > 0.949
    assert passed[cap].all() and passed[~cap].mean() < 0.05
    peaks = table("peaks", "out/figures")
    vertices = peaks["vertex"].astype(int)
    assert peaks["size"][0] == passed.sum() and cap[vertices].all()
    assert_close(np.column_stack([peaks[axis] for axis in "xyz"]), points[vertices], 2e-3)
    assert "claim about a region" in report_text()


def test_panels_and_slices():
    decompose("--permutations", DRAWS)
    render("--slices", "-3,3")
    whole = imread("out/figures/pc1.png")
    render("--slices", "-3,3,x=4", "--panels", "thresholded", "--figure-format", "png,svg")
    assert imread("out/figures/pc1.png").shape[0] < whole.shape[0] / 2.5
    with open("out/figures/pc1.svg", encoding="utf-8") as file:
        text = file.read().replace("\N{MINUS SIGN}", "-")
    assert "FWE p" in text and "Loading" not in text
    assert text.count("z = ") == 2 and "z = -3" in text
    assert "pc1_sagittal.png" in record("render", "out/figures")["files"]
    assert "--panels has tfce" in render("--panels", "tfce,z")
    assert "reach from -6 to 6 mm" in " ".join(render("--slices", 40, code=2).split())


def test_tfce_is_refused_where_it_has_no_meaning():
    decompose()
    plain = "--tfce", "--intervals", "moment"
    assert "--tfce needs --intervals corrected" in pls("--behaviour", "score", *plain, code=2)
    assert "--tfce needs --permutations" in cli("run", "all.nii", *plain, "-o", "b", code=2)
    np.save("matrix.npy", study())
    asked = ["--matrix", "matrix.npy", "--tfce", "--permutations", DRAWS, "-o", "b"]
    assert "holds variables or parcels" in " ".join(cli("run", *asked, code=2).split())
