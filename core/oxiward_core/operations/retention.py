"""The only two reasons for which readings are deleted unasked. Each call deals with one batch."""

from sqlalchemy import Connection, exists, select

from oxiward_core.accounts import preferences
from oxiward_core.base.time_units import DAY, HOUR
from oxiward_core.readings import packing, rows, store
from oxiward_core.tables.readings import blocks, reviews_due, sources
from oxiward_core.tables.system import shards

ABANDONED_AFTER = DAY
_BATCH = 200


def expire(conn: Connection, now: int) -> bool:
    """Delete whole hours that are past the retention period, if one is set. True if more may remain."""
    if (days := preferences.get(conn).retention_days) is None:
        return False
    # A step of the clock breaks listening too. If it was a wrong one, it gets an hour to be put right.
    unsteady = (shards.c.listening_since > now - HOUR) | (shards.c.heard_until < now - HOUR)
    if conn.scalar(select(exists().where(unsteady))):
        return False
    is_old = blocks.c.first < rows.hour_of(now - days * DAY)
    has_old = select(blocks.c.key).where(blocks.c.source == sources.c.key, is_old).exists()
    old = dict(conn.execute(select(sources.c.key, sources.c.patient_id).where(has_old).limit(_BATCH)).all())
    if not old:
        return False
    free = packing.claim(conn, list(old))
    keys = select(blocks.c.key).where(blocks.c.source.in_(free), is_old).limit(_BATCH)
    cut = conn.scalars(blocks.delete().where(blocks.c.key.in_(keys)).returning(blocks.c.source))
    if affected := {old[source] for source in cut}:
        conn.execute(reviews_due.insert(), [{"patient_id": patient_id} for patient_id in affected])
    return bool(affected)


def sweep(conn: Connection, now: int) -> bool:
    """Delete a source that was never revealed, its import having died. True if more may remain."""
    abandoned = select(sources.c.key).where(sources.c.hidden, sources.c.created_at < now - ABANDONED_AFTER)
    source = conn.scalar(abandoned.limit(1).with_for_update(skip_locked=True))
    if source is not None:
        store.remove(conn, source)
    return source is not None
