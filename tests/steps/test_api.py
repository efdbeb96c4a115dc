"""The Python API shows its options to people and to type checkers."""

import inspect
import os
import pydoc
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import click
import pytest

import bootpca_cli
from bootpca_cli.cli import main
from tests.helpers import ROOT

FUNCTIONS = [name for name in bootpca_cli.__all__ if name.islower() and name[0] != "_"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_has_a_type_and_a_line_for_every_option(name):
    function = getattr(bootpca_cli, name)
    lines = [line.strip() for line in pydoc.plain(pydoc.render_doc(function)).splitlines()]
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD
        at = next(i for i, line in enumerate(lines) if line.startswith(f"{parameter.name} : "))
        assert parameter.default is parameter.empty or repr(parameter.default) in lines[at]
        assert lines[at + 1]
        assert " : " not in lines[at + 1]


@pytest.mark.parametrize("name", main.commands)
def test_every_flag_is_a_keyword(name):
    keywords = inspect.signature(getattr(bootpca_cli, name.replace("-", "_"))).parameters
    flags = {each.name for each in main.commands[name].params if isinstance(each, click.Option)}
    assert flags - keywords.keys() <= {"quiet", "verbose", "as_json", "save_inputs", "help_all"}


@pytest.mark.parametrize(
    ("wrong", "right"), [("replicate", "replicates"), ("components", "k"), ("no_centre", "centre")]
)
def test_a_misspelt_keyword_suggests_the_right_one(wrong, right):
    with pytest.raises(TypeError, match=f"no option '{wrong}'. Did you mean '{right}'"):
        bootpca_cli.run("a.nii", "out", **{wrong: 5})


def test_a_word_for_a_number_is_refused():
    with pytest.raises(bootpca_cli.BootpcaError, match="smooth is 'wide'"):
        bootpca_cli.svd("a.nii", "svd.h5", smooth="wide")


@pytest.mark.skipif(not find_spec("mypy"), reason="mypy is absent")
def test_mypy_checks_a_users_script():
    Path("script.py").write_text(
        "import bootpca_cli as bootpca\n"
        "bootpca.run(images=['a.nii'], output='out', replicates=50, smooth=6).mkdir()\n"
        "bootpca.run(['a.nii'], 'out', replicate=50)\n"
        "bootpca.svd(['a.nii'], 'svd.h5', smooth='wide')\n"
    )
    options = ["--follow-imports=silent", "--no-site-packages", "--ignore-missing-imports"]
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "script.py"],
        capture_output=True,
        text=True,
        env=os.environ | {"MYPYPATH": str(ROOT)},
    ).stdout
    first, second = (line for line in printed.splitlines() if ": error:" in line)
    assert first.startswith('script.py:3: error: Unexpected keyword argument "replicate"')
    assert second.startswith('script.py:4: error: Argument "smooth"')


def test_the_result_describes_itself(data):
    result = bootpca_cli.bootstrap_pca(data, 2, 20)
    text = repr(result)
    assert "n = 16, p = 210, K = 2, B = 20" in text
    assert f"pc2: eigenvalue {result.eigenvalues[1]:.4g}" in text
    assert "pc_se" in text
    assert len(text) < 500
