import pytest

from tests.helpers import planted, save_each


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FSLOUTPUTTYPE", raising=False)


@pytest.fixture
def data():
    return planted()


@pytest.fixture
def images(data):
    return save_each(data)
