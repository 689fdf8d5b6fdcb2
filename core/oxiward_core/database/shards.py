"""Patients are divided among a fixed number of shards, each with its own broker session."""

import zlib
from collections.abc import Mapping

from sqlalchemy import Connection, select, text

from oxiward_core.base.time_units import SECOND, SET_BACK_BY
from oxiward_core.tables.patients import monitors
from oxiward_core.tables.system import shards

COUNT = 16  # part of every device's topic: it cannot change
OUTAGE = 15 * SECOND
RECONNECT_GRACE = 90 * SECOND

_HEARD_UNTIL = select(shards.c.shard, shards.c.heard_until)
_HEARD = text(
    "INSERT INTO shards (shard, heard_until, listening_since) VALUES (:shard, :at, :at) "
    "ON CONFLICT (shard) DO UPDATE SET heard_until = excluded.heard_until, listening_since = CASE "
    f"WHEN shards.heard_until BETWEEN excluded.heard_until - {OUTAGE} AND excluded.heard_until "
    "THEN shards.listening_since ELSE excluded.heard_until END "
    # A time far ahead was written before the clock was set back, and must not stand for ever.
    "WHERE shards.heard_until IS NULL "
    f"OR shards.heard_until NOT BETWEEN excluded.heard_until AND excluded.heard_until + {OUTAGE}"
)


def shard_of(patient_id: str) -> int:
    return zlib.crc32(patient_id.encode()) % COUNT


def topic(shard: int, pairing_id: str) -> str:
    return f"oxiward/v1/{shard}/{pairing_id}"


def of_topic(topic: str) -> int:
    return int(topic.split("/")[2])


def heard(conn: Connection, until_by_shard: Mapping[int, int]) -> None:
    """Record that every frame published on each shard before its time has been stored."""
    for shard, was in conn.execute(_HEARD_UNTIL).all():
        if shard in until_by_shard and (was or 0) > until_by_shard[shard] + SET_BACK_BY:
            # The clock was set back. This tells the monitors not saved lately, and by how much.
            conn.execute(monitors.update().where(monitors.c.shard == shard).values(saved_at=was))
    conn.execute(_HEARD, [{"shard": shard, "at": at} for shard, at in until_by_shard.items()])
