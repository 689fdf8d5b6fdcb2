"""What was done for a patient, in order: admissions, changes of limits, pauses, pairings and notes."""

from pydantic import BaseModel, Field
from sqlalchemy import select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Time
from oxiward_core.base.ids import new_id
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.tables.patients import care_events


class CareEvent(BaseModel):
    id: str
    at: Time
    type: str
    by: str
    text: str
    in_letter: bool = Field(False, description="A note that is printed in the discharge letter.")


def record(
    work: UnitOfWork,
    patient_id: str,
    type: str,
    text: str = "",
    *,
    audited: str = "",
    in_letter: bool = False,
) -> CareEvent:
    """Add to the timeline and the audit log. `text` is erased with the patient; `audited` is not."""
    event = CareEvent(
        id=new_id(), at=work.now, type=type, by=work.caller.name, text=text, in_letter=in_letter
    )
    work.conn.execute(care_events.insert().values(patient_id=patient_id, **event.model_dump()))
    audit.record(work, type, patient_id, audited)
    return event


def events(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[CareEvent]:
    query = select(care_events).where(care_events.c.patient_id == patient_id)
    rows, cursor = paging.newest_first(work.conn, query, care_events.c.at, care_events.c.id)
    return Page(items=[CareEvent(**row._mapping) for row in rows], next=cursor)
