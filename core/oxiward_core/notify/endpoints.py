"""The places that hear of alerts, as an admin sets them up."""

import base64
import secrets
from typing import Annotated, Any

from pydantic import BaseModel, Field, StringConstraints
from sqlalchemy import func, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Id, Input, Name, Time
from oxiward_core.base.ids import new_id
from oxiward_core.base.time_units import HOUR
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.notify import gateways, health
from oxiward_core.notify.destinations import Channel, Destination, Kind
from oxiward_core.notify.queueing import AT_ONCE
from oxiward_core.rules.alert import Severity
from oxiward_core.tables.accounts import people
from oxiward_core.tables.notify import deliveries, endpoints
from oxiward_core.tables.patients import wards

MAX_ENDPOINTS = 500

Url = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]


class _Choices(Input):
    name: Name | None = Field(None, description="Shown to clinicians if it fails. By default, its service.")
    ward_id: Id | None = Field(None, description="Null for every patient.")
    min_severity: Severity = "info"
    step: int = Field(0, ge=0, le=100, description="It hears of an alert after so many unanswered reminders.")
    include_names: bool = Field(False, description="Send the patient's name and birth date.")
    enabled: bool = True
    person_id: Id | None = Field(
        None,
        description="Whose it is. It then hears only of their wards, while they are on duty, and pages them.",
    )


class NewEndpoint(_Choices):
    url: Url = Field(
        repr=False,
        description="An e-mail address, a phone number, https:// for a signed webhook, or an Apprise URL.",
    )
    kind: Kind | None = Field(None, description="Told from the URL unless given.")


class EndpointChanges(_Choices):
    url: Url | None = Field(None, repr=False)


class Rotation(Input):
    overlap_hours: int = Field(24, ge=0, le=168, description="For how long the old secret signs as well.")


class Endpoint(BaseModel):
    id: str
    name: str
    kind: Channel
    service: str
    url: str = Field(description="With everything that could be a secret left out.")
    ward_id: str | None
    person_id: str | None
    min_severity: Severity
    step: int
    include_names: bool
    enabled: bool
    created_at: Time
    old_secret_until: Time | None
    failing: bool
    waiting: int
    last_delivered_at: Time | None


class EndpointWithSecret(Endpoint):
    secret: str | None = Field(repr=False, description="Shown this once. Only webhooks have one.")


_THE_WARDS = endpoints.c.purpose == "ward"
_SHOWN = select(
    *endpoints.c["id", "name", "kind", "service", "created_at", "old_secret_until"],
    *endpoints.c["ward_id", "person_id", "min_severity", "step", "include_names", "enabled"],
    endpoints.c.masked_url.label("url"),
    health.FAILING.label("failing"),
    health.WAITING.label("waiting"),
    health.LAST_DELIVERED.label("last_delivered_at"),
).where(_THE_WARDS)


def create(work: UnitOfWork, new: NewEndpoint, destination: Destination) -> EndpointWithSecret:
    """`destination` is what `destinations.vet` made of the URL."""
    if work.conn.execute(select(func.count()).where(_THE_WARDS)).scalar_one() >= MAX_ENDPOINTS:
        raise Conflict(f"There are {MAX_ENDPOINTS} endpoints already, which is the limit.")
    _check(work, new, destination.kind)
    endpoint_id = new_id()
    secret = _new_secret() if destination.kind == "webhook" else None
    values = new.model_dump() | vars(destination) | {"name": new.name or _default_name(destination)}
    work.conn.execute(endpoints.insert().values(id=endpoint_id, secret=secret, created_at=work.now, **values))
    audit.record(work, "endpoint.created", detail=f"{endpoint_id}: {_described(new.model_dump())}")
    return EndpointWithSecret(**dict(get(work, endpoint_id)), secret=secret)


def get(work: UnitOfWork, endpoint_id: str) -> Endpoint:
    row = work.conn.execute(_SHOWN.where(endpoints.c.id == endpoint_id)).first()
    if row is None:
        raise NotFound("There is no such endpoint.")
    return Endpoint(**row._mapping)


def of_person(work: UnitOfWork, person_id: str) -> list[Endpoint]:
    query = _SHOWN.where(endpoints.c.person_id == person_id).order_by(
        endpoints.c.step, endpoints.c.created_at
    )
    return [Endpoint(**row._mapping) for row in work.conn.execute(query)]


def in_chain_order(work: UnitOfWork, paging: Paging) -> Page[Endpoint]:
    def position(endpoint: Endpoint) -> tuple[int, str]:
        return endpoint.step, f"{endpoint.created_at:015}{endpoint.id}"

    after = paging.after() or (-1, "")
    every = sorted((Endpoint(**row._mapping) for row in work.conn.execute(_SHOWN)), key=position)
    items, cursor = paging.cut((each for each in every if position(each) > after), position)
    return Page(items=items, next=cursor)


def change(
    work: UnitOfWork, endpoint_id: str, changes: EndpointChanges, destination: Destination | None = None
) -> Endpoint:
    """Store the fields that were given. `destination` is what `destinations.vet` made of a new URL."""
    before = get(work, endpoint_id)
    stays_off = not before.enabled and "enabled" not in changes.model_fields_set and not destination
    _check(work, changes, None if stays_off or not changes.enabled else (destination or before).kind)
    values = changes.model_dump(exclude_unset=True, exclude={"url"})
    if "name" in values:
        values["name"] = changes.name or before.service
    pending = deliveries.update().where(
        deliveries.c.endpoint_id == endpoint_id, deliveries.c.state == "pending"
    )
    if destination:
        if (destination.kind == "webhook") != (before.kind == "webhook"):
            raise Invalid("A signed webhook and an Apprise service cannot be swapped: add a new endpoint.")
        values |= vars(destination)
        work.conn.execute(pending.where(deliveries.c.due_at.is_not(None)).values(due_at=AT_ONCE))
    if not changes.enabled:
        work.conn.execute(pending.values(state="cancelled", due_at=None, finished_at=work.now))
    if values:
        work.conn.execute(endpoints.update().where(endpoints.c.id == endpoint_id).values(values))
        given = _described(changes.model_dump(exclude_unset=True))
        audit.record(work, "endpoint.changed", detail=f"{endpoint_id}: {given}")
    return get(work, endpoint_id)


def rotate_secret(work: UnitOfWork, endpoint_id: str, rotation: Rotation) -> EndpointWithSecret:
    if get(work, endpoint_id).kind != "webhook":
        raise Conflict("Only a signed webhook has a secret. Change this endpoint's URL instead.")
    secret, overlap = _new_secret(), rotation.overlap_hours * HOUR
    work.conn.execute(
        endpoints.update()
        .where(endpoints.c.id == endpoint_id)
        .values(
            secret=secret,
            old_secret=endpoints.c.secret if overlap else None,
            old_secret_until=work.now + overlap if overlap else None,
        )
    )
    audit.record(work, "endpoint.secret_rotated", detail=endpoint_id)
    return EndpointWithSecret(**dict(get(work, endpoint_id)), secret=secret)


def delete(work: UnitOfWork, endpoint_id: str) -> None:
    if not work.conn.execute(endpoints.delete().where(endpoints.c.id == endpoint_id, _THE_WARDS)).rowcount:
        raise NotFound("There is no such endpoint.")
    audit.record(work, "endpoint.deleted", detail=endpoint_id)


def _new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def _default_name(destination: Destination) -> str:
    if destination.kind in gateways.WHAT:
        return destination.masked_url[:200]
    host = destination.masked_url.partition("://")[2].rstrip("/…")
    return f"{destination.service} at {host}"[:200] if host else destination.service


def _described(values: dict[str, Any]) -> str:
    return ", ".join(
        name if name in ("url", "name", "kind") else f"{name}={value}" for name, value in values.items()
    )


def _check(work: UnitOfWork, choices: _Choices, kind: Channel | None) -> None:
    if choices.ward_id and work.conn.scalar(select(wards.c.id).where(wards.c.id == choices.ward_id)) is None:
        raise Invalid("ward_id: there is no such ward.")
    if choices.person_id and not work.conn.scalar(
        select(people.c.id).where(people.c.id == choices.person_id)
    ):
        raise Invalid("person_id: there is no such person.")
    if kind in ("email", "sms"):
        gateways.require(work.conn, kind)
