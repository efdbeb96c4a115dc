"""Every way of storing the same images gives the same result."""

import bz2
import gzip
import os
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat

from tests.helpers import (
    AFFINE,
    SHAPE,
    assert_close,
    cli,
    maps,
    planted,
    record,
    run,
    save,
    save_each,
    symlink,
    table,
)
from tests.naive import pca

VALUES = np.round(planted(n=6, mean=60) * 1.5)
VOLUMES = [row.reshape(SHAPE, order="F") for row in VALUES]


def assert_clean(*arguments, values=VALUES):
    printed = run(*arguments, "-k", 2, replicates=5)
    centred, _, v = pca(values)
    assert_close(maps("pc"), v[:2], 1e-6)
    assert_close(maps("mean")[0], values.mean(axis=0), 1e-6)
    assert_close(table("scores")["pc1"], centred @ v[0], 1e-6)
    assert_close(nib.load("out/pc.nii.gz").affine, AFFINE, 1e-6)
    return printed


def nifti_bytes(volume, dtype="<f4", kind=nib.Nifti1Header, **fields):
    header = kind(endianness=">" if dtype[0] == ">" else "<")
    header.set_data_shape(volume.shape)
    header.set_data_dtype(dtype)
    header.set_sform(AFFINE, 4)
    header["vox_offset"] = header.single_vox_offset
    for name, value in fields.items():
        header[name] = value
    return header.binaryblock + bytes(4) + volume.astype(dtype).tobytes("F")


def raw(make):
    return lambda path, volume: Path(path).write_bytes(make(volume))


def through(kind):
    return lambda path, volume: nib.save(kind(volume.astype(np.float32), AFFINE), path)


def with_extension(path, volume):
    image = nib.Nifti1Image(volume, AFFINE)
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"note" * 100))
    nib.save(image, path)


def in_members(volume):
    content = nifti_bytes(volume)
    return b"".join(
        gzip.compress(content[at : at + 200]) for at in range(0, len(content), 200)
    ) + gzip.compress(b"")


def analyze(path, volume, mat=None):
    image = nib.Spm2AnalyzeImage(
        volume.astype(">f4"), AFFINE, nib.Spm2AnalyzeHeader(endianness=">")
    )
    nib.save(image, path)
    image.header["origin"][:3] = [4, 4, 3] if mat is None else 0
    Path(path).with_suffix(".hdr").write_bytes(image.header.binaryblock)
    Path(path).with_suffix(".mat").unlink()
    if mat:
        from_one = np.eye(4)
        from_one[:3, 3] = -1
        savemat(Path(path).with_suffix(".mat"), {mat: AFFINE @ from_one})


def afni(path, volume):
    """AFNI's axes point left, back and up, and its values here are scaled by a half."""
    matrix = np.diag([-1, -1, 1]) @ AFFINE[:3]
    attributes = {
        "DATASET_RANK": [3, 1],
        "DATASET_DIMENSIONS": list(SHAPE),
        "BRICK_TYPES": [1],
        "BRICK_FLOAT_FACS": [0.5],
        "DELTA": np.diag(matrix).tolist(),
        "IJK_TO_DICOM_REAL": matrix.ravel().tolist(),
    }
    text = "\ntype = string-attribute\nname = BYTEORDER_STRING\ncount = 10\n'LSB_FIRST~\n"
    for name, values in attributes.items():
        kind = "integer" if isinstance(values[0], int) else "float"
        text += (
            f"\ntype = {kind}-attribute\nname = {name}\ncount = {len(values)}\n "
            f"{' '.join(map(str, values))}\n"
        )
    Path(path).write_text(text)
    Path(path.replace("HEAD", "BRIK.gz")).write_bytes(
        gzip.compress((2 * volume).astype("<i2").tobytes("F"))
    )


def minc1(path, volume):
    with netcdf_file(path, "w") as file:
        for axis, name in enumerate(("xspace", "yspace", "zspace")):
            file.createDimension(name, SHAPE[axis])
            variable = file.createVariable(name, "d", ())
            variable.spacing, variable.step, variable.start = (
                b"regular__",
                AFFINE[axis, axis],
                AFFINE[axis, 3],
            )
        file.createVariable("image", "d", ("zspace", "yspace", "xspace"))[:] = volume.T
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", ())


def minc2(path, volume):
    with h5py.File(path, "w") as file:
        for axis, name in enumerate(("xspace", "yspace", "zspace")):
            variable = file.create_dataset(f"minc-2.0/dimensions/{name}", data=0)
            variable.attrs.update(
                spacing=np.bytes_("regular__"), step=AFFINE[axis, axis], start=AFFINE[axis, 3]
            )
        group = file.create_group("minc-2.0/image/0")
        group["image"], group["image-min"], group["image-max"] = volume.T, 0.0, 1.0
        group["image"].attrs["dimorder"] = np.bytes_("zspace,yspace,xspace")


def linked(path, volume):
    Path(f"{path}.content").write_bytes(nifti_bytes(volume))
    symlink(f"{path}.content", path)


def upper_pair(path, volume):
    nib.save(nib.Nifti1Pair(volume, AFFINE), "pair.img")
    os.rename("pair.img", path)
    os.rename("pair.hdr", path.replace("IMG", "HDR"))


FORMS = {
    "nifti2": (".nii.gz", through(nib.Nifti2Image)),
    "nifti2 big-endian": (".nii", raw(lambda v: nifti_bytes(v, ">f8", nib.Nifti2Header))),
    "pair": (".img", through(nib.Nifti1Pair)),
    "zipped pair": (".hdr.gz", through(nib.Nifti1Pair)),
    "upper-case pair": (".IMG", upper_pair),
    "analyze": (".img", analyze),
    "analyze with mat": (".hdr", lambda path, volume: analyze(path, volume, "mat")),
    "mgh": (".mgh", through(nib.MGHImage)),
    "mgz": (".mgz", through(nib.MGHImage)),
    "afni": ("+tlrc.HEAD", afni),
    "minc1": (".mnc", minc1),
    "minc2": (".mnc", minc2),
    "bzip2": (".nii.bz2", raw(lambda v: bz2.compress(nifti_bytes(v)))),
    "gzip members": (".nii.gz", raw(in_members)),
    "upper case": (".NII.GZ", raw(lambda v: gzip.compress(nifti_bytes(v)))),
    "plain named gz": (".nii.gz", raw(nifti_bytes)),
    "gz named plain": (".nii", raw(lambda v: gzip.compress(nifti_bytes(v)))),
    "awkward name": (" é, [x],2.nii", raw(nifti_bytes)),
    "symlink": (".nii", linked),
    "extension": (".nii", with_extension),
    "scaled": (".nii", raw(lambda v: nifti_bytes(4 * (v - 7), "<i2", scl_slope=0.25, scl_inter=7))),
    "nan slope": (".nii", raw(lambda v: nifti_bytes(v, scl_slope=np.nan, scl_inter=np.nan))),
    "zero slope": (".nii", raw(lambda v: nifti_bytes(v, scl_slope=0, scl_inter=5))),
    "one volume": (".nii", raw(lambda v: nifti_bytes(v[..., None]))),
    **{
        dtype: (".nii", raw(lambda v, dtype=dtype: nifti_bytes(v, dtype)))
        for dtype in ("u1", ">i2", "<u2", ">i4", "<i8", ">f4")
    },
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mixed", [False, True])
def test_a_form_equals_clean_files(form, mixed):
    suffix, write = FORMS[form]
    paths = save_each(VALUES)
    for i in range(mixed, len(paths), 1 + mixed):
        paths[i] = f"image{i}{suffix}"
        write(paths[i], VOLUMES[i])
    assert ("guess" in assert_clean(*paths)) == (form == "analyze")


def test_3d_4d_and_afni_5d_files_mix_in_the_order_given():
    Path("a.nii").write_bytes(nifti_bytes(np.stack(VOLUMES[3:], axis=-1)[:, :, :, None]))
    assert_clean(save("z.nii.gz", VALUES[:2]), save("m.nii", VALUES[2]), "a.nii")
    assert table("scores")["image"] == [
        "z.nii.gz[0]",
        "z.nii.gz[1]",
        "m.nii",
        "a.nii[0]",
        "a.nii[1]",
        "a.nii[2]",
    ]


def test_both_halves_of_pairs_count_once():
    for i, volume in enumerate(VOLUMES):
        analyze(f"con{i}.img", volume, "mat")
    assert "twice" not in assert_clean(*sorted(Path().glob("con*")))
    assert_clean("con*")
    assert_clean("con[0-5]")
    assert_clean(*[f"con{i}" for i in range(6)])


def test_volume_selectors_and_repeats():
    path, order = save("all.nii.gz", VALUES), [4, 0, 2, 2, 5, 1]
    assert "Given twice" in assert_clean(*[f"{path},{i + 1}" for i in order], values=VALUES[order])
    assert_clean(*[f"all[{i}]" for i in order], values=VALUES[order])
    assert "counts from 1" in cli("svd", f"{path},0", "-o", "x.h5", code=1)
    assert "has 6 volumes" in cli("svd", f"{path},7", "-o", "x.h5", code=1)


def test_a_name_without_extension_must_be_unambiguous():
    save("all.nii", VALUES), save("all.nii.gz", VALUES)
    assert "ambiguous" in cli("svd", "all", "-o", "x.h5", code=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_lists(encoding):
    names = [Path(path).name for path in save_each(VALUES, "study/é {}.nii")]
    lines = [
        "# the cohort",
        "",
        f'"{names[0]}"',
        f"{names[1]}  # scanned twice",
        *(f" {name} " for name in names[2:]),
        "",
    ]
    Path("study/list.txt").write_bytes("\r\n".join(lines).encode(encoding))
    assert_clean("--list", "study/list.txt")


def test_another_axis_order_is_reordered_exactly():
    paths = save_each(VALUES)
    turned = nib.load(paths[2]).as_reoriented([[2, -1], [0, 1], [1, -1]])
    nib.save(turned, paths[2])
    assert "Reordered exactly" in assert_clean(*paths)


@pytest.mark.parametrize(("shift", "code"), [(0.001, 0), (0.2, 1)])
def test_grid_tolerance(shift, code):
    paths, moved = save_each(VALUES), AFFINE.copy()
    moved[0, 3] += shift
    save(paths[3], VALUES[3], affine=moved)
    printed = cli("svd", *paths, "-o", "svd.h5", code=code)
    assert all(
        part in printed for part in (paths[0], paths[3], "[-2 0 0 6;", "[-2 0 0 6.2;")
    ) == bool(code)


def test_disagreeing_and_absent_orientations_are_warned_of():
    paths = save_each(VALUES)
    image = nib.Nifti1Image(VOLUMES[1], AFFINE)
    image.set_qform(AFFINE @ np.diag([-1, 1, 1, 1]), 1, update_affine=False)
    nib.save(image, paths[1])
    assert "disagree about left and right" in assert_clean(*paths)
    nib.save(nib.Nifti1Image(np.stack(VOLUMES, axis=-1), None), "bare.nii")
    assert "guess" in run("bare.nii", "-k", 1)
    assert nib.load("out/pc.nii.gz").header["sform_code"] == 0


def test_default_and_given_masks_leave_out_what_is_not_finite():
    values = VALUES.copy()
    values[1, :5], values[2, 5:8], values[0, 8], values[3, 9] = np.nan, np.inf, -np.inf, 0
    paths = save_each(values)
    run(*paths, "-k", 2)
    assert (maps("mask")[0] == (np.arange(210) >= 10)).all()
    mask = np.append(np.full(200, 0.3), [np.nan] * 5 + [0] * 4 + [np.inf])
    assert "9 voxels are not finite" in run(*paths, "-k", 2, "-m", save("m.nii", mask[None]))
    assert_close(maps("pc")[:, 9:200], pca(values[:, 9:200])[2][:2], 1e-6)
    assert not maps("pc")[:, 200:].any()


def test_a_mask_on_another_grid_needs_resampling():
    finer = AFFINE @ [[0.5, 0, 0, -0.25], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    mask = save("m.nii", np.arange(420) % 14 < 6, (14, 6, 5), affine=finer)
    assert "--resample-mask" in cli("svd", *save_each(VALUES), "-m", mask, "-o", "x.h5", code=1)
    run(*save_each(VALUES), "-m", mask, "--resample-mask", "-k", 2)
    assert (maps("mask")[0] == (np.arange(210) % 7 < 3)).all()


def test_mask_rules():
    values = VALUES.copy()
    values[0, :20], values[1, :10], values[2, 30] = 0, 0, np.nan
    within = np.arange(210) < 150
    rules = "--min-fraction", 0.8, "--threshold", 76, "--within", save("w.nii", within)
    expected = within & ((values != 0).sum(axis=0) >= 5) & (values.mean(axis=0) > 76)
    cli("mask", *save_each(values), "-o", "m", *rules)
    run(*save_each(values), "-k", 1, *rules)
    assert (maps("m", ".")[0] == expected).all()
    assert (maps("mask")[0] == expected).all()


def save_cifti(path, values, series):
    places = nib.cifti2.BrainModelAxis.from_mask(np.ones(values.shape[1]), name="cortex_left")
    rows = (
        nib.cifti2.SeriesAxis(0, 2, len(values))
        if series
        else nib.cifti2.ScalarAxis(["map"] * len(values))
    )
    image = nib.Cifti2Image(values, (rows, places))
    image.nifti_header.set_intent("ConnDenseSeries" if series else "ConnDenseScalar")
    nib.save(image, path)


def save_gifti(path, values, side="CortexLeft"):
    arrays = [nib.gifti.GiftiDataArray(row.astype(np.float32)) for row in values]
    nib.save(
        nib.GiftiImage(
            darrays=arrays, meta=nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=side)
        ),
        path,
    )


def save_overlay(path, values):
    nib.save(nib.MGHImage(values.T[:, None, None].astype(np.float32), np.eye(4)), path)


SURFACES = {
    ".dscalar.nii": (
        lambda path, values: save_cifti(path, values, False),
        ".dscalar.nii",
        lambda image: image.get_fdata(),
    ),
    ".dtseries.nii": (
        lambda path, values: save_cifti(path, values, True),
        ".dscalar.nii",
        lambda image: image.get_fdata(),
    ),
    ".func.gii": (save_gifti, ".func.gii", lambda image: np.array(image.agg_data())),
    ".shape.gii": (save_gifti, ".func.gii", lambda image: np.array(image.agg_data())),
    ".mgz": (save_overlay, ".mgz", lambda image: image.get_fdata()[:, 0, 0].T),
}


@pytest.mark.parametrize("suffix", SURFACES)
def test_surface_data_keep_their_format(suffix):
    write, written, read = SURFACES[suffix]
    values = np.where(np.arange(210) < 10, 0, VALUES)
    paths = [f"a{suffix}", f"b{suffix}"]
    write(paths[0], values[:4]), write(paths[1], values[4:])
    cli("mask", *paths, "-o", "m")
    cli("run", *paths, "-m", f"m{written}", "-o", "out", "-k", 2, "-B", 10, "--dpi", 40)
    assert_close(read(nib.load(f"out/pc{written}")), pca(values)[2][:2], 1e-6)
    assert record()["p"] == 200
    assert {path.stem for path in Path("out/figures").glob("*.png")} >= {
        "scree",
        "eigenvalues",
        "rotation",
        "scores",
    }
