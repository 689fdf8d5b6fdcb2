"""Stays that have ended, each as it stood at discharge, so that a readmission changes no earlier letter."""

from datetime import date
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import select

from oxiward_core.base.fields import Input, Note, Time
from oxiward_core.base.ids import new_id
from oxiward_core.care import patients, timeline
from oxiward_core.database.paging import MAX_LIMIT, Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.tables.stays import past_stays

Outcome = Literal["recovered", "admitted_to_hospital", "transferred", "self_discharged", "died", "other"]
OUTCOMES: dict[Outcome, str] = {
    "recovered": "Recovered",
    "admitted_to_hospital": "Admitted to hospital",
    "transferred": "Transferred to another service",
    "self_discharged": "Left by their own choice",
    "died": "Died",
    "other": "Other",
}
UNKNOWN = "The patient has no such stay."


class Conclusion(Input):
    """What the discharge letter says of the end of the stay."""

    outcome: Outcome | None = None
    letter_text: Note = Field("", description="For the letter's readers: the course, and what to do next.")


class Care(BaseModel):
    """The parts of the record that belong to one stay."""

    limits: dict[str, float]
    on_oxygen: bool
    oxygen_details: str
    hypercapnic: bool
    monitoring: patients.Monitoring
    illness_began_on: date | None
    escalation_plan: str

    @classmethod
    def of(cls, patient: patients.Patient) -> "Care":
        return cls.model_validate(patient, from_attributes=True)


class PastStay(BaseModel):
    id: str
    admitted_at: Time
    discharged_at: Time
    discharged_by: str
    ward_id: str | None
    ward_name: str | None
    outcome: Outcome | None
    letter_text: str
    reason: str = Field(description="Why the patient was discharged with an urgent alert open.")
    care: Care | None = Field(description="Null for a stay that ended under release 0.1.0.")
    left_open: list[str] = Field(description="The work, other than alerts, that was still to be done.")


def add(
    work: UnitOfWork, patient: patients.Patient, conclusion: Conclusion, reason: str, left_open: list[str]
) -> None:
    row = past_stays.insert().values(
        id=new_id(),
        patient_id=patient.id,
        admitted_at=patient.admitted_at,
        discharged_at=work.now,
        discharged_by=work.caller.name,
        ward_id=patient.ward_id,
        ward_name=patient.ward_name,
        outcome=conclusion.outcome,
        letter_text=conclusion.letter_text,
        reason=reason,
        care=Care.of(patient).model_dump(mode="json"),
        left_open=left_open,
    )
    work.conn.execute(row)


def listed(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[PastStay]:
    """Newest first."""
    query = select(past_stays).where(past_stays.c.patient_id == patients.get(work, patient_id).id)
    rows, cursor = paging.newest_first(work.conn, query, past_stays.c.discharged_at, past_stays.c.id)
    return Page(items=[PastStay(**row._mapping) for row in rows], next=cursor)


def every(work: UnitOfWork, patient_id: str) -> list[PastStay]:
    return listed(work, patient_id, Paging(MAX_LIMIT)).items


def correct(work: UnitOfWork, patient_id: str, stay_id: str, changes: Conclusion) -> PastStay:
    stay = next((each for each in every(work, patient_id) if each.id == stay_id), None)
    if stay is None:
        raise NotFound(UNKNOWN)
    given = changes.model_dump(exclude_unset=True)
    if changed := {name: value for name, value in given.items() if value != getattr(stay, name)}:
        work.conn.execute(past_stays.update().where(past_stays.c.id == stay_id).values(changed))
        before = "\n".join(f"{name} was: {getattr(stay, name) or 'empty'}" for name in changed)
        timeline.record(work, patient_id, "letter.corrected", before, audited=", ".join(changed))
    return stay.model_copy(update=changed)
