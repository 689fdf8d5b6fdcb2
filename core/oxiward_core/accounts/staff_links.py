"""Links by which staff set a password: the first admin's, an invitation and a reset."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection, Row, select

from oxiward_core.accounts.sessions import HAS_SECOND_FACTOR
from oxiward_core.base.fields import Input, Time
from oxiward_core.base.ids import digest, new_secret
from oxiward_core.base.time_units import DAY
from oxiward_core.errors import Gone
from oxiward_core.tables.accounts import people, staff_links

Purpose = Literal["setup", "invitation", "reset", "demo"]

# After the #, a secret is sent to no server, proxy or link preview, and is in no Referer.
_PATH_AND_LIFE: dict[Purpose, tuple[str, int]] = {
    "setup": ("/setup#", DAY),
    "invitation": ("/set-password#", 7 * DAY),
    "reset": ("/set-password#", DAY),
    "demo": ("/api/v1/sessions/demo?key=", 30 * DAY),
}
_GONE = "This link has expired, was used already or was not copied whole. Ask for a new one."

Secret = Annotated[str, Field(max_length=200, repr=False, description="What follows the # in the link.")]


class LinkSecret(Input):
    secret: Secret


class StaffLink(BaseModel):
    url: str = Field(repr=False, description="Shown this once. It works once.")
    expires_at: Time


class LinkPurpose(BaseModel):
    purpose: Literal["setup", "invitation", "reset"]
    name: str | None
    username: str | None
    needs_code: bool = Field(
        description="Whether the person has a second factor, which the link does not replace."
    )
    expires_at: Time


def issue(conn: Connection, purpose: Purpose, person_id: str | None, now: int, base_url: str) -> StaffLink:
    path, life = _PATH_AND_LIFE[purpose]
    secret = new_secret()
    conn.execute(
        staff_links.insert().values(
            digest=digest(secret), purpose=purpose, person_id=person_id, expires_at=now + life
        )
    )
    return StaffLink(url=base_url + path + secret, expires_at=now + life)


def find(conn: Connection, secret: str, now: int, *purposes: Purpose) -> Row[*tuple[Any, ...]]:
    link = staff_links.c
    row = conn.execute(
        select(
            staff_links,
            people.c.name,
            people.c.username,
            people.c.role,
            HAS_SECOND_FACTOR.label("needs_code"),
        )
        .select_from(staff_links.outerjoin(people))
        .where(link.digest == digest(secret), link.purpose.in_(purposes), link.expires_at > now)
    ).first()
    if row is None:
        raise Gone(_GONE)
    return row


def describe(conn: Connection, secret: str, now: int) -> LinkPurpose:
    return LinkPurpose(**find(conn, secret, now, "setup", "invitation", "reset")._mapping)


def use_up(conn: Connection, secret: str, person_id: str | None) -> None:
    """End this link and the others like it. Of two who race to it, one is refused."""
    if digest(secret) not in withdraw(conn, person_id):
        raise Gone(_GONE)


def withdraw(conn: Connection, person_id: str | None) -> list[str]:
    ended = staff_links.delete().where(staff_links.c.person_id == person_id)
    return list(conn.scalars(ended.returning(staff_links.c.digest)))
