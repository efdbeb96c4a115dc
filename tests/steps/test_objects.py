"""Images, arrays and data frames serve wherever paths do, and give the same numbers."""

import logging
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn import image, surface

import bootpca_cli as bootpca
from bootpca_cli import BootpcaError
from bootpca_cli.io.store import svd_file
from tests.helpers import AFFINE, SHAPE, assert_close, cli, maps, record, run, save, stored, table

QUICK = {"replicates": 40, "render": False}


def in_memory(values):
    volume = np.asarray(values).T.reshape((*SHAPE, *np.shape(values)[:-1]), order="F")
    return nib.Nifti1Image(volume, AFFINE, dtype=volume.dtype)


@pytest.fixture(autouse=True)
def nothing_is_left(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("a folder for scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.glob("bootpca*"))


@pytest.fixture
def sheet(data):
    ages = np.random.default_rng(1).uniform(20, 60, 16).round(3)  # none may be read as thousands
    return pd.DataFrame({"age": ages, "site": list("ab" * 8), "score": data[:, 0]})


def test_objects_give_the_numbers_of_files_and_no_temporary_path_shows(data, images, sheet, caplog):
    inside, labels, indices = np.arange(210) > 20, 1 + np.arange(210) % 2, np.arange(640) * 7 % 13
    sheet.to_csv("sheet.csv", index=False)
    np.savetxt("draws.txt", indices := indices.reshape(40, 16), "%d")
    files = ["-m", save("m.nii", inside), "--atlas", save("a.nii", labels), "--table", "sheet.csv"]
    files += ["--target", save("t.nii", data[0]), "--indices", "draws.txt"]
    run(*images, *files, "--covariates", "age,site", output="files")

    caplog.set_level(logging.INFO, "bootpca")
    objects = {
        "mask": in_memory(inside.astype(np.uint8)),
        "atlas": in_memory(labels),
        "table": sheet,
    }
    bootpca.run(
        map(in_memory, data),
        "out",
        covariates=sheet.columns[:2],
        atlas_names={1: "odd one", 2: "even"},
        target=in_memory(data[0]),
        background=in_memory(data[1]),
        indices=indices,
        dpi=30,
        save_inputs="read.txt",
        **objects,
    )
    assert np.array_equal(maps("pc_se"), maps("pc_se", "files"))
    assert np.array_equal(table("regions")["loading"], table("regions", "files")["loading"])
    assert np.array_equal(table("targets")["variance"], table("targets", "files")["variance"])
    assert set(table("regions")["name"]) == {"odd one", "even"}
    assert table("scores")["image"][3] == "<images 3>"
    assert "--mask '<mask>'" in record()["commands"][0].replace("-m '", "--mask '")
    written = [path.read_bytes() for path in Path().rglob("*") if path.is_file()]
    said = "\n".join(caplog.messages)
    assert "<table>" in said
    assert not any(b"bootpca-held" in text for text in [*written, said.encode()])

    bootpca.regress("out/boot.h5", "fit", table=sheet, outcome="score")
    bootpca.project("out/boot.h5", in_memory(data[:4]), "new.tsv", table=sheet[:4])
    assert_close(table("new", ".")["pc1"], table("scores")["pc1"][:4])


def test_values_are_not_rounded_to_the_type_in_the_header(data):
    whole = in_memory(data)
    whole.set_data_dtype(np.int16)
    bootpca.svd(whole, "svd.h5")
    assert_close(stored("mean", "svd.h5"), data.mean(axis=0), 1e-13)


def test_a_loaded_image_keeps_its_name_until_it_is_changed(data, images):
    loaded = [nib.load(path) for path in images]
    loaded[1].get_fdata()
    loaded[2].get_fdata()[...] += 16
    loaded[3] = image.math_img("a + 16", a=loaded[3])
    image.get_data(loaded[4])[...] += 16
    names = bootpca.info(bootpca.svd(loaded, "svd.h5"))["images"]
    assert names[:6] == [*images[:2], "<images 2>", "<images 3>", "<images 4>", images[5]]
    assert_close(stored("mean", "svd.h5"), data.mean(axis=0) + 3)
    loaded[0].affine[0, 3] += 10
    with pytest.raises(BootpcaError, match="<images 0>"):
        bootpca.svd(loaded, "svd.h5")


def test_a_position_is_never_taken_for_a_participant(data, sheet):
    sheet.insert(0, "participant_id", np.arange(16)[::-1])
    bootpca.run(list(map(in_memory, data)), "out", table=sheet, exclude="15", **QUICK)
    assert [each["image"] for each in record()["excluded"]] == ["<images 0>"]
    assert any("matched to images by order" in warning for warning in record()["warnings"])


@pytest.mark.parametrize("index", [None, "participant_id", "number", "shuffled"])
def test_a_frame_is_a_matrix_and_its_index_is_no_variable(data, index):
    frame = pd.DataFrame(data[:, :6].round(3), columns=[0, 1, 2, 3, 4, 5])
    if index:
        frame.index = pd.Index(np.arange(16)[::-1] * 3, name=None if index == "shuffled" else index)
    np.save("x.npy", frame.to_numpy())
    run("--matrix", "x.npy", output="files")
    bootpca.run(frame, "out", target=frame.iloc[0], **QUICK)
    assert table("pc_se")["variable"].tolist() == list(frame)
    assert_close(table("pc_se")["pc2"], table("pc_se", "files")["pc2"])
    assert not record()["warnings"] or record()["warnings"] == record(folder="files")["warnings"]


def test_frames_are_matched_by_their_identifiers(data, sheet):
    sheet.index = pd.Index([f"sub-{i}" for i in range(16)], name="participant_id")
    frame = pd.DataFrame(data[:, :6], sheet.index, list("abcdef"))
    bootpca.run(None, "out", matrix=frame, table=sheet[::-1], covariates=["age"], **QUICK)
    bootpca.run(data[:, :6], "array", table={"age": sheet.age}, covariates="age", **QUICK)
    assert_close(table("scores")["pc1"], table("scores", "array")["pc1"])
    frame.iloc[5] = np.nan
    with pytest.raises(BootpcaError, match=r"<matrix>: has missing values in a, b.*sub-5"):
        bootpca.svd(frame, "svd.h5")


@pytest.mark.parametrize(
    ("rows", "sheet_rows", "doubtful"),
    [
        ("some", "some", False),
        ("back", "back", False),
        ("back", "all", True),
        ("all", "back", True),
    ],
)
def test_frames_that_were_sorted_apart_get_a_warning(data, sheet, rows, sheet_rows, doubtful):
    chosen = {"all": slice(None), "back": slice(None, None, -1), "some": sheet.age > 30}
    frame = pd.DataFrame(data[:, :6]).add_prefix("v")[chosen[rows]]
    found = bootpca.info(bootpca.svd(frame, "svd.h5", table=sheet[chosen[sheet_rows]]))["warnings"]
    assert ["index is in another order" in each for each in found] == [True] * doubtful


def test_a_changed_object_is_never_up_to_date(data):
    for values in (data, data[::-1] * 2):
        bootpca.run(in_memory(values), "out", if_changed=True, **QUICK)
        assert_close(maps("mean")[0], values.mean(axis=0), 1e-6)


def test_surface_images_and_meshes(data):
    points = np.random.default_rng(0).normal(size=(105, 3))
    mesh = surface.InMemoryMesh(points, np.arange(105).reshape(-1, 3))
    both = surface.PolyMesh(left=mesh, right=mesh)
    each = [surface.SurfaceImage(both, {"right": row[105:], "left": row[:105]}) for row in data]
    bootpca.run(each, "out", k=1, replicates=40, mesh=both, dpi=30)
    assert_close(nib.load("out/mean_hemi-R.func.gii").agg_data(), data.mean(0)[105:], 1e-6)
    assert not any("paired" in warning for warning in record()["warnings"])


@pytest.mark.parametrize("kind", ["cifti", "gifti", "mgh"])
def test_other_kinds_of_image(data, kind):
    data, axes = data.astype(np.float32), nib.cifti2
    if kind == "cifti":
        places = axes.BrainModelAxis.from_mask(np.ones(210), "CortexLeft")
        given = nib.Cifti2Image(data, (axes.ScalarAxis(list("abcdefghijklmnop")), places))
    elif kind == "gifti":
        given = nib.GiftiImage(darrays=list(map(nib.gifti.GiftiDataArray, data)))
    else:
        given = nib.MGHImage(data.T.reshape(210, 1, 1, 16), np.eye(4))
    bootpca.svd(given, "svd.h5")
    assert_close(stored("mean", "svd.h5"), data.mean(axis=0), 1e-6)
    assert kind.replace("mgh", "overlay") in cli("info", "svd.h5")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"images": 3}, "images was given int; it takes a path, nibabel or nilearn image, 2D"),
        ({"images": np.ones((3, 3, 3, 5))}, "no place in space"),
        ({"mask": np.ones(SHAPE, bool)}, "new_img_like"),
        ({"mask": pd.DataFrame({"a": [1]})}, "mask was given DataFrame; it takes a path, or nib"),
        ({"mask": nib.Nifti1Image(np.ones((2, 2, 2)), AFFINE)}, "^<mask>"),
        (
            {"table": in_memory(np.ones(210))},
            "table was given Nifti1Image; it takes a path, data frame",
        ),
        ({"table": pd.DataFrame([[1, 2]], columns=["a", "a"])}, "a name of its own"),
        ({"table": {"a": [1, 2]}}, "<table> has 2 rows for 16 images"),
        ({"cluster": np.arange(16)}, "Put the values in `table`"),
        ({"covariates": pd.DataFrame({"a": [1]})}, "Put the values in `table`"),
        ({"output": in_memory(np.ones(210))}, "output was given Nifti1Image; it takes a path."),
    ],
)
def test_anything_else_says_what_is_accepted(data, given, message):
    with pytest.raises(BootpcaError, match=message):
        bootpca.run(**{"images": in_memory(data), "output": "out", **QUICK, **given})


def test_the_index_that_a_slice_leaves_is_no_draw_and_no_contrast(data):
    resamples = pd.DataFrame(np.random.default_rng(0).integers(16, size=(12, 16)))[4:]
    bootpca.run(data, "out", indices=resamples, table={"g": list("ab") * 8}, render=False)
    assert np.array_equal(stored("indices"), resamples)
    contrasts = pd.DataFrame({"a_over_b": [0, 1, -1]})[1:]
    bootpca.pls("out/svd.h5", "out", groups="g", contrasts=contrasts, replicates=20)
    assert table("latent")["contrast"] == ["a_over_b"]


def test_an_array_of_maps_goes_by_position_and_series_by_their_labels(data, sheet):
    frame = pd.DataFrame(data[:, :6], columns=list("abcdef"))
    columns = {"age": sheet.age, "score": sheet.score[::-1]}
    bootpca.run(frame, "out", target=data[0, :6], table=columns, **QUICK)
    direction = data[0, :6] / np.linalg.norm(data[0, :6])
    assert_close(table("targets")["variance"][0], np.var(data[:, :6] @ direction, ddof=1))
    assert_close(table("cohort")["score"], sheet.score)


def test_a_frames_categories_outlast_the_file(data):
    sites = pd.DataFrame({"site": ["NA", "EU"] * 8, "stage": pd.Categorical([1, 2, 3, 4] * 4)})
    bootpca.svd(data, "out/svd.h5", table=sites)
    bootpca.bootstrap("out/svd.h5", "out/boot.h5", strata="site", replicates=20)
    assert set(stored("counts")[:, ::2].sum(axis=1)) == {8}
    with pytest.raises(BootpcaError, match="needs just two groups"):
        bootpca.regress("out/boot.h5", "out", outcome="stage")


def test_confounds_and_events_in_memory_go_to_runs_on_disk_in_turn(data):
    runs = [save("rest.nii", data[:8]), save("task.nii", data[8:])]
    confounds = list(np.random.default_rng(0).normal(size=(2, 8, 1)))
    events = [pd.DataFrame({"onset": [0], "duration": [4], "trial_type": [kind]}) for kind in "ab"]
    for name, values in zip(("rest", "task"), confounds, strict=True):
        np.savetxt(f"{name}.par", values)
    options = {"tr": 2, "event_delay": 0, "events": events}
    bootpca.svd(runs, "files.h5", confound_files="*.par", **options)
    bootpca.svd(runs, "objects.h5", confound_files=confounds, **options)
    rebuilt = [bootpca.reconstruct(path, 2) for path in ("files.h5", "objects.h5")]
    assert_close(*rebuilt, 1e-12)
    kinds = svd_file.load(Path("objects.h5")).cohort.table
    assert kinds.cells(kinds.find("trial_type"))[::8] == ["a", "b"]
    with pytest.raises(BootpcaError, match="3 tables for 2 runs"):
        bootpca.svd(runs, "more.h5", confound_files=[*confounds, confounds[0]])
