from fastapi import Request

from oxiward_api.access import Admin, Staff
from oxiward_api.browser import base_url
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.accounts import people
from oxiward_core.accounts.people import Colleague, InvitedPerson, NewPerson, Person, PersonChanges
from oxiward_core.accounts.staff_links import StaffLink
from oxiward_core.base.fields import Id
from oxiward_core.care import patients
from oxiward_core.database.paging import Page

router = api_router(prefix="/api/v1", tags=["People"])


@router.get("/people")
def list_people(admin: Admin, paging: Paged) -> Page[Person]:
    """Admins and clinicians are listed newest first, with those who were deactivated."""
    with admin.read() as work:
        return people.listed(work, paging)


@router.post("/people", status_code=201)
def invite_person(admin: Admin, request: Request, body: NewPerson) -> InvitedPerson:
    """Add a person. Hand them the link, at which they choose a password."""
    with admin.write() as work:
        return people.invite(work, body, base_url(request))


@router.get("/people/{person_id}")
def get_person(admin: Admin, person_id: Id) -> Person:
    """The answer is one admin or clinician."""
    with admin.read() as work:
        return people.get(work, person_id)


@router.patch("/people/{person_id}")
def change_person(admin: Admin, person_id: Id, body: PersonChanges) -> Person:
    """Change a name, role or wards, or deactivate. It applies at once. The last admin cannot be removed."""
    with admin.write() as work:
        return people.change(work, person_id, body)


@router.post("/people/{person_id}/password-links", status_code=201)
def create_password_link(admin: Admin, request: Request, person_id: Id) -> StaffLink:
    """This makes a reset link, or a new invitation. Any earlier one stops working."""
    with admin.write() as work:
        return people.password_link(work, person_id, base_url(request))


@router.delete("/people/{person_id}/sessions", status_code=204)
def end_sessions_of_person(admin: Admin, person_id: Id) -> None:
    """Sign a person out everywhere, wall displays included."""
    with admin.write() as work:
        people.end_sessions(work, person_id)


@router.get("/colleagues")
def list_colleagues(staff: Staff, paging: Paged, patient_id: Id | None = None) -> Page[Colleague]:
    """Active staff are listed by name.

    With `patient_id`, only those who can be given that patient's alert are listed.
    """
    with staff.read() as work:
        return people.colleagues(work, paging, patients.get(work, patient_id).ward_id if patient_id else None)
