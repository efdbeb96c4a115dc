import pytest

from tests.report.browser import chromium


@pytest.fixture(scope="session")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened
