"""The help."""

import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from bootpca_cli.cli import main
from tests.helpers import COMMAND


def test_help_loads_no_heavy_library():
    printed = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "run", "--help-all"],
        capture_output=True,
        text=True,
    )
    assert "Study design:" in printed.stdout
    assert not re.search(r"\| +(numpy|scipy|h5py|nibabel|matplotlib|rich)$", printed.stderr, re.M)


@pytest.mark.parametrize("name", main.commands)
def test_the_help_is_short_and_the_whole_help_has_every_flag(name):
    short, whole = (
        CliRunner().invoke(main, [name, flag], terminal_width=78).output
        for flag in ("--help", "--help-all")
    )
    assert len(short.splitlines()) <= 60
    assert f"bootpca {name} " in short.partition("Example")[2]
    assert "--help-all" in short
    for parameter in main.commands[name].params:
        flags = [flag for flag in parameter.opts if flag.startswith("-")]
        assert all(flag in whole for flag in flags)
        if flags and parameter.required:
            assert flags[0] in short.partition("Usual options")[2]
