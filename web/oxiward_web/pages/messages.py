"""Messages: the ward's unread ones, one patient's thread, and the same thread at home."""

from typing import Any

from fastapi import Response
from fastapi.responses import HTMLResponse

from oxiward_api.access import Member, Staff
from oxiward_api.services import Cursor
from oxiward_core.base.fields import Id
from oxiward_core.care import messages
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.overview.ward_list import PatientState
from oxiward_web.home_context import home_page
from oxiward_web.patient_context import patient_page
from oxiward_web.rendering import page, page_router

router = page_router()

SHOWN = 100


@router.get("/messages")
def inbox_page(staff: Staff) -> HTMLResponse:
    with staff.read() as work:
        threads, left_out = messages.inbox(work, SHOWN), messages.count_unread(work) - SHOWN
    for patient, _ in threads:
        staff.viewed("messages", patient.id)
    return page(staff, "messages/inbox.html", threads=threads, left_out=left_out)


@router.get("/patients/{patient_id}/messages")
def thread_page(staff: Staff, patient_id: Id, cursor: Cursor = None) -> HTMLResponse:
    with staff.read() as work:
        thread = messages.listed(work, patient_id, Paging(SHOWN, cursor))
        unread = messages.new_to_caller(work, patient_id)
    staff.viewed("messages", patient_id)
    return patient_page(staff, patient_id, "messages/thread.html", thread=thread, unread=unread)


@router.get("/home/messages")
def home_messages(member: Member) -> Response:
    def more(work: UnitOfWork, patient: PatientState) -> dict[str, Any]:
        thread = messages.listed(work, patient.id, Paging(SHOWN)).items
        new = messages.new_to_caller(work, patient.id)
        # The newest message from home, and the ward's replies since, stay above the form.
        run = next((at for at, message in enumerate(thread) if message.from_home), len(thread))
        latest = thread[: run + 1]
        latest = [each for each in new if each not in latest] + latest[::-1]
        return {"new": new, "latest": latest, "earlier": [each for each in thread if each not in latest]}

    return home_page(member, "messages", more)
