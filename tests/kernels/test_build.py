"""A build that is missing, failed or stale leaves the work to NumPy."""

import shutil
import sys
from pathlib import Path

import pytest

from bootpca_cli.kernels import build, library


@pytest.fixture
def libraries(monkeypatch):
    """An empty folder in place of the builds."""
    monkeypatch.delenv("BOOTPCA_KERNELS", raising=False)
    folder = Path("built").absolute()
    folder.mkdir()
    caches = library.available, library._load, build._digest
    with monkeypatch.context() as patched:
        patched.setattr(build, "LIBRARIES", folder)
        for cache in caches:
            cache.cache_clear()
        yield folder
    for cache in caches:
        cache.cache_clear()


@pytest.mark.parametrize("compiler", ["no-such-compiler", f"{sys.executable} -c 1/0"])
def test_a_compiler_that_is_absent_or_fails_builds_nothing(
    libraries, compiler, monkeypatch, capsys
):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setattr(build, "find_spec", lambda name: None)
    assert build.build(libraries) == []
    assert "did not build portable" in capsys.readouterr().err
    assert not list(libraries.iterdir())
    assert library.chosen_name() == "numpy"


def test_a_file_that_cannot_be_loaded_is_passed_over(libraries):
    (libraries / build.library_name("portable")).write_text("for another system")
    assert library.chosen_name() == "numpy"


def test_a_build_of_other_sources_is_not_loaded_and_is_removed(libraries, monkeypatch):
    stale = libraries / build.library_name("portable")
    stale.touch()
    sources = shutil.copytree(build.SOURCES, Path("c"))
    with open(sources / "ranks.c", "a", encoding="utf-8") as file:
        file.write("/* changed */")
    monkeypatch.setattr(build, "SOURCES", sources)
    build._digest.cache_clear()
    current = libraries / build.library_name("portable")
    current.touch()
    build.remove_stale(libraries)
    assert current != stale and list(libraries.iterdir()) == [current]
