"""What has happened on a ward since a given time, for whoever takes it over."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from sqlalchemy import select

from oxiward_core.care import patients
from oxiward_core.care.answering import AlertView
from oxiward_core.care.messages import Message
from oxiward_core.care.timeline import CareEvent
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.monitors.rejudging import WITHDRAWN
from oxiward_core.observations.records import Observation
from oxiward_core.readings import hourly
from oxiward_core.rules.calls import OUTCOMES
from oxiward_core.tables import patients as tables
from oxiward_core.tables.alerts import alert_events, alerts
from oxiward_core.tables.messages import messages
from oxiward_core.tables.observations import observations
from oxiward_core.tables.patients import care_events

_NOT_NEWS = ("round.ticked", "round.unticked")


@dataclass
class Changes:
    lowest_spo2: float | None = None
    """None if nothing was measured."""
    ended_alerts: list[AlertView] = field(default_factory=list)
    entries: list[CareEvent | Message | Observation] = field(default_factory=list)
    """Oldest first: the timeline, notes on alerts, messages, and checks of more than SpO2 and pulse."""


def since(work: UnitOfWork, patient_ids: Collection[str], start: int) -> dict[str, Changes]:
    """For patients whom the caller is known to see. It takes the same few queries for any number."""
    conn = work.conn
    found: defaultdict[str, Changes] = defaultdict(Changes)
    for id, lowest in hourly.lowest_since(conn, patient_ids, start, work.now).items():
        found[id].lowest_spo2 = lowest

    theirs = alerts.c.patient_id.in_(patient_ids)
    # A fall in a backlog ended long ago, and is news from when the ward learnt of it.
    learnt = alerts.c.late & (alerts.c.known_at >= start)
    ended = select(alerts).where(
        theirs,
        alerts.c.resolved_at.is_not(None) & ((alerts.c.resolved_at >= start) | learnt),
        alerts.c.severity != "info",
        alerts.c.detail != WITHDRAWN,
    )
    for row in conn.execute(ended.order_by(alerts.c.opened_at)):
        found[row.patient_id].ended_alerts.append(AlertView(**row._mapping, patient_name=""))

    typed = observations.c
    checks = select(observations).where(
        typed.patient_id.in_(patient_ids), typed.recorded_at >= start, typed.struck_at.is_(None)
    )
    for row in conn.execute(checks.order_by(typed.time)):
        staff_note = row.note and row.by_role in ("admin", "clinician")
        if row.symptoms or row.temperature or row.resp or row.systolic or row.consciousness or staff_note:
            found[row.patient_id].entries.append(Observation(**row._mapping))

    event = care_events.c
    of_care = select(care_events).where(
        event.patient_id.in_(patient_ids), event.at >= start, event.type.not_in(_NOT_NEWS)
    )
    for row in conn.execute(of_care):
        found[row.patient_id].entries.append(CareEvent(**row._mapping))
    written = select(messages).where(messages.c.patient_id.in_(patient_ids), messages.c.at >= start)
    for row in conn.execute(written.order_by(messages.c.key)):
        found[row.patient_id].entries.append(Message(**row._mapping))
    _add_answers(work, found, patient_ids, start)
    for changes in found.values():
        changes.entries.sort(key=lambda entry: entry.time if isinstance(entry, Observation) else entry.at)
    return found


def _add_answers(work: UnitOfWork, found: dict[str, Changes], ids: Collection[str], start: int) -> None:
    """One answer to several alerts leaves the same words on each. They are given once."""
    answer = alert_events.c
    query = select(alert_events, alerts.c.patient_id).join(alerts)
    query = query.where(
        alerts.c.patient_id.in_(ids),
        answer.at >= start,
        answer.by.is_not(None),
        answer.note.not_in(["", *OUTCOMES.values()])
        | (answer.type == "alert.escalated"),  # a call is listed itself
    )
    given = set()
    for row in work.conn.execute(query.order_by(answer.key)):
        if (same := (row.patient_id, row.at, row.type, row.note)) not in given:
            given.add(same)
            entry = CareEvent(id=str(row.key), at=row.at, type=row.type, by=row.by, text=row.note)
            found[row.patient_id].entries.append(entry)


def discharged(work: UnitOfWork, start: int, ward_id: str | None, most: int) -> list[patients.Patient]:
    """Newest first."""
    patient = tables.patients.c
    query = patients.visible(work).where(patient.discharged_at >= start)
    if ward_id:
        query = query.where(patient.ward_id == ward_id)
    rows = work.conn.execute(query.order_by(patient.discharged_at.desc(), patient.id).limit(most))
    return [patients.Patient(**patients.fields_of(work, row)) for row in rows]
