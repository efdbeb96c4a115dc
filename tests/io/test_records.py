"""An output's record tells whether it stands, and whose each file is."""

import os
import shutil
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest

import bootpca_cli
from tests.helpers import cli, planted, record, run, save, save_each, save_table

SHEET = "--table t.tsv"
JOBS = {
    "mask sub-*.nii.gz -o made/m.nii": ("--min-fraction 0.5", "sub-03.nii.gz"),
    "svd sub-*.nii.gz -m m.nii -o made/svd.h5": ("--unit-variance", "m.nii"),
    "bootstrap sub-*.nii.gz -B 9 -o made/boot.h5": ("--seed 1", "sub-03.nii.gz"),
    "bootstrap out/svd.h5 --indices drawn.tsv -o made/boot.h5": ("-k 2", "drawn.tsv"),
    "summarize out/boot.h5 --atlas m.nii -o made": ("--level 0.9", "m.nii"),
    "render out --dpi 30 --background m.nii -o made": ("--view coronal", "m.nii"),
    f"stability out/svd.h5 {SHEET} -B 9 -o made": ("-k 2", "t.tsv"),
    f"coverage out/svd.h5 {SHEET} -k 1 -B 9 --cohorts 2 -o made": ("--seed 1", "t.tsv"),
    f"regress out/boot.h5 {SHEET} --outcome age -o made": ("--ridge 1", "t.tsv"),
    f"pls out/svd.h5 {SHEET} --behaviour age -B 9 -o made": ("--correlation", "t.tsv"),
    "fixed-effects out/svd.h5 -o made": ("--debias", None),
    "project out/boot.h5 sub-*.nii.gz -o made/new.tsv": ("--level 0.9", "sub-03.nii.gz"),
}


def contents(folder):
    return {path: (path.stat().st_ino, path.read_bytes()) for path in Path(folder).iterdir()}


def rewrite(path):
    """With the same size and time."""
    Path(shutil.copy2(path, "copy")).replace(path)


def warnings_of(printed):
    return sorted(line for line in printed.splitlines() if line.startswith("Warning"))


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.split()[0])
def test_if_changed_follows_the_settings_the_inputs_and_the_output(images, data, job):
    save("m.nii", np.ones(210))
    save_table("t.tsv", age=data[:, 0])
    run(*images, "-k", 1, "--save-indices", "drawn.tsv")
    (setting, read), words = JOBS[job], [*job.split(), "--if-changed"]
    fresh = cli(*words)
    before, again = contents("made"), cli(*words)
    assert "is up to date" in again
    assert warnings_of(again) == warnings_of(fresh)
    assert contents("made") == before
    for change in (
        lambda: words.extend(setting.split()),
        lambda: rewrite(read) if read else run(*images[1:]),
        lambda: min(Path("made").glob("[!.]*")).unlink(),
    ):
        change()
        assert "is up to date" not in cli(*words)


@pytest.mark.parametrize(
    ("names", "change"),
    [
        ("GM", lambda: rewrite("GM.nii.gz")),
        ("GM,1 GM.nii.gz,2 GM[5]", lambda: rewrite("GM.nii.gz")),
        ("--list lists/all.txt", lambda: rewrite("my scans/3.nii")),
        ("my*/?", lambda: save("my scans/9.nii", np.ones(210))),
        ("my*/?", lambda: os.unlink("my scans/2.nii")),
    ],
)
def test_a_changed_image_is_noticed_however_it_was_named(data, names, change):
    save("GM.nii.gz", data)
    Path("lists").mkdir()
    Path("lists/all.txt").write_text(
        "\r\n".join(f"../{name}" for name in save_each(data[:4], "my scans/{}.nii"))
    )
    words = "svd", *names.split(), "-o", "svd.h5", "--if-changed"
    cli(*words)
    assert "is up to date" in cli(*words)
    change()
    assert "Wrote" in cli(*words)


def test_the_inputs_are_recorded_and_listed(images):
    options = "-m", save("m.nii", np.ones(210)), "--atlas", save("a.nii", np.ones(210))
    for _ in range(2):
        run(*images, *options, "--save-inputs", "read.txt")
        assert {*images, "m.nii", "a.nii"} <= set(Path("read.txt").read_text().split("\n"))
    assert set(bootpca_cli.info("out/svd.h5")["inputs"]) == {*images, "m.nii"}
    assert {"a.nii", "out/boot.h5", "out/svd.h5"} <= record()["inputs"].keys()


@pytest.mark.parametrize(
    "job",
    [
        "project out/boot.h5 sub-01.nii.gz -o out/scores.tsv",
        "project out/boot.h5 sub-01.nii.gz -o out/score_intervals.tsv",
        "project out/boot.h5 sub-01.nii.gz -o out/summary.json",
        "project out/boot.h5 sub-01.nii.gz -o out/notes.tsv",
        "project out/boot.h5 sub-01.nii.gz -o out/svd.h5",
        "mask sub-*.nii.gz -o out/mask.nii.gz",
        "mask sub-*.nii.gz -o out/lesion.nii",
        "svd sub-*.nii.gz -o out/notes.h5",
        "bootstrap out/svd.h5 -B 5 -o b.h5 --save-indices out/notes.tsv",
        "bootstrap out/svd.h5 -B 5 -o b.h5 --save-indices out/outliers.txt",
        "svd sub-*.nii.gz -o s.h5 --save-inputs out/outliers.txt",
    ],
)
def test_no_command_replaces_anothers_result_or_the_users_file(images, job):
    run(*images)
    save("out/lesion.nii", np.arange(210) % 2, dtype=np.uint8)
    for name in ("notes.tsv", "notes.h5"):
        Path("out", name).write_text("image\tremark\n")
    before = contents("out")
    assert "overwritten" in cli(*job.split(), code=1)
    assert contents("out") == before


def test_a_command_replaces_its_own_file_even_without_the_record(images):
    run(*images)
    for job in ("mask -o m.img", "mask -o m.nii.gz", "project out/boot.h5 -o new.tsv"):
        for count in (16, 15, 14):
            cli(*job.split(), *images[:count], *["--threshold", count - 7] * ("mask" in job))
            for hidden in Path().glob(".bootpca-*") if count == 15 else ():
                hidden.unlink()
    assert len(Path("new.tsv").read_text().splitlines()) == 15


def test_a_mask_without_a_mark_is_known_by_its_record(data):
    nib.save(nib.MGHImage(data.T.astype("f4")[:, None, None], np.eye(4)), "all.mgh")
    for threshold in (9, 10):
        cli("mask", "all.mgh", "-o", "m.mgh", "--threshold", threshold)
    lesion = nib.MGHImage((data[0] > 10).astype("u1")[:, None, None], np.eye(4))
    nib.save(lesion, "m.mgh")
    assert "not written by" in cli("mask", "all.mgh", "-o", "m.mgh", code=1)


def test_a_name_that_another_command_has_taken_over_is_its_own(images):
    run(*images)
    os.unlink("out/scores.tsv")
    cli("project", "out/boot.h5", *images[:3], "-o", "out/scores.tsv")
    assert "scores.tsv has changed since summary.json" in cli("render", "out", code=1)
    assert "another command's" in cli("summarize", "out/boot.h5", "-o", "out", code=1)


def test_render_refuses_a_map_that_is_not_the_summarys(images):
    run(*images)
    save("out/pc_z.nii.gz", planted(n=3))
    assert "pc_z.nii.gz has changed" in cli("render", "out", "--dpi", 30, code=1)
    os.unlink("out/summary.json")
    cli("summarize", "out/boot.h5", "-o", "out")


def test_saved_indices_replace_only_resamples(images):
    def saving(*arguments, code=0):
        options = "-k", 1, "-B", 5, "-o", "boot.h5", "--save-indices", "rows.txt"
        cli("bootstrap", *arguments, *options, code=code)
        return Path("rows.txt").read_text()

    for foreign in ("0\t20\t1\n40\t20\t1\n", "1\t0\t0\n0\t1\t0\n"):
        Path("rows.txt").write_text(foreign)
        assert saving(*images, code=1) == foreign
    Path("rows.txt").unlink()
    saving(*images)
    fewer = saving(*images[:8])
    assert len(fewer.split()) == 5 * 8
    Path(".bootpca-of-rows.txt").unlink()  # as an earlier release left it
    assert saving(*images[:8], "--seed", 1) != fewer


def test_a_file_that_is_open_elsewhere_in_the_process_is_read(images):
    cli("svd", *images, "-o", "svd.h5")
    with h5py.File("svd.h5", "r"):
        assert "Wrote" in cli("bootstrap", "svd.h5", "-B", 5, "-o", "boot.h5")
