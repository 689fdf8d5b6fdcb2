"""Finds the silences, reminders and call-backs that are due, by querying their stored deadlines."""

from collections.abc import Collection

from sqlalchemy import BigInteger, Connection, bindparam, exists, select

from oxiward_core.base.time_units import SET_BACK_BY
from oxiward_core.database.shards import RECONNECT_GRACE
from oxiward_core.monitors import call_backs, storage
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.patients import monitors, patients
from oxiward_core.tables.system import shards

BATCH = 500

# Silence counts only up to where ingest has heard, so our own outage is not laid on the patients.
# After one, devices get time to reconnect; whoever was admitted since has no outage to recover from.
_ADMITTED_AT = (
    select(patients.c.admitted_at)
    .where(patients.c.id == monitors.c.patient_id)
    .correlate(monitors)
    .scalar_subquery()
)
# What was saved or heard in the future is from before the clock was set back.
_AHEAD = bindparam("ahead", type_=BigInteger)
_SILENCE_KNOWN = (shards.c.heard_until <= _AHEAD) & (
    (shards.c.heard_until >= shards.c.listening_since + RECONNECT_GRACE)
    | ((shards.c.listening_since < _ADMITTED_AT) & (shards.c.heard_until >= _ADMITTED_AT))
)
_OF_SHARD = shards.c.shard == monitors.c.shard
_HEARD_UNTIL = (
    select(monitors.c.patient_id, shards.c.heard_until)
    .join(shards, _OF_SHARD)
    .where(monitors.c.patient_id.in_(bindparam("ids", expanding=True)), _SILENCE_KNOWN)
)
# One scan, in which the test of `due_at` spares nearly every row a look at its shard.
_IS_SILENT = (monitors.c.due_at <= _AHEAD) & exists().where(
    _OF_SHARD, monitors.c.due_at <= shards.c.heard_until, _SILENCE_KNOWN
)
_SILENT_OR_AHEAD = (
    select(monitors.c.patient_id).where((monitors.c.saved_at > _AHEAD) | _IS_SILENT).limit(BATCH)
)
_TO_REMIND = select(alerts.c.patient_id).where(alerts.c.remind_at <= bindparam("now")).limit(BATCH)


def check(conn: Connection, now: int) -> int:
    """Deal with one batch, and return how many patients it held."""
    return meet(conn, find(conn, now), now)


def find(conn: Connection, now: int) -> set[str]:
    """A batch of patients who may have something due. It only reads, so it holds up no frame."""
    return {
        *conn.scalars(_TO_REMIND, {"now": now}),
        *call_backs.need_a_look(conn, now, BATCH),
        *conn.scalars(_SILENT_OR_AHEAD, {"ahead": now + SET_BACK_BY}),
    }


def meet(conn: Connection, due: Collection[str], now: int) -> int:
    """Each is judged afresh under their lock, so it does no harm if `due` is out of date."""
    if not due:
        return 0
    heard_until = dict(conn.execute(_HEARD_UNTIL, {"ids": list(due), "ahead": now + SET_BACK_BY}).all())
    found = storage.lock(conn, monitors.c.patient_id.in_(due), now)
    for patient_id, monitor in found.items():
        monitor.meet_deadlines(heard_until.get(patient_id, 0))
    call_backs.raise_due(conn, found, now)
    for monitor in found.values():
        monitor.tracker.remind()
    storage.save(conn, found.values(), now)
    return len(found)
