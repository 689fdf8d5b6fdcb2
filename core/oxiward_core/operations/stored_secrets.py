"""Finds every `Secret` column from the schema: to say what cannot be read, and to encrypt anew."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Column, Connection, Table, Text, func, null, select, type_coerce
from sqlalchemy.exc import DBAPIError

from oxiward_core.base.keyring import Keyring, Unreadable, is_encrypted
from oxiward_core.database import Database, cause_of
from oxiward_core.tables import metadata
from oxiward_core.tables.base import Secret, keyrings

log = logging.getLogger(__name__)

_VACUUM_UP_TO_BYTES = 256 * 2**20  # more would hold up the start, and so the alerts
_REWRITE_UP_TO_ROWS = 50_000  # likewise; only the log of deliveries grows past it


@dataclass
class Survey:
    total: int = 0
    clear: int = 0
    under_old_key: int = 0
    unreadable: list[str] = field(default_factory=list)
    """Each in words, such as "the address of the endpoint “Pager”"."""


def survey(conn: Connection) -> Survey:
    """What this process, with its keys, makes of the secrets."""
    keyring, found = Keyring(keyrings[conn.dialect].keys()), Survey()  # its file is read once
    lost: Counter[str] = Counter()
    for column, kind in _columns():
        query = select(_as_stored(column), null()).where(_is_set(column))
        if kind.named_by:
            table_name, _, column_name = kind.named_by.partition(".")
            names = metadata.tables[table_name]
            source = names if names is column.table else column.table.outerjoin(names)
            query = query.with_only_columns(_as_stored(column), names.c[column_name]).select_from(source)
        for stored, name in conn.execute(query):
            found.total += 1
            if not is_encrypted(stored):
                found.clear += 1
            elif isinstance(keyring.decrypt(stored), Unreadable):
                lost[f"{kind.what} “{name}”" if name else kind.what] += 1
            elif not keyring.is_current(stored):
                found.under_old_key += 1
    found.unreadable = [what if count == 1 else f"{what} ({count} of them)" for what, count in lost.items()]
    return found


def encrypt_all(database: Database) -> int:
    """Put every readable secret under the first key, and wipe what it replaces. Returns how many changed.

    It is safe beside a running ward, and to do again after a crash.
    """
    if not database.keyring.keys():
        return 0
    with database.engine.connect() as conn:
        if database.is_sqlite:
            conn.exec_driver_sql("PRAGMA foreign_keys=OFF")  # for `_rewrite`; it has no effect once begun
        try:
            if database.is_sqlite:
                conn.exec_driver_sql("BEGIN IMMEDIATE")
            changed: Counter[Table] = Counter()
            was_clear = survey(conn).clear
            for column, _ in _columns():
                changed[column.table] += _encrypt(conn, column, database.keyring)
            tables = [table for table in +changed if _count(conn, table) <= _REWRITE_UP_TO_ROWS]
            if database.is_sqlite:
                for table in tables:
                    _rewrite(conn, table)
            conn.commit()
            try:
                if database.is_sqlite:
                    _wipe_sqlite(conn, vacuum=bool(was_clear))
                elif tables:
                    _wipe_postgres(conn, tables)
            except DBAPIError as error:
                log.warning("The secrets are encrypted, but old copies were not wiped: %s", cause_of(error))
        finally:
            conn.invalidate()  # its settings must not reach the pool
    return changed.total()


def _columns() -> Iterator[tuple[Column[Any], Secret]]:
    for table in metadata.sorted_tables:
        for column in table.c:
            if isinstance(column.type, Secret):
                yield column, column.type


def _as_stored(column: Column[Any]) -> Any:
    return type_coerce(column, Text)


def _is_set(column: Column[Any]) -> Any:
    return column.is_not(None) & (_as_stored(column) != "")


def _count(conn: Connection, table: Table) -> int:
    return conn.execute(select(func.count()).select_from(table)).scalar_one()


def _encrypt(conn: Connection, column: Column[Any], keyring: Keyring) -> int:
    changed = 0
    for stored in conn.scalars(select(_as_stored(column)).where(_is_set(column)).distinct()).all():
        if not keyring.is_current(stored) and isinstance(secret := keyring.decrypt(stored), str):
            # Found by its value, so that a secret which somebody changes meanwhile is left alone.
            same = column.table.update().where(_as_stored(column) == stored)
            changed += conn.execute(same.values({column: secret})).rowcount
    return changed


def _rewrite(conn: Connection, table: Table) -> None:
    """SQLite zeroes what it deletes, but not what it left in a page's gaps when it moved rows about."""
    rows = [tuple(row) for row in conn.exec_driver_sql(f'SELECT * FROM "{table.name}"')]
    conn.exec_driver_sql(f'DELETE FROM "{table.name}"')
    conn.exec_driver_sql(f'INSERT INTO "{table.name}" VALUES ({", ".join("?" * len(rows[0]))})', rows)


def _wipe_sqlite(conn: Connection, *, vacuum: bool) -> None:
    # Oxiward zeroes each page that it frees. This is for pages that another program freed.
    size = conn.exec_driver_sql("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
    if size.scalar_one() <= _VACUUM_UP_TO_BYTES and vacuum:
        conn.exec_driver_sql("VACUUM")
    conn.exec_driver_sql("PRAGMA busy_timeout=500")  # writers wait while it waits for readers
    conn.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").close()


def _wipe_postgres(conn: Connection, tables: list[Table]) -> None:
    """Dead rows, and the planner's samples of each column. Its write-ahead log is beyond our reach."""
    conn = conn.execution_options(isolation_level="AUTOCOMMIT")
    conn.exec_driver_sql("SET lock_timeout = '2s'")  # alerts queue behind a wait for these tables
    for table in tables:
        conn.exec_driver_sql(f'VACUUM (FULL, ANALYZE) "{table.name}"')
    conn.exec_driver_sql("VACUUM FULL pg_statistic")
