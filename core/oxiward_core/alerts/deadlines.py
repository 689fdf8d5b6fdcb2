"""Finds the silences and reminders that are due, by querying their stored deadlines."""

from sqlalchemy import Connection, case, select

from oxiward_core import shards
from oxiward_core.monitors import storage
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.patients import monitors

BATCH = 500


def check(conn: Connection, now: int) -> int:
    """Deal with one batch, and return how many patients it held."""
    due = set(conn.scalars(select(alerts.c.patient_id).where(alerts.c.remind_at <= now).limit(BATCH)))
    # Silence counts only up to where ingest has heard, so our own outage is not laid on the patients.
    if heard_until := shards.silence_known_until(conn):
        silent = monitors.c.due_at <= case(heard_until, value=monitors.c.shard, else_=0)
        due.update(conn.scalars(select(monitors.c.patient_id).where(silent).limit(BATCH)))
    if not due:
        return 0
    found = storage.lock(conn, monitors.c.patient_id.in_(due), now)
    for patient_id, monitor in found.items():
        monitor.meet_deadlines(heard_until.get(shards.shard_of(patient_id), 0))
        monitor.book.remind()
    storage.save(conn, found.values(), now)
    return len(found)
