"""The stays and alerts that a report counts, from the caller's wards alone."""

from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import ColumnElement, ScalarSelect, func, select, true

from oxiward_core.base.time_units import DAY
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.monitors.rejudging import WITHDRAWN
from oxiward_core.rules.calls import UNREACHED
from oxiward_core.tables.alerts import alert_events, alerts
from oxiward_core.tables.contacts import contacts
from oxiward_core.tables.patients import patients, wards
from oxiward_core.tables.readings import sources
from oxiward_core.tables.stays import past_stays

CALL_WITHIN = DAY  # a later call is about something else


class Stay(NamedTuple):
    patient_id: str
    ward_id: str | None
    ward_name: str | None
    admitted_at: int
    until: int
    ended: bool
    outcome: str | None = None


class Raised(NamedTuple):
    stay: Stay
    at: int
    """When the server raised it, which for late readings is after it began."""
    to_acknowledge: int | None
    to_call: int | None
    to_contact: int | None


def stays(work: UnitOfWork, start: int, stop: int, ward_id: str | None) -> list[Stay]:
    """Those that overlap the period. A stay belongs to the ward in which it ended, or now is."""
    past, present = past_stays.c, patients.c
    ended = (
        select(past.patient_id, past.ward_id, func.coalesce(wards.c.name, past.ward_name))
        .add_columns(past.admitted_at, past.discharged_at, past.outcome)
        .outerjoin(wards, wards.c.id == past.ward_id)
        .where(past.admitted_at < stop, past.discharged_at >= start, _chosen(work, past.ward_id, ward_id))
    )
    going_on = (
        select(present.id, present.ward_id, wards.c.name, present.admitted_at)
        .outerjoin(wards, wards.c.id == present.ward_id)
        .where(present.admitted_at < stop, present.discharged_at.is_(None))
        .where(_chosen(work, present.ward_id, ward_id))
    )
    found = [Stay._make((*row[:5], True, row.outcome)) for row in work.conn.execute(ended)]
    if work.now >= start:
        found += [Stay(*row, max(work.now, row.admitted_at), False) for row in work.conn.execute(going_on)]
    return found


def alerts_raised(
    work: UnitOfWork, during: list[Stay], start: int, stop: int, *, urgent_only: bool
) -> list[Raised]:
    """Warnings and urgent alerts about the patient: not call-backs, a file's episodes or withdrawn ones."""
    event = alert_events.c
    severities = ("urgent",) if urgent_only else ("urgent", "warning")
    first = (
        select(event.alert_id, func.min(event.at).label("at"))
        .where(event.type.in_(("alert.opened", "alert.escalated")), event.severity.in_(severities))
        .group_by(event.alert_id)
        .subquery()
    )
    acknowledged = select(func.min(event.at)).where(
        event.alert_id == alerts.c.id, event.type == "alert.acknowledged", event.at >= first.c.at
    )
    query = (
        select(alerts.c.patient_id, first.c.at, acknowledged.scalar_subquery())
        .add_columns(
            *(_first_call(first.c.at, each) for each in (true(), contacts.c.outcome.not_in(UNREACHED)))
        )
        .join_from(alerts, first, first.c.alert_id == alerts.c.id)
        .outerjoin(sources, sources.c.key == alerts.c.source)
        .where(first.c.at >= start, first.c.at < stop, sources.c.kind.is_distinct_from("import"))
        .where(alerts.c.kind != "call_back", alerts.c.detail != WITHDRAWN)
    )
    of_patient = defaultdict(list)
    for each in during:
        of_patient[each.patient_id].append(each)
    found = []
    for patient_id, at, seen, *calls in work.conn.execute(query):
        if stay := next(
            (each for each in of_patient[patient_id] if each.admitted_at <= at <= each.until), None
        ):
            latest = min(stay.until, at + CALL_WITHIN)
            to_call, to_contact = (None if call is None or call > latest else call - at for call in calls)
            found.append(Raised(stay, at, None if seen is None else seen - at, to_call, to_contact))
    return found


def _chosen(work: UnitOfWork, column: ColumnElement[str], ward_id: str | None) -> ColumnElement[bool]:
    """As `caller.sees()`, but by the stay's ward, so that a readmission elsewhere changes no past figure."""
    seen = true() if work.caller.role == "admin" else column.is_(None) | column.in_(work.caller.ward_ids)
    return seen & (column == ward_id) if ward_id else seen


def _first_call(since: ColumnElement[int], of_a_kind: ColumnElement[bool]) -> ScalarSelect[int]:
    theirs = contacts.c.patient_id == alerts.c.patient_id
    return select(func.min(contacts.c.at)).where(theirs, contacts.c.at >= since, of_a_kind).scalar_subquery()
