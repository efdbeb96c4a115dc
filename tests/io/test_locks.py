"""Two commands never write one output, and what is renamed has reached the disk."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from bootpca_cli.io import locks
from tests.helpers import COMMAND, WINDOWS, cli, lock, planted, record, run, save, stored


def claim_of(host, names, age):
    place = Path(f"out/.bootpca-partial-{host}.1-1-x")
    place.mkdir(parents=True)
    (place / ".claims").write_text("\0".join(names))
    os.utime(place / ".claims", (time.time() - age,) * 2)
    return place


def test_a_second_writer_is_told_at_once_and_a_dead_one_does_not_block(images):
    first = subprocess.Popen([*COMMAND, "run", *images, "-o", "out", "-B", "200000", "-q"])
    while not any(path.stat().st_size for path in Path("out").glob(".bootpca-partial*/.claims")):
        assert first.poll() is None
        time.sleep(0.005)
    psutil.Process(first.pid).suspend()
    try:
        for path in Path("out").glob(".bootpca-partial*/.claims"):
            os.utime(path, (time.time() - 2 * 86400,) * 2)  # however long it is suspended
        for command in (("run", "-o", "out"), ("svd", "-o", "out/svd.h5")):
            assert f"another bootpca (process {first.pid}" in cli(*command, *images, code=1)
        cli("svd", *images, "-o", "out/other.h5")
    finally:
        first.kill()
    if sys.platform == "linux":
        os.waitid(os.P_PID, first.pid, os.WEXITED | os.WNOWAIT)  # which leaves it a zombie
    else:
        first.wait()
    run(*images)
    assert record()["replicates"] == 40
    first.wait()


def test_a_claim_from_another_machine_holds_while_it_shows_life(images, monkeypatch):
    place = claim_of("node7", ["summary.json"], 0)
    assert "on node7" in cli("run", *images, "-o", "out", code=1)
    monkeypatch.setattr(locks, "_DEAD_SECONDS", 7)
    os.utime(place / ".claims", (time.time() - 6.5,) * 2)
    assert "still alive" in run(*images)
    assert not place.exists()


def test_a_silent_claim_from_another_machine_holds_while_it_is_locked(images):
    place = claim_of("node7", ["summary.json"], 3600)
    with open(place / ".lock", "wb") as file:
        lock(file)
        assert "on node7" in cli("run", *images, "-o", "out", code=1)
    run(*images)
    assert not place.exists()


@pytest.mark.skipif(not locks._process_start(os.getpid()), reason="the system gives no start times")
def test_a_later_process_of_the_same_number_is_not_the_owner(images):
    place = claim_of("node7", ["summary.json"], 0)
    place.rename(f"out/.bootpca-partial-{locks._machine()}-{os.getpid()}.0-x")
    run(*images)
    assert not list(Path("out").glob(".bootpca-partial*"))


def test_without_start_times_the_lock_tells_the_owner(images, monkeypatch):
    """As on macOS, where after a restart any process may have the number of a dead owner."""
    monkeypatch.setattr(locks, "_process_start", lambda _: "")
    place = claim_of("node7", ["summary.json"], 3600)
    place = place.rename(f"out/.bootpca-partial-{locks._machine()}-{os.getpid()}.-x")
    with open(place / ".lock", "wb") as file:
        lock(file)
        assert "another bootpca" in cli("run", *images, "-o", "out", code=1)
    run(*images)
    assert not place.exists()


def test_names_that_differ_in_case_are_one_output(images):
    claim_of("node7", ["SVD.h5"], 0)
    assert "on node7" in cli("svd", *images, "-o", "out/svd.h5", code=1)


def test_a_disk_without_modes_times_or_locks_works(images, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    for name in ["os.chmod", "os.utime"] + ([] if WINDOWS else ["fcntl.flock"]):
        monkeypatch.setattr(name, refuse)
    run(*images, "--save-inputs", "inputs.txt")
    assert record()["n"] == 16


def test_a_holder_keeps_showing_life(monkeypatch):
    monkeypatch.setattr(locks, "_HEARTBEAT_SECONDS", 0.01)
    with locks.lock_outputs(Path(), ["a"]) as own:
        os.utime(own / ".claims", (0, 0))
        deadline = time.time() + 20
        while (own / ".claims").stat().st_mtime == 0:
            assert time.time() < deadline


@pytest.mark.parametrize("command", ["svd", "run"])
def test_files_and_their_folder_are_flushed(images, monkeypatch, command):
    flushed, renamed, fsync, replace = [], [], os.fsync, os.replace

    def rename(source, place):
        if Path(place).parent == Path("out"):
            assert os.stat(source).st_ino in flushed, source
            renamed.append(Path(place).name)
        replace(source, place)

    monkeypatch.setattr(
        os, "fsync", lambda file: (flushed.append(os.fstat(file).st_ino), fsync(file))
    )
    monkeypatch.setattr(os, "replace", rename)
    run(*images) if command == "run" else cli("svd", *images, "-o", "out/svd.h5")
    assert "svd.h5" in renamed
    if not WINDOWS:  # which cannot flush a folder
        assert flushed[-1] == os.stat("out").st_ino


def test_bootstrap_leaves_an_svd_that_another_file_needs():
    for name, seed in (("patients", 0), ("controls", 1), ("controls", 2), ("patients", 3)):
        cli("bootstrap", save(f"{name}.nii", planted(seed=seed)), "-o", f"out/{name}.h5", "-B", 5)
    assert sorted(os.listdir("out")) == ["controls.h5", "controls_svd.h5", "patients.h5", "svd.h5"]
    assert (stored("data", "out/controls_svd.h5") == planted(seed=2)).all()
    for name in ("patients", "controls"):
        cli("summarize", f"out/{name}.h5", "-o", name)


def test_a_small_need_is_not_rounded_to_nothing(images, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 100}))
    assert "kiB, and there is room for 100 bytes" in cli("svd", *images, "-o", "svd.h5", code=1)
