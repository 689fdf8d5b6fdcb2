from functools import partial

from fastapi import Request

from oxiward_api.access import StaffOrPatient
from oxiward_api.browser import base_url
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.care import home_links
from oxiward_core.care.home_links import HomeLink, IssuedHomeLink, NewHomeLink
from oxiward_core.database.paging import Page
from oxiward_core.devices import pairings
from oxiward_core.intake import packet_streams

router = api_router(prefix="/api/v1", tags=["Home links"])


@router.get("/patients/{patient_id}/links")
def list_home_links(access: StaffOrPatient, patient_id: Id, paging: Paged) -> Page[HomeLink]:
    """The newest comes first. Staff see every link to the record; the patient sees the carers' links."""
    with access.read() as work:
        found = home_links.listed(work, patient_id, paging)
    access.viewed("links", patient_id)
    return found


@router.post("/patients/{patient_id}/links", status_code=201)
def create_home_link(
    access: StaffOrPatient, request: Request, patient_id: Id, body: NewHomeLink | None = None
) -> IssuedHomeLink:
    """The link signs the patient or a carer in to this record.

    A patient can invite carers only, and for no longer than their own link works.
    """
    with access.write() as work:
        return home_links.create(work, patient_id, body or NewHomeLink(), base_url(request))


@router.delete("/patients/{patient_id}/links/{link_id}", status_code=204)
def revoke_home_link(access: StaffOrPatient, patient_id: Id, link_id: Id) -> None:
    """End a link, its sessions, its carers' links, and the pairing of a phone that was made through it."""
    with access.write() as work:
        finish_check = partial(packet_streams.finish_checks, work.conn, work.now)
        pairings.revoke_link(work, patient_id, link_id, finish_check)
