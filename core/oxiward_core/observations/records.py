"""Typed readings: a patient's spot check, or a clinician's full set of observations."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import partial, reduce
from typing import Any, Literal

from pydantic import BaseModel, Field, model_validator
from sqlalchemy import Connection, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import GivenTime, Id, Input, Name, Note, Time
from oxiward_core.base.ids import new_id
from oxiward_core.base.reading import Readings
from oxiward_core.base.time_units import EARLIEST, HOUR, MAX_AHEAD
from oxiward_core.care import messages, patients, timeline
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import Role, UnitOfWork
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.monitors import rejudging, storage
from oxiward_core.observations.phone_clock import PhoneClock, Placed, place
from oxiward_core.readings import store
from oxiward_core.rules import news2, plausibility
from oxiward_core.rules.alert import Alert, Severity, worse_value
from oxiward_core.rules.alert_tracker import Evidence
from oxiward_core.rules.monitor import Monitor, Single
from oxiward_core.rules.vitals import Finding, judge_typed
from oxiward_core.tables.observations import observations

Symptom = Literal[
    "breathless_at_rest",
    "chest_pain",
    "blue_lips",
    "confusion",
    "coughing_blood",
    "fainting",
    "more_breathless",
    "not_drinking",
    "cough",
    "fever",
    "tiredness",
]
SYMPTOMS: dict[Symptom, tuple[str, Severity | None]] = {
    "breathless_at_rest": ("Short of breath at rest", "urgent"),
    "chest_pain": ("Chest pain", "urgent"),
    "blue_lips": ("Blue or grey lips or face", "urgent"),
    "confusion": ("Confused or very drowsy", "urgent"),
    "coughing_blood": ("Coughing up blood", "urgent"),
    "fainting": ("Fainted or collapsed", "urgent"),
    "more_breathless": ("More breathless than before", "warning"),
    "not_drinking": ("Not drinking, or passing little urine", "warning"),
    "cough": ("Cough", None),
    "fever": ("Feverish", None),
    "tiredness": ("Tired", None),
}
RANGES = {"spo2": plausibility.SPO2_RANGE, "pulse": (20, 300), "temperature": (25, 45)}
HIGH_FEVER = 39.0
"""Above it, NEWS2 gives a temperature its highest score for fever, and that alone alerts nobody."""
_FEVERISH = f"Temperature above {HIGH_FEVER:g} °C"
GOOD_FOR = 12 * HOUR  # the longest that NEWS2 allows between observations
_TYPED_KINDS = ("spo2_low", "pulse_high", "pulse_low", "symptom", "news2")
_STAFF_ONLY = ("time", "systolic", "diastolic", "consciousness", "on_oxygen")
_MEASURED = ("spo2", "pulse", "temperature", "resp", "systolic", "consciousness")


def _within(name: str, description: str | None = None) -> Any:
    return Field(None, ge=RANGES[name][0], le=RANGES[name][1], description=description)


class NewObservation(Input):
    spo2: float | None = _within("spo2")
    pulse: float | None = _within("pulse")
    temperature: float | None = _within("temperature", "°C")
    resp: float | None = Field(None, ge=1, le=80, description="Breaths a minute")
    symptoms: list[Symptom] = Field([], max_length=len(SYMPTOMS))
    note: Note = ""
    key: Id | None = Field(None, description="Made by the sender, so that a check sent twice is stored once.")
    phone_clock: PhoneClock | None = Field(None, description="For a check that waited for a connection.")
    time: GivenTime | None = Field(None, description="Staff only, like the fields below. By default, now.")
    systolic: int | None = Field(None, ge=30, le=300)
    diastolic: int | None = Field(None, ge=10, le=200)
    consciousness: news2.Consciousness | None = None
    on_oxygen: bool | None = Field(None, description="By default, as in the patient's record.")

    @model_validator(mode="after")
    def _says_something(self) -> "NewObservation":
        if not self.symptoms and all(getattr(self, name) is None for name in _MEASURED):
            raise ValueError("give at least one measurement or symptom")
        return self


class Observation(BaseModel):
    id: str
    patient_id: str
    time: Time
    spo2: float | None
    pulse: float | None
    temperature: float | None
    resp: float | None
    systolic: int | None
    diastolic: int | None
    consciousness: news2.Consciousness | None
    on_oxygen: bool
    symptoms: list[Symptom]
    note: str
    news2: news2.News2
    by: str
    by_role: Role
    recorded_at: Time
    time_estimated: bool = Field(False, description="The clock of the phone that held it was set meanwhile.")
    struck_at: Time | None = None
    struck_by: str | None = None
    struck_reason: str | None = None


class Strike(Input):
    reason: Name


def record(work: UnitOfWork, patient_id: str, typed: NewObservation) -> Observation:
    patient = patients.locked(work, patient_id)
    if stored := _sent_before(work, patient_id, typed):
        return stored
    if patient.discharged_at is not None:
        raise Conflict(patients.DISCHARGED)
    if not work.caller.is_staff and (
        given := [name for name in _STAFF_ONLY if getattr(typed, name) is not None]
    ):
        raise Invalid(f"{', '.join(given)}: only staff can give this")
    if typed.time is not None and not EARLIEST <= typed.time <= work.now + MAX_AHEAD:
        raise Invalid("time: must be after 2020, and not in the future")
    on_oxygen = patient.on_oxygen if typed.on_oxygen is None else typed.on_oxygen
    observation = Observation(
        **typed.model_dump(exclude={"time", "on_oxygen", "symptoms", "key", "phone_clock"}),
        id=new_id(),
        patient_id=patient_id,
        time=min(typed.time or work.now, work.now),
        on_oxygen=on_oxygen,
        symptoms=[symptom for symptom in SYMPTOMS if symptom in typed.symptoms],
        news2=news2.score(
            on_oxygen=on_oxygen, scale_2=patient.hypercapnic, **typed.model_dump(include=set(_MEASURED))
        ),
        by=work.caller.name,
        by_role=work.caller.role,
        recorded_at=work.now,
    )
    if typed.phone_clock and typed.time is None:
        observation.time, observation.time_estimated = _placed(typed.phone_clock, observation, patient)
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        source = store.new_source(work.conn, patient_id, "typed", work.now)
        if typed.spo2 is not None or typed.pulse is not None:
            readings = Readings(
                [observation.time],
                plausibility.by_range([typed.spo2], plausibility.SPO2_RANGE),
                plausibility.by_range([typed.pulse], plausibility.PULSE_RANGE),
                {} if typed.resp is None else {"resp": [typed.resp]},
            )
            store.add(work.conn, [(source, readings)])
            by: Single = "staff" if work.caller.is_staff else "home"
            monitor.take_single(observation.time, typed.spo2, typed.pulse, by, source)
        _raise_concerns(monitor, observation, source)
    work.conn.execute(observations.insert().values(source=source, key=typed.key, **observation.model_dump()))
    messages.keep_words_from_home(work, patient_id, typed.note, observation.id)
    audit.record(work, "observation.recorded", patient_id, observation.id)
    if on_oxygen != patient.on_oxygen and typed.time is None:
        patients.change(work, patient_id, patients.PatientChanges.model_validate({"on_oxygen": on_oxygen}))
    return observation


def _sent_before(work: UnitOfWork, patient_id: str, typed: NewObservation) -> Observation | None:
    this = (observations.c.key == typed.key) & (observations.c.patient_id == patient_id)
    row = work.conn.execute(select(observations).where(this)).first() if typed.key else None
    if row is None:
        return None
    is_same = all(getattr(row, name) == getattr(typed, name) for name in (*_MEASURED, "note"))
    if not is_same or set(row.symptoms) != set(typed.symptoms):
        raise Conflict("key: another check has it. Give each check its own.")
    return Observation(**row._mapping)


def _placed(clock: PhoneClock, check: Observation, patient: patients.Patient) -> Placed:
    findings = (*_concerns(check), *judge_typed(check.time, check.spo2, check.pulse, patient.rules()))
    return place(clock, check.recorded_at, patient.admitted_at, any(each.severity for each in findings))


def listed(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[Observation]:
    query = select(observations).where(observations.c.patient_id == patients.get(work, patient_id).id)
    rows, cursor = paging.newest_first(work.conn, query, observations.c.time, observations.c.id)
    items = [Observation(**row._mapping) for row in rows]
    if not work.caller.is_staff:
        for item in items:
            item.note = "" if item.by_role in ("admin", "clinician") else item.note
    return Page(items=items, next=cursor)


def recent(conn: Connection, patient_ids: Collection[str], now: int) -> Mapping[str, news2.Observed]:
    """For each patient, the time and value of the newest typed value of each row."""
    query = select(
        observations.c.patient_id, observations.c.time, *(observations.c[name] for name in _MEASURED)
    ).where(
        observations.c.patient_id.in_(patient_ids),
        observations.c.time >= now - GOOD_FOR,
        observations.c.struck_at.is_(None),
    )
    found: defaultdict[str, dict[str, tuple[int, Any]]] = defaultdict(dict)
    for patient_id, time, *values in conn.execute(query.order_by(observations.c.time)):
        found[patient_id].update(
            (name, (time, value)) for name, value in zip(_MEASURED, values, strict=True) if value is not None
        )
    return found


def strike(work: UnitOfWork, patient_id: str, observation_id: str, asked: Strike) -> Observation:
    """It stays on the record, marked, and no longer counts for charts, scores or alerts."""
    this = (observations.c.id == observation_id) & (
        observations.c.patient_id == patients.get(work, patient_id).id
    )
    row = work.conn.execute(select(observations).where(this)).first()
    if row is None:
        raise NotFound("The patient has no such observation.")
    if row.struck_at is not None:
        raise Conflict("The observation is already struck out.")
    struck = {"struck_at": work.now, "struck_by": work.caller.name, "struck_reason": asked.reason}
    work.conn.execute(observations.update().where(this).values(struck))
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        for alert in list(monitor.tracker.open.values()):
            if alert.kind in _TYPED_KINDS and not alert.measured:
                _review(work, monitor, alert)
    rejudging.withdraw(work, patient_id, row.source, forget_ended=False)
    timeline.record(work, patient_id, "observation.struck", asked.reason, audited=observation_id)
    return Observation(**{**row._mapping, **struck})


def _review(work: UnitOfWork, monitor: Monitor, alert: Alert) -> None:
    """An alert that rests on observations alone says what those left say, and ends with the last of them."""
    since = (observations.c.time >= alert.opened_at) | (observations.c.recorded_at >= alert.opened_at)
    standing = select(observations).where(
        observations.c.patient_id == alert.patient_id, observations.c.struck_at.is_(None), since
    )
    limits, left = monitor.memory.plan.limits, []
    for row in work.conn.execute(standing.order_by(observations.c.time)):
        findings = [
            *_concerns(Observation(**row._mapping)),
            *judge_typed(row.time, row.spo2, row.pulse, limits),
        ]
        left += [each for each in findings if each.kind == alert.kind and each.severity]
    if not left:
        rejudging.end_withdrawn(work, monitor, alert)
        return
    alert.worst = reduce(partial(worse_value, alert.kind), (each.value for each in left))
    alert.value, alert.detail = left[-1].value, left[-1].detail
    if alert.kind == "symptom":
        alert.detail = _symptoms_in(*(each.detail for each in left))
    monitor.tracker.changed[alert.id] = alert


def _raise_concerns(monitor: Monitor, observation: Observation, source: int) -> None:
    for finding in _concerns(observation):
        alert = monitor.tracker.open.get(finding.kind)
        if finding.kind == "symptom" and alert and alert.acknowledged_at is None:
            finding = finding._replace(detail=_symptoms_in(finding.detail, alert.detail))
        monitor.tracker.apply(finding, Evidence(source=source), again=True)


def _concerns(observation: Observation) -> Iterator[Finding]:
    worrying = [SYMPTOMS[symptom] for symptom in observation.symptoms if SYMPTOMS[symptom][1]]
    if observation.temperature is not None and round(observation.temperature, 1) > HIGH_FEVER:
        worrying.append((_FEVERISH, "warning"))
    if worrying:
        severity: Severity = "urgent" if any(level == "urgent" for _, level in worrying) else "warning"
        yield Finding("symptom", observation.time, severity, detail=", ".join(words for words, _ in worrying))
    score = observation.news2
    # SpO2 and pulse have alerts of their own, at this patient's limits. NEWS2 alerts on what they miss.
    others = [points for name, points in score.points.items() if name not in ("spo2", "pulse", "oxygen")]
    if score.risk != "low" and (3 in others or (score.total >= 5 and any(others))):
        detail = f"{'At least ' if score.missing else ''}{score.total}: {score.risk}"
        yield Finding("news2", observation.time, "urgent", score.total, 5, detail)


def _symptoms_in(*details: str) -> str:
    known = (*(words for words, _ in SYMPTOMS.values()), _FEVERISH)
    return ", ".join(words for words in known if any(words in each for each in details))
