"""The only two reasons for which readings are deleted unasked."""

import time

from sqlalchemy import ColumnElement, Connection, exists, select

from oxiward_core.accounts import preferences
from oxiward_core.base.time_units import DAY, HOUR
from oxiward_core.database import Database
from oxiward_core.readings import packing, rows, store
from oxiward_core.tables.readings import blocks, reviews_due, sources
from oxiward_core.tables.system import shards

ABANDONED_AFTER = DAY
_BATCH = 50


def expire(database: Database, now: int) -> None:
    """Delete whole hours that are past the retention period, if one is set."""
    with database.read() as conn:
        if (is_old := _is_old(conn, now)) is None:
            return
        has_old = select(blocks.c.key).where(blocks.c.source == sources.c.key, is_old).exists()
        old = conn.execute(select(sources.c.key, sources.c.patient_id).where(has_old)).all()
    for at in range(0, len(old), _BATCH):
        more = True
        while more:
            with database.write() as conn:
                more = _expire_some(conn, dict(old[at : at + _BATCH]), now)
            time.sleep(packing.PAUSE_S)


def sweep(conn: Connection, now: int) -> bool:
    """Delete a source that was never revealed, its import having died. True if more may remain."""
    abandoned = select(sources.c.key).where(sources.c.hidden, sources.c.created_at < now - ABANDONED_AFTER)
    source = conn.scalar(abandoned.limit(1).with_for_update(skip_locked=True))
    if source is not None:
        store.remove(conn, source)
    return source is not None


def _is_old(conn: Connection, now: int) -> ColumnElement[bool] | None:
    if (days := preferences.get(conn).retention_days) is None:
        return None
    # A step of the clock breaks listening too. If it was a wrong one, it gets an hour to be put right.
    unsteady = (shards.c.listening_since > now - HOUR) | (shards.c.heard_until < now - HOUR)
    if conn.scalar(select(exists().where(unsteady))):
        return None
    return blocks.c.first < rows.hour_of(now - days * DAY)


def _expire_some(conn: Connection, patient_of: dict[int, str], now: int) -> bool:
    """True if more may remain."""
    if (is_old := _is_old(conn, now)) is None:  # an admin may have changed the period meanwhile
        return False
    free = packing.claim(conn, list(patient_of))
    keys = select(blocks.c.key).where(blocks.c.source.in_(free), is_old).limit(2 * _BATCH)
    cut = conn.execute(
        blocks.delete().where(blocks.c.key.in_(keys)).returning(*blocks.c["source", "first"])
    ).all()
    if cut:
        asked = [{"patient_id": patient_of[source], "hour": rows.hour_of(first)} for source, first in cut]
        conn.execute(reviews_due.insert(), asked)
    return len(cut) == 2 * _BATCH
