"""Hemispheres, FreeSurfer's files, GIFTI's arrays and CIFTI's structures."""

import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bootpca_cli.io.images.stack import open_stack
from tests.helpers import assert_close, cli, planted, record, run, save_table, table
from tests.io.images.files import (
    AXES,
    annot,
    assert_analysed,
    cifti,
    gifti,
    label,
    overlay,
    regions,
)
from tests.naive import pca

VALUES = planted(n=8, p=110, mean=50).astype(np.float32)
LEFT, RIGHT = VALUES[:, :60], VALUES[:, 60:]


def quick(*arguments):
    return run(*arguments, "-k", 1, replicates=5)


def refused(*arguments):
    return cli("svd", *arguments, "-o", "x.h5", code=1)


def nifti(path, values):
    nib.save(nib.Nifti1Image(values.reshape(-1, 1, 1), np.eye(4)), path)


def stated(path, values):
    gifti(path, values, structure="CortexLeft" if len(values) == 60 else "CORTEX_RIGHT")


def hemispheres(pattern="s{i}/{side}.thickness.mgh", sides=("lh", "rh"), write=overlay):
    """The right ones in reverse, so that only their names can pair them."""
    paths = []
    for side, half, order in zip(sides, (LEFT, RIGHT), (1, -1), strict=True):
        for i in range(len(half))[::order]:
            paths.append(pattern.format(i=i, side=side))
            Path(paths[-1]).parent.mkdir(exist_ok=True)
            write(paths[-1], half[i])
    return paths


def flat(path):
    image = nib.load(path)
    return np.ravel(image.agg_data() if path.endswith(".gii") else image.get_fdata())


GIFTI_PAIR = ["pc_hemi-L.func.gii", "pc_hemi-R.func.gii"]
MGH_PAIR = ["lh.pc.mgh", "rh.pc.mgh"]


@pytest.mark.parametrize(
    ("pattern", "sides", "write", "outputs"),
    [
        ("s{i}/{side}.thickness.mgh", ("lh", "rh"), overlay, MGH_PAIR),
        ("{side}/s{i}.mgh", ("lh", "rh"), overlay, MGH_PAIR),
        ("s{i}/{side}.thickness", ("lh", "rh"), nib.freesurfer.write_morph_data, MGH_PAIR),
        ("{side}.s{i}.nii", ("lh", "rh"), nifti, ["lh.pc.nii.gz", "rh.pc.nii.gz"]),
        ("sub-{i}_task-left_hemi-{side}.shape.gii", "LR", gifti, GIFTI_PAIR),
        ("{i}.{side}.thickness.shape.gii", "LR", gifti, GIFTI_PAIR),
        ("s{i}_{side}.func.gii", ("left", "right"), stated, GIFTI_PAIR),
    ],
)
def test_two_hemispheres_are_one_image(pattern, sides, write, outputs):
    assert "Warning: The" not in quick(*hemispheres(pattern, sides, write))
    assert_analysed(VALUES)
    assert record()["maps"]["pc"] == outputs
    halves = [flat(f"out/{name}") for name in outputs]
    assert [len(half) for half in halves] == [60, 50]
    assert_close(np.concatenate(halves), pca(np.float64(VALUES))[2][0], 1e-5)


def test_hemispheres_in_4d_files_and_without_telling_names():
    overlay("lh.y.mgh", LEFT), overlay("rh.y.mgh", RIGHT)
    quick("?h.y.mgh[1..$]", "--split")
    assert_analysed(VALUES[1:])
    assert record()["maps"]["pc"] == ["lh.pc_01.mgh", "rh.pc_01.mgh"]
    gifti("a.gii", *LEFT, structure="CortexLeft"), gifti("b.gii", *RIGHT, structure="CortexRight")
    assert "paired in the order given" in quick("b.gii", "a.gii")
    assert_analysed(VALUES)


def test_an_unpaired_hemisphere_is_an_error_unless_it_is_left_out():
    paths = hemispheres()
    message = refused(*paths[:-1])
    assert "s0/lh.thickness.mgh: a left hemisphere" in message
    assert "Resample" not in message
    quick(*paths[:-1], "--exclude", "s0", "--exclude", "s3/rh.thickness.mgh")
    assert_analysed(np.delete(VALUES, [0, 3], axis=0))
    os.remove(paths[-1])
    assert refused(*paths).splitlines()[-1].startswith(f"Error: {paths[-1]}: no such file")


def test_names_that_only_hint_at_hemispheres_are_warned_of():
    for i, row in enumerate(LEFT):
        overlay(f"s{i // 2}_{['left', 'right'][i % 2]}.mgh", row)
    assert "suggest two hemispheres" in quick("s*.mgh")
    assert record()["n"] == 8


def test_masks_atlases_tables_and_new_images_follow_the_pair():
    paths = hemispheres()
    label("lh.cortex.label", range(10, 55)), label("rh.cortex.label", range(40))
    annot("lh.aparc.annot", np.arange(60) % 3, ["unknown", "insula", "cuneus"])
    annot("rh.aparc.annot", np.arange(50) % 2, ["unknown", "insula"])
    files = [f"s{i}/rh.thickness.mgh" for i in reversed(range(8))]
    people = save_table("t.tsv", file=files, age=range(8))
    quick(*paths, "-m", "lh.cortex.label", "--atlas", "?h.aparc.annot", "--table", people)
    assert_analysed(np.hstack([LEFT[:, 10:55], RIGHT[:, :40]]))
    assert regions() == {1: ("lh.insula", 15), 2: ("lh.cuneus", 15), 1001: ("rh.insula", 20)}
    cli("project", "out/boot.h5", *paths, "-o", "out/new.tsv")
    assert_close(table("new")["pc1"], table("scores")["pc1"], 1e-6)
    assert "different hemispheres" in cli("project", "out/boot.h5", paths[0], "-o", "n.tsv", code=1)
    cli("mask", *paths, "--within", "lh.cortex.label", "--within", "rh.cortex.label", "-o", "m")
    assert flat("rh.m.mgh").tolist() == [1] * 40 + [0] * 10
    cli("mask", *paths, "-o", "rh.all.mgz")
    assert flat("lh.all.mgz").tolist() == [1] * 60


def test_a_mask_of_the_other_hemisphere_or_a_larger_mesh_is_refused():
    overlay("lh.y.mgh", LEFT), label("rh.cortex.label", range(9)), label("lh.big.label", [3, 60])
    assert "different hemispheres" in refused("lh.y.mgh", "-m", "rh.cortex.label")
    assert "vertices differ" in refused("lh.y.mgh", "-m", "lh.big.label")
    Path("lh.cut.label").write_text("#!ascii\n3\n1 0 0 0 0\n")
    assert "truncated" in refused("lh.y.mgh", "-m", "lh.cut.label")


def test_an_annotation_keeps_a_real_first_region_and_the_gaps_in_its_table():
    overlay("y.mgh", LEFT), annot("a.annot", np.arange(60) % 3 - 1, ["first", "second"])
    quick("y.mgh", "--atlas", "a.annot")
    assert regions() == {1: ("first", 20), 2: ("second", 20)}
    entry = b"\0\0\0\1\0\0\0\7second"
    Path("a.annot").write_bytes(
        Path("a.annot").read_bytes().replace(entry, b"\0\0\0\5" + entry[4:])
    )
    quick("y.mgh", "--atlas", "a.annot")
    assert regions() == {1: ("first", 20), 6: ("second", 20)}


@pytest.mark.parametrize("shape", [(60,), (60, 1), (1, 60), (60, 1, 1)])
def test_only_giftis_maps_are_images(shape):
    others = [(np.ones((60, 3), "f4"), "vector"), (np.ones(60, "i4"), "label")]
    for i, row in enumerate(LEFT):
        gifti(f"s{i}.func.gii", *others, row.reshape(shape))
    quick("s*.gii")
    assert_analysed(LEFT)


def test_a_gifti_array_of_many_maps_either_way_round():
    values = planted(n=5, p=642)
    gifti("down.gii", values.T), gifti("across.gii", values)
    assert_close(open_stack(["down.gii", "across.gii"]).load(), [*values, *values], 1e-6)


def test_sparse_gifti_is_placed_by_its_indices():
    rng = np.random.default_rng(0)
    for i, row in enumerate(LEFT):
        listed = rng.permutation(np.arange(5, 60 - i, dtype="i4"))
        gifti(f"s{i}.func.gii", (listed, "node index"), row[listed])
    quick("s*.gii")
    assert_analysed(LEFT[:, 5:53])
    assert np.flatnonzero(flat("out/mask.func.gii")).tolist() == list(range(5, 53))
    gifti("mask.gii", np.arange(80) % 40 > 29)
    quick("s*.gii", "-m", "mask.gii")
    assert_analysed(np.hstack([LEFT[:, 30:40], np.zeros((8, 10))]))


def test_files_that_are_not_maps_are_refused():
    gifti("a.label.gii", (np.ones(60, "i4"), "label"))
    nib.freesurfer.write_geometry("lh.white", np.ones((60, 3)), np.ones((9, 3), int))
    assert "labels of regions" in refused(*["a.label.gii"] * 3)
    assert "surface mesh" in refused("lh.white")


def test_an_overlay_in_nifti_is_surface_data():
    values = planted(n=4, p=163842).astype("f4")
    nib.save(nib.Nifti1Image(values.T.reshape(27307, 1, 6, 4, order="F"), None), "y.nii")
    assert "needs volumes" in cli("svd", "y.nii", "--smooth", 6, "-o", "x.h5", code=2)
    label("cortex.label", range(27000, 28000))
    assert "guess" not in quick("y.nii", "-m", "cortex.label")
    assert_analysed(values[:, 27000:28000])
    assert nib.load("out/pc.nii.gz").header["dim"][1:4].tolist() == [27307, 1, 6]


def cortex(side, vertices, size):
    return AXES.BrainModelAxis.from_surface(np.asarray(vertices), size, f"Cortex{side}")


def test_cifti_atlases_are_matched_by_structure_and_vertex():
    deep = AXES.BrainModelAxis.from_mask(np.ones((2, 5, 1), bool), "ThalamusLeft", np.eye(4))
    places = cortex("Left", range(10, 70), 70) + cortex("Right", range(40), 70) + deep
    cifti("y.dscalar.nii", VALUES, places)
    names = {0: "???", 1: "Area 4", 2: "V1.d", 3: "Wall"}
    keys = AXES.LabelAxis(["atlas"], {key: (name, (0, 0, 0, 1)) for key, name in names.items()})
    left, right = np.where(np.arange(70) < 10, 3, 1), np.where(np.arange(70) < 25, 2, 0)
    whole = cortex("Right", range(70), 70) + cortex("Left", range(70), 70)
    cifti("a.dlabel.nii", np.append(right, left), whole, keys)
    assert "does not cover ThalamusLeft" in quick("y.dscalar.nii", "--atlas", "a.dlabel.nii")
    assert regions() == {1: ("Area 4", 60), 2: ("V1.d", 25)}
    assert_close(table("regions")["loading"][1], pca(np.float64(VALUES))[2][0, 60:85].mean(), 1e-5)
    assert nib.load("out/pc.dscalar.nii").header.get_axis(1) == places

    for side, numbers in (("L", left), ("R", right)):
        gifti(f"a.{side}.label.gii", (np.int32(numbers), "label"), labels=names)
    quick("y.dscalar.nii", "--atlas", "a.L.label.gii")
    assert regions() == {1: ("Area 4", 60), 2: ("V1.d", 25)}
    cifti("other.dscalar.nii", np.ones(80), cortex("Left", range(80), 80))
    assert "vertices differ" in refused("y.dscalar.nii", "-m", "other.dscalar.nii")


def test_cifti_files_of_one_size_may_lie_apart():
    cifti("a.dscalar.nii", LEFT, cortex("Left", range(60), 70))
    cifti("b.dscalar.nii", LEFT, cortex("Left", range(1, 61), 70))
    assert "vertices differ" in refused("a.dscalar.nii", "b.dscalar.nii")


def test_parcels_and_named_cifti_maps():
    parcels = AXES.ParcelsAxis.from_brain_models(
        [(f"p{i}", cortex("Left", [i], 60)) for i in range(60)]
    )
    for i, row in enumerate(LEFT):
        cifti(
            f"s{i}_myelin_thickness.pscalar.nii",
            [-row, row],
            parcels,
            AXES.ScalarAxis(["myelin", "thickness"]),
        )
    assert "one quantity: myelin, thickness" in quick("s*.nii")
    assert "one quantity" not in quick("s*.nii[thickness]")
    assert_analysed(LEFT)
    assert nib.load("out/pc.pscalar.nii").header.get_axis(1) == parcels


def test_gifti_with_its_data_in_another_file():
    LEFT[0].tofile("a.dat")
    Path("a.gii").write_text(
        '<GIFTI Version="1.0" NumberOfDataArrays="1"><DataArray Intent="NIFTI_INTENT_SHAPE" '
        'DataType="NIFTI_TYPE_FLOAT32" ArrayIndexingOrder="RowMajorOrder" Dimensionality="1" '
        'Dim0="60" Encoding="ExternalFileBinary" Endian="LittleEndian" ExternalFileName="a.dat" '
        'ExternalFileOffset="0"><Data></Data></DataArray></GIFTI>'
    )
    stack = open_stack("a.gii")
    assert_close(stack.load()[0], LEFT[0])
    assert Path("a.dat") in stack.inputs
    os.remove("a.dat")
    assert "a.dat" in refused("a.gii")
    assert "corrupt" not in refused("a.gii")
