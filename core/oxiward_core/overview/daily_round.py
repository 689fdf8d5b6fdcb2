"""Today's round: what each patient is due. It is worked out from the record, so doing a task ticks it off."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field
from sqlalchemy import select

from oxiward_core.accounts import preferences
from oxiward_core.base.fields import Time
from oxiward_core.base.time_units import DAY, to_datetime
from oxiward_core.care import contacts, round_ticks
from oxiward_core.care.contacts import Contact
from oxiward_core.care.round_ticks import Tick
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.overview import readiness, ward_list
from oxiward_core.overview.ward_list import PatientState
from oxiward_core.rules.alert import is_unanswered
from oxiward_core.tables.patients import care_events

NEW_FOR_DAYS = 3

TaskKind = Literal["alert", "call_back", "message", "welcome", "call", "check", "review", "discharge"]


class Task(BaseModel):
    kind: TaskKind
    due_at: Time | None = Field(None, description="Null for what is due at no particular time.")
    done_at: Time | None = None
    done_by: str | None = None
    tick_id: str | None = Field(None, description="If it was ticked off by hand.")
    lowest_spo2: float | None = Field(None, description="For `discharge`: of the last 48 hours.")


class Visit(BaseModel):
    patient: PatientState
    tasks: list[Task] = Field(description="Today's, in the patient's zone, done or not.")

    @property
    def to_do(self) -> list[Task]:
        return [task for task in self.tasks if task.done_at is None]


@dataclass(frozen=True)
class _Known:
    """One patient's part of what was read for all."""

    patient: PatientState
    now: int
    call_every_days: int
    reached: Contact | None
    review: tuple[int, str] | None
    welcome: Tick | None
    stays_today: Tick | None
    ready_with: float | None

    def days_until(self, moment: int) -> int:
        zone = ZoneInfo(self.patient.timezone)
        then, today = (to_datetime(at).astimezone(zone).date() for at in (moment, self.now))
        return (then - today).days

    def is_today(self, moment: int) -> bool:
        # Work dated ahead was done before the clock was set back, on who knows what day.
        return self.patient.admitted_at <= moment <= self.now and self.days_until(moment) == 0


def listed(work: UnitOfWork, paging: Paging, ward_id: str | None = None) -> Page[Visit]:
    """In the ward list's order. A page takes the same few queries whatever its length."""
    page = ward_list.listed(work, paging, ward_list.Filter(ward_id=ward_id))
    ids = [patient.id for patient in page.items]
    every = preferences.get(work.conn).call_every_days
    reached = contacts.last(work.conn, ids, reached=True)
    ticks = round_ticks.newest(work.conn, ids, work.now - (NEW_FOR_DAYS + 1) * DAY)
    reviews, ready = _reviews(work, ids), readiness.may_be_ready(work, page.items)
    visits = []
    for id, patient in zip(ids, page.items, strict=True):
        known = _Known(
            patient,
            work.now,
            every,
            reached=reached.get(id),
            review=reviews.get(id),
            welcome=ticks.get((id, "welcome")),
            stays_today=ticks.get((id, "discharge")),
            ready_with=ready.get(id),
        )
        rules = (_alert, _call_backs, _message, _welcome, _call, _check, _review, _discharge)
        visits.append(Visit(patient=patient, tasks=[task for rule in rules for task in rule(known)]))
    return Page(items=visits, next=page.next)


def _reviews(work: UnitOfWork, patient_ids: Sequence[str]) -> dict[str, tuple[int, str]]:
    event = care_events.c
    query = select(event.patient_id, event.at, event.by).where(
        event.patient_id.in_(patient_ids), event.type == "patient.reviewed", event.at >= work.now - 2 * DAY
    )
    return {id: (at, by) for id, at, by in work.conn.execute(query.order_by(event.at))}


def _alert(known: _Known) -> Iterator[Task]:
    """So that a round is never done while an alert waits."""
    waiting = [each for each in known.patient.alerts if is_unanswered(each) and each.kind != "call_back"]
    if waiting or known.patient.unreviewed_falls:
        yield Task(kind="alert", due_at=min((alert.opened_at for alert in waiting), default=None))


def _call_backs(known: _Known) -> Iterator[Task]:
    for alert in known.patient.alerts:
        if alert.kind == "call_back":
            yield Task(kind="call_back", due_at=alert.opened_at)
    for waiting in known.patient.call_backs:
        # A night shift's work runs past midnight.
        if known.days_until(waiting.due_at) <= 0 or waiting.due_at < known.now + DAY // 2:
            yield Task(kind="call_back", due_at=waiting.due_at)


def _message(known: _Known) -> Iterator[Task]:
    if message := known.patient.oldest_unread_message:
        yield Task(kind="message", due_at=message.at)


def _welcome(known: _Known) -> Iterator[Task]:
    tick = known.welcome
    if tick and known.is_today(tick.at):
        yield Task(kind="welcome", done_at=tick.at, done_by=tick.by, tick_id=tick.id)
    elif known.patient.day_of_stay <= NEW_FOR_DAYS and not (tick and tick.at >= known.patient.admitted_at):
        yield Task(kind="welcome")


def _call(known: _Known) -> Iterator[Task]:
    call, last = known.reached, known.patient.last_contact
    if any(each.retry for each in known.patient.call_backs) or any(
        alert.kind == "call_back" for alert in known.patient.alerts
    ):
        return  # the call-back is that call
    if call is None or not known.patient.admitted_at <= call.at <= known.now or (last and last.id != call.id):
        yield Task(kind="call")
    elif known.is_today(call.at):
        yield Task(kind="call", done_at=call.at, done_by=call.by)
    elif -known.days_until(call.at) >= known.call_every_days:
        yield Task(kind="call")


def _check(known: _Known) -> Iterator[Task]:
    patient, latest = known.patient, known.patient.latest
    if latest and latest.fresh_until is not None and latest.fresh_until > known.now:
        if patient.monitoring == "spot_checks" and known.is_today(latest.time):
            yield Task(kind="check", done_at=latest.time)
    elif patient.paused_until is None:
        yield Task(kind="check", due_at=patient.next_reading_due_at)


def _review(known: _Known) -> Iterator[Task]:
    due = known.patient.review_due_at
    if due is not None and known.days_until(due) <= 0:
        yield Task(kind="review", due_at=due)
    elif known.review and known.is_today(known.review[0]):
        yield Task(kind="review", done_at=known.review[0], done_by=known.review[1])


def _discharge(known: _Known) -> Iterator[Task]:
    tick = known.stays_today
    if tick and known.is_today(tick.at):
        yield Task(kind="discharge", done_at=tick.at, done_by=tick.by, tick_id=tick.id)
    elif known.ready_with is not None:
        yield Task(kind="discharge", lowest_spo2=known.ready_with)
