"""Masks that find the brain, and smoothing that keeps to a mask."""

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from bootpca_cli import reconstruct
from tests.helpers import assert_close, by_component, cli, maps, run, save_each, table

SHAPE, N = (14, 14, 12), 12
GRID = {"shape": SHAPE, "affine": np.diag([3.0, 3, 3, 1])}
RADII = np.linalg.norm(np.indices(SHAPE).T.reshape(-1, 3) - [6.5, 6.5, 5.5], axis=1)
HEAD, SLICE = RADII < 5, np.arange(len(RADII)) // 196
RNG = np.random.default_rng(0)
DOSES = RNG.uniform(1, 9, (N, 1))
PET = DOSES * np.where(HEAD, 1, 0.02) * RNG.uniform(0.95, 1.05, (N, len(HEAD)))


def mask_of(files, *flags):
    cli("mask", *files, *flags, "-o", "mask.nii.gz")
    return maps("mask", ".")[0] > 0


def test_a_relative_threshold_is_of_each_images_own_level():
    data = DOSES * np.exp(-((RADII / 5) ** 2)) * RNG.uniform(0.9, 1.1, PET.shape)
    levels = np.array([row[row > row.mean() / 8].mean() for row in data])
    above, files = data > 0.8 * levels[:, None], save_each(data, **GRID)
    assert (mask_of(files, "--relative-threshold", 0.8) == above.all(axis=0)).all()
    half = mask_of(files, "--relative-threshold", 0.8, "--min-fraction", 0.5)
    assert (half == (above.mean(axis=0) >= 0.5)).all() and half.sum() > above.all(axis=0).sum()


def test_the_brain_is_the_bright_part_with_its_holes_or_else_is_refused():
    assert (
        mask_of(save_each(PET * np.where(RADII < 2, 0.01, 1), **GRID), "--brain-mask") == HEAD
    ).all()
    contrasts = save_each(RNG.standard_normal(PET.shape), **GRID)
    assert "finds no brain" in cli("mask", *contrasts, "--brain-mask", "-o", "m.nii", code=1)


def test_in_mni_space_the_brain_is_the_templates():
    from nilearn.datasets import load_mni152_brain_mask
    from nilearn.image import resample_img

    shape, affine = (21, 25, 21), nib.affines.from_matvec(np.diag([-9, 9, 9]), [90, -126, -72])
    files = save_each(RNG.standard_normal((3, np.prod(shape))), shape=shape, affine=affine)
    theirs = resample_img(load_mni152_brain_mask(), affine, shape, "nearest").get_fdata()
    assert (mask_of(files, "--brain-mask") == (theirs.ravel(order="F") > 0)).all()


@pytest.mark.parametrize(
    ("flags", "warned"),
    [
        ("--log --image-mean remove", True),
        ("--unit-variance", True),
        ("", False),
        ("--log --relative-threshold 0.8", False),
        ("--log --brain-mask", False),
    ],
)
def test_background_is_warned_of_where_it_would_weigh_as_much_as_brain(flags, warned):
    assert ("dark background" in run(*save_each(PET, **GRID), *flags.split())) == warned


@pytest.mark.parametrize("gap", [np.nan, 0])
def test_smoothing_within_the_mask_keeps_out_what_is_missing(gap):
    data = 50 + RNG.standard_normal(PET.shape)
    data[1 + np.arange(N)[:, None] % 3 > SLICE] = gap
    files, inside = save_each(data, **GRID), SLICE >= 3
    assert "Add --smooth-within-mask" in run(*files, "--smooth", 8)
    assert "--smooth" not in run(*files, "--smooth", 8, "--smooth-within-mask")

    def blurred(values):
        volume = np.where(inside, values, 0.0).reshape(SHAPE, order="F")
        return gaussian_filter(volume, 8 / 3 / np.sqrt(8 * np.log(2))).ravel(order="F")[inside]

    assert_close(reconstruct("out/svd.h5", N - 1), [blurred(row) / blurred(1) for row in data])
    cli("project", "out/boot.h5", *files, "-o", "new/scores.tsv")
    assert_close(by_component(table("scores", "new")), by_component(table("scores")), 1e-6)


@pytest.mark.parametrize("mean, cuts", [(0, 3), (50, 1)])
def test_smoothing_is_not_warned_of_for_contrasts_or_for_equal_coverage(mean, cuts):
    data = mean + RNG.standard_normal(PET.shape)
    data[1 + np.arange(N)[:, None] % cuts > SLICE] = np.nan
    assert "--smooth" not in run(*save_each(data, **GRID), "--smooth", 8)
