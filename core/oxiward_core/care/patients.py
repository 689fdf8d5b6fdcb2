"""A patient's record: who they are, and how they are to be watched."""

from datetime import date
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, Field, StringConstraints
from sqlalchemy import Row, Select, select
from sqlalchemy.exc import IntegrityError

from oxiward_core.accounts import preferences
from oxiward_core.base import language_tags
from oxiward_core.base.fields import Id, Input, Line, Name, Note, Time, Zone
from oxiward_core.base.ids import new_id
from oxiward_core.base.time_units import DAY, to_datetime
from oxiward_core.care import patient_search, timeline, wards
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.monitors import rejudging, storage
from oxiward_core.rules.limits import Limits, LimitValues, Profile, combine
from oxiward_core.rules.memory import Plan
from oxiward_core.tables import patients as tables
from oxiward_core.tables.patients import patients

REVIEW_AFTER = 13 * DAY  # admission is day 1, so this is day 14
USUAL_CHECKS = ["08:00", "13:00", "19:00"]
UNKNOWN = "There is no such patient among yours."
DISCHARGED = "The patient has been discharged. Readmit them first."
# A carer's link may be in a neighbour's hands, so it opens no history, plan or third party's details.
WITHHELD = {
    "patient": ("notes",),
    "carer": (
        "notes",
        "conditions",
        "escalation_plan",
        "address",
        "way_in",
        "next_of_kin",
        "next_of_kin_phone",
        "gp",
        "gp_phone",
    ),
}

Monitoring = Literal["device", "spot_checks"]
_ClockTime = Annotated[str, StringConstraints(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")]
_Schedule = Annotated[
    list[_ClockTime], Field(min_length=1, max_length=24), AfterValidator(lambda times: sorted(set(times)))
]
_Language = Annotated[Line, AfterValidator(language_tags.tag_of)]


class NewPatient(Input):
    name: Name
    record_number: Line | None = None
    birth_date: date | None = None
    phone: Line = ""
    timezone: Zone | None = Field(None, description="By default, the installation's.")
    ward_id: Id | None = Field(None, description="A patient in no ward is seen by every clinician.")
    profile: Profile = Field("standard", description="By default, the ward's or the installation's.")
    own_limits: LimitValues = Field(default_factory=lambda: LimitValues(), description="Replaced as a whole.")
    on_oxygen: bool = False
    hypercapnic: bool = Field(False, description="Scores SpO2 on NEWS2's scale 2.")
    monitoring: Monitoring = "device"
    spot_check_times: _Schedule = Field(USUAL_CHECKS, description="In the patient's zone.")
    notes: Note = Field("", description="For staff only.")
    simulated: bool = False
    address: Note = Field("", description="Where an ambulance should go.")
    way_in: Line = Field("", description="Such as a key safe's code. It is in no letter, and not in FHIR.")
    next_of_kin: Line = Field("", description="Their name, and how they are related.")
    next_of_kin_phone: Line = ""
    carer: Line = ""
    carer_phone: Line = ""
    gp: Line = Field("", description="The family doctor, and their practice.")
    gp_phone: Line = ""
    language: _Language = Field(
        "", description="A BCP 47 tag, or the language's name in English or in itself."
    )
    conditions: Note = ""
    allergies: Note = Field("", description="Empty means not recorded. Write `None known` for none.")
    oxygen_details: Line = Field(
        "", description="Such as `2 L/min by nasal cannula`. NEWS2 follows `on_oxygen`."
    )
    illness_began_on: date | None = None
    escalation_plan: Note = Field("", description="What was agreed with the patient, who can read it.")


class PatientChanges(NewPatient):
    """Only the fields that are given change."""

    name: Name = ""


class Patient(BaseModel):
    id: str
    name: str
    record_number: str | None
    birth_date: date | None
    phone: str
    timezone: str
    ward_id: str | None
    ward_name: str | None
    ward_phone: str | None
    profile: Profile
    limits: dict[str, float] = Field(description="Every limit in force, named as in `own_limits`.")
    own_limits: dict[str, float]
    on_oxygen: bool
    hypercapnic: bool
    monitoring: Monitoring
    spot_check_times: list[str]
    notes: str
    simulated: bool
    admitted_at: Time
    day_of_stay: int
    review_due_at: Time | None
    paused_until: Time | None
    discharged_at: Time | None
    age: int | None = Field(None, description="In whole years, today.")
    address: str = ""
    way_in: str = ""
    next_of_kin: str = ""
    next_of_kin_phone: str = ""
    carer: str = ""
    carer_phone: str = ""
    gp: str = ""
    gp_phone: str = ""
    language: str = Field("", description="A BCP 47 tag, or empty.")
    language_name: str = Field("", description="In English.")
    conditions: str = ""
    allergies: str = Field("", description="Empty means not recorded.")
    oxygen_details: str = ""
    illness_began_on: date | None = None
    day_of_illness: int | None = Field(None, description="The day on which it began is day 1.")
    escalation_plan: str = ""

    def rules(self) -> Limits:
        whole = {
            name: int(value) if name.endswith("_seconds") else value
            for name, value in self.own_limits.items()
        }
        return combine(self.profile, whole)


def visible(work: UnitOfWork) -> Select[*tuple[Any, ...]]:
    ward = tables.wards.c
    columns = select(patients, ward.name.label("ward_name"), ward.phone.label("ward_phone"))
    return columns.select_from(patients).outerjoin(tables.wards).where(work.caller.sees())


def fields_of(work: UnitOfWork, row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    """A Patient's fields, from a row of `visible`."""
    zone = ZoneInfo(row.timezone)
    first, last, today = (
        to_datetime(at).astimezone(zone).date()
        for at in (row.admitted_at, row.discharged_at or work.now, work.now)
    )
    return {
        **row._mapping,
        "limits": combine(row.profile, row.own_limits)._asdict(),
        **dict.fromkeys(WITHHELD.get(work.caller.role, ()), ""),
        "age": row.birth_date and _age(row.birth_date, today),
        "language_name": language_tags.name_of(row.language),
        "day_of_illness": max((last - began).days + 1, 1) if (began := row.illness_began_on) else None,
        "day_of_stay": (last - first).days + 1,
        "paused_until": row.paused_until if (row.paused_until or 0) > work.now else None,
    }


def get(work: UnitOfWork, patient_id: str) -> Patient:
    row = work.conn.execute(visible(work).where(patients.c.id == patient_id)).first()
    if row is None:
        raise NotFound(UNKNOWN)
    return Patient(**fields_of(work, row))


def locked(work: UnitOfWork, patient_id: str) -> Patient:
    """For a change that rests on what the record says: no other can come between."""
    storage.lock(work.conn, tables.monitors.c.patient_id == get(work, patient_id).id, work.now)
    return get(work, patient_id)


def admitted(work: UnitOfWork, patient_id: str) -> Patient:
    patient = get(work, patient_id)
    if patient.discharged_at is not None:
        raise Conflict(DISCHARGED)
    return patient


def enrol(work: UnitOfWork, details: NewPatient) -> Patient:
    values = _checked(work, details, set(NewPatient.model_fields))
    if (
        "ward_id" not in details.model_fields_set
        and len(work.caller.ward_ids) == 1
        and work.caller.role != "admin"
    ):
        (values["ward_id"],) = work.caller.ward_ids
    if "profile" not in details.model_fields_set:
        values["profile"] = wards.default_profile(work.conn, values["ward_id"])
    combine(values["profile"], values["own_limits"])
    patient_id = new_id()
    values |= {"id": patient_id, "admitted_at": work.now, "review_due_at": work.now + REVIEW_AFTER}
    _write(work, patients.insert().values(**values, **patient_search.keys(values)))
    storage.create(work.conn, patient_id, _plan(work, patient_id), work.now)
    timeline.record(work, patient_id, "patient.admitted")
    return get(work, patient_id)


def change(work: UnitOfWork, patient_id: str, changes: PatientChanges) -> Patient:
    before = locked(work, patient_id).model_dump()
    values = _checked(work, changes, changes.model_fields_set)
    values = {name: value for name, value in values.items() if value != before[name]}
    if not values:
        return get(work, patient_id)
    after = before | values
    limits = combine(after["profile"], after["own_limits"])._asdict()
    update(work, patient_id, **values, **patient_search.keys(after))
    if moved := [
        f"{name} {before['limits'][name]:g} to {value:g}"
        for name, value in limits.items()
        if value != before["limits"][name]
    ]:
        timeline.record(work, patient_id, "limits.changed", ", ".join(moved), audited=", ".join(moved))
    if named := ", ".join(sorted(values.keys() - {"own_limits"})):
        timeline.record(work, patient_id, "patient.changed", named, audited=named)
    return get(work, patient_id)


def update(work: UnitOfWork, patient_id: str, **values: Any) -> None:
    """Write to the record, and have the rules follow it at once."""
    with storage.changing(work.conn, patient_id, work.now) as monitor:
        _write(work, patients.update().where(patients.c.id == patient_id).values(**values))
        limits_before = monitor.memory.plan.limits
        monitor.follow(_plan(work, patient_id), work.caller.name, from_home=not work.caller.is_staff)
        if monitor.memory.plan.limits != limits_before:
            rejudging.rejudge(work.conn, monitor)


def _age(born: date, today: date) -> int:
    return max(today.year - born.year - ((today.month, today.day) < (born.month, born.day)), 0)


def _checked(work: UnitOfWork, details: NewPatient, names: set[str]) -> dict[str, Any]:
    values = details.model_dump(include=names)
    if "own_limits" in values:
        values["own_limits"] = details.own_limits.model_dump(exclude_none=True)
    if "timezone" in values and details.timezone is None:
        values["timezone"] = preferences.get(work.conn).timezone
    if "record_number" in values:
        values["record_number"] = details.record_number or None
    for name in ("birth_date", "illness_began_on"):
        if values.get(name) and not date(1890, 1, 1) <= values[name] <= to_datetime(work.now + DAY).date():
            raise Invalid(f"{name}: must be after 1890, and not in the future")
    if details.ward_id and details.ward_id not in {ward.id for ward in wards.listed(work)}:
        raise Invalid("ward_id: there is no such ward among yours")
    return values


def _write(work: UnitOfWork, statement: Any) -> None:
    try:
        work.conn.execute(statement)
    except IntegrityError:
        raise Conflict(
            "Another patient has that record number. If they were discharged, readmit them."
        ) from None


def _plan(work: UnitOfWork, patient_id: str) -> Plan:
    row = work.conn.execute(select(patients).where(patients.c.id == patient_id)).one()
    return Plan(
        limits=combine(row.profile, row.own_limits),
        timezone=row.timezone,
        spot_check_times=row.spot_check_times if row.monitoring == "spot_checks" else [],
        review_due_at=row.review_due_at,
        paused_until=row.paused_until,
        discharged=row.discharged_at is not None,
    )
