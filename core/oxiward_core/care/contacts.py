"""Calls between the ward and a patient, and the call-backs that they leave. For staff alone."""

from collections.abc import Collection
from itertools import takewhile

from pydantic import BaseModel, Field
from sqlalchemy import Connection, func, select

from oxiward_core.base.fields import GivenTime, Input, Note, Time
from oxiward_core.base.ids import new_id
from oxiward_core.base.time_units import MINUTE
from oxiward_core.care import patients, timeline
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, NotFound
from oxiward_core.monitors import call_backs, storage
from oxiward_core.rules import calls
from oxiward_core.rules.alert import is_unanswered
from oxiward_core.rules.calls import ESCALATE_AFTER, OUTCOMES, UNREACHED, Outcome
from oxiward_core.rules.monitor import Monitor
from oxiward_core.tables.contacts import contacts


class NewContact(Input):
    outcome: Outcome
    note: Note | None = None
    call_back_minutes: int | None = Field(
        None,
        ge=1,
        le=calls.LONGEST_MINUTES,
        description="By default, a call that reached nobody is retried in 15 minutes if an urgent alert is "
        "open, and otherwise in 60.",
    )
    seen_at: GivenTime | None = Field(
        None, description="When the caller last saw the alerts. News since then is left unanswered."
    )


class Contact(BaseModel):
    id: str
    patient_id: str
    at: Time
    outcome: Outcome
    note: str
    by: str
    call_back_at: Time | None = Field(description="When the call-back that it left was to be due.")


def record(work: UnitOfWork, patient_id: str, made: NewContact) -> Contact:
    """It acknowledges the patient's unanswered alerts, and quiets nothing for longer than that does."""
    patients.get(work, patient_id)
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        if monitor.memory.plan.discharged:
            raise Conflict(patients.DISCHARGED)
        contact = Contact(
            id=new_id(),
            patient_id=patient_id,
            at=work.now,
            outcome=made.outcome,
            note=made.note or "",
            by=work.caller.name,
            call_back_at=_arrange_call_back(work, monitor, made),
        )
        work.conn.execute(contacts.insert().values(contact.model_dump()))
        _answer_alerts(work, monitor, contact, made.seen_at)
    said = ". ".join(filter(None, (OUTCOMES[contact.outcome], contact.note)))
    timeline.record(work, patient_id, "patient.contacted", said, audited=contact.id)
    return contact


def heed_note(work: UnitOfWork, monitor: Monitor, note: str) -> None:
    """An answer's note that promises a call, or tells of one that reached nobody, leaves a call-back."""
    plan, unreached = monitor.memory.plan, calls.says_unreached(note)
    minutes = calls.minutes_in(note, work.now, plan.timezone)
    if minutes is None and unreached:
        minutes = calls.retry_minutes(monitor.tracker.severity)
    if minutes is not None and not plan.discharged:
        call_backs.promise(work.conn, monitor, minutes, work.caller.name, retry=unreached)
        timeline.record(work, monitor.tracker.patient_id, "call_back.set", f"In {minutes} minutes")


def cancel_call_back(work: UnitOfWork, patient_id: str, call_back_id: str) -> None:
    patients.locked(work, patient_id)
    named = [each for each in _waiting(work.conn, patient_id) if each.id == call_back_id]
    if not named:
        raise NotFound("The patient has no such call-back waiting. It may have fallen due, or been met.")
    call_backs.end(work.conn, named)
    timeline.record(work, patient_id, "call_back.cancelled", audited=call_back_id)


def end_at_discharge(work: UnitOfWork, patient_id: str) -> None:
    """What was waiting becomes an alert for the discharge to end, so the record shows it as left open."""
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        if left := _waiting(work.conn, patient_id):
            call_backs.end(work.conn, left)
            monitor.tracker.leave_call_back()


def listed(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[Contact]:
    """Newest first."""
    query = select(contacts).where(contacts.c.patient_id == patients.get(work, patient_id).id)
    rows, cursor = paging.last_written_first(work.conn, query, contacts.c.key)
    return Page(items=[Contact(**row._mapping) for row in rows], next=cursor)


def waiting_call_backs(work: UnitOfWork, patient_id: str) -> Page[call_backs.CallBack]:
    return Page(items=_waiting(work.conn, patients.get(work, patient_id).id))


def last(conn: Connection, patient_ids: Collection[str], *, reached: bool = False) -> dict[str, Contact]:
    """Each patient's newest contact; or, with `reached`, the newest that reached someone."""
    newest = select(func.max(contacts.c.key)).where(contacts.c.patient_id.in_(patient_ids))
    if reached:
        newest = newest.where(contacts.c.outcome.not_in(UNREACHED))
    query = select(contacts).where(contacts.c.key.in_(newest.group_by(contacts.c.patient_id)))
    return {row.patient_id: Contact(**row._mapping) for row in conn.execute(query)}


def _waiting(conn: Connection, patient_id: str) -> list[call_backs.CallBack]:
    return call_backs.waiting(conn, [patient_id]).get(patient_id, [])


def _arrange_call_back(work: UnitOfWork, monitor: Monitor, made: NewContact) -> int | None:
    """Only reaching someone, or giving another time, ends a retry. A planned call-back always stands."""
    unreached = made.outcome in UNREACHED
    retries = [each for each in _waiting(work.conn, monitor.tracker.patient_id) if each.retry]
    if made.call_back_minutes or not unreached:
        call_backs.end(work.conn, retries)
        retries = []
    minutes = made.call_back_minutes or calls.minutes_in(
        made.note or "", work.now, monitor.memory.plan.timezone
    )
    if minutes is None and unreached:
        minutes = calls.retry_minutes(monitor.tracker.severity)
        if retries and retries[0].due_at <= work.now + minutes * MINUTE:
            return retries[0].due_at
    if minutes is None:
        return None
    return call_backs.promise(work.conn, monitor, minutes, work.caller.name, retry=unreached)


def _answer_alerts(work: UnitOfWork, monitor: Monitor, contact: Contact, seen_at: int | None) -> None:
    # Not the call's note: that is for staff alone, and an alert's notes go into the discharge letter.
    tracker, by, said = monitor.tracker, work.caller.name, OUTCOMES[contact.outcome]
    failed_at = _failed_in_a_row(work.conn, contact.patient_id)
    urgent = [alert for alert in tracker.open.values() if alert.severity == "urgent"]
    unreachable = [each for each in urgent if sum(at >= each.opened_at for at in failed_at) >= ESCALATE_AFTER]
    if due := tracker.open.get("call_back"):
        if urgent == [due] and len(failed_at) >= ESCALATE_AFTER:
            unreachable = [due]  # the alert that it was about has ended, and still nobody answers
        else:
            due.acknowledged_at, due.acknowledged_by = (
                due.acknowledged_at or work.now,
                due.acknowledged_by or by,
            )
            tracker.resolve("call_back", work.now, by, said)
    for alert in [each for each in tracker.open.values() if each.severity != "info"]:
        if alert in unreachable:
            tracker.escalate(alert, by, f"{len(failed_at)} calls in a row reached nobody")
        elif alert.acknowledged_at is not None or (
            is_unanswered(alert) and (seen_at is None or (alert.known_at or 0) <= seen_at)
        ):
            tracker.acknowledge(alert, by, said, monitor.answered_value(alert))


def _failed_in_a_row(conn: Connection, patient_id: str) -> list[int]:
    """The times of the newest calls, as far back as they reached nobody."""
    newest = select(contacts.c.at, contacts.c.outcome).where(contacts.c.patient_id == patient_id)
    rows = conn.execute(newest.order_by(contacts.c.key.desc()).limit(100)).all()
    return [row.at for row in takewhile(lambda row: row.outcome in UNREACHED, rows)]
