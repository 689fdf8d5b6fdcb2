"""Ingest workers divide the shards among themselves, and take over those of one that stops renewing."""

import math
from collections.abc import Collection

from sqlalchemy import Connection, bindparam, select, update

from oxiward_core.base.time_units import SECOND
from oxiward_core.database import upsert
from oxiward_core.database.shards import COUNT
from oxiward_core.operations import liveness
from oxiward_core.tables.system import shards

LENGTH = 15 * SECOND

_KNOWN = select(shards.c.shard)
_MINE = update(shards).where(
    shards.c.owner == bindparam("worker"), shards.c.shard.in_(bindparam("which", expanding=True))
)
_HOLD = _MINE.values(lease_until=bindparam("until")).returning(shards.c.shard)
_MARK_CONNECTED = _MINE.values(connected_at=bindparam("at"))
_RELEASE = _MINE.values(owner=None, lease_until=None, connected_at=None)


def renew(conn: Connection, worker: str, now: int) -> set[int]:
    """Keep the worker's leases and take free ones, up to its share. Returns the shards that it holds."""
    liveness.beat(conn, "ingest", worker, now)
    known = set(conn.scalars(_KNOWN))
    if missing := [{"shard": shard} for shard in range(COUNT) if shard not in known]:
        conn.execute(upsert(conn, shards).on_conflict_do_nothing(), missing)

    held = hold(conn, worker, known, now)
    if len(held) < COUNT and (room := share(conn, now) - len(held)) > 0:
        # A lease that ends far ahead was written before the clock was set back.
        free = shards.c.owner.is_(None) | ~shards.c.lease_until.between(now, now + 2 * LENGTH)
        query = select(shards.c.shard).where(free).order_by(shards.c.shard).limit(room)
        if taken := set(conn.scalars(query.with_for_update(skip_locked=True))):
            lease = {"owner": worker, "lease_until": now + LENGTH, "connected_at": None}
            conn.execute(update(shards).where(shards.c.shard.in_(taken)).values(lease))
            held |= taken
    return held


def share(conn: Connection, now: int) -> int:
    return math.ceil(COUNT / max(1, len(liveness.alive(conn, now).get("ingest", ()))))


def hold(conn: Connection, worker: str, wanted: Collection[int], now: int) -> set[int]:
    """Those of `wanted` that are still the worker's. Nobody can take them until the transaction ends."""
    return set(conn.scalars(_HOLD, {"worker": worker, "which": list(wanted), "until": now + LENGTH}))


def mark_connected(conn: Connection, worker: str, which: Collection[int], at: int | None) -> None:
    if which:
        conn.execute(_MARK_CONNECTED, {"worker": worker, "which": list(which), "at": at})


def release(conn: Connection, worker: str, which: Collection[int] = range(COUNT)) -> None:
    if which:
        conn.execute(_RELEASE, {"worker": worker, "which": list(which)})
