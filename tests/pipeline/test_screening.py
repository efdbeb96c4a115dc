"""Bad images, masks and variables are named before they become a component."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from bootpca_cli.stats.screening.image_statistics import image_statistics
from bootpca_cli.stats.screening.losses import SoleLosses
from tests.helpers import (
    SHARED,
    cli,
    needs_shared,
    planted,
    record,
    run,
    save,
    save_each,
    save_table,
    table,
)


def quick(*arguments):
    return run(*arguments, "-k", 1, replicates=5)


def flagged():
    return {row: flags for row, flags in enumerate(table("input_checks")["flags"]) if flags}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (1e4, 0.5), (1e30, 1e29)])
def test_figures_equal_numpys(dtype, mean, sd):
    values = np.random.default_rng(0).normal(mean, sd, 150_000).astype(dtype)
    values[[0, 70_000]] = np.nan, np.inf
    found, finite = image_statistics(values), values[np.isfinite(values)].astype(float)
    assert found.finite == len(finite)
    assert abs(found.mean - finite.mean()) < 1e-5 * sd
    assert found.sd == pytest.approx(finite.std(ddof=1), rel=1e-5)
    assert found.signature == image_statistics(values.copy()).signature
    values[[5, 6]] = values[[6, 5]]
    assert found.signature != image_statistics(values).signature


@pytest.mark.parametrize("seed", range(5))
def test_sole_losses_equal_a_direct_count(seed):
    rng = np.random.default_rng(seed)
    bad, eligible = rng.random((12, 101)) < 0.1, rng.random(101) < 0.7
    total = SoleLosses()
    for rows in np.split(np.arange(12), np.sort(rng.integers(13, size=4))):
        part = SoleLosses()
        for row in rows:
            part.add(row, bad[row])
        total.absorb(part)
    assert (total.counts(12, eligible) == (bad & eligible & (bad.sum(axis=0) == 1)).sum(1)).all()


def test_the_table_of_figures(data):
    data[3, :7], data[4, 5:9] = 0, np.nan
    quick(*save_each(data))
    found = table("input_checks")
    np.testing.assert_allclose(found["mean"], np.nanmean(data, axis=1), rtol=1e-5)
    np.testing.assert_allclose(found["sd"], np.nanstd(data, axis=1, ddof=1), rtol=1e-5)
    np.testing.assert_allclose(found["zero_share"][2:5], [0, 7 / 210, 4 / 210])
    assert found["mask_cost"].tolist() == [0, 0, 0, 5, 2] + [0] * 11
    assert not flagged()


@pytest.mark.parametrize("row", [0, 4, 15])
@pytest.mark.parametrize(
    ("flag", "factor", "options"),
    [
        ("blank", 0, ["-m", "m.nii"]),
        ("mis-scaled", 1000, []),
        ("mis-scaled", 0.5, []),
        ("cropped", np.arange(210) < 150, []),
        ("cropped", np.arange(210) < 150, ["-m", "m.nii"]),
        ("cropped", np.arange(210) < 20, ["--threshold", 1]),
    ],
)
def test_a_bad_image_is_named(data, row, flag, factor, options):
    data[row] *= factor
    save("m.nii", np.ones(210))
    paths = save_each(data)
    quick(*paths, *options)
    assert flagged() == {row: flag}
    assert any(paths[row] in warning for warning in record()["warnings"])
    if flag == "cropped" and "-m" not in options:
        assert table("input_checks")["mask_cost"][row] == 210 - np.count_nonzero(factor)
        assert paths[row] in cli("mask", *paths, *options, "-o", "made")


def test_copies_and_a_site_in_other_units(data):
    data[9], data[10:] = data[2], data[10:] * 100
    paths = save_each(data)
    assert "sub-10.nii.gz = sub-03.nii.gz" in quick(*paths)
    assert flagged() == {9: "duplicate"} | dict.fromkeys(range(10, 16), "mis-scaled")
    assert "another scale" not in quick(*paths, "--image-mean", "divide")


def test_lesion_maps_are_pointed_to_min_fraction_and_are_not_copies():
    lesions = [np.roll(np.arange(210) < 40, 9 * i) for i in range(12)]
    message = cli("svd", *save_each(lesions), "-o", "x.h5", code=1)
    assert "--min-fraction" in message
    assert "--exclude" not in message
    quick(*save_each(lesions), "--min-fraction", 0.1)
    assert not flagged()


def test_doubtful_masks_and_smoothing(images):
    assert "probability map" in quick(*images, "-m", save("p.nii", np.linspace(0, 1, 210)))
    assert "probability map" not in quick(*images, "-m", save("p.nii", np.arange(210) % 4))
    assert "wider than the images" in quick(*images, "--smooth", 20)
    assert "wider" not in quick(*images, "--smooth", 6)


def test_totals_that_swamp_a_table_and_the_remedy():
    values = np.column_stack([planted(n=30, p=12) / 100, planted(n=30, p=1, sds=[1e8], seed=1)])
    save_table("m.tsv", **dict(zip([*"abcdefghijkl", "eTIV"], values.T, strict=True)))
    printed = quick("--matrix", "m.tsv")
    assert "is in eTIV" in printed
    assert "Only 1 of 13 possible components" in printed
    remedy = shlex.split(printed[printed.index("--exclude-columns") :].splitlines()[0].rstrip("."))
    for options, p in ((remedy, 12), (["--unit-variance"], 13)):
        assert "eTIV," not in quick("--matrix", "m.tsv", *options)
        assert record()["rank"] == p


def test_only_real_directions_count_as_dropped(data):
    assert "possible components" not in quick(*save_each(planted(noise=0), dtype="f4"))
    assert record()["rank"] == 3
    data[5] *= 1e8
    assert "Only 1 of 15 possible components" in quick(*save_each(data))


def test_late_maps_are_refused_before_the_long_read(images):
    other = save("other.nii", np.ones(8), (2, 2, 2))
    atlas, names = save("atlas.nii", np.arange(210) % 3), Path("names.txt")
    names.write_text("7 a\n8 b\n")
    for options, cause in (
        (["--atlas", other], "not on the grid"),
        (["--atlas", atlas, "--atlas-names", names], "none of its numbers"),
        (["--target", other], "not on the grid"),
        (["--hypothesis", save("zero.nii", np.zeros(210))], "zero throughout"),
        (["--background", save("two.nii", np.ones((2, 210)))], "2 volumes"),
    ):
        message = cli("run", *images, *options, "-o", "out", code=1)
        assert cause in message
        assert "Decomposed" not in message


@needs_shared
@pytest.mark.parametrize("pattern", ["emotion_regulation/*.img", "aomic/sub*", "haxby/bold*"])
def test_sound_real_cohorts_raise_no_flag(pattern):
    printed = cli("svd", SHARED / "data" / pattern, "-o", "svd.h5")
    assert "Decomposed" in printed
    assert "--exclude" not in printed
