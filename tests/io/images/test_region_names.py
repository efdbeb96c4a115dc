"""No hemisphere gets the other's names, and a pair of files serves data that hold both."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import SHARED, assert_close, cli, needs_shared, planted, run, table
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

VERTICES = 642
VALUES = planted(n=8, p=2 * VERTICES, mean=50).astype(np.float32)
NUMBERS = np.arange(VERTICES) % 4
LEFT, RIGHT = ["LH_vis", "LH_mot", "LH_front"], ["RH_temp", "RH_par", "RH_ins"]
LISTS = {
    "runs on": list(enumerate(LEFT + RIGHT, 1)),
    "right first": list(enumerate(RIGHT + LEFT, 1)),
    "in turn": list(enumerate(np.ravel([LEFT, RIGHT], "F"), 1)),
    "each from 1": [*enumerate(LEFT, 1), *enumerate(RIGHT, 1)],
    "each from 0": [*enumerate(["wall", *LEFT]), *enumerate(["wall", *RIGHT])],
    "aparc": [
        *enumerate(["Left-a", "Left-b", "Left-c"], 1),
        *enumerate(LEFT, 1001),
        *enumerate(RIGHT, 2001),
    ],
    "a2009s": [*enumerate(LEFT, 11101), *enumerate(RIGHT, 12101)],
    "regions.tsv": [*enumerate(LEFT, 1), *enumerate(RIGHT, 1001)],
    "names alone": [("", name) for name in LEFT + RIGHT],
}


@pytest.fixture(autouse=True)
def hemispheres():
    for side, half, names in zip(("lh", "rh"), np.hsplit(VALUES, 2), (LEFT, RIGHT), strict=True):
        overlay(f"{side}.y.mgh", half), annot(f"{side}.a.annot", NUMBERS, ["unknown", *names])
        gifti(f"{side}.bare.label.gii", (np.int32(NUMBERS), "label"))
    gifti("merged.gii", *VALUES)


def listed(rows):
    Path("names.txt").write_text("".join(f"{number} {name}\n" for number, name in rows))
    return "--atlas-names", "names.txt"


def named(images, *options):
    """The regions' names, and the warnings about the list."""
    lines = run(images, *options, "-k", 1, replicates=5).splitlines()
    warnings = [line for line in lines if line.startswith("Warning: names.txt")]
    return [name for name, _ in regions().values()], "".join(warnings)


def refused(images, *options):
    return cli("run", images, *options, "-o", "out", "--no-render", code=1)


@pytest.mark.parametrize("layout", LISTS)
def test_each_hemisphere_gets_its_own_names(layout):
    names = listed(LISTS[layout])
    assert named("?h.y.mgh", "--atlas", "lh.bare.label.gii", *names) == (LEFT + RIGHT, "")
    assert named("merged.gii", "--atlas", "?h.a.annot", *names) == (LEFT + RIGHT, "")
    assert named("rh.y.mgh", "--atlas", "rh.bare.label.gii", *names) == (RIGHT, "")
    assert named("lh.y.mgh", "--atlas", "lh.a.annot", *names) == (LEFT, "")


def test_a_longer_left_hemisphere_does_not_shift_the_right_ones_names():
    right = [f"RH_{letter}" for letter in "abcdefgh"]
    overlay("rh.b.mgh", np.arange(VERTICES) % 9)
    names = listed(enumerate([*(f"LH_{letter}" for letter in "rstuvwxyz"), *right], 1))
    assert named("rh.y.mgh", "--atlas", "rh.b.mgh", *names) == (right, "")


def test_an_atlas_that_names_no_side_has_that_of_the_images():
    overlay("a.mgh", NUMBERS)
    assert named("rh.y.mgh", "--atlas", "a.mgh", *listed(LISTS["runs on"])) == (RIGHT, "")


def test_names_without_sides_follow_the_files_own_or_the_length_of_the_list():
    names = listed(enumerate("abcdef", 1))
    assert named("?h.y.mgh", "--atlas", "?h.bare.label.gii", *names) == (list("abcdef"), "")
    found, warning = named("rh.y.mgh", "--atlas", "rh.bare.label.gii", *names)
    assert found == list("def")
    assert "taken to be d" in warning
    annot("rh.a.annot", NUMBERS, ["unknown", *"abc"])
    assert named("rh.y.mgh", "--atlas", "rh.a.annot", *names) == (list("abc"), "")
    names = listed(enumerate("abcdefg", 1))
    assert "taken to be a" in named("rh.y.mgh", "--atlas", "rh.bare.label.gii", *names)[1]


def test_a_list_that_fits_as_it_stands_raises_no_alarm():
    both = [f"{side}.{name}" for side in ("lh", "rh") for name in "xyz"]
    assert named("?h.y.mgh", "--atlas", "?h.a.annot", *listed(enumerate("xyz", 1))) == (both, "")
    overlay("lh.b.mgh", NUMBERS), overlay("rh.b.mgh", (NUMBERS + 3) * (NUMBERS > 0))
    names = listed(LISTS["runs on"])
    assert named("?h.y.mgh", "--atlas", "?h.b.mgh", *names) == (LEFT + RIGHT, "")
    assert named("rh.y.mgh", "--atlas", "rh.b.mgh", *names) == (RIGHT, "")
    assert list(regions()) == [4, 5, 6]


def test_a_list_that_contradicts_the_atlas():
    message = refused("rh.y.mgh", "--atlas", "rh.bare.label.gii", *listed(enumerate(LEFT, 1)))
    assert "on the right. It gives the name LH_vis" in message
    message = refused("lh.y.mgh", "--atlas", "lh.a.annot", *listed(enumerate(LEFT[::-1], 1)))
    assert "LH_front to region 1, which the atlas calls LH_vis" in message
    assert "none of its" in refused("lh.y.mgh", "--atlas", "lh.a.annot", *listed([(4, "x")]))
    names = listed(enumerate(["LH_mot", "b", "c"], 1))
    assert "does not fit 1 of" in named("lh.y.mgh", "--atlas", "lh.a.annot", *names)[1]


def test_labels_that_span_both_hemispheres_take_no_sided_names():
    cortex = [
        AXES.BrainModelAxis.from_mask(np.ones(VERTICES), f"Cortex{side}")
        for side in ("Left", "Right")
    ]
    cifti("a.dscalar.nii", np.tile(NUMBERS, 2), cortex[0] + cortex[1])
    gifti("a.gii", np.tile(NUMBERS, 2))
    for atlas in ("a.gii", "a.dscalar.nii"):
        assert "on the right" in refused("merged.gii", "--atlas", atlas, *listed(LISTS["runs on"]))
        names = listed(enumerate("xyz", 1))
        assert named("merged.gii", "--atlas", atlas, *names) == (list("xyz"), "")


@needs_shared
def test_freesurfers_colour_table_names_its_real_annotations():
    atlas = SHARED / "data/atlases/rh.aparc.annot"
    overlay("rh.y.mgh", planted(n=5, p=10242))
    own, _ = named("rh.y.mgh", "--atlas", atlas)
    rows = [
        (offset + number, f"{prefix}{name} 1 2 3 0")
        for offset, prefix in ((1000, "ctx-lh-"), (2000, "ctx-rh-"), (4000, "wm-rh-"))
        for number, (name, _) in regions().items()
    ]
    names = listed([(2, "Left-Cerebral-White-Matter 1 2 3 0"), *rows])
    assert named("rh.y.mgh", "--atlas", atlas, *names) == ([f"ctx-rh-{name}" for name in own], "")


@pytest.mark.parametrize("structure", [None, "CortexRightAndLeft"])
def test_a_pair_of_masks_serves_merged_data(structure):
    gifti("merged.gii", *VALUES, structure=structure)
    label("lh.m.label", range(10)), label("rh.m.label", range(20, 50))
    assert "the left one, then the right" in run("merged.gii", "-m", "rh.m.label", "-k", 1)
    assert_analysed(VALUES[:, np.r_[:10, VERTICES + 20 : VERTICES + 50]])
    Path("lh.m.label").unlink()
    assert "different hemispheres" in refused("merged.gii", "-m", "rh.m.label")
    label("both.label", range(600, 700))
    run("merged.gii", "-m", "both.label", "-k", 1)
    assert_analysed(VALUES[:, 600:700])


def test_pairs_and_merged_files_serve_each_other_as_maps_and_new_images():
    values = VALUES[:, :110]  # halves of no standard size
    gifti("merged.gii", *values), gifti("t.gii", values[0] - values[1])
    for side, half in zip(("lh", "rh"), np.hsplit(values, [60]), strict=True):
        overlay(f"{side}.y.mgh", half), overlay(f"{side}.t.mgh", half[0] - half[1])
    found = []
    for images, maps in (
        ("merged.gii", "t.gii"),
        ("merged.gii", "?h.t.mgh"),
        ("?h.y.mgh", "t.gii"),
    ):
        run(images, "--target", maps, "--hypothesis", maps, "-k", 1)
        columns = [*table("targets").values(), *table("hypotheses").values()]
        found.append(np.concatenate([own for own in columns if not isinstance(own, list)]))
        assert_close(found[-1], found[0], 1e-6)
    cli("project", "out/boot.h5", "merged.gii", "-o", "out/new.tsv")
    assert_close(table("new")["pc1"], table("scores")["pc1"], 1e-6)


def test_each_hemisphere_may_have_a_list_of_its_own():
    for side, names in (("lh", LEFT), ("rh", RIGHT)):
        Path(f"{side}.names.txt").write_text("\n".join(names))
    atlas = "--atlas", "lh.bare.label.gii", "--atlas", "rh.bare.label.gii"
    lists = "--atlas-names", "rh.names.txt", "--atlas-names", "lh.names.txt"
    run("lh.y.mgh", "rh.y.mgh", *atlas, *lists)
    assert list(dict.fromkeys(table("regions")["name"])) == LEFT + RIGHT
    Path("lh.names.txt").rename("other.txt")
    clashing = *lists[:3], "other.txt"
    assert "an earlier --atlas-names" in cli(
        "summarize", "out/boot.h5", *atlas, *clashing, "-o", "out", code=1
    )
