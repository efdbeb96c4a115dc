"""The help."""

import re
import subprocess
import sys

from tests.helpers import COMMAND


def test_help_loads_no_heavy_library():
    printed = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "run", "--help"],
        capture_output=True,
        text=True,
    )
    assert "Study design:" in printed.stdout
    assert not re.search(r"\| +(numpy|scipy|h5py|nibabel|matplotlib|rich)$", printed.stderr, re.M)
