"""Signed-in browsers. The cookie holds a secret, and everything else is here."""

from typing import Literal

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, exists, or_, select

from oxiward_core.accounts import audit, deferred_writes, scope
from oxiward_core.base.fields import Time
from oxiward_core.base.ids import digest, new_id, new_secret
from oxiward_core.base.time_units import DAY, HOUR, MINUTE
from oxiward_core.database import Database
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.errors import Conflict, NotFound, NotSignedIn
from oxiward_core.tables.accounts import (
    failed_tries,
    home_links,
    known_browsers,
    people,
    second_factors,
    sessions,
    staff_links,
)
from oxiward_core.tables.patients import patients
from oxiward_core.tables.system import preferences

Kind = Literal["desk", "display", "home"]
Due = Literal["now", "at_next_sign_in"]

IDLE: dict[Kind, int] = {"desk": HOUR, "display": 7 * DAY}  # at home, a session lasts as long as its link
LIFETIME: dict[Kind, int] = {"desk": 16 * HOUR, "display": 365 * DAY}
MAX_OF_A_KIND = 20

HAS_SECOND_FACTOR = (
    exists()
    .where(second_factors.c.person_id == people.c.id, second_factors.c.secret.is_not(None))
    .correlate(people)
)
_REQUIRED = select(preferences.c.value).where(preferences.c.name == "require_second_factor")
_STANDING = (
    _REQUIRED.scalar_subquery().label("factor_required"),
    (people.c.password_hash.is_not(None) & ~HAS_SECOND_FACTOR).label("password_alone"),
)

_SESSION = select(
    sessions,
    *_STANDING,
    people.c.name,
    people.c.role,
    people.c.ward_ids,
    people.c.active,
    home_links.c.role.label("home_role"),
    home_links.c.name.label("carer_name"),
    home_links.c.patient_id,
    home_links.c.revoked_at,
    patients.c.name.label("patient_name"),
).select_from(sessions.outerjoin(people).outerjoin(home_links).outerjoin(patients))


class Session(BaseModel):
    id: str
    kind: Kind
    created_at: Time
    used_at: Time
    expires_at: Time


def start_for_person(work: UnitOfWork) -> str:
    """Sign the caller in, and return the cookie's secret."""
    work.conn.execute(people.update().where(people.c.id == work.caller.id).values(signed_in_at=work.now))
    return _start(work, sessions.c.person_id, "desk", work.now + LIFETIME["desk"], _lacks_factor(work))


def _lacks_factor(work: UnitOfWork) -> bool:
    return all(work.conn.execute(select(*_STANDING).where(people.c.id == work.caller.id)).one())


def start_at_home(work: UnitOfWork, until: int) -> str:
    return _start(work, sessions.c.link_id, "home", until)


def _start(
    work: UnitOfWork, owner: ColumnElement[str], kind: Kind, until: int, set_up_only: bool = False
) -> str:
    alike = select(sessions.c.id).where(owner == work.caller.id, sessions.c.kind == kind)
    stalest = alike.order_by(sessions.c.used_at.desc()).offset(MAX_OF_A_KIND - 1)
    work.conn.execute(sessions.delete().where(sessions.c.id.in_(stalest)))
    secret = new_secret()
    work.conn.execute(
        sessions.insert()
        .values({owner: work.caller.id})
        .values(
            id=new_id(),
            digest=digest(secret),
            kind=kind,
            created_at=work.now,
            used_at=work.now,
            expires_at=until,
            set_up_only=set_up_only,
        )
    )
    audit.record(work, "session.started", work.caller.patient_id, kind)
    return secret


def identify(database: Database, secret: str, now: int) -> tuple[Caller, Session, Due | None]:
    """Who holds this session now, and when they must set up a second factor. Asking counts as using it."""
    with database.read() as conn:
        row = conn.execute(_SESSION.where(sessions.c.digest == digest(secret), ~lapsed(now))).first()
        if row is None or row.active is False or row.revoked_at is not None:
            raise NotSignedIn("Your session has ended. Sign in again.")
        if row.kind == "home":
            name = row.carer_name if row.home_role == "carer" else row.patient_name
            caller = Caller(row.link_id, name, row.home_role, patient_id=row.patient_id)
        else:
            # A screen that anyone can walk up to never has an admin's powers.
            role: scope.StaffRole = "clinician" if row.kind == "display" else row.role
            caller = scope.staff_caller(conn, row.person_id, row.name, role, row.ward_ids)
    if now - row.used_at >= MINUTE:
        touch = sessions.update().where(sessions.c.id == row.id, sessions.c.used_at < now).values(used_at=now)
        deferred_writes.write_soon(database, (row.id, now // (10 * MINUTE)), lambda conn: conn.execute(touch))
    due: Due | None = None
    # A session from before the requirement runs its course: somebody may be watching the ward on it.
    if row.kind == "desk" and row.factor_required and (row.set_up_only or row.password_alone):
        due = "now" if row.set_up_only else "at_next_sign_in"
    return caller, Session(**row._mapping), due


def lapsed(now: int) -> ColumnElement[bool]:
    idle = [(sessions.c.kind == kind) & (sessions.c.used_at <= now - limit) for kind, limit in IDLE.items()]
    return or_(sessions.c.expires_at <= now, *idle)


def keep_on_display(work: UnitOfWork, session: Session | None) -> None:
    if session is None:
        raise Conflict("An API token has no session to keep on a display.")
    if session.kind == "desk":
        if _lacks_factor(work):
            raise Conflict("Set up your second factor first, under Your account.")
        if work.conn.scalar(select(people.c.issuer).where(people.c.id == work.caller.id)):
            # The provider could not end it, and it would outlast the person's job.
            raise Conflict("Single sign-on cannot keep a screen signed in. Give the display its own account.")
        kept = sessions.update().values(kind="display", expires_at=work.now + LIFETIME["display"])
        work.conn.execute(kept.where(sessions.c.id == session.id))
        audit.record(work, "session.kept", detail="display")


def listed(work: UnitOfWork, paging: Paging) -> Page[Session]:
    query = select(sessions).where(_own(work.caller), ~lapsed(work.now))
    rows, cursor = paging.newest_first(work.conn, query, sessions.c.created_at, sessions.c.id)
    return Page(items=[Session(**row._mapping) for row in rows], next=cursor)


def end(work: UnitOfWork, session_id: str) -> None:
    if not work.conn.execute(
        sessions.delete().where(_own(work.caller), sessions.c.id == session_id)
    ).rowcount:
        raise NotFound("You have no such session.")
    audit.record(work, "session.ended", work.caller.patient_id)


def end_all(conn: Connection, person_id: str, but: str | None = None) -> None:
    conn.execute(sessions.delete().where(sessions.c.person_id == person_id, sessions.c.id != (but or "")))


def end_at_desks(conn: Connection, person_id: str) -> None:
    conn.execute(sessions.delete().where(sessions.c.person_id == person_id, sessions.c.kind == "desk"))


def finish_set_up(conn: Connection, person_id: str, session_id: str) -> None:
    """Open the session that proved the new factor, and end others that a password alone began meanwhile."""
    conn.execute(sessions.update().where(sessions.c.id == session_id).values(set_up_only=False))
    conn.execute(sessions.delete().where(sessions.c.person_id == person_id, sessions.c.set_up_only))


def forget(conn: Connection, secret: str) -> None:
    conn.execute(sessions.delete().where(sessions.c.digest == digest(secret)))


def _own(caller: Caller) -> ColumnElement[bool]:
    return (sessions.c.person_id if caller.is_staff else sessions.c.link_id) == caller.id


def prune(conn: Connection, now: int) -> None:
    """Clear away credentials and failures that no longer count."""
    conn.execute(sessions.delete().where(lapsed(now)))
    conn.execute(staff_links.delete().where(staff_links.c.expires_at <= now))
    conn.execute(known_browsers.delete().where(known_browsers.c.expires_at <= now))
    conn.execute(failed_tries.delete().where(failed_tries.c.forgiven_at <= now))
    abandoned = second_factors.update().where(second_factors.c.offered_until <= now)
    conn.execute(abandoned.values(offered=None, offered_until=None))
