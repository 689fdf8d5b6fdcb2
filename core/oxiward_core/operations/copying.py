"""Copies every table from one database to an empty one, of either kind, and proves the copy equal."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sqlalchemy import JSON, Connection, Row, Table, Text, column, func, select, table, text

from oxiward_core.database import Database
from oxiward_core.errors import Conflict
from oxiward_core.tables import metadata
from oxiward_core.tables.base import Secret

_ROWS_AT_ONCE = 1000
_sqlite_sequence = table("sqlite_sequence", column("name"), column("seq"))


class Fingerprint(NamedTuple):
    rows: int
    digest: int


def lasting_tables() -> list[Table]:
    """Parents before their children."""
    return [each for each in metadata.sorted_tables if not each.info.get("transient")]


@contextmanager
def snapshot(database: Database) -> Iterator[Connection]:
    """Every table as it stood at one moment, while others go on writing."""
    with database.read() as conn:
        yield conn if database.is_sqlite else conn.execution_options(isolation_level="REPEATABLE READ")


def fingerprints(conn: Connection) -> dict[str, Fingerprint]:
    """Alike for equal contents, whatever the kind of database and the order of its rows."""
    found = {}
    for each in lasting_tables():
        count = digest = 0
        for rows in _read(conn, each):
            count += len(rows)
            digest += sum(map(_digest, rows))
        found[each.name] = Fingerprint(count, digest)
    return found


def copy(source: Database, target: Database) -> int:
    """All or nothing, between databases of this version. Returns the number of rows."""
    with snapshot(source) as old, target.write(unhurried=True) as new:
        for each in lasting_tables():
            if new.execute(select(each).limit(1)).first():
                raise Conflict(f"The new database is not empty (its table {each.name} has rows).")
        for each in lasting_tables():
            insert = _as_written(each).insert()
            for rows in _read(old, each):
                new.execute(insert, [dict(row._mapping) for row in rows])
            _carry_key_counter(old, new, each)

        expected, written = fingerprints(old), fingerprints(new)
        if differing := [name for name in expected if expected[name] != written[name]]:
            raise Conflict(f"The copy of {', '.join(differing)} differs from its source, and was undone.")
    return sum(fingerprint.rows for fingerprint in written.values())


def _read(conn: Connection, source: Table) -> Iterator[Sequence[Row[*tuple[Any, ...]]]]:
    yield from conn.execute(
        select(_as_written(source)).execution_options(yield_per=_ROWS_AT_ONCE)
    ).partitions()


def _as_written(source: Table) -> Any:
    """The table, such that an absent JSON value stays absent instead of becoming JSON's null.

    Secrets pass as they are stored, so a copy needs no key.
    """
    kinds = {
        c.name: JSON(none_as_null=bool(c.nullable)) if isinstance(c.type, JSON) else c.type for c in source.c
    }
    kinds |= {c.name: Text() for c in source.c if isinstance(c.type, Secret)}
    return table(source.name, *(column(name, kind) for name, kind in kinds.items()))


def _digest(row: Row[*tuple[Any, ...]]) -> int:
    values = [value + 0.0 if isinstance(value, float) else value for value in row]  # SQLite has no -0.0
    return int.from_bytes(hashlib.blake2b(repr(values).encode(), digest_size=16).digest())


def _carry_key_counter(old: Connection, new: Connection, each: Table) -> None:
    """New rows must get keys that were never used, even by rows since erased."""
    key = each.autoincrement_column
    if key is None:
        return
    never_reused = each.dialect_options["sqlite"]["autoincrement"]
    named = _sqlite_sequence.c.name == each.name
    sequence = func.pg_get_serial_sequence(each.name, key.name)

    used = [old.scalar(select(func.max(key)))]
    if old.dialect.name != "sqlite":
        used.append(
            old.scalar(text(f"SELECT last_value FROM {old.scalar(select(sequence))} WHERE is_called"))
        )
    elif never_reused:
        used.append(old.scalar(select(_sqlite_sequence.c.seq).where(named)))
    if (last := max(value or 0 for value in used)) < 1:
        return
    if new.dialect.name != "sqlite":
        new.execute(select(func.setval(sequence, last)))
    elif never_reused:
        new.execute(_sqlite_sequence.delete().where(named))
        new.execute(_sqlite_sequence.insert().values(name=each.name, seq=last))
