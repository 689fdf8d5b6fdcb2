"""Calls to a patient, and call-backs."""

from oxiward_api.access import Staff
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.care import contacts
from oxiward_core.database.paging import Page

router = api_router(prefix="/api/v1/patients/{patient_id}", tags=["Calls"])


@router.post("/contacts", status_code=201)
def record_contact(staff: Staff, patient_id: Id, contact: contacts.NewContact) -> contacts.Contact:
    """A call acknowledges the patient's alerts. A second call in a row that reaches nobody escalates an
    urgent one.

    A call-back that falls due opens a `call_back` alert, and brings back those that were acknowledged.
    """
    with staff.write() as work:
        return contacts.record(work, patient_id, contact)


@router.get("/contacts")
def list_contacts(staff: Staff, patient_id: Id, paging: Paged) -> Page[contacts.Contact]:
    """The newest call comes first."""
    with staff.read() as work:
        page = contacts.listed(work, patient_id, paging)
    staff.viewed("contacts", patient_id)
    return page


@router.delete("/call-backs/{call_back_id}", status_code=204)
def cancel_call_back(staff: Staff, patient_id: Id, call_back_id: Id) -> None:
    """Give the id of one of the patient's `call_backs`, which are those not yet due."""
    with staff.write() as work:
        contacts.cancel_call_back(work, patient_id, call_back_id)
