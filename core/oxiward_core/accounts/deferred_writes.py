"""Writes that a read gives rise to. A locked or full database must not keep a clinician from a patient."""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from weakref import WeakKeyDictionary

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from oxiward_core.accounts import audit
from oxiward_core.base.time_units import MINUTE
from oxiward_core.database import Database
from oxiward_core.database.unit_of_work import Caller, UnitOfWork

log = logging.getLogger(__name__)

SAME_VIEW = 5 * MINUTE
PATIENCE_S = 0.25
RETRY_S = 1.0
MAX_WAITING = 10_000

Write = Callable[[Connection], object]

_lock = threading.Lock()
_waiting: WeakKeyDictionary[Database, dict[Hashable, Write]] = WeakKeyDictionary()


def note_view(database: Database, caller: Caller, now: int, action: str, patient_id: str | None) -> None:
    """Audit a view, unless the same caller had the same view within the last few minutes."""

    def noted(conn: Connection) -> bool:
        return audit.recorded_since(conn, now - SAME_VIEW, caller.id, action, patient_id)

    def write(conn: Connection) -> None:
        if not noted(conn):
            audit.record(UnitOfWork(conn, caller, now), action, patient_id)

    with database.read() as conn:
        if noted(conn):
            return
    if not write_soon(database, (caller.id, action, patient_id, now // SAME_VIEW), write):
        log.warning("not in the audit log: %s by %s, patient %s", action, caller.id, patient_id)


def write_soon(database: Database, key: Hashable, write: Write) -> bool:
    """Write now if the database allows, and else as soon as it does. False if too much is waiting."""
    with _lock:
        if (waiting := _waiting.get(database)) is not None:
            if len(waiting) < MAX_WAITING:
                waiting.setdefault(key, write)
            return key in waiting
    if not _attempt(database, [write]):
        with _lock:
            if database not in _waiting:
                log.warning("the database is busy or full; views wait in memory to be audited")
                _waiting[database] = {}
                threading.Thread(target=_catch_up, args=(database,), name="bookkeeping", daemon=True).start()
            _waiting[database].setdefault(key, write)
    return True


def flush(database: Database) -> int:
    """Try once to write what is waiting. Returns how much still is."""
    with _lock:
        waiting = _waiting.get(database, {})
        batch = dict(waiting)
    if batch and _attempt(database, list(batch.values())):
        with _lock:
            for key in batch:
                waiting.pop(key, None)
    return len(waiting)


def _catch_up(database: Database) -> None:
    while True:
        time.sleep(RETRY_S)
        flush(database)
        with _lock:
            if not _waiting[database]:
                del _waiting[database]
                log.info("the audit log has caught up")
                return


def _attempt(database: Database, writes: list[Write]) -> bool:
    patience_ms = round(PATIENCE_S * 1000)
    try:
        with database.engine.begin() as conn:
            if database.is_sqlite:
                usual_ms = conn.exec_driver_sql("PRAGMA busy_timeout").scalar_one()
                conn.exec_driver_sql(f"PRAGMA busy_timeout = {patience_ms}")
                try:
                    conn.exec_driver_sql("BEGIN IMMEDIATE")
                finally:
                    conn.exec_driver_sql(f"PRAGMA busy_timeout = {usual_ms}")
            else:
                conn.exec_driver_sql(f"SET LOCAL lock_timeout = {patience_ms}")
            for write in writes:
                write(conn)
    except (DBAPIError, PoolTimeout):
        return False
    return True
