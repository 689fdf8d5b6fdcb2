"""Raw signal from devices. What surrounds the start of a fall is kept; the rest goes after an hour."""

import zlib
from typing import Any

import msgspec
from pydantic import BaseModel
from sqlalchemy import Connection, Row, func, select, tuple_

from oxiward_core.base.time_units import HOUR, MINUTE, SECOND
from oxiward_core.database import upsert
from oxiward_core.database.paging import Page, Paging
from oxiward_core.frames.decoding import Wave
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.patients import waves

KEPT_FOR = HOUR
BEFORE_ALERT = 6 * MINUTE
AFTER_ALERT = 30 * SECOND
MAX_PAGE = 100
_PRUNE_BATCH = 2000


class StoredWave(BaseModel):
    t: int
    """Unix milliseconds of the first sample, as in a frame."""
    rate: float
    red: list[float]
    ir: list[float]


def keep(conn: Connection, patient_id: str, wave: Wave, now: int) -> None:
    row = {"rate": wave.rate, "samples": zlib.compress(msgspec.msgpack.encode((wave.red, wave.ir)), 1)}
    insert = upsert(conn, waves).values(
        patient_id=patient_id, start=round(wave.t or now), expires_at=now + KEPT_FOR, **row
    )
    conn.execute(insert.on_conflict_do_update(index_elements=["patient_id", "start"], set_=row))


def after(conn: Connection, patient_id: str, time: int, paging: Paging) -> Page[StoredWave]:
    paging = Paging(min(paging.limit, MAX_PAGE), paging.cursor)
    position = paging.after()
    query = select(waves).where(
        waves.c.patient_id == patient_id, waves.c.start > (position[0] if position else time)
    )
    rows = conn.execute(query.order_by(waves.c.start).limit(paging.limit + 1)).all()
    items, cursor = paging.cut(map(_wave, rows), lambda wave: (wave.t, ""))
    return Page(items=items, next=cursor)


def around(conn: Connection, patient_id: str, opened_at: int) -> list[StoredWave]:
    """The few stretches nearest to an alert's opening, oldest first."""
    near = waves.c.start.between(opened_at - BEFORE_ALERT, opened_at + AFTER_ALERT)
    query = select(waves).where(waves.c.patient_id == patient_id, near)
    rows = conn.execute(query.order_by(func.abs(waves.c.start - (opened_at - 15 * SECOND))).limit(8))
    return sorted(map(_wave, rows), key=lambda wave: wave.t)


def prune(conn: Connection, now: int) -> bool:
    """Deal with one batch, and say whether there may be more."""
    expired = select(waves.c.patient_id, waves.c.start).where(waves.c.expires_at < now).limit(_PRUNE_BATCH)
    keys = [tuple(row) for row in conn.execute(expired)]
    if keys:
        batch = tuple_(waves.c.patient_id, waves.c.start).in_(keys) & (waves.c.expires_at < now)
        needed = select(alerts.c.id).where(
            alerts.c.patient_id == waves.c.patient_id,
            alerts.c.kind.in_(("spo2_low", "pulse_high", "pulse_low", "implausible")),
            alerts.c.opened_at.between(waves.c.start - AFTER_ALERT, waves.c.start + BEFORE_ALERT),
        )
        conn.execute(waves.update().where(batch, needed.exists()).values(expires_at=None))
        conn.execute(waves.delete().where(batch))
    return len(keys) == _PRUNE_BATCH


def _wave(row: Row[*tuple[Any, ...]]) -> StoredWave:
    red, ir = msgspec.msgpack.decode(zlib.decompress(row.samples))
    return StoredWave(t=row.start, rate=row.rate, red=red, ir=ir)
