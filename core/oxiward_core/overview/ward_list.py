"""The ward list: each patient's present state, most urgent first."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from msgspec.structs import asdict
from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Row, Select, and_, func, select

from oxiward_core.base.fields import Time
from oxiward_core.base.time_units import SECOND
from oxiward_core.care import answering, contacts, messages, patient_search, patients, wards
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.monitors import call_backs, storage
from oxiward_core.monitors.call_backs import CallBack
from oxiward_core.observations import records
from oxiward_core.overview import ranking
from oxiward_core.overview.ranking import STATUSES as STATUSES
from oxiward_core.overview.ranking import Status as Status
from oxiward_core.rules import news2, silence
from oxiward_core.rules.alert import RANK, Alert
from oxiward_core.rules.memory import Memory
from oxiward_core.rules.news2 import News2
from oxiward_core.tables import patients as tables
from oxiward_core.tables.alerts import alerts

_TOGETHER = 15 * SECOND
_LEADING = ("spo2_low", "symptom", "news2", "pulse_high", "pulse_low")

_patients, _monitors = tables.patients.c, tables.monitors.c


class LatestValues(BaseModel):
    time: Time = Field(description="When the SpO2 was measured; with no SpO2, the pulse.")
    spo2: float | None
    pulse: float | None = Field(description="Null if none was accepted since shortly before `time`.")
    pulse_time: Time | None
    fresh_until: Time | None = Field(description="After this, the SpO2 is not to be shown as current.")


class DeviceState(BaseModel):
    id: str
    last_frame_at: Time | None
    battery: float | None
    pi: float | None
    quality: float | None
    reason: str | None = Field(description="Why the device's last reading had no value.")
    reader: str | None = Field(
        None, description="What reads a Bluetooth oximeter: `phone`, `bridge` or `computer`."
    )
    spot: bool = Field(False, description="It is used for spot checks, and is silent between them.")


class PatientState(patients.Patient):
    status: Status = Field(
        description="`urgent` and `warning`: an alert is open. `low`: under the limit, with no alert yet. "
        "`stale`: the latest SpO2 is too old to rely on. `waiting`: there has been none. "
        "`ok`: a fresh SpO2 within limits."
    )
    latest: LatestValues | None
    device: DeviceState | None
    alerts: list[answering.AlertView] = Field(description="Those open, most urgent first.")
    unreviewed_falls: int = Field(description="Low SpO2 alerts that ended with nobody acknowledging them.")
    unconfirmed_spo2: float | None = Field(
        description="A low SpO2 that the device gave last, when `latest` holds a better one."
    )
    next_reading_due_at: Time | None
    news2: News2 | None
    unread_messages: int = Field(
        description="From home, and not yet read by staff. A note on a typed check is one."
    )
    oldest_unread_message: messages.Message | None
    last_contact: contacts.Contact | None = Field(description="For staff only, like `call_backs`.")
    call_backs: list[CallBack] = Field(
        description="Those not yet due, soonest first. One that is due is an alert."
    )


@dataclass(frozen=True)
class Filter:
    search: str = ""
    ward_id: str | None = None
    status: Status | None = None
    """With none, every patient but the discharged."""


@dataclass(frozen=True)
class Unanswered:
    patients: int
    urgent: list[str]
    """Those of them whose alert is urgent."""

    @classmethod
    def of(cls, waiting: Collection[tuple[str, str]]) -> "Unanswered":
        """From the patient and the severity of each alert."""
        urgent = {id for id, severity in waiting if severity == "urgent"}
        return cls(len({id for id, _ in waiting}), sorted(urgent))


class Measured(NamedTuple):
    """The fields of PatientState that a frame can change, but for the status and the alerts."""

    latest: LatestValues | None
    device: DeviceState | None
    unconfirmed_spo2: float | None
    next_reading_due_at: int | None
    news2: News2 | None


def listed(work: UnitOfWork, paging: Paging, wanted: Filter = Filter()) -> Page[PatientState]:
    if wanted.ward_id:
        wards.get(work, wanted.ward_id)  # one that is gone, or no longer the caller's, must not look empty
    chosen: ColumnElement[bool] = _patients.discharged_at.is_(None)
    if wanted.status:
        chosen = ranking.status(work) == STATUSES.index(wanted.status)
    start = max((paging.after() or (0, ""))[0], 0)
    ranked = ranking.first(work, matches(wanted) & chosen, start + paging.limit + 1)
    ids, cursor = paging.cut(ranked[start:], lambda _: (start + paging.limit, ""))
    return Page(items=described(work, ids), next=cursor)


def described(work: UnitOfWork, ids: Sequence[str]) -> list[PatientState]:
    """In the order given, less any whom the caller does not see."""
    rows = {row.id: row for row in work.conn.execute(_states(work).where(_patients.id.in_(ids)))}
    return _describe(work, [rows[id] for id in ids if id in rows])


def counts(work: UnitOfWork, wanted: Filter = Filter()) -> dict[Status, int]:
    ranked = select(ranking.status(work).label("rank")).join_from(tables.patients, tables.monitors)
    ranks = ranked.where(work.caller.sees(), matches(wanted)).subquery()
    found = dict(work.conn.execute(select(ranks.c.rank, func.count()).group_by(ranks.c.rank)).all())
    return {status: found.get(rank, 0) for rank, status in enumerate(STATUSES)}


def unanswered(work: UnitOfWork) -> Unanswered:
    """Who has an alert that nobody has acknowledged or snoozed, whatever the list is filtered by."""
    waiting = select(alerts.c.patient_id, alerts.c.severity).where(answering.UNANSWERED)
    rows = work.conn.execute(waiting.join(tables.patients).where(work.caller.sees()))
    return Unanswered.of([(id, severity) for id, severity in rows])


def get(work: UnitOfWork, patient_id: str) -> PatientState:
    rows = work.conn.execute(_states(work).where(_patients.id == patient_id)).all()
    if not rows:
        raise NotFound(patients.UNKNOWN)
    return _describe(work, rows)[0]


def _states(work: UnitOfWork) -> Select[*tuple[Any, ...]]:
    query = patients.visible(work).join(tables.monitors, _monitors.patient_id == _patients.id)
    return query.add_columns(_monitors.state, _monitors.saved_at, ranking.status(work).label("rank"))


def matches(wanted: Filter) -> ColumnElement[bool]:
    in_ward = [_patients.ward_id == wanted.ward_id] if wanted.ward_id else []
    return and_(patient_search.matching(wanted.search), *in_ward)


def _describe(work: UnitOfWork, rows: Sequence[Row[*tuple[Any, ...]]]) -> list[PatientState]:
    memories = {row.id: storage.as_of(row.state, row.saved_at, work.now) for row in rows}
    open_alerts = storage.open_alerts(
        work.conn, [id for id, memory in memories.items() if memory.has_open_alerts]
    )
    falls = select(alerts.c.patient_id, func.count()).where(
        alerts.c.patient_id.in_(memories), answering.UNREVIEWED_FALL
    )
    unreviewed = dict(work.conn.execute(falls.group_by(alerts.c.patient_id)).all())
    observed = records.recent(work.conn, memories, work.now)
    unread = messages.unread(work.conn, memories)
    of_staff = memories if work.caller.is_staff else ()
    contacted, promised = contacts.last(work.conn, of_staff), call_backs.waiting(work.conn, of_staff)
    return [
        PatientState(
            **patients.fields_of(work, row),
            status=STATUSES[row.rank],
            **measured(
                memories[row.id], observed.get(row.id, {}), row.on_oxygen, row.hypercapnic, work.now
            )._asdict(),
            alerts=[
                answering.AlertView(**asdict(alert), patient_name=row.name)
                for alert in sorted(open_alerts.get(row.id, ()), key=_urgency)
                if work.caller.is_staff or alert.kind != "call_back"
            ],
            unreviewed_falls=unreviewed.get(row.id, 0),
            unread_messages=unread.get(row.id, messages.Unread()).number,
            oldest_unread_message=unread.get(row.id, messages.Unread()).oldest,
            last_contact=contacted.get(row.id),
            call_backs=promised.get(row.id, []),
        )
        for row in rows
    ]


def measured(
    memory: Memory, observed: news2.Observed, on_oxygen: bool, hypercapnic: bool, now: int
) -> Measured:
    score = news2.current(memory, observed, on_oxygen, hypercapnic, now)
    return Measured(
        _latest(memory), _device(memory), _unconfirmed(memory), silence.next_reading_due(memory), score
    )


def _urgency(alert: Alert) -> tuple[int, bool, int, int]:
    place = _LEADING.index(alert.kind) if alert.kind in _LEADING else len(_LEADING)
    return -RANK[alert.severity], alert.acknowledged_at is not None, place, alert.opened_at


def _latest(memory: Memory) -> LatestValues | None:
    latest = memory.latest
    if latest.spo2 is None and latest.pulse is None:
        return None
    has_pulse = latest.pulse is not None and latest.pulse_at >= latest.spo2_at - _TOGETHER
    return LatestValues(
        time=latest.spo2_at or latest.pulse_at,
        spo2=latest.spo2,
        pulse=latest.pulse if has_pulse else None,
        pulse_time=latest.pulse_at if has_pulse else None,
        fresh_until=silence.fresh_until(memory),
    )


def _unconfirmed(memory: Memory) -> float | None:
    low = memory.device_low
    return low.value if low and not memory.plan.limits.crossed("spo2", memory.latest.spo2) else None


def _device(memory: Memory) -> DeviceState | None:
    if (link := memory.link) is None:
        return None
    return DeviceState(
        id=link.pairing_id,
        last_frame_at=None if link.signal_at is None else link.heard_at,
        battery=link.battery,
        pi=link.pi,
        quality=link.quality,
        reason=link.reason,
        reader=link.reader,
        spot=link.spot and bool(memory.plan.spot_check_times),
    )
