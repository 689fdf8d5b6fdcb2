"""Patients are divided among a fixed number of shards, each with its own broker session."""

import zlib
from collections.abc import Mapping

from sqlalchemy import Connection, case, select

from oxiward_core.base.time_units import SECOND, SET_BACK_BY
from oxiward_core.database.connections import upsert
from oxiward_core.tables.patients import monitors
from oxiward_core.tables.system import shards

COUNT = 16  # part of every device's topic: it cannot change
OUTAGE = 15 * SECOND
RECONNECT_GRACE = 90 * SECOND


def shard_of(patient_id: str) -> int:
    return zlib.crc32(patient_id.encode()) % COUNT


def topic(shard: int, pairing_id: str) -> str:
    return f"oxiward/v1/{shard}/{pairing_id}"


def of_topic(topic: str) -> int:
    return int(topic.split("/")[2])


def heard(conn: Connection, until_by_shard: Mapping[int, int]) -> None:
    """Record that every frame published on each shard before its time has been stored."""
    for row in conn.execute(select(shards).where(shards.c.shard.in_(until_by_shard))).all():
        if (row.heard_until or 0) <= until_by_shard[row.shard] + SET_BACK_BY:
            continue
        # The clock was set back. This tells the monitors that have not been saved lately, and by how much.
        conn.execute(monitors.update().where(monitors.c.shard == row.shard).values(saved_at=row.heard_until))
    insert = upsert(conn, shards)
    was, until = shards.c.heard_until, insert.excluded.heard_until
    unbroken = was.between(until - OUTAGE, until)
    statement = insert.on_conflict_do_update(
        index_elements=["shard"],
        set_={
            "heard_until": until,
            "listening_since": case((unbroken, shards.c.listening_since), else_=until),
        },
        # A time far ahead was written before the clock was set back, and must not stand for ever.
        where=was.is_(None) | ~was.between(until, until + OUTAGE),
    )
    rows = [
        {"shard": shard, "heard_until": at, "listening_since": at} for shard, at in until_by_shard.items()
    ]
    conn.execute(statement, rows)
