"""AFNI's files and selectors, irregular NIfTI headers, side files, and damage of any kind."""

import gzip
import os
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat

from bootpca_cli import BootpcaError
from bootpca_cli.io.images.stack import open_stack
from tests.helpers import (
    AFFINE,
    SHAPE,
    assert_close,
    cli,
    maps,
    planted,
    run,
    save,
    save_each,
    symlink,
)
from tests.io.images import files
from tests.io.images.files import afni, assert_analysed
from tests.io.images.test_formats import nifti_bytes

VALUES = np.round(planted(n=8, mean=60)).astype("f4")
VOLUME = VALUES[0].reshape(SHAPE, order="F")
LABELS = "Full_Fstat~go#0_Coef~go#0_Tstat~stop#0_Coef~a,b~e~f~g"


def test_old_afni_headers_and_mixed_bricks():
    bricks = [row.astype(kind) for row, kind in zip(VALUES, ["f4", "i2", "u1", "f4"], strict=False)]
    afni("mixed+orig", bricks, BRICK_FLOAT_FACS=[0.0, 0.5, 2.0, 0.0])
    stack = open_stack("mixed+orig.")
    assert_close(stack.space.affine, AFFINE)
    assert_close(stack.load(), VALUES[:4] * [[1], [0.5], [2], [1]])
    afni("bare+orig", list(VALUES.astype("i2")), BRICK_TYPES=None, BYTEORDER_STRING=None)
    assert "byte order is a guess" in run("bare+orig", "-k", 1)
    assert_analysed(VALUES)


def test_afni_axes_in_another_order():
    turned = VOLUME.transpose(2, 0, 1).ravel("F")
    grid = {"ORIENT_SPECIFIC": [4, 0, 2], "ORIGIN": [-6.0, -6.0, 7.5], "DELTA": [3.0, 2.0, -2.5]}
    afni("turned+tlrc", [turned], DATASET_DIMENSIONS=[5, 7, 6], **grid)
    assert_close(open_stack([save("a.nii", VALUES[0]), "turned+tlrc"]).load(), VALUES[[0, 0]])


@pytest.mark.parametrize(
    ("selector", "volumes"),
    [
        ("[5..$]", [5, 6, 7]),
        ("[1..$(3)]", [1, 4, 7]),
        ("[2-4]", [2, 3, 4]),
        ("[3..1]", [3, 2, 1]),
        ("[7..0(-2)]", [7, 5, 3, 1]),
        ("[$-2 (-3)]", [7, 4]),
        ("[6..1(2)]", [6, 4, 2]),
        ("[0..4(+2),5..5(-1)]", [0, 2, 4, 5]),
        ("[6, 0,2..3]", [6, 0, 2, 3]),
        ("[go#0_Tstat]", [2]),
        ("[go#0_Coef..stop#0_Coef,$]", [1, 2, 3, 7]),
        ("[*_Coef]", [1, 3]),
        ("[a,b]", [4]),
        ("'[1]'", [1]),
    ],
)
@pytest.mark.parametrize("name", ["s+tlrc", "s+tlrc.BRIK", "*+tlrc.HEAD", "*+tlrc", "s.nii"])
def test_selectors(name, selector, volumes):
    afni("s+tlrc", list(VALUES), BRICK_LABS=LABELS)
    image = nib.load(save("t.nii", VALUES))
    xml = (
        f'<AFNI_atr ni_dimen="2" atr_name="BRICK_LABS" >\n "{LABELS[:9]}" "{LABELS[9:]}"</AFNI_atr>'
    )
    image.header.extensions.append(nib.nifti1.Nifti1Extension("afni", xml.encode()))
    nib.save(image, "s.nii")
    assert_close(open_stack(name + selector).load(), VALUES[volumes])


def test_a_step_must_reach_its_end_and_also_serves_to_exclude():
    save("y.nii", VALUES)
    for selector in ("[0..7(-2)]", "[0..7(0)]"):
        assert "never reaches its end" in cli("svd", "y.nii" + selector, "-o", "x.h5", code=1)
    run("y.nii", "--exclude", "y.nii[7..2(-2)]", "-k", 1)
    assert_analysed(VALUES[[0, 1, 2, 4, 6]])


def test_spm99s_matrix_is_mirrored_and_spm2s_is_not():
    """Both pairs place one brain alike, but SPM99 left the flip out of its M."""
    from_one = np.eye(4) - np.outer([1, 1, 1, 0], [0, 0, 0, 1])
    for name, key, x in (("spm99", "M", -1), ("spm2", "mat", 1)):
        nib.save(nib.AnalyzeImage(VALUES.T.reshape(*SHAPE, -1, order="F"), None), f"{name}.img")
        savemat(f"{name}.mat", {key: np.diag([x, 1, 1, 1]) @ AFFINE @ from_one})
        assert ("right are a guess" in run(f"{name}.img", "-k", 1)) == (key == "M")
        assert_close(nib.load("out/mean.nii.gz").affine, AFFINE)
        assert_close(maps("mean")[0], VALUES.mean(axis=0), 1e-6)


def test_a_bucket_is_warned_of_until_one_label_is_picked():
    for i, row in enumerate(VALUES):
        bricks, labels = [2 * row, row], ["Fstat", "Coef"]
        afni(f"s{i}+tlrc", bricks[:: (-1) ** i], BRICK_LABS="~".join(labels[:: (-1) ** i]))
    for pooling in ("s*.HEAD", "s*.HEAD[1]"):
        assert "different labels" in run(pooling, "-k", 1, replicates=5)
    assert "different labels" not in run("s*+tlrc[Coef]", "-k", 1)
    assert_analysed(VALUES)
    assert "Its labels: Fstat, Coef" in cli("svd", "s0+tlrc[Beta]", "-o", "x.h5", code=1)
    afni("all+tlrc", list(VALUES), BRICK_LABS="~".join(f"sub-{i}" for i in range(8)))
    assert "different labels" not in run("all+tlrc", "-k", 1)


IRREGULAR = {
    "sizeof_hdr": {"sizeof_hdr": 0},
    "bitpix": {"bitpix": 7},
    "empty fourth axis": {"dim": [4, *SHAPE, 0, 0, 0, 0]},
    "seven axes": {"dim": [7, *SHAPE, 1, -1, 1, 1]},
    "rubbish after the axes": {"dim": [3, *SHAPE, 99, -4, 7, 0]},
    "pair's magic": {"magic": b"ni1"},
    "space code": {"sform_code": 17},
    "negative code": {"qform_code": -1},
    "pixdim": {"pixdim": [0, np.nan, 0, -3, np.inf, 0, 0, 0]},
    "quaternion": {"qform_code": 1, "quatern_b": 1.01, "quatern_c": np.nan},
    "infinite slope": {"scl_slope": np.inf},
    "units": {"xyzt_units": 255},
    "intent": {"intent_code": 999},
    "offset inside the header": {"vox_offset": 100},
    "offset of 348": {"vox_offset": 348},
    "negative offset": {"vox_offset": -1},
}


@pytest.mark.parametrize("dtype", ["<f4", ">i2"])
@pytest.mark.parametrize("fault", IRREGULAR)
def test_irregular_headers_are_read(fault, dtype):
    Path("a.nii").write_bytes(nifti_bytes(VOLUME, dtype, **IRREGULAR[fault]))
    stack = open_stack("a.nii")
    assert_close(stack.load()[0], VALUES[0])
    assert_close(stack.space.affine, AFFINE)


def test_data_at_odd_places_and_bytes_after_the_gzip_stream():
    data = VOLUME.tobytes("F")
    Path("tight.nii").write_bytes(nifti_bytes(VOLUME, vox_offset=348)[:348] + data)
    Path("odd.nii").write_bytes(nifti_bytes(VOLUME, vox_offset=357)[:348] + b"\1" * 9 + data)
    Path("tail.nii.gz").write_bytes(gzip.compress(nifti_bytes(VOLUME)) + b"rubbish")
    Path("pair.hdr").write_bytes(nifti_bytes(VOLUME, vox_offset=-1)[:348])
    Path("pair.img").write_bytes(b"a foreign header" + data)
    assert_close(open_stack(["tight", "odd", "tail", "pair"]).load(), VALUES[[0] * 4])


@pytest.mark.skipif(not shutil.which("nifti_tool"), reason="nifti_tool is absent")
def test_a_quaternion_that_is_too_long_is_read_as_the_reference_library_does():
    turn = {"quatern_b": 0.8, "quatern_c": 0.7, "pixdim": [-1, 2, 0, 3, 1, 1, 1, 1]}
    Path("a.nii").write_bytes(nifti_bytes(VOLUME, sform_code=0, qform_code=1, **turn))
    command = "nifti_tool -quiet -disp_nim -field qto_xyz -infiles a.nii"
    theirs = np.array(subprocess.check_output(command.split(), text=True).split(), float)
    assert_close(open_stack("a.nii").space.affine, theirs.reshape(4, 4), 1e-3)


@pytest.mark.skipif(not shutil.which("nifti_tool"), reason="nifti_tool is absent")
def test_a_header_written_as_text():
    volumes = VALUES.T.reshape(*SHAPE, -1, order="F")
    Path("a.nii").write_bytes(nifti_bytes(volumes, "<i2", scl_slope=0.5, scl_inter=3))
    subprocess.run(["nifti_tool", "-copy_im", "-prefix", "a.nia", "-infiles", "a.nii"], check=True)
    assert_close(open_stack(["a.nia", "a.nii"]).load(), np.tile(VALUES / 2 + 3, (2, 1)))


def test_zstandard():
    zstd = pytest.importorskip("nibabel._compression").zstd
    Path("a.nii.zst").write_bytes(packed := zstd.compress(nifti_bytes(VOLUME)))
    assert_close(open_stack("a").load()[0], VALUES[0])
    Path("a.nii.zst").write_bytes(packed[:-9])
    with pytest.raises(BootpcaError, match="truncated"):
        open_stack("a").load()


def test_an_output_type_that_is_not_written_falls_back(images, monkeypatch):
    monkeypatch.setenv("FSLOUTPUTTYPE", "NIFTI_ZST")
    assert "FSLOUTPUTTYPE is NIFTI_ZST" in run(*images)
    assert maps("pc").shape == (3, 210)


@pytest.mark.parametrize(
    ("kind", "name"), [(nib.Nifti1Image, "y.nii"), (nib.AnalyzeImage, "y.img")]
)
def test_volumes_that_a_side_file_places_apart(kind, name):
    nib.save(kind(VALUES.T.reshape(*SHAPE, -1, order="F"), AFFINE), name)
    from_one = np.eye(4) - np.outer([1, 1, 1, 0], [0, 0, 0, 1])
    places = np.stack([AFFINE @ from_one] * 8, axis=-1)
    places[0, 3, 5] += 1
    savemat("y.mat", {"mat": places})
    assert f"{name}[5] is not on the grid" in cli("svd", name, "-o", "x.h5", code=1)
    assert_close(open_stack(f"{name}[0..4]").space.affine, AFFINE)
    assert Path("y.mat") in open_stack(f"{name}[0]").inputs


def test_units_of_length_count():
    for name, scale in (("same.nii", 1e-3), ("tiny.nii", 1)):
        image = nib.Nifti1Image(VOLUME, np.diag([scale] * 3 + [1]) @ AFFINE)
        image.header.set_xyzt_units("meter")
        nib.save(image, name)
    assert open_stack([save("a.nii", VALUES[0]), "same.nii"]).n == 2
    with pytest.raises(BootpcaError, match="in meters"):
        open_stack(["a.nii", "tiny.nii"])


def test_a_background_within_half_a_step_of_zero_is_zero():
    inside = np.arange(210) < 100
    for i, row in enumerate(
        [*(planted(n=5, mean=0, sds=[1]) * inside), inside * 7.3 - 0.4 * (inside > 0)]
    ):
        image = nib.Nifti1Image(
            np.where(inside, row + 9 * np.sign(row), 0).reshape(SHAPE, order="F"), AFFINE
        )
        image.set_data_dtype("i2")
        nib.save(image, f"s{i}.nii")
    assert nib.load("s0.nii").get_fdata().all()
    for mask in ([], ["-m", "s0.nii"], ["--min-fraction", 0.5]):
        run("s*.nii", *mask, "-k", 1, replicates=5)
        assert (maps("mask")[0] == inside).all()


@pytest.mark.parametrize(("header", "data"), [("a.hdr", "a.img"), ("a+orig.HEAD", "a+orig.BRIK")])
def test_a_missing_or_dangling_half(header, data):
    for given, other in ((header, data), (data, header)):
        Path(given).write_text("content")
        assert f"{other}: no such file" in cli("svd", given, "-o", "x.h5", code=1)
        symlink(".git/annex/objects/key", other)
        assert "datalad get" in cli("svd", given, "-o", "x.h5", code=1)
        os.remove(other), os.remove(given)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_damage_never_gives_a_traceback():
    row, rng = VALUES[0], np.random.default_rng(0)
    afni("a+orig", [row, row.astype("i2")]), files.overlay("a.mgh", row), files.gifti("a.gii", row)
    files.label("a.label", range(9)), files.annot("a.annot", [0, 1] * 9, ["a", "b"])
    files.cifti("a.dscalar.nii", row, files.AXES.BrainModelAxis.from_mask(row > 0, "CortexLeft"))
    nib.freesurfer.write_morph_data("lh.curv", row), save_each([row], "a{}.nii")
    refusals = 0
    for path in sorted(Path().iterdir()):
        whole = path.read_bytes()
        for _ in range(40):
            damaged = bytearray(whole[: rng.choice([len(whole), rng.integers(1, len(whole))])])
            for at in rng.integers(min(len(damaged), 120), size=3):
                damaged[at] = rng.choice([0, 255, 57, rng.integers(256)])
            path.write_bytes(damaged)
            try:
                open_stack(path).load()
            except BootpcaError:
                refusals += 1
        path.write_bytes(whole)
    assert refusals > 150


def test_a_large_4d_file_is_read_ahead_in_order():
    values = planted(n=11, p=70_000).astype("f4")
    path = save("y.nii", values, (70, 50, 20), "f4")
    packed = gzip.compress(Path(path).read_bytes(), 1)
    Path("z.nii.gz").write_bytes(packed)
    run("z.nii.gz", "-k", 1, "--threads", 2, replicates=5)
    assert_analysed(values)
    Path("z.nii.gz").write_bytes(packed[:-9000])
    assert "truncated" in cli("svd", "z.nii.gz", "-o", "x.h5", "--threads", 2, code=1)
