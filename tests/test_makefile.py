"""The Makefile that users copy."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from tests.helpers import COMMAND, ROOT, planted, record, save, save_each, stored

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="make is absent")


def call_make(*settings, code=0):
    shutil.copy(ROOT / "Makefile", ".")
    command = ["make", f"BOOTPCA={shlex.join(COMMAND)}", "K=1", "B=20", *settings]
    environment = os.environ | {"MAKEFLAGS": "", "MAKELEVEL": "0"}
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == code, result.stderr
    return result


def make(*settings, code=0):
    """What was written."""
    printed = call_make(*settings, code=code).stderr
    return re.findall(r"^Wrote .*?(mask|svd|boot|files|report)", printed, re.M)


def due(*settings):
    """The steps that `make -n` lists."""
    return re.findall(r"bootpca_cli (\w+) ", call_make("-n", *settings).stdout)


def test_a_copied_makefile_redoes_only_what_changed(data):
    images = save_each(data, "site A/sub-{:02d}.nii")
    given = "IMAGES=site*/*.nii", "RENDER_OPTIONS=--dpi 30", "MASK_OPTIONS=--min-fraction 0.9"
    assert make(*given) == ["mask", "svd", "boot", "files", "report"]
    call_make("-q", *given)
    assert due(*given, "B=30") == ["bootstrap", "summarize", "render"]
    assert make(*given, "B=30") == ["boot", "files", "report"]
    Path(images[0]).unlink()
    assert make(*given, "results/svd.h5") == ["mask", "svd"]


def test_make_knows_of_changes_that_times_do_not_show(data):
    images = save_each(data[:-1], "sub-{:02d}.nii")
    given = "IMAGES='sub-*.nii'", "results/svd.h5"
    assert due(*given) == ["svd"]
    assert not Path("results").exists()
    make(*given)
    assert due(*given) == []
    written = Path("results/svd.h5").stat().st_mtime_ns
    os.utime(save("sub-16.nii", data[-1]), (0, 0))
    call_make("-q", *given, code=1)
    Path("sub-16.nii").unlink()
    call_make("-q", *given)
    os.utime(save(images[0], data[-1]), (0, 0))
    assert due(*given) == ["svd"]
    assert Path("results/svd.h5").stat().st_mtime_ns == written


def test_a_mask_is_made_for_two_hemispheres(data):
    data[:, :10] = 0
    for side, half in zip(("lh", "rh"), np.split(data.T.astype("float32"), 2), strict=True):
        nib.save(nib.MGHImage(half[:, None, None], np.eye(4)), f"{side}.thickness.mgh")
    given = "IMAGES=?h.thickness.mgh", "MASK_OPTIONS=--min-fraction 0.9", "results/svd.h5"
    make(*given)
    Path("results/rh.analysis_mask.mgh").unlink()
    assert make(*given) == ["mask", "svd"]
    assert stored("mean", "results/svd.h5").shape == (200,)


def test_the_list_that_left_an_outlier_out_is_not_overwritten():
    data = planted(n=24)
    data[5] += 10 * np.random.default_rng(1).standard_normal(210)
    given = f"IMAGES={save('all.nii', data)}", "results/summary.json"
    make(*given)
    make(*given, "SVD_OPTIONS=--exclude-list results/outliers.txt", code=2)
    assert Path("results/outliers.txt").read_text() == "all.nii[5]\n"
    assert record(folder="results")["n"] == 24
