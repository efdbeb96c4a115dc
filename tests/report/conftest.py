import pytest

from tests.report.browser import chromium, firefox


@pytest.fixture(scope="session", params=[chromium, firefox], ids=["chromium", "firefox"])
def page(request, tmp_path_factory):
    with request.param(tmp_path_factory.mktemp("profile")) as opened:
        yield opened
