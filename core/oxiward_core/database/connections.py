"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, create_engine, event, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from oxiward_core.base.keyring import Keyring, key_file_in
from oxiward_core.database import shared_clock
from oxiward_core.errors import Invalid
from oxiward_core.tables.base import keyrings

LOCK_WAIT_S = 15
WRITE_IDLE_S = 10  # under the wait for a lock, so that whoever waits gets it
_EAGER_FOR_S = 2
_POSTGRES_CONNECTION = {
    "client_encoding": "utf8",
    "target_session_attrs": "primary",
    # Without these, a server that vanishes from the network is waited for a quarter of an hour.
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "2",
    "tcp_user_timeout": "10000",
}
_POSTGRES_SESSION = {
    "synchronous_commit": "on",  # frames are acked after commit
    # Else the server keeps a vanished machine's connections for hours, and may run out of them.
    "tcp_keepalives_idle": "30",
    "tcp_keepalives_interval": "10",
    "tcp_keepalives_count": "3",
}
_READ_ONLY = "25006"
_WORKER = "oxiward worker"
# A request locks a patient's monitor just as a worker does. Reads are spared: a download may be slow.
_WRITE_AS_WORKER = text(
    "SELECT set_config('application_name', :name, true), "
    "set_config('idle_in_transaction_session_timeout', :limit, true)"
)
_NO_LIMITS = text(
    "SELECT set_config('lock_timeout', '0', true), "
    "set_config('idle_in_transaction_session_timeout', '0', true)"
)
_END_FROZEN = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE application_name = :name AND datname = current_database() AND usename = current_user "
    "AND xact_start IS NOT NULL AND wait_event_type = 'Client' "
    "AND state_change < now() - make_interval(secs => :limit_s)"
)


class Database:
    def __init__(
        self,
        url: str,
        *,
        idle_limit_s: int | None = None,
        eager: bool = False,
        busiest: bool = False,
        keyring: Keyring | None = None,
    ) -> None:
        """PostgreSQL cuts off a process that freezes in a write; with `idle_limit_s`, in a read too.

        An `eager` writer takes SQLite's lock in the first gap that others leave, and the `busiest` has
        room for large batches. With no `keyring`, SQLite has the key file in its own folder, and
        PostgreSQL has no key.
        """
        self._eager = eager
        address = make_url(url)
        self._idle_limit_s = idle_limit_s
        self.is_sqlite = address.get_backend_name() == "sqlite"
        # Parameters hold names and secrets, so they stay out of error messages and logs.
        if self.is_sqlite:
            if sqlite3.sqlite_version_info < (3, 35):
                raise Invalid(
                    f"This Python has SQLite {sqlite3.sqlite_version}, and Oxiward needs 3.35 or later. "
                    "Use a newer Python, or PostgreSQL."
                )
            self.engine = create_engine(
                address,
                hide_parameters=True,
                # Each that is kept has a cache of pages. The last used has the warmest.
                pool_size=3,
                pool_use_lifo=True,
                max_overflow=-1,
                connect_args={"timeout": LOCK_WAIT_S},
            )
            event.listen(self.engine, "connect", _prepare_sqlite)
            if busiest:
                event.listen(self.engine, "connect", _make_room_for_batches)
        else:
            query = {**_POSTGRES_CONNECTION, **address.query}
            # A wait that never ends is no failure, so nothing would say that the silence watch had stopped.
            session = {**_POSTGRES_SESSION, "lock_timeout": f"{LOCK_WAIT_S}s"}
            if idle_limit_s:
                session["idle_in_transaction_session_timeout"] = f"{idle_limit_s}s"
                query["application_name"] = _WORKER
            options = " ".join(f"-c {name}={value}" for name, value in session.items())
            query["options"] = f"{options} {query.get('options', '')}"
            self.engine = create_engine(
                address.set(drivername="postgresql+psycopg", query=query),
                hide_parameters=True,
                pool_pre_ping=True,
                isolation_level="READ COMMITTED",  # whoever waited for a lock must see what its holder wrote
            )
            event.listen(self.engine, "handle_error", _drop_if_read_only)
            shared_clock.follow(self.engine)
        beside = key_file_in(Path(address.database).parent) if self.is_sqlite and address.database else None
        self.keyring = keyrings[self.engine.dialect] = keyring or Keyring(
            file=beside, one_machine=self.is_sqlite
        )

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self.engine.connect() as conn:
            if self.is_sqlite:
                conn.exec_driver_sql("BEGIN")
            yield conn

    @contextmanager
    def write(self, *, unhurried: bool = False) -> Iterator[Connection]:
        """One transaction: committed when the block ends, and undone if it raises.

        On PostgreSQL, an `unhurried` one may wait for a lock, or stand idle, for any time.
        """
        with self.engine.begin() as conn:
            if self.is_sqlite:
                if not (self._eager and _began_eagerly(conn)):
                    # A reader that later tries to write fails at once instead of waiting its turn.
                    conn.exec_driver_sql("BEGIN IMMEDIATE")
            elif unhurried:
                conn.execute(_NO_LIMITS)
            elif not self._idle_limit_s:
                conn.execute(_WRITE_AS_WORKER, {"name": _WORKER, "limit": f"{WRITE_IDLE_S}s"})
            yield conn

    def after_each_transaction(self, note: Callable[[], None]) -> None:
        """It is called on the thread that read or wrote."""
        event.listen(self.engine, "checkin", lambda _connection, _record: note())

    def end_frozen_workers(self) -> None:
        """A worker that freezes while sending many rows counts as active, and so escapes the idle limit."""
        if self._idle_limit_s and not self.is_sqlite:
            with self.read() as conn:
                conn.execute(_END_FROZEN, {"name": _WORKER, "limit_s": self._idle_limit_s})

    def close(self) -> None:
        self.engine.dispose()


def upsert(conn: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that offers `on_conflict_do_update` and `on_conflict_do_nothing`."""
    return sqlite.insert(table) if conn.dialect.name == "sqlite" else postgresql.insert(table)


def is_outage(error: BaseException) -> bool:
    """Whether the fault lies with the database or the machine, and not with what was being written."""
    if isinstance(error, DBAPIError) and error.orig is not None:
        error = error.orig
    if type(error).__module__.startswith(("sqlite3", "psycopg")):
        return not {"DataError", "IntegrityError"} & {kind.__name__ for kind in type(error).__mro__}
    return isinstance(error, PoolTimeout | OSError | MemoryError)


def cause_of(error: BaseException) -> str:
    """The driver's own first line. What follows it may quote a row."""
    if isinstance(error, DBAPIError) and error.orig is not None:
        error = error.orig
    return str(error).partition("\n")[0] or type(error).__name__


def _drop_if_read_only(context: ExceptionContext) -> None:
    """Such a connection still answers the pool's ping, and so would be used for ever."""
    if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY:
        context.is_disconnect = True


def _began_eagerly(conn: Connection) -> bool:
    """Left to itself, SQLite soon tries only every 100 ms, and misses the short gaps between batches."""
    deadline = time.monotonic() + _EAGER_FOR_S
    driver: Any = conn.connection.driver_connection  # a tenth of the cost of going through SQLAlchemy
    driver.execute("PRAGMA busy_timeout=3")
    try:
        while time.monotonic() < deadline:
            with suppress(sqlite3.OperationalError):
                driver.execute("BEGIN IMMEDIATE")
                return True
            time.sleep(0.001)
        return False
    except sqlite3.Error:
        return False  # the usual way meets it too, and raises what callers catch
    finally:
        driver.execute(f"PRAGMA busy_timeout={LOCK_WAIT_S * 1000}")


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None
    # FULL, because frames are acked after commit; secure_delete, because erased means erased.
    for pragma in (
        "journal_mode=WAL",
        "synchronous=FULL",
        "foreign_keys=ON",
        "secure_delete=ON",
        "fullfsync=ON",
    ):
        connection.execute(f"PRAGMA {pragma}")
    connection.execute(f"PRAGMA journal_size_limit={64 * 2**20}")  # the log shrinks again after a backup


def _make_room_for_batches(connection: sqlite3.Connection, _record: object) -> None:
    """A batch changes about a page for each frame. The cache takes only as much of this as is used."""
    connection.execute("PRAGMA cache_size=-8000")
    connection.execute("PRAGMA wal_autocheckpoint=4000")


def execute_many(conn: Connection, sql: str, rows: Sequence[tuple[object, ...]]) -> None:
    """For what runs once a frame, where SQLAlchemy costs more than the database. `sql` has a ? a value."""
    if rows:
        conn.exec_driver_sql(sql if conn.dialect.name == "sqlite" else sql.replace("?", "%s"), rows)
