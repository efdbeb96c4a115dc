"""Imports point one way, and each folder holds what docs/development.md says."""

import ast
from graphlib import TopologicalSorter

import pytest

from bootpca_cli.cli import main
from tests.helpers import ROOT

PACKAGE = ROOT / "bootpca_cli"
ROOMS = [
    "cli",
    "steps",
    "report",
    "pipeline",
    "engine",
    "io.store",
    "io.anatomy",
    "io.images",
    "io.tables",
    "io",
    "stats",
    "kernels",
]
# What a room never imports, although it lies below.
BARRED = {
    "cli": ["numpy", "bootpca_cli.stats"],
    "report": ["h5py", "bootpca_cli.io.store"],
    "engine": ["bootpca_cli.io", "bootpca_cli.stats"],
    "stats": ["os", "pathlib", "threading", "concurrent", "bootpca_cli.messages"],
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def within(name, package):
    return f"{name}.".startswith(f"{package}.")


def imported(module):
    """Those inside functions too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def floor(module):
    rooms = (i for i, room in enumerate(ROOMS) if within(module, f"bootpca_cli.{room}"))
    return next(rooms, len(ROOMS))


def test_imports_point_down():
    for module in MODULES.keys() - {"bootpca_cli", "bootpca_cli.__main__"}:
        room = [*ROOMS, ""][floor(module)]
        barred = BARRED.get(room, []) + ["click"] * (room != "cli")
        for name in imported(module):
            assert floor(name) >= floor(module), f"{module} imports {name}"
            assert not any(within(name, other) for other in barred), f"{module} imports {name}"


def test_there_is_no_circle():
    graph = {module: set(imported(module)) & MODULES.keys() for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_steps_lists_the_commands():
    shared = {"options", "api", "questions"}
    listed = {path.stem for path in (PACKAGE / "steps").glob("[!_]*")} - shared
    assert listed == {name.replace("-", "_") for name in main.commands}


@pytest.mark.parametrize(
    "module",
    sorted(
        name
        for name, path in MODULES.items()
        if within(name, "bootpca_cli.stats") and path.stem != "__init__"
    ),
)
def test_each_method_names_its_source(module):
    text = " ".join(ast.get_docstring(ast.parse(MODULES[module].read_text("utf-8"))).split())
    assert "bootpca's own" in text or " et al. (" in text
