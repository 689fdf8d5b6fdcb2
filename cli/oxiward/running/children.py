"""What each supervised process runs."""

import logging
import os
import sys
import threading
from contextlib import closing

from oxiward.running import store
from oxiward_core.base.settings import Settings
from oxiward_core.base.wakeup import Wakeup
from oxiward_core.database import Database
from oxiward_core.notify import queueing
from oxiward_core.operations import backup_schedule, safeguards, stored_secrets
from oxiward_core.times import system_clock
from oxiward_ingest import periodic_tasks
from oxiward_ingest.broker.access import BrokerAccess
from oxiward_ingest.broker.gate import Gate
from oxiward_ingest.consumer import Consumer

log = logging.getLogger(__name__)

_BACKUP_LOOK_EVERY_S = 30
_IDLE_LIMIT_S = 10  # under a lease's length, so that a frozen worker's locks are gone before its shards


def gate(access: BrokerAccess, worker: str, settings: Settings, stop: threading.Event) -> None:
    with _database(settings) as database:
        Gate(database, access, worker).run(stop)


def ingest(
    access: BrokerAccess, worker: str, queued: Wakeup, settings: Settings, stop: threading.Event
) -> None:
    if not access.own:
        periodic_tasks.start_trimming(access, stop)
    with _database(settings, eager=True, busiest=True) as database:
        queueing.ring_after_commit(database, queued)
        periodic_tasks.start_ingest_tasks(settings, database, worker, stop)
        Consumer(database, access, worker).run(stop)


def upkeep(worker: str, queued: Wakeup, settings: Settings, stop: threading.Event) -> None:
    os.nice(5)  # packing comes in bursts, and can wait; alerts cannot
    with _database(settings) as database:
        queueing.ring_after_commit(database, queued)
        periodic_tasks.run_upkeep(database, worker, stop)


def backup(is_alone: bool, settings: Settings, stop: threading.Event) -> None:
    os.nice(10)
    backups = store.backups(settings)

    def look() -> None:
        if path := backup_schedule.run_if_due(database, backups, settings, system_clock):
            log.info("Backed up to %s, which passed a test restore.", path)

    # With no limit on standing idle: it holds one snapshot while it writes the file.
    with store.connect(settings) as database:
        if is_alone:
            backup_schedule.withdraw_unfinished(database)
        periodic_tasks.PeriodicTask("scheduled backup", _BACKUP_LOOK_EVERY_S, look, stop).start()
        stop.wait()


def notifier(is_alone: bool, worker: str, queued: Wakeup, settings: Settings, stop: threading.Event) -> None:
    from oxiward_ingest.notifier import loop

    with _database(settings, eager=True) as database:
        _watch_secrets(database, worker, stop)
        loop.run(settings, database, stop, queued=queued, is_alone=is_alone and database.is_sqlite)


def web(queued: Wakeup | None, settings: Settings, stop: threading.Event) -> None:
    # FastAPI would load all of it, only to see that no model here is of that kind.
    sys.modules.setdefault("pydantic.v1", None)  # type: ignore[arg-type]
    from oxiward.running import web

    with store.connect(settings) as database:
        if queued:
            queueing.ring_after_commit(database, queued)
        web.run(settings, database, stop)


def _watch_secrets(database: Database, worker: str, stop: threading.Event) -> None:
    has_warned = False

    def report() -> None:
        nonlocal has_warned
        safeguards.report_as_worker(database, worker, system_clock())
        if not has_warned:
            with database.read() as conn:
                for warning in safeguards.of_secrets(stored_secrets.survey(conn), database.keyring):
                    log.warning("%s", warning)
            has_warned = True

    periodic_tasks.PeriodicTask("check on secrets", periodic_tasks.BEAT_EVERY_S, report, stop).start()


def _database(settings: Settings, **options: bool) -> closing[Database]:
    return closing(
        Database(settings.database, idle_limit_s=_IDLE_LIMIT_S, keyring=settings.keyring(), **options)
    )
