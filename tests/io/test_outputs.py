"""The files that are written: headers, formats, and what is replaced or kept."""

import json
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bootpca_cli.io.tables.tsv import write_tsv
from tests.helpers import (
    AFFINE,
    SHAPE,
    assert_close,
    cli,
    maps,
    record,
    run,
    save,
    stored,
)


def visible(folder="out"):
    return {path.name for path in Path(folder).iterdir() if not path.name.startswith(".")}


@pytest.fixture
def scaled_input(data):
    image = nib.Nifti1Image(data.T.reshape((*SHAPE, -1), order="F"), AFFINE, dtype=np.int16)
    image.set_sform(AFFINE, "mni")
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_intent("t test", (5,))
    nib.save(image, "all.nii")
    return "all.nii"


def test_headers_are_fresh(scaled_input):
    run(scaled_input)
    for name, dtype, dimensions, intent in (
        ("pc", "float32", 4, 0),
        ("pc_z", "float32", 4, 5),
        ("mean", "float32", 3, 0),
        ("mask", "uint8", 3, 0),
    ):
        image = nib.load(f"out/{name}.nii.gz")
        header = image.header
        assert (header.get_data_dtype(), image.ndim, header["intent_code"]) == (
            dtype,
            dimensions,
            intent,
        )
        assert (image.dataobj.slope, image.dataobj.inter, header.get_xyzt_units()[0]) == (
            1,
            0,
            "mm",
        )
        assert header["sform_code"] == header["qform_code"] == 4
        assert_close(header.get_qform(), AFFINE, 1e-6)
        assert 0.5 < header["cal_max"] / np.abs(image.get_fdata()).max() <= 1


@pytest.mark.skipif(not shutil.which("nifti_tool"), reason="nifti_tool (nifti-bin) is absent")
@pytest.mark.parametrize("form", ["nii.gz", "nii", "img", "img.gz"])
def test_another_reader_agrees(scaled_input, form):
    run(scaled_input, "--format", form)
    path = f"out/pc_se.{form}"

    def tool(*arguments):
        return subprocess.check_output(["nifti_tool", *arguments, "-infiles", path], text=True)

    assert tool("-check_hdr", "-check_nim").count("IS GOOD") == 2
    values = np.array(tool("-quiet", "-disp_ci", "3", "2", "1", "-1", "0", "0", "0").split(), float)
    assert_close(values, nib.load(path).get_fdata()[3, 2, 1], 1e-4)
    for field in ("qto_xyz", "sto_xyz"):
        assert_close(
            np.array(tool("-quiet", "-disp_nim", "-field", field).split(), float),
            AFFINE.ravel(),
            1e-6,
        )


def test_extension_beats_format_beats_environment(images, monkeypatch):
    monkeypatch.setenv("FSLOUTPUTTYPE", "NIFTI_PAIR")
    cli("mask", *images, "-o", "m/a")
    cli("mask", *images, "-o", "m/b", "--format", "nii")
    cli("mask", *images, "-o", "m/c.nii.gz", "--format", "nii")
    monkeypatch.setenv("FSLOUTPUTTYPE", "NIFTI2_GZ")
    cli("mask", *images, "-o", "m/d")
    assert visible("m") == {"a.hdr", "a.img", "b.nii", "c.nii.gz", "d.nii.gz"}
    assert isinstance(nib.load("m/d.nii.gz"), nib.Nifti2Image)
    monkeypatch.setenv("FSLOUTPUTTYPE", "TIFF")
    assert "FSLOUTPUTTYPE" in cli("mask", *images, "-o", "m/e", code=2)


def test_a_rerun_leaves_nothing_stale_and_nothing_of_the_users_gone(images):
    cli("run", *images, "-o", "out", "-B", 10, "--dpi", 30)
    whole = maps("pc_se")
    Path("out/notes.txt").write_text("mine")
    run(*images, "--split", "--format", "nii", "--intervals", "moment", replicates=10)
    assert visible() == {*record()["files"], "notes.txt", "svd.h5", "boot.h5"}
    assert not list(Path("out").glob("*.gz"))
    second = nib.load("out/pc_se_02.nii")
    assert second.shape == SHAPE
    assert_close(second.get_fdata().ravel("F"), whole[1], 1e-5)


def test_inputs_and_other_files_are_never_overwritten(images, data):
    before = Path(images[0]).read_bytes()
    assert "not written by this command" in cli("mask", "-o", *images, code=1)
    within = save("within.nii", np.ones(210))
    assert "is an input" in cli("mask", *images, "--within", within, "-o", within, code=1)
    for command in ("mask", "svd", "bootstrap"):
        assert "is a folder" in cli(command, *images, "-o", ".", code=1)
    assert "will not be overwritten" in cli("svd", "-o", *images, code=1)
    assert Path(images[0]).read_bytes() == before
    save("out/mean.nii.gz", data[0])
    assert "mean.nii.gz" in cli("run", *images, "-o", "out", "-B", 5, code=1)
    assert_close(maps("mean")[0], data[0])


def test_a_mask_kept_in_the_output_folder_is_left_as_it_is(images):
    mask = Path(save("out/mask.nii.gz", 0.5 * (np.arange(210) < 100)))
    before = mask.read_bytes()
    run(*images, "-m", mask)
    run(*images, "-m", mask, "--format", "nii")
    assert mask.read_bytes() == before


def test_the_steps_one_by_one_equal_run_and_survive_a_move(images):
    run(*images, "--save-indices", "indices.tsv")
    cli("svd", *images, "-o", "project/a/svd.h5")
    cli("bootstrap", "project/a/svd.h5", "-o", "project/b/boot.h5", "--indices", "indices.tsv")
    cli("bootstrap", *images, "-o", "direct/boot.h5", "-B", 40)
    shutil.move("project", "moved")
    for path in images:
        Path(path).unlink()
    cli("summarize", "moved/b/boot.h5", "-o", "steps")
    assert (maps("pc_se", "steps") == maps("pc_se")).all()
    assert visible("direct") == {"svd.h5", "boot.h5"}
    assert (stored("A", "direct/boot.h5") == stored("A")).all()
    shutil.move("moved/a/svd.h5", "elsewhere.h5")
    assert "--svd" in cli("summarize", "moved/b/boot.h5", "-o", "steps", code=1)
    cli("summarize", "moved/b/boot.h5", "-o", "steps", "--svd", "elsewhere.h5")


def test_plain_h5py_reads_the_data(images, data):
    run(*images)
    assert (stored("data", "out/svd.h5") == data).all()
    u, d = stored("U", "out/svd.h5"), stored("d", "out/svd.h5")
    assert_close(((data - stored("mean", "out/svd.h5")).T @ u / d).T[:3], maps("pc"), 1e-6)


def test_info(images):
    run(*images, "--seed", 7)
    svd, boot = (json.loads(cli("info", f"out/{name}.h5", "--json")) for name in ("svd", "boot"))
    assert (svd["n"], svd["p"], svd["rank"], svd["images"]) == (16, 210, 15, images)
    assert (boot["replicates"], boot["settings"]["seed"], boot["svd_content_id"]) == (
        40,
        7,
        svd["content_id"],
    )
    assert "7 x 6 x 5 voxels" in cli("info", "out/svd.h5")


def test_a_table_spells_numbers_as_python_does():
    rng = np.random.default_rng(0)
    spread = rng.standard_normal(20_000) * 10.0 ** rng.integers(-20, 20, 20_000)
    edges = np.outer(10.0 ** np.arange(-6, 18), [1 - 2**-53, 1, 1 + 2**-52, -1]).ravel()
    numbers = np.concatenate([spread, spread.round(2), edges, [np.inf, -np.inf, 5e-324]]) + 0
    write_tsv(Path("t.tsv"), {"x": np.append(numbers, [np.nan, -0.0])})
    expected = ["x", *map(repr, numbers.tolist()), "n/a", "0.0"]
    assert Path("t.tsv").read_text().splitlines() == expected
