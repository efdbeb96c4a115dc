"""Making input files, running the command line, and reading what it wrote."""

import csv
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest
from click.testing import CliRunner

from bootpca_cli.cli import main
from bootpca_cli.io.tables.matching import match_rows
from bootpca_cli.io.tables.table import read_table
from bootpca_cli.paths import with_slashes

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="the real data in ../shared are absent"
)
WINDOWS = sys.platform == "win32"
needs_signals = pytest.mark.skipif(WINDOWS, reason="Windows cannot send a process these signals")
needs_limits = pytest.mark.skipif(WINDOWS, reason="Windows has no setrlimit")
only_on_windows = pytest.mark.skipif(not WINDOWS, reason="it is about a rule of Windows")
SHAPE = (7, 6, 5)
AFFINE = np.array([[-2.0, 0, 0, 6], [0, 2.5, 0, -7.5], [0, 0, 3, -6], [0, 0, 0, 1]])
COMMAND = [sys.executable, "-m", "bootpca_cli"]


def cli(*arguments, code=0):
    """Run the command line in this process, and return all that it printed, with / in paths."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output.replace(os.sep, "/")


def process(*arguments, **settings):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **settings
    )


def limiting(name, value):
    """A `preexec_fn` that sets one of a process's limits."""
    import resource

    return lambda: resource.setrlimit(getattr(resource, name), (value, value))


def symlink(target, path):
    with suppress(OSError):
        os.symlink(target, path)
    if not os.path.islink(path):
        pytest.skip("this system or user cannot make symbolic links")


def lock(file):
    """Hold a lock on an open file. On Windows, to have it open is enough."""
    if not WINDOWS:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)


def run(*arguments, output="out", replicates=40):
    """A quick `run`, with no figures."""
    return cli("run", *arguments, "-o", output, "-B", replicates, "--no-render")


def planted(n=16, p=210, seed=0, sds=(30, 15, 7), mean=10.0, noise=1.0):
    """(n, p): a few components, plus noise."""
    rng = np.random.default_rng(seed)
    maps = np.linalg.qr(rng.standard_normal((p, len(sds))))[0].T
    return (
        mean
        + (rng.standard_normal((n, len(sds))) * sds) @ maps
        + noise * rng.standard_normal((n, p))
    )


def save(path, values, shape=SHAPE, dtype=np.float64, affine=AFFINE, tr=None):
    """Save one flat image (p,), or several (n, p) as 4D. Flat values run with x fastest."""
    values = np.asarray(values)
    volume = values.T.reshape((*shape, *values.shape[:-1]), order="F").astype(dtype)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    image = nib.Nifti1Image(volume, affine, dtype=dtype)
    if tr:
        image.header.set_xyzt_units("mm", "sec")
        image.header["pixdim"][4] = tr
    nib.save(image, path)
    return with_slashes(path)


def save_each(data, pattern="sub-{:02d}.nii.gz", **settings):
    return [save(pattern.format(i + 1), row, **settings) for i, row in enumerate(data)]


def save_table(path, /, **columns):
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter="," if str(path).endswith(".csv") else "\t")
        writer.writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path


def matched_table(path, files, labels, id_column=None):
    """The table's row for each image."""
    table = read_table(Path(path), id_column=id_column)
    return table.take(match_rows(table, files, labels))


def maps(name, folder="out"):
    """(volumes, voxels)."""
    values = nib.load(f"{folder}/{name}.nii.gz").get_fdata()
    return values.reshape(np.prod(values.shape[:3]), -1, order="F").T


def table(name, folder="out"):
    """Columns by name, as numbers where they all are."""
    with open(f"{folder}/{name}.tsv", newline="", encoding="utf-8") as file:
        columns = zip(*csv.reader(file, delimiter="\t"), strict=True)
    return {name: _numbers(cells) for name, *cells in columns}


def _numbers(cells):
    try:
        return np.array([cell.replace("n/a", "nan") for cell in cells], float)
    except ValueError:
        return cells


def by_component(columns, suffix="", k=3):
    return np.column_stack([columns[f"pc{j + 1}{suffix}"] for j in range(k)])


def record(name="summary", folder="out"):
    return json.loads(Path(f"{folder}/{name}.json").read_text("utf-8"))


def stored(name, path="out/boot.h5"):
    with h5py.File(path) as file:
        return file[name][()]


def resamples(path="out/boot.h5"):
    return [np.repeat(np.arange(len(row)), row) for row in stored("counts", path)]


def assert_close(actual, expected, tolerance=1e-9):
    """To within a share of the largest expected value."""
    expected = np.asarray(expected)
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected))
    )


def assert_maps(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    for one, wanted in zip(actual, expected, strict=True):
        assert_close(one, wanted, 1e-4)
