"""What a patient or a carer writes to the ward, and the ward's replies. A message raises no alert."""

from collections.abc import Collection
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, func, select

from oxiward_core import languages
from oxiward_core.accounts import audit
from oxiward_core.base.fields import Id, Input, Text, Time
from oxiward_core.base.ids import new_id
from oxiward_core.care import patients
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import Role, UnitOfWork
from oxiward_core.errors import Conflict, NotFound
from oxiward_core.languages import _
from oxiward_core.notify import home_news
from oxiward_core.tables import patients as tables
from oxiward_core.tables.messages import messages

MOST_UNREAD = 50

_UNREAD = messages.c.from_home & messages.c.read_at.is_(None)
HAS_UNREAD = tables.patients.c.id.in_(select(messages.c.patient_id).where(_UNREAD))
"""A condition on `patients`. It is worked out once for a query, not once for a row."""

_Ids = Annotated[list[Id], Field(max_length=1000)]


class NewMessage(Input):
    text: Text
    read: _Ids = Field([], description="The ids of the messages that this answers, which it marks as read.")


class Seen(Input):
    ids: _Ids = Field(description="Named one by one, so that a message that has just come stays unread.")


class Message(BaseModel):
    id: str
    patient_id: str
    at: Time
    from_home: bool = Field(description="False for the ward's.")
    by: str
    by_role: Role
    text: str
    observation_id: str | None = Field(None, description="The typed check whose note it was.")
    read_at: Time | None = Field(None, description="When someone on the other side read it.")
    read_by: str | None = None
    read_by_role: Role | None = None


class Unread(NamedTuple):
    number: int = 0
    oldest: Message | None = None


def send(work: UnitOfWork, patient_id: str, new: NewMessage) -> Message:
    patients.admitted(work, patient_id)
    mark_read(work, patient_id, Seen(ids=new.read))
    if work.caller.is_staff:
        home_news.tell_of_message(work.conn, patient_id, work.now)
        return _add(work, patient_id, new.text)
    if unread(work.conn, [patient_id]).get(patient_id, Unread()).number >= MOST_UNREAD:
        with languages.speaking(languages.of_patient(work.conn, patient_id)):
            raise Conflict(_("The ward has not read the earlier messages yet. Please call them."))
    return _add(work, patient_id, new.text)


def keep_words_from_home(
    work: UnitOfWork, patient_id: str, text: str, observation_id: str | None = None
) -> None:
    """For free text that comes with something else, such as a check. It is never refused."""
    if text and not work.caller.is_staff:
        _add(work, patient_id, text, observation_id)


def mark_read(work: UnitOfWork, patient_id: str, seen: Seen) -> None:
    """Only the other side's messages are marked, and the first reader stays on record."""
    caller = work.caller
    named = (messages.c.patient_id == patients.get(work, patient_id).id) & messages.c.id.in_(seen.ids)
    if work.conn.scalar(select(func.count()).where(named)) != len(set(seen.ids)):
        raise NotFound("The patient has no such message.")
    mark = messages.update().values(read_at=work.now, read_by=caller.name, read_by_role=caller.role)
    if marked := work.conn.scalars(mark.where(named, _new_to(caller.role)).returning(messages.c.id)).all():
        audit.record(work, "messages.read", patient_id, " ".join(marked))


def listed(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[Message]:
    """Newest first."""
    query = select(messages).where(messages.c.patient_id == patients.get(work, patient_id).id)
    rows, cursor = paging.last_written_first(work.conn, query, messages.c.key)
    return Page(items=[Message(**row._mapping) for row in rows], next=cursor)


def new_to_caller(work: UnitOfWork, patient_id: str) -> list[Message]:
    """What the other side wrote that the caller's side has not read, oldest first."""
    query = select(messages).join(tables.patients).where(work.caller.sees(), _new_to(work.caller.role))
    rows = work.conn.execute(query.where(messages.c.patient_id == patient_id).order_by(messages.c.key))
    return [Message(**row._mapping) for row in rows]


def unread(conn: Connection, patient_ids: Collection[str]) -> dict[str, Unread]:
    """What staff have yet to read, for those of the patients who have any, in one query."""
    waiting = (
        select(func.min(messages.c.key).label("oldest"), func.count().label("number"))
        .where(_UNREAD, messages.c.patient_id.in_(patient_ids))
        .group_by(messages.c.patient_id)
        .subquery()
    )
    rows = conn.execute(select(messages, waiting.c.number).join(waiting, waiting.c.oldest == messages.c.key))
    return {row.patient_id: Unread(row.number, Message(**row._mapping)) for row in rows}


def count_unread(work: UnitOfWork) -> int:
    """Of all the caller's patients, the discharged too."""
    query = select(func.count()).select_from(messages).join(tables.patients)
    return work.conn.scalar(query.where(_UNREAD, work.caller.sees())) or 0


def inbox(work: UnitOfWork, limit: int) -> list[tuple[patients.Patient, list[Message]]]:
    """The `limit` oldest unread messages, by patient. Discharge does not make a message read."""
    query = select(messages).join(tables.patients).where(_UNREAD, work.caller.sees())
    threads: dict[str, list[Message]] = {}
    for row in work.conn.execute(query.order_by(messages.c.key).limit(limit)):
        threads.setdefault(row.patient_id, []).append(Message(**row._mapping))
    rows = work.conn.execute(patients.visible(work).where(tables.patients.c.id.in_(threads)))
    whose = {row.id: patients.Patient(**patients.fields_of(work, row)) for row in rows}
    return [(whose[id], thread) for id, thread in threads.items() if id in whose]


def _new_to(role: Role) -> ColumnElement[bool]:
    if role == "patient":  # a reply still waits for the patient when only a carer has read it
        return ~messages.c.from_home & messages.c.read_by_role.is_distinct_from("patient")
    return ~messages.c.from_home & messages.c.read_at.is_(None) if role == "carer" else _UNREAD


def _add(work: UnitOfWork, patient_id: str, text: str, observation_id: str | None = None) -> Message:
    message = Message(
        id=new_id(),
        patient_id=patient_id,
        at=work.now,
        from_home=not work.caller.is_staff,
        by=work.caller.name,
        by_role=work.caller.role,
        text=text,
        observation_id=observation_id,
    )
    work.conn.execute(messages.insert().values(**message.model_dump()))
    audit.record(work, "message.sent", patient_id, message.id)
    return message
