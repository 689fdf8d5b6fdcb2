"""Patients and their stays."""

from typing import Annotated

from fastapi import Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from oxiward_api.access import Admin, Member, Staff, StaffOrPatient
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.accounts import audit
from oxiward_core.base.fields import Id, Input, Line, Text
from oxiward_core.care import duplicates, past_stays, patients, stays, timeline
from oxiward_core.database.paging import Page
from oxiward_core.overview import ward_list, whole_record
from oxiward_core.overview.ward_list import PatientState

router = api_router(prefix="/api/v1/patients", tags=["Patients"])


class NewNote(Input):
    text: Text
    in_letter: bool = Field(
        False, description="Print it in the discharge letter. Otherwise it is for staff only."
    )


@router.post("", status_code=201)
def enrol_patient(staff: Staff, details: patients.NewPatient) -> PatientState:
    """Only the name is required."""
    with staff.write() as work:
        return ward_list.get(work, patients.enrol(work, details).id)


@router.post("/find-duplicates")
def find_likely_duplicates(staff: Staff, person: duplicates.Identity) -> Page[duplicates.Match]:
    """The answer lists up to five of your patients, discharged or not, who may be this person.

    Ask before enrolling.
    """
    with staff.read() as work:
        matches = duplicates.Register(work).matches(person)
    staff.viewed("patients")
    return Page(items=matches)


@router.get("")
def list_patients(
    member: Member,
    paging: Paged,
    search: Annotated[Line, Query(description="A name, record number, phone number or date of birth.")] = "",
    ward_id: Id | None = None,
    status: ward_list.Status | None = None,
) -> Page[PatientState]:
    """The most urgent come first. The discharged are listed only when asked for by `status`."""
    with member.read() as work:
        page = ward_list.listed(work, paging, ward_list.Filter(search, ward_id, status))
    member.viewed("patients", member.caller.patient_id)
    return page


@router.get("/{patient_id}")
def get_patient(member: Member, patient_id: Id) -> PatientState:
    """The answer holds the record, the latest values and the open alerts."""
    with member.read() as work:
        patient = ward_list.get(work, patient_id)
    member.viewed("patient", patient_id)
    return patient


@router.patch("/{patient_id}")
def change_patient(staff: Staff, patient_id: Id, changes: patients.PatientChanges) -> PatientState:
    """A change of limits applies at once, to the last minutes' readings too, and goes on the timeline."""
    with staff.write() as work:
        patients.change(work, patient_id, changes)
        return ward_list.get(work, patient_id)


@router.delete("/{patient_id}", status_code=204)
def erase_patient(admin: Admin, patient_id: Id) -> None:
    """This deletes a discharged patient and everything about them. The audit log keeps only their id."""
    with admin.write() as work:
        stays.erase(work, patient_id)


@router.get(
    "/{patient_id}/record",
    response_class=StreamingResponse,
    responses={200: {"content": {"application/json": {}}}},
)
def export_record(caller: StaffOrPatient, patient_id: Id) -> StreamingResponse:
    """Everything held about the patient comes as one JSON document.

    Staff notes are included only for staff.
    """
    with caller.write() as work:
        patients.get(work, patient_id)
        audit.record(work, "record.exported", patient_id)
    return StreamingResponse(
        whole_record.as_json(lambda: caller.again().read(), patient_id),
        media_type="application/json",
        headers={"Content-Disposition": f'attachment; filename="oxiward-{patient_id}.json"'},
    )


@router.post("/{patient_id}/pause")
def pause_monitoring(caller: StaffOrPatient, patient_id: Id, pause: stays.Pause) -> PatientState:
    """Silence raises no alert until the time given, but low readings still do.

    A pause lasts 7 days at most, or 2 hours if the patient asks for it.
    """
    with caller.write() as work:
        stays.pause(work, patient_id, pause)
        return ward_list.get(work, patient_id)


@router.post("/{patient_id}/resume")
def resume_monitoring(caller: StaffOrPatient, patient_id: Id) -> PatientState:
    """This ends a pause early."""
    with caller.write() as work:
        stays.resume(work, patient_id)
        return ward_list.get(work, patient_id)


@router.post("/{patient_id}/review")
def review_patient(staff: Staff, patient_id: Id, review: stays.Review) -> PatientState:
    """This records that the stay was reviewed, and sets when the next review is due."""
    with staff.write() as work:
        stays.review(work, patient_id, review)
        return ward_list.get(work, patient_id)


@router.post("/{patient_id}/discharge")
def discharge_patient(staff: Staff, patient_id: Id, asked: stays.Discharge | None = None) -> PatientState:
    """This unpairs the device, ends the home links and resolves every alert. The record stays."""
    with staff.write() as work:
        stays.discharge(work, patient_id, asked or stays.Discharge())
        return ward_list.get(work, patient_id)


@router.get("/{patient_id}/stays")
def list_past_stays(staff: Staff, patient_id: Id, paging: Paged) -> Page[past_stays.PastStay]:
    """The stays that have ended are listed, newest first."""
    with staff.read() as work:
        page = past_stays.listed(work, patient_id, paging)
    staff.viewed("stays", patient_id)
    return page


@router.patch("/{patient_id}/stays/{stay_id}")
def correct_past_stay(
    staff: Staff, patient_id: Id, stay_id: Id, changes: past_stays.Conclusion
) -> past_stays.PastStay:
    """Only the fields that are given change. The timeline keeps what they were."""
    with staff.write() as work:
        return past_stays.correct(work, patient_id, stay_id, changes)


@router.post("/{patient_id}/readmit")
def readmit_patient(staff: Staff, patient_id: Id, remark: stays.Remark | None = None) -> PatientState:
    """A new stay begins on the same record. The patient needs a new pairing and new home links."""
    with staff.write() as work:
        stays.readmit(work, patient_id, remark or stays.Remark())
        return ward_list.get(work, patient_id)


@router.get("/{patient_id}/timeline")
def list_care_events(staff: Staff, patient_id: Id, paging: Paged) -> Page[timeline.CareEvent]:
    """The list is the patient's timeline, newest first."""
    with staff.read() as work:
        page = timeline.events(work, patients.get(work, patient_id).id, paging)
    staff.viewed("timeline", patient_id)
    return page


@router.post("/{patient_id}/notes", status_code=201)
def add_note(staff: Staff, patient_id: Id, note: NewNote) -> timeline.CareEvent:
    """The note goes on the patient's timeline."""
    with staff.write() as work:
        patients.get(work, patient_id)
        return timeline.record(work, patient_id, "note.added", note.text, in_letter=note.in_letter)
