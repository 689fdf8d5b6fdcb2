"""Finds the silences, reminders and call-backs that are due, by querying their stored deadlines."""

from sqlalchemy import Connection, select

from oxiward_core.base.time_units import SET_BACK_BY
from oxiward_core.database.shards import RECONNECT_GRACE
from oxiward_core.monitors import call_backs, storage
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.patients import monitors, patients
from oxiward_core.tables.system import shards

BATCH = 500

# Silence counts only up to where ingest has heard, so our own outage is not laid on the patients.
# After one, devices get time to reconnect; whoever was admitted since has no outage to recover from.
_ADMITTED_AT = select(patients.c.admitted_at).where(patients.c.id == monitors.c.patient_id).scalar_subquery()
_SILENCE_KNOWN = (
    select(monitors.c.patient_id, shards.c.heard_until)
    .join(shards, shards.c.shard == monitors.c.shard)
    .where(
        (shards.c.heard_until >= shards.c.listening_since + RECONNECT_GRACE)
        | ((shards.c.listening_since < _ADMITTED_AT) & (shards.c.heard_until >= _ADMITTED_AT))
    )
)


def check(conn: Connection, now: int) -> int:
    """Deal with one batch, and return how many patients it held."""
    due = set(conn.scalars(select(alerts.c.patient_id).where(alerts.c.remind_at <= now).limit(BATCH)))
    due.update(promised := call_backs.need_a_look(conn, now, BATCH))
    # What was saved or heard in the future is from before the clock was set back.
    ahead = now + SET_BACK_BY
    due.update(conn.scalars(select(monitors.c.patient_id).where(monitors.c.saved_at > ahead).limit(BATCH)))
    known = _SILENCE_KNOWN.where(shards.c.heard_until <= ahead)
    due.update(conn.scalars(known.where(monitors.c.due_at <= shards.c.heard_until).limit(BATCH)))
    if not due:
        return 0
    heard_until = dict(conn.execute(known.where(monitors.c.patient_id.in_(due))).all())
    found = storage.lock(conn, monitors.c.patient_id.in_(due), now)
    for patient_id, monitor in found.items():
        monitor.meet_deadlines(heard_until.get(patient_id, 0))
    if promised:
        call_backs.raise_due(conn, found, now)
    for monitor in found.values():
        monitor.tracker.remind()
    storage.save(conn, found.values(), now)
    return len(found)
