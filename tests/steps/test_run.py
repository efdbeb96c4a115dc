"""A folder is always one analysis, and `run` takes up what it has finished."""

import errno
import os
import shutil
import signal
import subprocess
import time
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import bootpca_cli
from bootpca_cli.stats.bootstrap.resampling import Scheme
from tests import naive
from tests.helpers import (
    COMMAND,
    WINDOWS,
    assert_maps,
    cli,
    maps,
    needs_signals,
    planted,
    record,
    run,
    save,
    save_each,
    save_table,
    stored,
)

REUSED = "not read again"


def shown(folder="out"):
    """Each visible file's inode and time, which tell an earlier file from a new one."""
    files = (
        path for path in Path(folder).rglob("*") if path.is_file() and "/." not in path.as_posix()
    )
    return {path.as_posix(): (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def fail(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_at_no_moment_are_old_and_new_files_together(images, monkeypatch):
    """So it does not matter when SIGKILL comes."""
    cli("run", *images, "-o", "out", "-B", 10, "-k", 1, "--dpi", 30)
    old, moments = shown(), count()

    def checked(change):
        def changed(*arguments, **keywords):
            change(*arguments, **keywords)
            now = shown()
            kinds = {state == old.get(name) for name, state in now.items()}
            assert len(kinds) <= 1, now
            assert "out/summary.json" not in now or {
                *record()["files"],
                "svd.h5",
                "boot.h5",
            } <= set(os.listdir("out"))
            next(moments)

        return changed

    monkeypatch.setattr(os, "replace", checked(os.replace))
    monkeypatch.setattr(os, "unlink", checked(os.unlink))
    run(*images[1:])
    assert next(moments) > 40
    assert record()["n"] == 15


@pytest.mark.parametrize(
    "stage",
    [
        "io.store.boot_file.save",
        "pipeline.mapping.draft.write_maps",
        "io.staging.write_json",
    ],
)
def test_a_full_disk_keeps_the_old_analysis_and_the_reading(images, data, monkeypatch, stage):
    run(*images)
    before = shown()
    with monkeypatch.context() as patch:
        patch.setattr(f"bootpca_cli.{stage}", fail)
        assert "are kept" in cli("run", *images[1:], "-o", "out", "-B", 40, code=1)
    assert shown() == before
    assert REUSED in run(*images[1:])
    assert_maps(maps("pc"), naive.pca(data[1:])[2][:3])
    assert not Path("out/.bootpca-unfinished").exists()
    cli("summarize", "out/boot.h5", "-o", "again")


def test_a_failure_in_drawing_loses_nothing(images, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("bootpca_cli.report.page.assembly.write_report", fail)
        cli("run", *images, "-o", "out", "-B", 10, "-k", 1, "--dpi", 30, code=1)
    before = shown()
    printed = cli("run", *images, "-o", "out", "-B", 10, "-k", 1, "--dpi", 30)
    assert "B = 10 is too few" in printed
    assert before.items() < shown().items()
    assert Path("out/figures/report.html").exists()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_in_the_summary_leaves_the_old_analysis(images, name):
    """On Windows, SIGTERM ends a process outright."""
    if not hasattr(signal, name):
        pytest.skip(f"this system has no {name}")
    run(*images)
    before, larger = shown(), save("large.nii", planted(p=60000), (60, 50, 20))
    child = subprocess.Popen(
        [*COMMAND, "run", larger, "-o", "out", "-B", "4000", "-q"],
        stderr=subprocess.PIPE,
        # A hang-up must stop it even if the tests run under nohup.
        preexec_fn=None if WINDOWS else lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    while not list(Path("out").glob(".bootpca-partial-*/score_intervals.tsv")):
        assert child.poll() is None
        time.sleep(0.002)
    child.send_signal(getattr(signal, name))
    assert b"Traceback" not in child.communicate()[1]
    assert shown() == before
    assert REUSED in run(larger, replicates=5)


@needs_signals
def test_a_hang_up_is_ignored_under_nohup(images):
    child = subprocess.Popen(
        [*COMMAND, "run", *images, "-o", "out", "-B", "3000", "-q", "--no-render"],
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN),
    )
    while not list(Path("out").glob(".bootpca-partial-*")):
        assert child.poll() is None
        time.sleep(0.002)
    child.send_signal(signal.SIGHUP)
    assert child.wait() == 0
    assert record()["replicates"] == 3000


def test_replicates_are_reused_only_for_the_same_clusters_and_resamples(images, monkeypatch):
    def solved(families, *more):
        save_table("t.tsv", family=families)
        return "Found B" in run(*images, "--table", "t.tsv", "--cluster", "family", *more)

    pairs, others = np.arange(16) // 2, np.arange(16) % 8
    assert solved(pairs, "--save-indices", "drawn.tsv")
    assert solved(pairs, "--indices", "drawn.tsv")
    assert not solved(pairs + 10, "--indices", "drawn.tsv")
    assert solved(others, "--indices", "drawn.tsv")
    assert (stored("scheme/clusters") == others).all()

    assert solved(others)
    draw = Scheme.draw  # another NumPy may draw other resamples from the same seed
    monkeypatch.setattr(Scheme, "draw", lambda scheme, seed, b: draw(scheme, seed + 1, b))
    assert solved(others)


def warnings_of(printed):
    return sorted(line for line in printed.splitlines() if line.startswith("Warning"))


def test_a_reused_step_warns_as_a_fresh_one(images, data):
    save(images[2], 40 * data[2])
    people = np.arange(16) // 2
    save_table("t.tsv", file=images, site=np.arange(16) % 3, subject=people, lot=[0] + [1] * 15)
    common = [*images, "--table", "t.tsv", "--covariates", "site", "--strata", "lot"]
    cli("bootstrap", *images[1:], "-o", "out/other.h5", "-B", 5)
    first = run(*common, "-m", "")
    assert all(words in first for words in ("about to be replaced", "empty"))
    for number, more in enumerate([(), (), ("--cluster", ""), ("--seed", 1)]):
        reused, fresh = run(*common, *more), run(*common, *more, output=f"fresh{number}")
        assert REUSED in reused
        assert warnings_of(reused) == warnings_of(fresh)
        assert record()["warnings"] == record(folder=f"fresh{number}")["warnings"]
        assert any("empty" in warning for warning in record()["warnings"]) == ("" in more)


def test_nothing_is_reused_that_no_longer_matches(data):
    images, mask = save_each(data, "s{:02d}.nii"), save("m.nii", np.ones(210))
    options = [
        "-m",
        mask,
        "--table",
        save_table("t.tsv", age=data[:, 0]),
        "--atlas",
        save("a.nii", np.ones(210)),
    ]
    run(*images, *options)
    assert "summary is unchanged" in run(*images, *options)

    def disguised(path, values):
        """The same size and time, as `cp -p` can leave."""
        earlier = os.stat(path)
        save(path, values)
        os.utime(path, ns=(earlier.st_atime_ns, earlier.st_mtime_ns))

    for change in (
        lambda: disguised(images[3], data[3] + 1),
        lambda: disguised(mask, np.arange(210) > 5),
        lambda: save_table("t.tsv", age=data[:, 1]),
        lambda: options.append("--unit-variance"),
        lambda: images.reverse(),
        lambda: Path("out/svd.h5").write_bytes(
            Path("out/svd.h5").read_bytes().replace(data[5, 50].tobytes(), bytes(8))
        ),
    ):
        change()
        assert REUSED not in run(*images, *options)
    for change in (
        lambda: options.extend(["--seed", 1]),
        lambda: options.extend(["--level", 0.9]),
        lambda: disguised("a.nii", 1 + np.arange(210) % 2),
        lambda: Path("out/pc_z.nii.gz").unlink(),
        lambda: shutil.copy2("out/pc_se.nii.gz", "out/pc_z.nii.gz"),
    ):
        change()
        printed = run(*images, *options)
        assert REUSED in printed
        assert "summary is unchanged" not in printed
    assert bootpca_cli.info("out/boot.h5")["settings"]["seed"] == 1


def test_results_of_an_earlier_analysis_are_pointed_out(images):
    run(*images)
    cli("stability", "out/svd.h5", "-o", "out", "-B", 5)
    assert "stability.json and the files that it lists belong to an earlier" in run(*images[1:])


def test_the_folders_own_outliers_are_refused_as_an_input_before_the_read(images):
    run(*images)
    assert "Copy it" in cli(
        "run", *images, "-o", "out", "--exclude-list", "out/outliers.txt", code=1
    )
    assert not Path("out/.bootpca-unfinished").exists()
    run(*images, "--exclude-list", shutil.copy("out/outliers.txt", "bad.txt"))


def test_no_side_output_overwrites_an_input_or_a_result(images):
    names = save_table("names.tsv", index=[1], name=["all"])
    options = "--atlas", save("a.nii", np.ones(210)), "--atlas-names", names, "-o", "out"
    assert "is an input" in cli("run", *images, *options, "--save-indices", names, code=1)
    assert "not written by" in cli("svd", *images, "-o", "v.h5", "--save-inputs", "v.h5", code=1)
    assert bootpca_cli.info("v.h5")["n"] == 16
    assert "no such file" in cli("run", *images, "-m", "typo.nii", "-o", "out", code=1)
    assert REUSED in run(*images)


def test_another_analysis_is_neither_orphaned_in_silence_nor_shown(images):
    cli("bootstrap", *images[1:], "-o", "out/patients.h5", "-B", 5)
    assert "patients.h5 needs it" in cli("run", *images, "-o", "out", "-B", 5, "-k", 1, "--dpi", 30)
    assert "does not show these results" in cli("summarize", "out/boot.h5", "-o", "out")
    cli("bootstrap", "out/svd.h5", "-o", "out/boot.h5", "-B", 6)
    cli("summarize", "out/boot.h5", "-o", "out")
    assert not Path("out/figures").exists()
