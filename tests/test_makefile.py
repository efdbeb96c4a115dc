"""The Makefile that users copy."""

import os
import re
import shlex
import shutil
import subprocess
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from tests.helpers import COMMAND, ROOT, save, save_each, stored


@pytest.mark.skipif(not shutil.which("make"), reason="make is absent")
def test_a_copied_makefile_redoes_only_what_changed(images, monkeypatch):
    shutil.copy(ROOT / "Makefile", ".")
    monkeypatch.delenv("MAKEFLAGS", raising=False)

    def steps(*settings):
        command = [
            "make",
            f"BOOTPCA={shlex.join(COMMAND)}",
            "IMAGES=sub-*.nii.gz",
            "RENDER_OPTIONS=--dpi 30",
            "K=1",
            "MASK_OPTIONS=--min-fraction 0.9",
            *settings,
        ]
        return re.findall(r"bootpca_cli (\w+)", subprocess.check_output(command, text=True))

    assert steps("B=20") == ["mask", "svd", "bootstrap", "summarize", "render"]
    assert steps("B=20") == []
    assert steps("B=30") == ["bootstrap", "summarize", "render"]
    assert steps("B=20", "-n") == ["bootstrap", "summarize", "render"]
    Path(images[0]).unlink()
    assert steps("B=30", "-n")[:2] == ["mask", "svd"]


def make(*settings, code=0):
    shutil.copy(ROOT / "Makefile", ".")
    command = ["make", f"BOOTPCA={shlex.join(COMMAND)}", *settings, "results/svd.h5"]
    result = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"MAKEFLAGS": ""}
    )
    assert result.returncode == code, result.stderr


@pytest.mark.skipif(not shutil.which("make"), reason="make is absent")
@pytest.mark.parametrize(
    ("names", "changed"),
    [
        ("GM", "GM.nii.gz"),
        ("GM,1 GM.nii.gz,2 'GM[5]'", "GM.nii.gz"),
        ("--list lists/all.txt", "my scans/3.nii"),
    ],
)
def test_a_changed_image_is_noticed_however_it_was_named(data, names, changed):
    save("GM.nii.gz", data)
    Path("lists").mkdir()
    Path("lists/all.txt").write_text(
        "\r\n".join(f"../{name}" for name in save_each(data[:4], "my scans/{}.nii"))
    )
    make(f"IMAGES={names}")
    make(f"IMAGES={names}", "-q")
    os.utime(changed, (time.time() + 5,) * 2)
    make(f"IMAGES={names}", "-q", code=1)


@pytest.mark.skipif(not shutil.which("make"), reason="make is absent")
def test_a_new_match_of_a_pattern_without_extension_is_noticed(data, images):
    make("IMAGES='sub-??'")
    make("IMAGES='sub-??'", "-q")
    save("sub-99.nii.gz", data[0] + 1)
    make("IMAGES='sub-??'", "-q", code=1)


@pytest.mark.skipif(not shutil.which("make"), reason="make is absent")
def test_a_mask_is_made_for_two_hemispheres(data):
    data[:, :10] = 0
    for side, half in zip(("lh", "rh"), np.split(data.T.astype("float32"), 2), strict=True):
        nib.save(nib.MGHImage(half[:, None, None], np.eye(4)), f"{side}.thickness.mgh")
    settings = "IMAGES=?h.thickness.mgh", "MASK_OPTIONS=--min-fraction 0.9"
    make(*settings)
    make(*settings, "-q")
    for name in ("lh", "rh"):
        Path(f"results/{name}.analysis_mask.mgh").unlink()
    make(*settings, "-q", code=1)
    assert stored("mean", "results/svd.h5").shape == (200,)
