"""Alerts as people see them, and what people can do about them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel, Field, computed_field
from sqlalchemy import ColumnElement, Select, select, true

from oxiward_core.accounts import audit, people
from oxiward_core.base.fields import Id, Input, Note, Time
from oxiward_core.base.time_units import MINUTE
from oxiward_core.care import contacts, patients
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, NotFound
from oxiward_core.monitors import storage
from oxiward_core.monitors.rejudging import WITHDRAWN
from oxiward_core.rules.alert import TITLES, Alert, EventType, Kind, Severity, is_unanswered
from oxiward_core.rules.monitor import DEVICE_KINDS, Monitor
from oxiward_core.tables import patients as tables
from oxiward_core.tables.alerts import alert_events, alerts

# Of the open alerts, those for which `is_unanswered` holds.
UNANSWERED = (
    alerts.c.resolved_at.is_(None)
    & alerts.c.acknowledged_at.is_(None)
    & alerts.c.snoozed_until.is_(None)
    & (alerts.c.severity != "info")
)
# A fall can come and go unseen, inside a backlog say. The ward list shows it until someone has looked.
UNREVIEWED_FALL = (
    (alerts.c.kind == "spo2_low")
    & alerts.c.resolved_at.is_not(None)
    & alerts.c.acknowledged_at.is_(None)
    & (alerts.c.detail != WITHDRAWN)
)


class _OfAKind(BaseModel):
    kind: Kind

    @computed_field  # type: ignore[prop-decorator]
    @property
    def title(self) -> str:
        return TITLES[self.kind]


class AlertView(_OfAKind):
    id: str
    patient_id: str
    patient_name: str
    severity: Severity
    value: float | None = Field(description="The value that opened it, or last escalated it.")
    limit: float | None
    worst: float | None
    detail: str
    opened_at: Time
    resolved_at: Time | None
    late: bool = Field(description="It was over 5 minutes old when the server learnt of it.")
    acknowledged_at: Time | None
    acknowledged_by: str | None
    snoozed_until: Time | None
    assignee_id: str | None
    assignee_name: str | None
    reminders: int
    known_at: Time | None = Field(description="When it last brought news, or was answered.")


class AlertEvent(_OfAKind):
    alert_id: str
    type: EventType
    at: Time
    severity: Severity
    value: float | None
    by: str | None
    note: str


class Answer(BaseModel):
    note: Note | None = None


class Acknowledgement(Answer):
    also: list[Id] = Field([], max_length=50, description="Other open alerts of the patient that it answers.")


class Escalation(Input):
    note: Note | None = None
    person_id: Id | None = Field(None, description="They are paged too, and given the alert.")


class Snooze(Input):
    minutes: int = Field(30, ge=1, le=480)
    note: Note = ""


class Assignment(Input):
    person_id: Id | None = Field(description="Null leaves it with nobody.")


def closed_by_hand(has_device: bool) -> tuple[Kind, ...]:
    """No later reading can show that these are over, so a clinician says so."""
    return ("symptom", "news2", "baseline_fall", "call_back", *(() if has_device else DEVICE_KINDS))


def listed(
    work: UnitOfWork,
    paging: Paging,
    patient_id: str | None = None,
    open: bool | None = None,
    kind: Kind | None = None,
    severity: Severity | None = None,
) -> Page[AlertView]:
    if patient_id is not None:
        patients.get(work, patient_id)  # a wrong id must not pass for a patient with no alerts
    query = _visible(work)
    for column, wanted in (
        (alerts.c.patient_id, patient_id),
        (alerts.c.kind, kind),
        (alerts.c.severity, severity),
    ):
        if wanted is not None:
            query = query.where(column == wanted)
    if open is not None:
        query = query.where(alerts.c.resolved_at.is_(None) if open else alerts.c.resolved_at.is_not(None))
    rows, cursor = paging.newest_first(work.conn, query, alerts.c.opened_at, alerts.c.id)
    return Page(items=[AlertView(**row._mapping) for row in rows], next=cursor)


def get(work: UnitOfWork, alert_id: str) -> AlertView:
    row = work.conn.execute(_visible(work).where(alerts.c.id == alert_id)).first()
    if row is None:
        raise NotFound("There is no such alert among yours.")
    return AlertView(**row._mapping)


def events(work: UnitOfWork, alert_id: str, paging: Paging) -> Page[AlertEvent]:
    return _events(work, alerts.c.id == get(work, alert_id).id, paging)


def events_of_patient(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[AlertEvent]:
    return _events(work, alerts.c.patient_id == patients.get(work, patient_id).id, paging)


def acknowledge(work: UnitOfWork, alert_id: str, answer: Answer) -> AlertView:
    """Quiets it, and the others of its check, for a while. One that is over can be acknowledged as seen."""
    also, note = answer.also if isinstance(answer, Acknowledgement) else (), answer.note or ""
    with _answering(work, alert_id, "alert.acknowledged") as (monitor, alert):
        tracker = monitor.tracker
        named = (each for each in tracker.open.values() if each.id in also and is_unanswered(each))
        for each in {each.id: each for each in (alert, *tracker.told_with(alert), *named)}.values():
            tracker.acknowledge(each, work.caller.name, note, monitor.answered_value(each))
        contacts.heed_note(work, monitor, note)
    return get(work, alert_id)


def acknowledge_ended_falls(work: UnitOfWork, patient_id: str, answer: Answer) -> None:
    patients.get(work, patient_id)
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        for row in work.conn.execute(
            select(alerts).where(alerts.c.patient_id == patient_id, UNREVIEWED_FALL)
        ).all():
            monitor.tracker.acknowledge(Alert(**row._mapping), work.caller.name, answer.note or "", None)
        for event in monitor.tracker.events:
            event.notify = False
        contacts.heed_note(work, monitor, answer.note or "")
    audit.record(work, "alerts.reviewed", patient_id)


def snooze(work: UnitOfWork, alert_id: str, asked: Snooze) -> AlertView:
    with _answering(work, alert_id, "alert.snoozed", must_be_open=True) as (monitor, alert):
        until = work.now + asked.minutes * MINUTE
        monitor.tracker.snooze(alert, until, work.caller.name, asked.note, monitor.answered_value(alert))
        contacts.heed_note(work, monitor, asked.note)
    return get(work, alert_id)


def assign(work: UnitOfWork, alert_id: str, asked: Assignment) -> AlertView:
    with _answering(work, alert_id, "alert.assigned", must_be_open=True) as (monitor, alert):
        _give(work, monitor, alert, asked.person_id, page=asked.person_id not in (None, work.caller.id))
    return get(work, alert_id)


def escalate(work: UnitOfWork, alert_id: str, asked: Escalation) -> AlertView:
    with _answering(work, alert_id, "alert.escalated", must_be_open=True) as (monitor, alert):
        if asked.person_id:
            _give(work, monitor, alert, asked.person_id, page=False)
        monitor.tracker.escalate(alert, work.caller.name, asked.note or "", asked.person_id)
    return get(work, alert_id)


def reopen(work: UnitOfWork, alert_id: str, answer: Answer) -> AlertView:
    with _answering(work, alert_id, "alert.reopened", must_be_open=True) as (monitor, alert):
        if alert.acknowledged_at is not None or alert.snoozed_until is not None:
            monitor.tracker.reopen(alert, work.caller.name, answer.note or "")
    return get(work, alert_id)


def resolve(work: UnitOfWork, alert_id: str, answer: Answer) -> AlertView:
    with _answering(work, alert_id, "alert.resolved", must_be_open=True) as (monitor, alert):
        if alert.kind not in closed_by_hand(has_device=monitor.memory.link is not None):
            raise Conflict("This kind of alert ends only when its cause does. Acknowledge or snooze it.")
        contacts.heed_note(work, monitor, answer.note or "")
        if alert.kind in DEVICE_KINDS:
            monitor.give_up_device(work.caller.name, answer.note or "")
        monitor.tracker.resolve(alert.kind, work.now, work.caller.name, answer.note or "")
    return get(work, alert_id)


def _give(work: UnitOfWork, monitor: Monitor, alert: Alert, person_id: str | None, *, page: bool) -> None:
    name = people.assignable(work, person_id, patients.get(work, alert.patient_id)) if person_id else None
    monitor.tracker.assign(alert, person_id, name, work.caller.name, page=page)


def _visible(work: UnitOfWork) -> Select[*tuple[Any, ...]]:
    columns = select(alerts, tables.patients.c.name.label("patient_name"))
    return columns.join(tables.patients, tables.patients.c.id == alerts.c.patient_id).where(
        work.caller.sees(), true() if work.caller.is_staff else alerts.c.kind != "call_back"
    )


def _events(work: UnitOfWork, which: ColumnElement[bool], paging: Paging) -> Page[AlertEvent]:
    """Newest first."""
    query = select(alert_events, alerts.c.kind).join(alerts).where(which)
    rows, cursor = paging.last_written_first(work.conn, query, alert_events.c.key)
    return Page(items=[AlertEvent(**row._mapping) for row in rows], next=cursor)


@contextmanager
def _answering(
    work: UnitOfWork, alert_id: str, action: str, must_be_open: bool = False
) -> Iterator[tuple[Monitor, Alert]]:
    seen = get(work, alert_id)
    with storage.changing(work.conn, seen.patient_id, work.now) as monitor:
        alert = monitor.tracker.open.get(seen.kind)
        if alert is None or alert.id != alert_id:
            if must_be_open:
                raise Conflict("The alert is already over.")
            alert = Alert(**work.conn.execute(select(alerts).where(alerts.c.id == alert_id)).one()._mapping)
        yield monitor, alert
    audit.record(work, action, seen.patient_id, alert_id)
