"""Sends a home link or an invitation by e-mail or SMS. Its secret is kept only while it waits."""

from typing import Annotated

import msgspec
from pydantic import BaseModel, Field, StringConstraints
from sqlalchemy import func, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Input, Name
from oxiward_core.base.ids import digest
from oxiward_core.base.time_units import HOUR
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, NotFound
from oxiward_core.notify import gateways, queueing, recipients
from oxiward_core.notify.deliveries import State
from oxiward_core.notify.notices import HOME_LINK, STAFF_LINK, TEST, Letter, Notice
from oxiward_core.notify.queueing import new_delivery
from oxiward_core.tables.accounts import home_links, staff_links
from oxiward_core.tables.notify import deliveries
from oxiward_core.tables.patients import patients

MAX_AN_HOUR_FOR_A_PATIENT = 20


class Addressed(Input):
    to: Name = Field(description="An e-mail address, or a phone number with its country code.")


class LinkToSend(Addressed):
    url: Annotated[str, StringConstraints(max_length=2000)] = Field(
        repr=False, description="A home link, an invitation or a reset link, as it was handed out."
    )


class GatewayMessage(BaseModel):
    id: str
    state: State
    error: str | None = Field(description="Why its last try failed.")


def send_link(work: UnitOfWork, asked: LinkToSend, base_url: str) -> GatewayMessage:
    """Only the secret is taken from what was given, so that nothing else can be sent in the ward's name."""
    secret = asked.url.strip().rpartition("#")[2]
    home = work.conn.execute(
        select(home_links.c.id, home_links.c.patient_id)
        .join(patients)
        .where(home_links.c.digest == digest(secret), work.caller.sees())
        .where(home_links.c.revoked_at.is_(None), home_links.c.expires_at > work.now)
    ).first()
    if home:
        _limit(work, home.patient_id)
        audit.record(work, "link.sent", home.patient_id, home.id)
        return _queue(work, HOME_LINK, asked.to, f"{base_url}/home/open#{secret}", home.patient_id)
    person_id = work.conn.scalar(
        select(staff_links.c.person_id)
        .where(staff_links.c.digest == digest(secret), staff_links.c.expires_at > work.now)
        .where(staff_links.c.purpose.in_(("invitation", "reset")))
    )
    if person_id is None or work.caller.role != "admin":
        raise NotFound("This link has ended, was not copied whole, or is not yours to send.")
    audit.record(work, "person.link_sent", detail=person_id)
    return _queue(work, STAFF_LINK, asked.to, f"{base_url}/set-password#{secret}")


def send_test(work: UnitOfWork, asked: Addressed) -> GatewayMessage:
    audit.record(work, "gateway.tested", detail=recipients.read(asked.to).medium)
    return _queue(work, TEST, asked.to)


def get(work: UnitOfWork, letter_id: str) -> GatewayMessage:
    query = select(deliveries).where(
        deliveries.c.id == letter_id, deliveries.c.endpoint_id.in_(gateways.WHAT)
    )
    if work.caller.role != "admin":
        query = query.join(patients).where(work.caller.sees())
    if (row := work.conn.execute(query).first()) is None:
        raise NotFound("There is no such message among yours.")
    return GatewayMessage(
        id=row.id, state=row.state, error=row.attempts[-1]["error"] if row.attempts else None
    )


def _queue(
    work: UnitOfWork, type: str, to: str, link: str = "", patient_id: str | None = None
) -> GatewayMessage:
    medium, address = recipients.read(to)
    gateways.require(work.conn, medium)
    row = new_delivery(medium, Notice(type, work.now), work.now, patient_id)
    letter = msgspec.json.encode(Letter(address, link)).decode()
    queueing.add(work.conn, [row | {"letter": letter}])
    return get(work, row["id"])


def _limit(work: UnitOfWork, patient_id: str) -> None:
    recent = select(func.count()).where(
        deliveries.c.patient_id == patient_id,
        deliveries.c.type == HOME_LINK,
        deliveries.c.created_at.between(work.now - HOUR, work.now),
    )
    if work.conn.execute(recent).scalar_one() >= MAX_AN_HOUR_FOR_A_PATIENT:
        raise Conflict(
            f"{MAX_AN_HOUR_FOR_A_PATIENT} links were sent for this patient in the last hour. Wait."
        )
