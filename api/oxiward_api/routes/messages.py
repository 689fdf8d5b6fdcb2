"""Messages between a patient's home and the ward."""

from oxiward_api.access import Member
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.base.fields import Id
from oxiward_core.care import messages
from oxiward_core.care.messages import Message
from oxiward_core.database.paging import Page

router = api_router(prefix="/api/v1/patients/{patient_id}/messages", tags=["Messages"])


@router.post("", status_code=201)
def send_message(member: Member, patient_id: Id, new: messages.NewMessage) -> Message:
    """A message from home shows as unread on the ward list, and raises no alert. Up to 50 can wait unread.

    One from staff is shown to the patient and their carers, whose phones are told.
    """
    member.refuse_a_display("read or answer messages")
    with member.write() as work:
        return messages.send(work, patient_id, new)


@router.get("")
def list_messages(member: Member, patient_id: Id, paging: Paged) -> Page[Message]:
    """The newest comes first, and notes on checks typed at home are among them.

    Listing marks nothing as read.
    """
    with member.read() as work:
        page = messages.listed(work, patient_id, paging)
    member.viewed("messages", patient_id)
    return page


@router.post("/read", status_code=204)
def mark_messages_read(member: Member, patient_id: Id, seen: messages.Seen) -> None:
    """This records that a person has read the messages. A wall display cannot do so."""
    member.refuse_a_display("read or answer messages")
    with member.write() as work:
        messages.mark_read(work, patient_id, seen)
