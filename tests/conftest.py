import pytest
import scipy.linalg  # noqa: F401 (its own BLAS must be loaded to be limited)
from threadpoolctl import threadpool_limits

from bootpca_cli.report.brain import installed_atlas
from tests.helpers import planted, save_each


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FSLOUTPUTTYPE", raising=False)
    # An atlas on the developer's machine must not name the tests' peaks.
    for variable in ("FSLDIR", "NILEARN_DATA", "NILEARN_SHARED_DATA"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(installed_atlas, "_USUAL_FOLDERS", ())


@pytest.fixture(autouse=True, scope="session")
def one_thread_for_algebra():
    """Test processes run side by side, and spare BLAS threads would only spin."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def data():
    return planted()


@pytest.fixture
def images(data):
    return save_each(data)
