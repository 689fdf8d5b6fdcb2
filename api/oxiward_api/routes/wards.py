"""Wards, and the installation's preferences."""

from oxiward_api.access import Admin, Member, Staff
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.accounts import preferences
from oxiward_core.accounts.preferences import Preferences
from oxiward_core.base.fields import Id
from oxiward_core.care import wards
from oxiward_core.care.wards import Ward, WardDetails
from oxiward_core.database.paging import Page
from oxiward_core.languages import translations

router = api_router(prefix="/api/v1", tags=["Wards"])


@router.get("/wards")
def list_wards(staff: Staff, paging: Paged) -> Page[Ward]:
    """The caller's wards are listed by name."""
    with staff.read() as work:
        return paging.of(wards.listed(work))


@router.post("/wards", status_code=201)
def create_ward(admin: Admin, details: WardDetails) -> Ward:
    """No two wards can have the same name."""
    with admin.write() as work:
        return wards.save(work, details)


@router.put("/wards/{ward_id}")
def change_ward(admin: Admin, ward_id: Id, details: WardDetails) -> Ward:
    """The name and the phone number are both replaced."""
    with admin.write() as work:
        return wards.save(work, details, ward_id)


@router.delete("/wards/{ward_id}", status_code=204)
def delete_ward(admin: Admin, ward_id: Id) -> None:
    """Only a ward with no patients and no endpoints can be deleted."""
    with admin.write() as work:
        wards.delete(work, ward_id)


@router.get("/preferences")
def get_preferences(member: Member) -> Preferences:
    """These are what an admin has set for the whole installation."""
    with member.read() as work:
        return preferences.get(work.conn)


@router.patch("/preferences")
def change_preferences(admin: Admin, changes: Preferences) -> Preferences:
    """Only the fields that are given change."""
    with admin.write() as work:
        translations.check_known(work.conn, changes.languages)
        return preferences.change(work, changes)
