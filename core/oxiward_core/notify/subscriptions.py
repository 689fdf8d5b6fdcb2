"""People's own phones: a browser's push subscription, or a number that a patient is reminded at."""

import base64
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field, StringConstraints
from sqlalchemy import ColumnElement, Connection, Select, exists, func, or_, select, true

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Input, Name, Time
from oxiward_core.base.ids import digest, new_id
from oxiward_core.base.time_units import MINUTE
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.notify import destinations, dispatch, duty, gateways, health, push_key, queueing, recipients
from oxiward_core.notify.addresses import Policy
from oxiward_core.notify.deliveries import State
from oxiward_core.notify.endpoints import Url
from oxiward_core.notify.notices import TEST, Notice
from oxiward_core.notify.queueing import new_delivery
from oxiward_core.tables.accounts import api_tokens, home_links, people
from oxiward_core.tables.notify import deliveries, endpoints
from oxiward_core.tables.patients import patients

MAX_EACH = 10
MAX_KEPT = 30
MAX_TESTS_A_MINUTE = 5
_DEVICES = {
    "iPhone": "iPhone",
    "iPad": "iPad",
    "Android": "Android",
    "Windows": "Windows",
    "Macintosh": "Mac",
}


def _decoded(text: str) -> bytes:
    """Some libraries give plain base64, or pad it."""
    if not re.fullmatch(r"[\w+/-]+=*", text, re.ASCII):
        raise ValueError("must be base64url")
    return base64.urlsafe_b64decode(text.rstrip("=") + "==")


def _point(text: str) -> str:
    from cryptography.hazmat.primitives.asymmetric import ec

    try:
        ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), raw := _decoded(text))
    except ValueError:
        raw = b""
    if len(raw) != 65:
        raise ValueError("must be an uncompressed point on P-256, in base64url")
    return base64.urlsafe_b64encode(raw).decode()


def _auth(text: str) -> str:
    if len(raw := _decoded(text)) != 16:
        raise ValueError("must be 16 bytes, in base64url")
    return base64.urlsafe_b64encode(raw).decode()


class PushKeys(BaseModel):
    p256dh: Annotated[str, StringConstraints(max_length=200), AfterValidator(_point)] = Field(repr=False)
    auth: Annotated[str, StringConstraints(max_length=200), AfterValidator(_auth)] = Field(repr=False)


class NewSubscription(BaseModel):
    """A browser's `PushSubscription`. Its other fields are ignored."""

    endpoint: Url = Field(repr=False)
    keys: PushKeys


class NewNumber(Input):
    number: Name = Field(description="With its country code.")


class Subscription(BaseModel):
    id: str
    kind: Literal["push", "sms"]
    service: str = Field(description="The kind of device, as far as its browser says.")
    address: str = Field(description="The push service's host, or the phone number.")
    fingerprint: str = Field(description="The SHA-256 of its endpoint, by which a browser finds its own.")
    person_id: str | None
    link_id: str | None
    created_at: Time
    ended_at: Time | None
    ended_because: str | None
    failing: bool
    last_delivered_at: Time | None
    last_test: State | None


_LAST_TEST = (
    select(deliveries.c.state)
    .where(deliveries.c.endpoint_id == endpoints.c.id, deliveries.c.type == TEST)
    .order_by(deliveries.c.key.desc())
    .limit(1)
)
_SHOWN = select(
    *endpoints.c["id", "kind", "service", "fingerprint", "person_id", "link_id", "patient_id"],
    *endpoints.c["created_at", "ended_at", "ended_because"],
    endpoints.c.masked_url.label("address"),
    health.FAILING.label("failing"),
    health.LAST_DELIVERED.label("last_delivered_at"),
    _LAST_TEST.scalar_subquery().label("last_test"),
).where(endpoints.c.purpose.in_(("phone", "home")))


def subscribe(
    work: UnitOfWork, new: NewSubscription, policy: Policy, browser: str = "", languages: Sequence[str] = ()
) -> Subscription:
    """Giving the same one again changes only its keys and languages."""
    caller, host = work.caller, destinations.vet_push(new.endpoint, policy)
    push_key.ensure(work.conn)
    if caller.is_staff:
        is_person = work.conn.scalar(select(people.c.id).where(people.c.id == caller.id))
        owner: dict[str, Any] = {"person_id" if is_person else "token_id": caller.id}
        owner |= {"purpose": "phone", "name": f"Phone of {caller.name}"}
    else:
        owner = {"link_id": caller.id, "patient_id": caller.patient_id, "name": f"Phone of a {caller.role}"}
    values = {
        "kind": "push",
        "service": next((name for mark, name in _DEVICES.items() if mark in browser), "Browser"),
        "url": new.endpoint,
        "masked_url": host,
        "secret": f"{new.keys.p256dh} {new.keys.auth}",
        "languages": list(languages[:10]),
    }
    return _store(work, _own(caller), owner | values)


def add_number(work: UnitOfWork, patient_id: str, new: NewNumber) -> Subscription:
    found = select(patients.c.discharged_at).where(patients.c.id == patient_id, work.caller.sees())
    if (patient := work.conn.execute(found.with_for_update(key_share=True)).first()) is None:
        raise NotFound("There is no such patient among yours.")
    if patient.discharged_at is not None:
        raise Conflict("The patient has been discharged.")
    medium, number = recipients.read(new.number)
    if medium != "sms":
        raise Invalid("number: give a phone number, with its country code.")
    gateways.require(work.conn, "sms")
    values = {
        "kind": "sms",
        "service": "SMS",
        "url": number,
        "masked_url": number,
        "name": "SMS to a patient",
    }
    numbers = (endpoints.c.patient_id == patient_id) & (endpoints.c.kind == "sms")
    return _store(work, numbers, values | {"patient_id": patient_id})


def own(work: UnitOfWork, paging: Paging) -> Page[Subscription]:
    return _page(work, _SHOWN.where(_own(work.caller)), paging)


def of_patient(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[Subscription]:
    if work.conn.scalar(select(patients.c.id).where(patients.c.id == patient_id, work.caller.sees())) is None:
        raise NotFound("There is no such patient among yours.")
    return _page(work, _SHOWN.where(endpoints.c.patient_id == patient_id), paging)


def of_staff(work: UnitOfWork) -> list[Subscription]:
    query = _SHOWN.where(endpoints.c.purpose == "phone", _managed_by(work.caller))
    return [Subscription(**row._mapping) for row in work.conn.execute(query.order_by(endpoints.c.created_at))]


def get(work: UnitOfWork, subscription_id: str) -> Subscription:
    return Subscription(**_find(work, subscription_id)._mapping)


def end(work: UnitOfWork, subscription_id: str) -> None:
    found = _find(work, subscription_id)
    dispatch.end(work.conn, endpoints.c.id == found.id, "It was turned off.", work.now)
    audit.record(work, "subscription.ended", found.patient_id, found.id)


def send_test(work: UnitOfWork, subscription_id: str) -> Subscription:
    found = _find(work, subscription_id)
    if found.ended_at is not None:
        raise Conflict(f"It has ended. {found.ended_because}")
    recent = select(func.count()).where(
        deliveries.c.endpoint_id == found.id,
        deliveries.c.type == TEST,
        deliveries.c.created_at.between(work.now - MINUTE, work.now),
    )
    if work.conn.execute(recent).scalar_one() >= MAX_TESTS_A_MINUTE:
        raise Conflict(f"It has had {MAX_TESTS_A_MINUTE} tests in the last minute. Wait a moment.")
    row = new_delivery(found.id, Notice(TEST, work.now), work.now, found.patient_id)
    queueing.add(work.conn, [row])
    audit.record(work, "subscription.tested", found.patient_id, found.id)
    return get(work, found.id)


def replace_key(work: UnitOfWork) -> push_key.PushKey:
    dispatch.end(work.conn, endpoints.c.kind == "push", "The key that signs pushes was replaced.", work.now)
    audit.record(work, "push_key.replaced")
    return push_key.replace(work.conn)


_ANY_SUBSCRIBED = select(exists().where(endpoints.c.purpose.in_(("phone", "home")), endpoints.c.enabled))


def end_lapsed(conn: Connection, now: int) -> None:
    """Nothing is sent to these meanwhile. This forgets their addresses, and keeps them from coming back."""
    if conn.scalar(_ANY_SUBSCRIBED):
        _end_ownerless(conn, now)
    duty.end_lapsed(conn, now)


def _end_ownerless(conn: Connection, now: int) -> None:
    for what, owners, owner in (
        ("link", home_links, endpoints.c.link_id),
        ("token", api_tokens, endpoints.c.token_id),
    ):
        is_over = owners.c.revoked_at.is_not(None) | (owners.c.expires_at <= now)
        dispatch.end(conn, exists().where(owners.c.id == owner, is_over), f"Its {what} has ended.", now)
    gone = select(people.c.id).where(people.c.id == endpoints.c.person_id, ~people.c.active)
    left = select(patients.c.id).where(
        patients.c.id == endpoints.c.patient_id, patients.c.discharged_at.is_not(None)
    )
    dispatch.end(conn, left.exists(), "The patient was discharged.", now)
    dispatch.end(conn, gone.exists() & (endpoints.c.purpose == "phone"), "Its person was deactivated.", now)


def _store(work: UnitOfWork, theirs: ColumnElement[bool], values: dict[str, Any]) -> Subscription:
    conn, fingerprint = work.conn, digest(values["url"])
    held = conn.execute(
        select(*endpoints.c["id", "fingerprint", "enabled"])
        .where(theirs, endpoints.c.purpose != "ward")
        .order_by(endpoints.c.created_at.desc())
    ).all()
    if same := next((row.id for row in held if row.enabled and row.fingerprint == fingerprint), None):
        conn.execute(endpoints.update().where(endpoints.c.id == same).values(values))
        audit.record(work, "subscription.renewed", values.get("patient_id"), same)
        return get(work, same)
    if sum(row.enabled for row in held) >= MAX_EACH:
        raise Conflict(f"There are {MAX_EACH} phones already, which is the limit. Turn one off first.")
    conn.execute(
        endpoints.delete().where(endpoints.c.id.in_([r.id for r in held[MAX_KEPT:] if not r.enabled]))
    )
    if values.get("link_id"):
        # A phone that has moved to a new link to the same record must not be told twice.
        moved = (endpoints.c.patient_id == values["patient_id"]) & (endpoints.c.fingerprint == fingerprint)
        same_role = select(home_links.c.id).where(
            home_links.c.patient_id == values["patient_id"], home_links.c.role == work.caller.role
        )
        dispatch.end(conn, moved & endpoints.c.link_id.in_(same_role), "It moved to another link.", work.now)
    row = {"id": new_id(), "purpose": "home", "include_names": False, "enabled": True, "created_at": work.now}
    row |= {name: duty.USUAL[name] for name in ("step", "min_severity")}
    conn.execute(endpoints.insert().values(row | values | {"fingerprint": fingerprint}))
    audit.record(work, "subscription.added", values.get("patient_id"), f"{row['id']}: {values['kind']}")
    return get(work, str(row["id"]))


def _find(work: UnitOfWork, subscription_id: str) -> Any:
    row = work.conn.execute(_SHOWN.where(endpoints.c.id == subscription_id, _managed_by(work.caller))).first()
    if row is None:
        raise NotFound("There is no such phone among yours.")
    return row


def _page(work: UnitOfWork, query: Select[*tuple[Any, ...]], paging: Paging) -> Page[Subscription]:
    rows, cursor = paging.newest_first(work.conn, query, endpoints.c.created_at, endpoints.c.id)
    return Page(items=[Subscription(**row._mapping) for row in rows], next=cursor)


def _own(caller: Caller) -> ColumnElement[bool]:
    return or_(*(column == caller.id for column in endpoints.c["person_id", "token_id", "link_id"]))


def _managed_by(caller: Caller) -> ColumnElement[bool]:
    if caller.role == "admin":
        return true()
    if caller.is_staff:
        return _own(caller) | endpoints.c.patient_id.in_(select(patients.c.id).where(caller.sees()))
    return _own(caller)
