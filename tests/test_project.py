"""The Makefile, the example, the help, the docs and the layering of the package."""

import ast
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest

import bootpca_cli
from bootpca_cli.cli import main
from bootpca_cli.steps.engine import default_threads
from docs.write_reference import PAGE, reference
from tests.helpers import COMMAND, ROOT, assert_close, cli, maps, run, table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["cli", "steps", "report", "io", "stats"]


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


def test_simulate_makes_the_example_and_its_components_are_recovered():
    example = ROOT / "example_data"
    assert sum(path.stat().st_size for path in example.iterdir()) < 5e6
    cli("simulate", "-o", "cohort")
    assert_close(maps("sub-040_gm", "cohort"), maps("sub-040_gm", example), 1e-5)
    run("cohort/sub-*", "-m", "cohort/mask.nii.gz")
    assert (np.abs(np.vecdot(maps("pc"), maps("true_components", "cohort"))) > 0.9).all()
    assert (
        np.corrcoef(table("scores")["pc1"], table("participants", "cohort")["true_pc1"])[0, 1]
        > 0.99
    )


def test_help_loads_no_heavy_library():
    printed = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "run", "--help"],
        capture_output=True,
        text=True,
    )
    assert "Study design:" in printed.stdout
    assert not re.search(r"\| +(numpy|scipy|h5py|nibabel|matplotlib|rich)$", printed.stderr, re.M)


def test_default_threads_follow_the_scheduler(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert default_threads() == 6
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert default_threads() == 3


def test_the_reference_is_current():
    assert PAGE.read_text("utf-8") == reference(), "run `make reference`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_docs_link_to_real_files_and_use_real_options(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target
    scripts = "".join(re.findall(r"```sh\n(.*?)```", text, re.S)).replace("\\\n", "")
    for name, rest in re.findall(r"^bootpca ([a-z-]+) (.*)", scripts, re.M):
        command = main.commands[name]
        known = {
            flag
            for parameter in command.get_params(click.Context(command))
            for flag in parameter.opts
        }
        assert set(re.findall(r"(?<= )--?[A-Za-z][\w-]*", " " + rest)) <= known, rest


def test_the_api_is_documented():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    for name in bootpca_cli.__all__:
        assert getattr(bootpca_cli, name)
        assert f"`{name}" in text


def test_imports_point_one_way():
    for rank, layer in enumerate(LAYERS):
        forbidden = {f"bootpca_cli.{above}" for above in LAYERS[:rank]} | (
            {"click"} if rank else set()
        )
        for path in (ROOT / "bootpca_cli" / layer).glob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
            names += [
                alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
            ]
            assert not [name for name in names if name.startswith(tuple(forbidden))], path
