"""Loads monitors under a lock, and saves all that they changed in the caller's transaction.

Whatever touches a patient's rule state or alerts goes through here, so two workers, or a worker and a
clinician, take turns; a stalled worker that wakes finds the present state and not its own.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum

import msgspec
from sqlalchemy import BindParameter, ColumnElement, Connection, bindparam, select

from oxiward_core.accounts import preferences
from oxiward_core.base.time_units import SET_BACK_BY
from oxiward_core.database import execute_many, revisions, shards
from oxiward_core.errors import NotFound
from oxiward_core.notify import outbox
from oxiward_core.rules import silence
from oxiward_core.rules.alert import Alert, is_unanswered
from oxiward_core.rules.alert_tracker import AlertTracker, Waits
from oxiward_core.rules.memory import Memory, Plan
from oxiward_core.rules.monitor import Monitor
from oxiward_core.rules.vitals import VITAL_OF
from oxiward_core.tables.alerts import alert_events, alerts
from oxiward_core.tables.patients import monitors, pairings, patients

GROUP = 200

_encode = msgspec.msgpack.Encoder().encode
decode_memory = msgspec.msgpack.Decoder(Memory).decode
_COLUMNS = ("state", "concern", "spo2", "fresh_until", "due_at", "saved_at")
_UPDATE = f"UPDATE {monitors.name} SET {', '.join(f'{name} = ?' for name in _COLUMNS)} WHERE patient_id = ?"
_FIELDS = [f'"{name}"' for name in Alert.__struct_fields__]
_WRITE_ALERT = (
    f"INSERT INTO {alerts.name} ({', '.join(_FIELDS)}) VALUES ({', '.join('?' * len(_FIELDS))}) "
    f"ON CONFLICT (id) DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _FIELDS[2:])}"
)
# Built once: building a statement costs as much as judging five frames.
_IDS: BindParameter[list[str]] = bindparam("ids", expanding=True)
# Always in the same order, so that two transactions cannot deadlock.
_LOCK = (
    select(monitors.c.patient_id, monitors.c.state, monitors.c.saved_at)
    .order_by(monitors.c.patient_id)
    .with_for_update()
)
_LOCK_PAIRED = _LOCK.where(
    monitors.c.patient_id.in_(select(pairings.c.patient_id).where(pairings.c.id.in_(_IDS)))
)
_OPEN_ALERTS = select(*alerts.c[Alert.__struct_fields__]).where(
    alerts.c.patient_id.in_(_IDS), alerts.c.resolved_at.is_(None)
)
_ENDED_AHEAD = (
    select(alerts.c.id)
    .where(alerts.c.patient_id == bindparam("patient"), alerts.c.resolved_at > bindparam("now"))
    .where(alerts.c.kind.in_([*VITAL_OF, "baseline_fall"]))
    .order_by(alerts.c.opened_at)
)
_MOST_ENDED_AHEAD = 200


class Concern(IntEnum):
    NONE = 0
    LOW = 1  # below the limit, and not yet for long enough to alert
    WARNING = 2
    UNANSWERED_WARNING = 3
    URGENT = 4
    UNANSWERED_URGENT = 5


def create(conn: Connection, patient_id: str, plan: Plan, now: int) -> None:
    monitor = Monitor(Memory(plan, now), AlertTracker(patient_id, (), Waits(), now))
    row = dict(zip(_COLUMNS, _row(monitor), strict=True))
    conn.execute(monitors.insert().values(patient_id=patient_id, shard=shards.shard_of(patient_id), **row))


def lock(conn: Connection, which: ColumnElement[bool], now: int) -> dict[str, Monitor]:
    return _load(conn, conn.execute(_LOCK.where(which)).all(), now)


def lock_paired(conn: Connection, pairing_ids: Collection[str], now: int) -> Iterator[dict[str, Monitor]]:
    """The monitors of the patients who have, or once had, these pairings. All are locked at once.

    They come in groups, since one that fits the processor's cache takes a third less time to deal with.
    """
    rows = conn.execute(_LOCK_PAIRED, {"ids": list(pairing_ids)}).all()
    for start in range(0, len(rows), GROUP):
        yield _load(conn, rows[start : start + GROUP], now)


@contextmanager
def changing(conn: Connection, patient_id: str, now: int) -> Iterator[Monitor]:
    monitor = lock(conn, monitors.c.patient_id == patient_id, now).get(patient_id)
    if monitor is None:
        raise NotFound("There is no such patient.")
    yield monitor
    save(conn, [monitor], now)
    revisions.renew(conn, [patient_id])


def save(conn: Connection, changed: Collection[Monitor], now: int) -> None:
    if not changed:
        return
    execute_many(conn, _UPDATE, [(*_row(monitor), monitor.tracker.patient_id) for monitor in changed])
    trackers = [monitor.tracker for monitor in changed]
    _write_alerts(conn, [alert for each in trackers for alert in each.changed.values()])
    revisions.renew(conn, [each.patient_id for each in trackers if each.changed])
    if events := [event for each in trackers for event in each.events]:
        rows = [
            {
                "alert_id": event.alert.id,
                "type": event.type,
                "at": event.at,
                "severity": event.alert.severity,
                "value": event.alert.value,
                "by": event.by,
                "note": event.note,
            }
            for event in events
        ]
        conn.execute(alert_events.insert(), rows)
        outbox.enqueue(conn, events, now)


def memory_of(conn: Connection, patient_id: str) -> Memory:
    """For reading alone: it takes no lock."""
    return decode_memory(
        conn.execute(select(monitors.c.state).where(monitors.c.patient_id == patient_id)).scalar_one()
    )


def as_of(state: bytes, saved_at: int, now: int) -> Memory:
    """For reading alone, like `memory_of`."""
    memory = decode_memory(state)
    if saved_at > now + SET_BACK_BY:
        memory.rewind(now, saved_at - now)
    return memory


def open_alerts(conn: Connection, patient_ids: Collection[str]) -> dict[str, list[Alert]]:
    found = defaultdict(list)
    if patient_ids:
        for row in conn.execute(_OPEN_ALERTS, {"ids": list(patient_ids)}).all():
            alert = Alert(**dict(zip(Alert.__struct_fields__, row, strict=True)))
            found[alert.patient_id].append(alert)
    return found


def _load(conn: Connection, rows: Sequence[tuple[str, bytes, int]], now: int) -> dict[str, Monitor]:
    chosen = preferences.get(conn)
    waits = Waits(
        {"urgent": chosen.urgent_reminder_minutes, "warning": chosen.warning_reminder_minutes},
        {"urgent": chosen.urgent_acknowledged_minutes, "warning": chosen.warning_acknowledged_minutes},
    )
    loaded = [(id, decode_memory(state), saved_at) for id, state, saved_at in rows]
    found = open_alerts(conn, [id for id, memory, _ in loaded if memory.has_open_alerts])
    locked = {}
    for id, memory, saved_at in loaded:
        locked[id] = Monitor(memory, AlertTracker(id, found.get(id, ()), waits, now))
        if saved_at > now + SET_BACK_BY:
            _rewind(conn, locked[id], saved_at - now)
    return locked


def _rewind(conn: Connection, monitor: Monitor, by: int) -> None:
    monitor.memory.rewind(monitor.tracker.now, by)
    monitor.tracker.rewind(by)
    # Their times are left as they are, since the clock may be wrong now and have been right then.
    ended = conn.scalars(_ENDED_AHEAD, {"patient": monitor.tracker.patient_id, "now": monitor.tracker.now})
    monitor.memory.ended_ahead = tuple(dict.fromkeys([*ended, *monitor.memory.ended_ahead]))[
        :_MOST_ENDED_AHEAD
    ]
    if (until := monitor.memory.plan.paused_until) is not None:
        conn.execute(
            patients.update().where(patients.c.id == monitor.tracker.patient_id).values(paused_until=until)
        )


def _write_alerts(conn: Connection, changed: Collection[Alert]) -> None:
    execute_many(conn, _WRITE_ALERT, [msgspec.structs.astuple(alert) for alert in changed])


def _row(monitor: Monitor) -> tuple[object, ...]:
    """In the order of _COLUMNS."""
    memory = monitor.memory
    memory.has_open_alerts = bool(monitor.tracker.open)
    concern = Concern.LOW if memory.last_spo2_was_low else Concern.NONE
    for alert in monitor.tracker.open.values():
        if alert.kind == "call_back":  # staff's work, which overview/ranking.py adds for them alone
            continue
        if alert.severity == "urgent":
            concern = max(concern, Concern.UNANSWERED_URGENT if is_unanswered(alert) else Concern.URGENT)
        elif alert.severity == "warning":
            concern = max(concern, Concern.UNANSWERED_WARNING if is_unanswered(alert) else Concern.WARNING)
    return (
        _encode(memory),
        int(concern),
        memory.latest.spo2,
        silence.fresh_until(memory),
        monitor.next_deadline(),
        monitor.tracker.now,
    )
