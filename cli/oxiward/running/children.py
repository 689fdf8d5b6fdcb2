"""What each supervised process runs."""

import gc
import os
import threading
from contextlib import closing

from oxiward_core.base.settings import Settings
from oxiward_core.database import Database
from oxiward_ingest import periodic_tasks
from oxiward_ingest.broker.access import BrokerAccess
from oxiward_ingest.broker.gate import Gate
from oxiward_ingest.consumer import Consumer

_IDLE_LIMIT_S = 10  # under a lease's length, so that a frozen worker's locks are gone before its shards
_COLLECT_EVERY = 50_000  # objects; at the usual 700, a batch's lists are walked again and again


def gate(access: BrokerAccess, worker: str, settings: Settings, stop: threading.Event) -> None:
    with _database(settings) as database:
        Gate(database, access, worker).run(stop)


def ingest(access: BrokerAccess, worker: str, settings: Settings, stop: threading.Event) -> None:
    gc.set_threshold(_COLLECT_EVERY)
    if not access.own:
        periodic_tasks.start_trimming(access, stop)
    with _database(settings) as database:
        periodic_tasks.start_ingest_tasks(settings, database, worker, stop)
        Consumer(database, access, worker).run(stop)


def upkeep(worker: str, settings: Settings, stop: threading.Event) -> None:
    gc.set_threshold(_COLLECT_EVERY)
    os.nice(5)  # packing comes in bursts, and can wait; alerts cannot
    with _database(settings) as database:
        periodic_tasks.run_upkeep(database, worker, stop)


def notifier(settings: Settings, stop: threading.Event) -> None:
    from oxiward_ingest.notifier import loop

    with _database(settings, eager=True) as database:
        loop.run(settings, database, stop)


def web(settings: Settings, stop: threading.Event) -> None:
    from oxiward.running import web

    with closing(Database(settings.database, keyring=settings.keyring())) as database:
        web.run(settings, database, stop)


def _database(settings: Settings, *, eager: bool = False) -> closing[Database]:
    return closing(
        Database(settings.database, idle_limit_s=_IDLE_LIMIT_S, eager=eager, keyring=settings.keyring())
    )
