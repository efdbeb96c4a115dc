"""Bad input gets one clear message, and a failure loses nothing."""

import gzip
import signal
import subprocess
import time
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest

from tests.helpers import (
    AFFINE,
    COMMAND,
    SHAPE,
    WINDOWS,
    cli,
    limiting,
    lock,
    needs_limits,
    needs_signals,
    planted,
    process,
    record,
    run,
    save,
    save_each,
    symlink,
)


def claiming(*dimensions):
    header = nib.Nifti1Header()
    header.set_data_shape(dimensions)
    header["vox_offset"] = 352
    return header.binaryblock + bytes(1000)


def snapshot(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_a_dangling_link_is_named(images):
    symlink("gone.nii", "link.nii")
    assert "link.nii: a dangling link" in cli("svd", *images, "link.nii", "-o", "svd.h5", code=1)


def test_all_bad_headers_are_listed_at_once(images):
    whole = gzip.decompress(Path(images[0]).read_bytes())
    faults = {
        "empty.nii": (b"", "empty"),
        "short.nii": (whole[:900], "truncated"),
        "stub.nii": (whole[:100], "truncated"),
        "text.nii": (b"some words" * 99, "not an image"),
        "lfs.nii.gz": (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        "annex.nii.gz": (b"/annex/objects/MD5E-s1--0.nii.gz\n", "git-annex"),
        "huge.nii.gz": (gzip.compress(claiming(30000, 30000, 30000)), "claims"),
        "alone.hdr": (whole[:348], "other half"),
        "broken.mgz": (b"x" * 400, "not an MGH"),
        "broken.gii": (b"<GIFTI", "corrupt"),
    }
    for name, (content, _) in faults.items():
        Path(name).write_bytes(content)
    nib.save(nib.Nifti1Image(np.ones(SHAPE, np.complex64), AFFINE), "complex.nii")
    nib.save(nib.Nifti1Image(np.zeros(SHAPE, [(c, "u1") for c in "RGB"]), AFFINE), "rgb.nii")
    nib.save(nib.Nifti1Image(np.ones((*SHAPE, 2, 3)), AFFINE), "vectors.nii")
    causes = {name: cause for name, (_, cause) in faults.items()}
    causes |= {
        "complex.nii": "complex",
        "rgb.nii": "RGB",
        "vectors.nii": "several values",
        "absent.nii": "no such file",
        "none*.nii": "no file matches",
    }
    lines = cli("svd", *images, *causes, "-o", "svd.h5", code=1).splitlines()
    for name, cause in causes.items():
        assert any(line.startswith(f"  {name}:") and cause in line for line in lines), name


@pytest.mark.parametrize("command", ["svd", "mask"])
def test_damaged_gzip_files_are_all_named(command):
    paths = save_each(planted(n=5, p=24000), shape=(40, 30, 20))
    cut, checksum, middle = (bytearray(Path(path).read_bytes()) for path in paths[1:4])
    checksum[-6] ^= 1
    middle[90000:90040] = bytes(40)
    for path, content in zip(paths[1:4], (cut[:-2000], checksum, middle), strict=True):
        Path(path).write_bytes(content)
    message = cli(command, *paths, "-o", "new/result", code=1)
    assert f"{paths[1]}: truncated" in message
    assert f"{paths[2]}: corrupt gzip" in message
    assert paths[3] in message
    assert not Path("new").exists()


def test_data_that_cannot_be_analysed(images, data):
    for arguments, cause in (
        (images[:2], "at least 3"),
        ([*images, "-m", save("none.nii", np.zeros(210))], "none.nii: the mask is empty"),
        ([*images, save("blank.nii", np.zeros(210))], "most in blank.nii"),
        ([*images, "-m", save("two.nii", data[:2])], "2 volumes"),
        ([images[0]] * 4, "nothing varies"),
    ):
        assert cause in cli("svd", *arguments, "-o", "svd.h5", code=1)


def test_wrong_hdf5_files(images):
    run(*images)
    h5py.File("other.h5", "w").close()
    Path("cut.h5").write_bytes(Path("out/boot.h5").read_bytes()[:3000])
    for path, cause in (
        ("out/svd.h5", "output of `bootpca svd`"),
        ("other.h5", "not a bootpca file"),
        (images[0], "not an HDF5"),
        ("cut.h5", "truncated or corrupt"),
    ):
        assert cause in cli("summarize", path, "-o", "new", code=1)
    with h5py.File("out/svd.h5", "r+") as file:
        file["data"][3] *= 2
    assert "checksum of the data" in cli("summarize", "out/boot.h5", "-o", "new", code=1)
    cli("svd", *images[::-1], "-o", "out/svd.h5")
    assert "has changed since" in cli("summarize", "out/boot.h5", "-o", "new", code=1)
    with h5py.File("out/boot.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "newer format version 99" in cli("info", "out/boot.h5", code=1)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0 1 2 2\n1 2 3 4\n", "counts from 1"),
        ("0 1 2 2\n0 1 2\n1 1 2 3\n", "line 2: 3 indices"),
        ("0 1 2\n0 1 2 2\n1 1 2 3\n", "line 1: 3 indices"),
        ("0 1 2 2\n0 1 x 2\n", "'x' is not a whole number"),
        ("0 1 2 2\n0 1.5 2 2\n", "'1.5' is not a whole number"),
        ("0 1 2 2\n0 -1 2 2\n", "outside 0 to 3"),
        ("0 1 2 2\n", "at least 2"),
    ],
)
def test_bad_indices(images, rows, cause):
    Path("rows.txt").write_text(rows)
    message = cli(
        "bootstrap", *images[:4], "-o", "boot.h5", "-k", 1, "--indices", "rows.txt", code=1
    )
    assert "rows.txt" in message
    assert cause in message


@pytest.mark.parametrize(
    "options",
    [
        ("-B", 10**9),
        ("-B", 1),
        ("-k", 0),
        ("-B", 10**6, "-k", 1000),
        ("--level", 95),
        ("--memory", "lots"),
        ("--threads", 0),
        ("--intervals", "best"),
        ("--seed", -1),
    ],
)
def test_wrong_usage_is_refused_before_any_work(images, options):
    assert str(options[0]).lstrip("-") in cli("run", *images, "-o", "out", *options, code=2)
    assert not Path("out").exists()


def test_too_little_disk_is_found_first(images, monkeypatch):
    usage = type("Usage", (), {"free": 1000})
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    assert "too little disk space" in cli("svd", *images, "-o", "svd.h5", code=1)


@pytest.mark.parametrize("limit", [600, 5000])
@pytest.mark.parametrize("step", ["svd", "bootstrap", "summarize"])
@needs_limits
def test_a_failed_write_keeps_earlier_outputs(images, step, limit):
    run(*images)
    before = snapshot()
    arguments = {
        "svd": [*images[1:], "-o", "out/svd.h5"],
        "bootstrap": ["out/svd.h5", "-o", "out/boot.h5"],
        "summarize": ["out/boot.h5", "-o", "out"],
    }
    result = process(
        step,
        *arguments[step],
        preexec_fn=limiting("RLIMIT_FSIZE", limit),
    )
    assert result.returncode == 1
    assert "cannot be written" in result.stderr
    assert "Traceback" not in result.stderr
    assert snapshot() == before
    assert not list(Path("out").glob(".bootpca-partial*"))


@pytest.mark.parametrize("form", ["pdf", "svg", "png"])
@needs_limits
def test_a_disk_that_fills_under_a_figure_is_named(images, form):
    run(*images, "-k", 1)
    result = process(
        *("render", "out", "--figure-format", form, "--dpi", 40),
        preexec_fn=limiting("RLIMIT_FSIZE", 3000),
    )
    assert "cannot be written" in result.stderr
    assert "Traceback" not in result.stderr


@needs_signals
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_keeps_earlier_outputs(images, name):
    number = getattr(signal, name)
    run(*images)
    before = snapshot()
    child = subprocess.Popen(
        [*COMMAND, "bootstrap", "out/svd.h5", "-o", "out/boot.h5", "-B", "30000", "--threads", "1"],
        stderr=subprocess.PIPE,
        text=True,
    )
    while not list(Path("out").glob(".bootpca-partial*")):
        assert child.poll() is None
        time.sleep(0.005)
    time.sleep(0.05)
    child.send_signal(number)
    assert "Traceback" not in child.communicate()[1]
    assert child.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert snapshot() == before
    assert bool(list(Path("out").glob(".bootpca-partial*"))) == (number == signal.SIGKILL)
    run(*images)
    assert not list(Path("out").glob(".bootpca-partial*"))


def test_read_only_inputs_and_a_file_that_cannot_be_locked(images):
    run(*images)
    with open("out/svd.h5", "rb") as held:
        lock(held)
        for path in Path("out").iterdir():
            path.chmod(0o444)
        assert process("summarize", "out/boot.h5", "-o", "again").returncode == 0
    assert record(folder="again")["n"] == 16


def test_two_thousand_images_with_few_open_files():
    first = Path(save("first.nii", np.zeros(8), (2, 2, 2))).read_bytes()[:352]
    for i, row in enumerate(planted(n=2000, p=8)):
        Path(f"i{i}.nii").write_bytes(first + row.tobytes())
    result = process(
        "svd",
        "i*.nii",
        "-o",
        "svd.h5",
        preexec_fn=None if WINDOWS else limiting("RLIMIT_NOFILE", 256),
    )
    assert "n = 2,000" in result.stderr


def test_a_refused_run_keeps_the_earlier_one(images):
    run(*images)
    before = snapshot()
    cli("run", *images[:8], "-k", 9, "-o", "out", code=1)
    assert snapshot() == before


def test_a_signal_that_arrives_in_a_finaliser_still_stops(images):
    script = """
import signal, time, bootpca_cli, bootpca_cli.cli
class Unlucky:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
bootpca_cli.svd = lambda **_: (Unlucky() and None, [time.sleep(0.1) for _ in range(200)])
bootpca_cli.cli.main()
"""
    command = [COMMAND[0], "-c", script, "svd", *images, "-o", "svd.h5"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (128 + signal.SIGTERM, False)
