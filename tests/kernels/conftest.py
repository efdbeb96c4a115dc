import pytest

from bootpca_cli.kernels import build, library


def choose(name, monkeypatch):
    if name not in library.available():
        pytest.skip(f"the {name} kernels are not built, or cannot run here")
    monkeypatch.setenv("BOOTPCA_KERNELS", name)
    return library.chosen()


@pytest.fixture(params=build.INSTRUCTION_SETS)
def kernels(request, monkeypatch):
    """Each build in turn, as the one that is chosen."""
    return choose(request.param, monkeypatch)


@pytest.fixture(params=["avx2", "avx512"])
def multiplier(request, monkeypatch):
    """Each build that multiplies in integers."""
    return choose(request.param, monkeypatch)
