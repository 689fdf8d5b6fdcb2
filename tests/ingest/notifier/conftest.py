import socket
from contextlib import ExitStack

import pytest
import trustme

from oxiward_core.database import Database
from oxiward_core.times import system_clock
from oxiward_ingest.notifier import webhook
from tests.support.clock import FakeClock
from tests.support.outbox import Outbox, Site
from tests.support.push import PushService
from tests.support.receivers import Receiver


@pytest.fixture(autouse=True)
def loopback_names(monkeypatch):
    """No name reaches a resolver: pager.test is this machine, and the rest do not exist."""
    real = socket.getaddrinfo

    def look_up(host, *arguments, **options):
        if host not in ("127.0.0.1", "pager.test"):
            raise socket.gaierror(socket.EAI_NONAME, "unknown")
        return real("127.0.0.1", *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)


@pytest.fixture
def clock():
    """It starts at the real time, against which a receiver checks a signature's age."""
    return FakeClock(system_clock())


@pytest.fixture
def box(database, clock):
    return Outbox(database, clock)


@pytest.fixture
def wire(sqlite, clock):
    """For what happens on the network, where the kind of database plays no part."""
    database = Database(sqlite.new_url())
    yield Outbox(database, clock)
    database.close()


@pytest.fixture
def listen():
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Receiver(*arguments, **options))


@pytest.fixture
def pager(listen):
    return listen()


@pytest.fixture
def authority(tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    webhook.trusted.cache_clear()
    yield authority
    webhook.trusted.cache_clear()


@pytest.fixture
def service(clock):
    with PushService(clock) as service:
        yield service


@pytest.fixture
def site(database, clock):
    return Site(database, clock)


@pytest.fixture
def quick(sqlite, clock):
    """A site for what SQL plays no part in."""
    database = Database(sqlite.new_url())
    yield Site(database, clock)
    database.close()
