"""Writes the surface and AFNI files that several tests read."""

from pathlib import Path

import nibabel as nib
import numpy as np

from tests.helpers import SHAPE, record, table
from tests.naive import pca

AXES = nib.cifti2.cifti2_axes


def gifti(path, *arrays, structure=None, labels=None):
    """Each array is values, or (values, intent)."""
    pairs = [array if isinstance(array, tuple) else (np.float32(array), "none") for array in arrays]
    image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(*pair) for pair in pairs])
    if structure:
        image.meta["AnatomicalStructurePrimary"] = structure
    for key, name in (labels or {}).items():
        image.labeltable.labels.append(nib.gifti.GiftiLabel(key))
        image.labeltable.labels[-1].label = name
    nib.save(image, path)


def overlay(path, values):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    frames = np.float32(values).T
    nib.save(nib.MGHImage(frames.reshape(len(frames), 1, 1, *frames.shape[1:]), np.eye(4)), path)


def label(path, vertices):
    lines = [f"{vertex}  -1.5  2.0  3.25 0.0000" for vertex in vertices]
    Path(path).write_text("\n".join(["#!ascii label , from subject", str(len(lines)), *lines, ""]))


def annot(path, numbers, names):
    colours = np.array([[10 + i, 20, 30, 0] for i in range(len(names))])
    nib.freesurfer.write_annot(path, np.asarray(numbers), colours, names)


def cifti(path, values, places, maps=None):
    values = np.atleast_2d(values).astype(np.float32)
    image = nib.Cifti2Image(values, (maps or AXES.ScalarAxis(["map"] * len(values)), places))
    image.nifti_header.set_intent("ConnDenseScalar")
    nib.save(image, path)


def afni(stem, bricks, **attributes):
    """On the grid of AFFINE, given the old way: by orientation, origin and steps."""
    attributes = {
        "DATASET_RANK": [3, len(bricks)],
        "DATASET_DIMENSIONS": list(SHAPE),
        "BRICK_TYPES": [{"u": 0, "i": 1, "f": 3}[brick.dtype.kind] for brick in bricks],
        "ORIENT_SPECIFIC": [0, 2, 4],
        "ORIGIN": [-6.0, 7.5, -6.0],
        "DELTA": [2.0, -2.5, 3.0],
        "BYTEORDER_STRING": "LSB_FIRST",
    } | attributes
    with open(f"{stem}.HEAD", "w") as head:
        for name, value in attributes.items():
            if isinstance(value, str):
                kind, count, text = "string", len(value) + 1, f"'{value}~"
            elif value:
                kind = "float" if isinstance(value[0], float) else "integer"
                count, text = len(value), " ".join(map(str, value))
            else:
                continue
            head.write(f"\ntype = {kind}-attribute\nname = {name}\ncount = {count}\n{text}\n")
    Path(f"{stem}.BRIK").write_bytes(b"".join(brick.tobytes() for brick in bricks))


def assert_analysed(values):
    """The run in `out` was of exactly these images, in this order."""
    centred, _, v = pca(np.asarray(values, float))
    assert (record()["n"], record()["p"]) == centred.shape
    expected = centred @ v[0]
    np.testing.assert_allclose(table("scores")["pc1"], expected, atol=1e-4 * abs(expected).max())


def regions():
    """Each region's name and size, by its label."""
    found = table("regions")
    rows = zip(found["label"], found["name"], found["voxels"], strict=True)
    return {int(number): (name, int(size)) for number, name, size in rows}
