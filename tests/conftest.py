import gc
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.clock import FakeClock
from tests.support.databases import Postgres, Sqlite, with_statements_kept

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"No test may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def sqlite(tmp_path_factory):
    return Sqlite(tmp_path_factory.mktemp("sqlite"))


@pytest.fixture(scope="session")
def postgres():
    # Not under pytest's folder: run by root, the server drops to a user who cannot enter that.
    server = Postgres(Path(tempfile.mkdtemp(prefix="oxiward-pg-")))
    yield server
    server.close()


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(request.param).empty_url()


@pytest.fixture
def database(database_url):
    """Empty and migrated. A test that takes it runs once on each kind of database."""
    with with_statements_kept(database_url) as database:
        yield database


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def ward(database, clock):
    """A paired patient on the standard profile: see tests/support/ward.py."""
    from tests.support.ward import Ward

    return Ward(database, clock)


def pytest_collection_modifyitems(items):
    """The long files first, so that no worker is left to finish one alone."""
    items.sort(
        key=lambda item: ("faults" not in item.path.name, item.path.parent.name not in ("system", "web"))
    )


def pytest_configure():
    gc.set_threshold(50_000)  # at the usual 700, collecting takes an eighth of the tests' time


def pytest_collection_finish():
    gc.freeze()
