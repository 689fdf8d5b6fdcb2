"""Links that sign a patient or a carer in to one record. Each works on any phone until it ends."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, Row, func, select, true

from oxiward_core.accounts import audit
from oxiward_core.accounts.sessions import start_at_home
from oxiward_core.base.fields import Input, Line, Time
from oxiward_core.base.ids import digest, new_id, new_secret
from oxiward_core.base.time_units import DAY
from oxiward_core.care.patients import DISCHARGED, UNKNOWN
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.errors import Conflict, Forbidden, Gone, Invalid, NotFound
from oxiward_core.tables.accounts import home_links, sessions
from oxiward_core.tables.patients import patients

PATH = "/home/open#"
MAX_ACTIVE = 20

HomeRole = Literal["patient", "carer"]


class NewHomeLink(Input):
    role: HomeRole = "patient"
    name: Line = Field(default="", description="Whom it is for. A carer's link needs one.")
    days: int = Field(default=30, ge=1, le=365, description="How long it works.")


class HomeLink(BaseModel):
    id: str
    patient_id: str
    role: HomeRole
    name: str
    state: Literal["active", "expired", "revoked"]
    created_at: Time
    expires_at: Time
    used_at: Time | None = Field(description="When it was last opened.")
    revoked_at: Time | None


class IssuedHomeLink(HomeLink):
    url: str = Field(repr=False, description="Shown this once.")


def create(work: UnitOfWork, patient_id: str, new: NewHomeLink, base_url: str) -> IssuedHomeLink:
    conn, caller = work.conn, work.caller
    if _patient(work, patient_id, lock=True).discharged_at is not None:
        raise Conflict(DISCHARGED)
    if not caller.is_staff and new.role != "carer":
        raise Forbidden("A patient can invite carers. A link of their own comes from the ward.")
    if new.role == "carer" and not new.name:
        raise Invalid("Give the carer's name, so that their link can be told from others.")
    active = select(func.count()).where(
        home_links.c.patient_id == patient_id, home_links.c.role == new.role, _active(work.now)
    )
    if conn.execute(active).scalar_one() >= MAX_ACTIVE:
        raise Conflict(f"There are {MAX_ACTIVE} {new.role} links already. Revoke one first.")
    expires_at = work.now + new.days * DAY
    if not caller.is_staff:
        own = conn.scalar(
            select(home_links.c.expires_at).where(home_links.c.id == caller.id, _active(work.now))
        )
        if own is None:
            raise Gone("Your own link has ended. Ask the ward for a new one.")
        expires_at = min(expires_at, own)
    secret = new_secret()
    insert = home_links.insert().values(
        id=new_id(),
        digest=digest(secret),
        patient_id=patient_id,
        role=new.role,
        name=new.name,
        created_by=caller.id,
        created_at=work.now,
        expires_at=expires_at,
    )
    row = conn.execute(insert.returning(home_links)).one()
    audit.record(work, "link.created", patient_id, f"{row.id}: {new.role}")
    return IssuedHomeLink(url=base_url + PATH + secret, state="active", **row._mapping)


def listed(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[HomeLink]:
    _patient(work, patient_id)
    query = select(home_links).where(home_links.c.patient_id == patient_id, _managed_by(work.caller))
    rows, cursor = paging.newest_first(work.conn, query, home_links.c.created_at, home_links.c.id)
    return Page(items=[HomeLink(state=_state(row, work.now), **row._mapping) for row in rows], next=cursor)


def revoke(work: UnitOfWork, patient_id: str, link_id: str) -> Sequence[str]:
    """Returns the links that ended. Carers invited through it go too: a lost phone's finder may be one."""
    _patient(work, patient_id, lock=True)
    this = (home_links.c.id == link_id) & (home_links.c.patient_id == patient_id)
    if work.conn.scalar(select(home_links.c.id).where(this, _managed_by(work.caller))) is None:
        raise NotFound("There is no such link.")
    return _end(work, patient_id, this | (home_links.c.created_by == link_id))


def end_for_patient(work: UnitOfWork, patient_id: str) -> None:
    _end(work, patient_id, true())


def sign_in(conn: Connection, secret: str, now: int) -> str:
    """Returns the new session's secret."""
    row = conn.execute(select(home_links).where(home_links.c.digest == digest(secret))).first()
    if row is None:
        raise Gone("This link is not known. Check that it was copied whole, or ask the ward for a new one.")
    if (state := _state(row, now)) != "active":
        cause = "has expired" if state == "expired" else "was turned off"
        raise Gone(f"This link {cause}. Ask the ward for a new one.")
    conn.execute(home_links.update().where(home_links.c.id == row.id).values(used_at=now))
    caller = Caller(row.id, row.name, row.role, patient_id=row.patient_id)
    return start_at_home(UnitOfWork(conn, caller, now), row.expires_at)


def _end(work: UnitOfWork, patient_id: str, which: ColumnElement[bool]) -> Sequence[str]:
    update = home_links.update().where(home_links.c.patient_id == patient_id, which, _active(work.now))
    ended = work.conn.scalars(update.values(revoked_at=work.now).returning(home_links.c.id)).all()
    work.conn.execute(sessions.delete().where(sessions.c.link_id.in_(ended)))
    for link_id in ended:
        audit.record(work, "link.revoked", patient_id, link_id)
    return ended


def _patient(work: UnitOfWork, patient_id: str, lock: bool = False) -> Row[*tuple[Any, ...]]:
    query = select(patients.c.discharged_at).where(patients.c.id == patient_id, work.caller.sees())
    row = work.conn.execute(query.with_for_update(key_share=True) if lock else query).first()
    if row is None:
        raise NotFound(UNKNOWN)
    return row


def _managed_by(caller: Caller) -> ColumnElement[bool]:
    return true() if caller.is_staff else home_links.c.role == "carer"


def _active(now: int) -> ColumnElement[bool]:
    return home_links.c.revoked_at.is_(None) & (home_links.c.expires_at > now)


def _state(row: Row[*tuple[Any, ...]], now: int) -> Literal["active", "expired", "revoked"]:
    return "revoked" if row.revoked_at is not None else "expired" if row.expires_at <= now else "active"
