import pytest

from tests.support.browser import Visitors, chromium
from tests.support.server import Server


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("ward")) as server:
        yield server


@pytest.fixture
def visitors(browser, server):
    with Visitors(browser, server) as visitors:
        yield visitors
