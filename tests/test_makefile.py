"""The Makefile that users copy."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.helpers import COMMAND, ROOT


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
