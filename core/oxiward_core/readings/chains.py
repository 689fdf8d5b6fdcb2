"""Loose readings: a log that grows at one end, in which each row names its source's row before it.

A table or an index in order of source would have every frame of a batch rewrite a page of its own.
A row counts until it is packed. It is deleted later, together with its neighbours in the log.
"""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from itertools import accumulate

from sqlalchemy import CTE, ColumnElement, Connection, bindparam, case, exists, func, select, text

from oxiward_core.database import execute_many
from oxiward_core.tables.readings import chains, loose, sources

_SWEPT_ROWS = 1000
_SWEPT_READINGS = 20_000
_NEW_KEYS = text(
    f"SELECT nextval(pg_get_serial_sequence('{loose.name}', 'key')) FROM generate_series(1, :count)"
)
# The sweep and a removal lock the same rows in different orders. So the sweep gives way, and never waits.
_DELETING = 0x6F78696C
_BEGIN_SWEEP = text(f"SELECT pg_try_advisory_xact_lock({_DELETING})")
_BEGIN_REMOVAL = text(f"SELECT pg_advisory_xact_lock_shared({_DELETING})")
_LAST_KEY = select(func.max(loose.c.key))
_APPEND = (
    f"INSERT INTO {loose.name} (key, source, previous, first, last, count, data) "
    f"VALUES (?, ?, COALESCE(?, (SELECT newest FROM {chains.name} WHERE source = ?)), ?, ?, ?, ?)"
)
_LENGTHEN = (
    f"INSERT INTO {chains.name} AS old (source, newest, oldest, earliest) VALUES (?, ?, ?, ?) "
    "ON CONFLICT (source) DO UPDATE SET newest = excluded.newest, "
    "oldest = CASE WHEN old.oldest > old.newest THEN excluded.oldest ELSE old.oldest END, "
    "earliest = CASE WHEN old.oldest > old.newest OR excluded.earliest < old.earliest "
    "THEN excluded.earliest ELSE old.earliest END"
)
_SET_EARLIEST = f"UPDATE {chains.name} SET earliest = ? WHERE source = ?"
_SHORTEN = f"UPDATE {chains.name} SET oldest = ? WHERE source = ?"

IS_WAITING = chains.c.oldest <= chains.c.newest
"""The chain has rows that are not yet packed."""
WAITING_READINGS = (
    select(func.coalesce(func.sum(loose.c["count"]), 0))
    .where(loose.c.source == chains.c.source, loose.c.key >= chains.c.oldest)
    .scalar_subquery()
)

Row = tuple[int, int, int, bytes]
"""A key, the first time, how many readings, and their data."""


def append(conn: Connection, rows: Sequence[tuple[int, int, int, int, bytes]]) -> None:
    """Each row's source, first and last time, count and data. Only one transaction may add to a source."""
    if not rows:
        return
    ends: dict[int, tuple[int, int, int, int]] = {}
    linked = []
    for key, (source, first, last, count, data) in zip(_new_keys(conn, len(rows)), rows, strict=True):
        end = ends.get(source)
        linked.append((key, source, end and end[1], source, first, last, count, data))
        ends[source] = (source, key, end[2], min(end[3], first)) if end else (source, key, key, first)
    execute_many(conn, _APPEND, linked)
    execute_many(conn, _LENGTHEN, sorted(ends.values()))


def walk(which: ColumnElement[bool]) -> CTE:
    """The rows of these chains that are not yet packed. `newer` counts the readings that came after each."""
    start = select(*loose.c, chains.c.oldest, (loose.c["count"] * 0).label("newer"))
    rows = start.where(which, IS_WAITING, loose.c.key == chains.c.newest).cte("walk", recursive=True)
    before = select(*loose.c, rows.c.oldest, rows.c.newer + rows.c["count"])
    return rows.union_all(before.where(_comes_before(rows), rows.c.previous >= rows.c.oldest))


def oldest_rows(conn: Connection, source: int, most: int) -> tuple[list[Row], bool]:
    """In the order in which they came, with `most` readings at most; and whether there are more."""
    found: list[Row] = sorted(map(tuple, conn.execute(_ROWS, {"source": source, "most": most}).all()))
    if not found or found[0][3] is not None:
        return found, False
    keys, held = [], 0
    for key, _, readings, _ in found:
        if (held := held + readings) > most:
            break
        keys.append(key)
    query = select(*loose.c["key", "first", "count", "data"]).where(loose.c.key.in_(keys))
    query = query.where(loose.c.source == source).order_by(loose.c.key)
    return list(map(tuple, conn.execute(query))), True


def lock(conn: Connection, wanted: Collection[int]) -> set[int]:
    """Those of the sources whose chains nobody is adding to."""
    query = select(chains.c.source).where(chains.c.source.in_(wanted)).with_for_update(skip_locked=True)
    return set(conn.scalars(query))


def mark_packed(conn: Connection, last_keys: dict[int, int]) -> None:
    execute_many(conn, _SHORTEN, [(key + 1, source) for source, key in last_keys.items()])


def renew_earliest(conn: Connection, wanted: Collection[int]) -> None:
    """For locked chains that gained a row while the rest was packed, and would else look overdue."""
    execute_many(conn, _SET_EARLIEST, list(map(tuple, conn.execute(_EARLIEST, {"sources": list(wanted)}))))


def earliest(conn: Connection) -> int | None:
    """No reading that waits to be packed is older."""
    time: int | None = conn.scalar(select(func.min(chains.c.earliest)).where(IS_WAITING))
    return time


def packed_below(conn: Connection, ignored: Collection[int]) -> int:
    """A key below which all is packed, but for hidden sources and these: they must not hold up the sweep."""
    waiting = select(func.min(chains.c.oldest)).join_from(chains, sources, sources.c.key == chains.c.source)
    lowest = conn.scalar(waiting.where(IS_WAITING, ~sources.c.hidden, sources.c.key.not_in(ignored)))
    return lowest or (conn.scalar(_LAST_KEY) or 0) + 1


def sweep(conn: Connection, below: int) -> bool:
    """Delete the oldest packed rows. True if more may remain."""
    if conn.dialect.name != "sqlite" and not conn.scalar(_BEGIN_SWEEP):
        return False
    found = conn.execute(_PACKED, {"below": below}).all()
    if not found:
        return False
    most = bisect_left(list(accumulate(count for _, count in found)), _SWEPT_READINGS)
    last = found[: most + 1][-1].key
    conn.execute(loose.delete().where(loose.c.key <= last, _IS_PACKED))
    # With its last row, since SQLite may now give out that key again.
    ended = select(chains.c.source).where(
        ~IS_WAITING, chains.c.newest <= last, ~exists().where(loose.c.key == chains.c.newest)
    )
    conn.execute(chains.delete().where(chains.c.source.in_(ended.with_for_update(skip_locked=True))))
    return len(found) == _SWEPT_ROWS or last != found[-1].key


def remove(conn: Connection, source: int) -> None:
    """Packed rows too."""
    if conn.dialect.name != "sqlite":
        conn.execute(_BEGIN_REMOVAL)
    this = chains.c.source == source
    newest = conn.scalar(chains.delete().where(this).returning(chains.c.newest))
    if newest is not None:
        link = select(loose.c.key, loose.c.previous)
        rows = link.where(loose.c.key == newest).cte("whole", recursive=True, nesting=True)
        rows = rows.union_all(link.where(_comes_before(rows)))
        conn.execute(loose.delete().where(loose.c.key.in_(select(rows.c.key)), loose.c.source == source))


def _comes_before(rows: CTE) -> ColumnElement[bool]:
    """A row that was swept may have its key used again, by any source, once the database is in SQLite."""
    return (loose.c.key == rows.c.previous) & (rows.c.previous < rows.c.key)


def _new_keys(conn: Connection, count: int) -> Sequence[int]:
    if conn.dialect.name != "sqlite":
        return sorted(conn.scalars(_NEW_KEYS, {"count": count}))
    first = (conn.scalar(_LAST_KEY) or 0) + 1
    return range(first, first + count)


_IS_PACKED = loose.c.key < select(chains.c.oldest).where(chains.c.source == loose.c.source).scalar_subquery()
_PACKED = (
    select(*loose.c["key", "count"])
    .where(loose.c.key < bindparam("below"), _IS_PACKED)
    .order_by(loose.c.key)
    .limit(_SWEPT_ROWS)
)
_theirs = walk(chains.c.source.in_(bindparam("sources", expanding=True)))
_EARLIEST = select(func.min(_theirs.c.first), _theirs.c.source).group_by(_theirs.c.source)
_own = walk(chains.c.source == bindparam("source"))
_ROWS = select(
    _own.c.key,
    _own.c.first,
    _own.c["count"],
    case((_own.c.newer + _own.c["count"] <= bindparam("most"), _own.c.data)),
)
