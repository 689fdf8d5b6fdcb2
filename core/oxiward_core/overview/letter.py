"""What the discharge letter says of one stay. Text that was written for staff alone never gets in here."""

from collections import defaultdict
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from sqlalchemy import select

from oxiward_core.base.time_units import DAY, END_OF_TIME, MAX_AHEAD
from oxiward_core.care import loose_ends, past_stays, patients
from oxiward_core.care.answering import AlertEvent, AlertView
from oxiward_core.care.past_stays import Care, PastStay
from oxiward_core.care.timeline import CareEvent
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.observations.records import Observation
from oxiward_core.overview import stay_readings
from oxiward_core.readings import rows
from oxiward_core.rules.calls import OUTCOMES
from oxiward_core.statistics.days import date_at
from oxiward_core.tables.alerts import alert_events, alerts
from oxiward_core.tables.observations import observations
from oxiward_core.tables.patients import care_events

LEAD_IN = 31 * DAY  # a backlog or an import from shortly before admission is part of the story
_ENDED_BY_DISCHARGE = ("Discharged", "Device unpaired")
_SAYS_WHAT_WAS_DONE = ("alert.acknowledged", "alert.resolved", "alert.assigned")
_OF_THE_COURSE = (
    "limits.changed",
    "monitoring.paused",
    "monitoring.resumed",
    "patient.reviewed",
    "patient.contacted",
)


@dataclass(frozen=True)
class AlertStory:
    alert: AlertView
    events: list[AlertEvent]
    """Oldest first."""
    left_open: bool
    """It is open, or it was only the discharge that ended it."""

    @property
    def calls(self) -> list[AlertEvent]:
        """A call answers an alert with its outcome for the note."""
        return [each for each in self.events if each.note in OUTCOMES.values()]


@dataclass(frozen=True)
class Letter:
    stay: PastStay | None
    """None while the stay goes on."""
    stays: list[PastStay]
    care: Care | None
    ward_name: str | None
    admitted_at: int
    start: int
    """Of the chart: the admission, or an earlier reading."""
    end: int
    day_of_stay: int
    day_of_illness: int | None
    readings: stay_readings.StayReadings
    has_older_readings: bool
    days: list[stay_readings.Day]
    alerts: list[AlertStory]
    left_open: list[str]
    observations: list[Observation]
    course: list[CareEvent]
    notes: list[CareEvent]
    notes_left_out: int


def of(work: UnitOfWork, patient_id: str, stay_id: str | None = None) -> Letter:
    """Of the stay named, or else of the present or latest one."""
    patient, stays = patients.get(work, patient_id), past_stays.every(work, patient_id)
    zone = ZoneInfo(patient.timezone)
    newer, stay, before = _neighbours(patient, stays, stay_id)
    admitted_at, end = (stay.admitted_at, stay.discharged_at) if stay else (patient.admitted_at, work.now)
    # A device's clock may be a little ahead of ours, so a stay keeps the readings of just after its end.
    floor = max(admitted_at - LEAD_IN, _boundary(before.discharged_at, admitted_at) if before else 0)
    stop = _boundary(end, newer)
    readings = stay_readings.read(work.conn, patient_id, floor, stop)
    start = min(admitted_at, readings.first_time or admitted_at)
    last = max([end, *(each.time for each in (readings.last_spo2, readings.last_pulse) if each)])
    care = stay.care if stay else Care.of(patient)
    began = care.illness_began_on if care else None
    events = _care_events(work, patient_id, before.discharged_at if before else -1, newer)
    notes = [each for each in events if each.type == "note.added"]
    return Letter(
        stay=stay,
        stays=stays,
        care=care,
        ward_name=stay.ward_name if stay else patient.ward_name,
        admitted_at=admitted_at,
        start=start,
        end=end,
        day_of_stay=(date_at(end, zone) - date_at(admitted_at, zone)).days + 1,
        day_of_illness=max((date_at(end, zone) - began).days + 1, 1) if began else None,
        readings=readings,
        has_older_readings=before is None and bool(rows.counts(work.conn, patient_id, 0, floor - 1)),
        days=readings.by_day(start, last, zone),
        alerts=_alerts(work, patient, floor, stop, stay, before),
        left_open=stay.left_open if stay else loose_ends.of(work, patient_id),
        observations=_observations(work, patient_id, floor, stop),
        course=[
            _without_free_text(each) for each in events if each.type in _OF_THE_COURSE and each.at <= end
        ],
        notes=[each for each in notes if each.in_letter],
        notes_left_out=sum(not each.in_letter for each in notes),
    )


def _neighbours(
    patient: patients.Patient, stays: list[PastStay], stay_id: str | None
) -> tuple[int, PastStay | None, PastStay | None]:
    """When the next stay began, this stay, and the one before it."""
    newest_first: list[PastStay | None] = [*([] if patient.discharged_at and stays else [None]), *stays]
    places = [n for n, each in enumerate(newest_first) if stay_id is None or (each and each.id == stay_id)]
    if not places:
        raise NotFound(past_stays.UNKNOWN)
    place = places[0]
    next_began = (newest_first[place - 1] or patient).admitted_at if place else END_OF_TIME
    return next_began, newest_first[place], [*newest_first, None][place + 1]


def _boundary(discharged_at: int, next_began: int) -> int:
    return max(min(discharged_at + MAX_AHEAD, next_began), discharged_at) + 1


def _alerts(
    work: UnitOfWork,
    patient: patients.Patient,
    floor: int,
    stop: int,
    stay: PastStay | None,
    before: PastStay | None,
) -> list[AlertStory]:
    overlaps = (alerts.c.patient_id == patient.id) & (alerts.c.opened_at < stop)
    overlaps &= alerts.c.resolved_at.is_(None) | (alerts.c.resolved_at >= floor)
    events = defaultdict(list)
    query = select(alert_events, alerts.c.kind).join(alerts).where(overlaps).order_by(alert_events.c.key)
    for row in work.conn.execute(query):
        note = row.note if row.type in _SAYS_WHAT_WAS_DONE else ""
        events[row.alert_id].append(AlertEvent(**{**row._mapping, "note": note}))
    stories = []
    for row in work.conn.execute(select(alerts).where(overlaps).order_by(alerts.c.opened_at, alerts.c.id)):
        if not _ended_with(before, events[row.id]):
            alert = AlertView(**row._mapping, patient_name=patient.name)
            left_open = _ended_with(stay, events[row.id]) if stay else alert.resolved_at is None
            stories.append(AlertStory(alert, events[row.id], left_open))
    return stories


def _ended_with(stay: PastStay | None, events: list[AlertEvent]) -> bool:
    return stay is not None and any(
        each.type == "alert.resolved" and each.at == stay.discharged_at and each.note in _ENDED_BY_DISCHARGE
        for each in events
    )


def _observations(work: UnitOfWork, patient_id: str, floor: int, stop: int) -> list[Observation]:
    column = observations.c
    query = select(observations).where(
        column.patient_id == patient_id, column.time >= floor, column.time < stop, column.struck_at.is_(None)
    )
    return [
        Observation(**{**row._mapping, "note": row.note if row.by_role in ("patient", "carer") else ""})
        for row in work.conn.execute(query.order_by(column.time, column.id))
    ]


def _care_events(work: UnitOfWork, patient_id: str, after: int, until: int) -> list[CareEvent]:
    """A note that is added after discharge belongs to the stay that ended."""
    column = care_events.c
    query = select(care_events).where(column.patient_id == patient_id, column.at > after, column.at <= until)
    return [CareEvent(**row._mapping) for row in work.conn.execute(query.order_by(column.at, column.id))]


def _without_free_text(event: CareEvent) -> CareEvent:
    """The text of a pause or a call is its length or outcome, a full stop, and then what someone typed."""
    ours, limits = event.text.partition(".")[0], event.text.replace("_", " ").replace("spo2", "SpO₂")
    kept = {"limits.changed": limits, "monitoring.paused": ours, "patient.contacted": ours}
    return event.model_copy(update={"text": kept.get(event.type, "")})
