"""Patients are divided among a fixed number of shards, each with its own broker session."""

import zlib

from sqlalchemy import Connection, case, select

from oxiward_core.database import upsert
from oxiward_core.tables.system import shards
from oxiward_core.times import SECOND

COUNT = 16  # part of every device's topic: it cannot change
OUTAGE = 15 * SECOND
RECONNECT_GRACE = 90 * SECOND


def shard_of(patient_id: str) -> int:
    return zlib.crc32(patient_id.encode()) % COUNT


def topic(shard: int, pairing_id: str) -> str:
    return f"oxiward/v1/{shard}/{pairing_id}"


def heard(conn: Connection, shard: int, until: int) -> None:
    """Record that every frame published on the shard before `until` has been stored."""
    unbroken = shards.c.heard_until.between(until - OUTAGE, until)
    conn.execute(
        upsert(conn, shards)
        .values(shard=shard, heard_until=until, listening_since=until)
        .on_conflict_do_update(
            index_elements=["shard"],
            set_={
                "heard_until": until,
                "listening_since": case((unbroken, shards.c.listening_since), else_=until),
            },
            # A time far ahead was written before the clock was set back, and must not stand for ever.
            where=shards.c.heard_until.is_(None) | ~shards.c.heard_until.between(until, until + OUTAGE),
        )
    )


def silence_known_until(conn: Connection) -> dict[int, int]:
    """For each shard whose devices have had time to reconnect, the time up to which silence is theirs."""
    settled = shards.c.heard_until >= shards.c.listening_since + RECONNECT_GRACE
    return {row.shard: row.heard_until for row in conn.execute(select(shards).where(settled))}
