"""What differs on Windows and macOS. All but the rules on open files are tested everywhere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from bootpca_cli.engine.resources import memory_limit
from bootpca_cli.io import names
from tests import naive
from tests.helpers import (
    WINDOWS,
    assert_maps,
    cli,
    maps,
    only_on_windows,
    planted,
    process,
    record,
    resamples,
    run,
    save,
    save_each,
    table,
)

# Click asks its own `os` which system this is.
AS_ON_WINDOWS = """
import os, types, click.core, bootpca_cli.cli
click.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
bootpca_cli.cli.main()
"""


def test_a_pattern_stays_the_value_of_its_option():
    save("masks/sub-01_mask.nii", np.arange(210) < 150)
    save("masks/sub-02_mask.nii", np.arange(210) >= 50)
    runs = [save(f"sub-0{i}_bold.nii", planted(8, seed=i)) for i in (1, 2)]
    arguments = ["svd", *runs, "-m", "masks/*.nii", "--scale-runs", "zscore", "-o", "svd.h5"]
    done = subprocess.run([sys.executable, "-c", AS_ON_WINDOWS, *arguments], capture_output=True)
    assert b"n = 16 by p = 100" in done.stderr


def test_a_pattern_gives_the_same_names_in_the_same_order(data):
    """Sorted with Windows' own separator, sub-10 would come before sub-1."""
    save_each(data[:12], "study/sub-{}/gm.nii")
    run(os.path.join("study", "*", "gm.nii"), "--exclude", os.path.join("sub-[23]", "*"))
    numbers = [1, 10, 11, 12, 4, 5, 6, 7, 8, 9]
    assert table("scores")["image"] == [f"study/sub-{number}/gm.nii" for number in numbers]


@pytest.mark.parametrize("endings", [(".HDR", ".IMG"), (".HEAD", ".BRIK"), (".head", ".brik")])
def test_a_pair_counts_once_on_a_disk_that_ignores_case(endings, monkeypatch):
    def as_stored(path):
        return next((name for name in os.listdir() if name.lower() == str(path).lower()), "")

    for ending in endings:
        Path(f"a{ending}").write_text("content")
    monkeypatch.setattr(os.path, "lexists", lambda path: bool(as_stored(path)))
    monkeypatch.setattr(names, "check_readable", lambda path: Path(as_stored(path)).read_bytes())
    found, problems = names.resolve(["a.*"])
    assert (len(found), problems) == (1, [])


def test_files_on_two_drives_find_each_other(images, monkeypatch):
    def no_way(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    cli("svd", *images, "-o", "d/svd.h5")
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", no_way)
        cli("bootstrap", "d/svd.h5", "-B", 20, "-o", "c/boot.h5")
    cli("summarize", "c/boot.h5", "-o", "out")
    assert record()["n"] == 16


def test_letters_outside_the_code_page_are_printed_as_escapes(images):
    cli("svd", *images, "-m", save("Łódź/mask.nii", np.ones(210)), "-o", "svd.h5")
    done = process(
        "info", "svd.h5", env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252"
    )
    assert r"\u0141ód\u017a" in done.stdout


def test_no_text_is_read_or_written_in_the_code_page(data):
    save_each(data, "Łódź/sub-{:02d}.nii")
    strict = {"PYTHONWARNDEFAULTENCODING": "1", "PYTHONWARNINGS": "always::EncodingWarning"}
    options = "-k", 1, "-B", 10, "--dpi", 30, "--save-indices", "indices.tsv", "-o", "out", "-q"
    done = process("run", "*/sub-*.nii", *options, env=os.environ | strict, errors="replace")
    assert done.returncode == 0
    assert [line for line in done.stderr.splitlines() if "bootpca_cli" in line] == []
    assert table("scores")["image"][0] == "Łódź/sub-01.nii"
    for name in ("summary.json", "scores.tsv", "figures/report.html"):
        assert b"\r\n" not in Path("out", name).read_bytes()


def test_replicates_that_are_being_read_can_be_moved_into_place(images, data, monkeypatch):
    monkeypatch.setattr("bootpca_cli.io.store.boot_file.LOADED_BYTES", 0)
    run(*images[1:])
    run(*images)
    naive.assert_summary(naive.bootstrap(data, resamples()))


@only_on_windows
@pytest.mark.parametrize("name", ["scores.tsv", "svd.h5"])
def test_a_result_that_is_open_elsewhere_keeps_the_earlier_analysis_whole(images, data, name):
    run(*images)
    shutil.copytree("out", "before")
    with open(f"out/{name}", "rb"):
        printed = cli("run", *images[1:], "-o", "out", "-B", 10, "--no-render", code=1)
    assert f"{name}: open in another program" in printed
    for path in Path("before").iterdir():
        assert path.read_bytes() == Path("out", path.name).read_bytes()
    run(*images[1:])
    assert_maps(maps("pc"), naive.pca(data[1:])[2][:3])


def test_the_machines_memory_is_known():
    total = psutil.virtual_memory().total
    assert memory_limit() == total if WINDOWS else 0 < memory_limit() <= total
