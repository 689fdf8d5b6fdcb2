import pytest

from oxiward_core.database import Database
from oxiward_core.operations import health
from tests.support.browser import Visitors, chromium
from tests.support.home_phone import NUMBERS
from tests.support.home_site import HomeSite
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


@pytest.fixture(scope="module")
def site(sqlite):
    database = Database(sqlite.new_url())
    with pytest.MonkeyPatch.context() as patch, HomeSite(database) as site:
        patch.setattr(health, "why_not_ready", lambda *_: None)  # no ingest runs here
        assert site.client.patch("/api/v1/preferences", json=NUMBERS).is_success
        yield site
    database.close()


@pytest.fixture
def callers(browser, site):
    with Visitors(browser, site) as visitors:
        visitors.refusals_expected = True
        yield visitors
    site.spoil.clear()
