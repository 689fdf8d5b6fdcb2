"""Signing in with a password, and setting one. Hashes are computed outside every transaction."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import Field
from sqlalchemy import Connection, select

from oxiward_core.accounts import audit, passwords, second_factor, sessions, staff_links, throttle
from oxiward_core.accounts.passwords import NewPassword, TypedPassword
from oxiward_core.accounts.people import Username, sign_out_everywhere
from oxiward_core.accounts.second_factor import Code
from oxiward_core.accounts.sessions import Session
from oxiward_core.accounts.staff_links import LinkSecret
from oxiward_core.accounts.throttle import Allowance
from oxiward_core.base.fields import Input
from oxiward_core.base.ids import digest
from oxiward_core.base.time_units import DAY, MINUTE, SECOND
from oxiward_core.database import Database, upsert
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.errors import Conflict, Invalid, NotSignedIn
from oxiward_core.tables.accounts import known_browsers, people

FROM_ONE_PLACE = Allowance(5, MINUTE)
FOR_ONE_USERNAME = Allowance(20, 30 * SECOND)
FOR_ONE_ADDRESS = Allowance(30, 10 * SECOND)
BROWSER_KNOWN_FOR = 180 * DAY

# What was typed is not kept: it is often a password in the wrong box.
_NOBODY = Caller("unknown", "Unknown username", "clinician")


class Proof(Input):
    password: TypedPassword
    code: Code | None = Field(None, repr=False)


class Credentials(Proof):
    username: Username


class PasswordByLink(LinkSecret):
    password: NewPassword
    code: Code | None = Field(None, repr=False)


class PasswordChange(Input):
    current_password: TypedPassword
    new_password: NewPassword


def with_password(database: Database, given: Credentials, address: str, browser: str, now: int) -> str:
    """Returns the new session's secret. `browser` is a secret that this browser keeps between sessions."""
    with database.read() as conn:
        person = conn.execute(select(people).where(people.c.username == given.username)).first()
        known = _knows(conn, browser, person.id if person else "", now)
    # Where a person has signed in before, only failures made there count: a stranger cannot lock them out.
    limits = (
        {f"browser {browser} {given.username}": FROM_ONE_PLACE}
        if known
        else {
            f"place {address} {given.username}": FROM_ONE_PLACE,
            f"username {given.username}": FOR_ONE_USERNAME,
            f"address {address}": FOR_ONE_ADDRESS,
        }
    )
    stored = person.password_hash if person and person.active else None
    caller = Caller(person.id, person.name, person.role) if person else _NOBODY
    if _verify(database, given.password, stored, limits, now):
        with second_factor.proven(database, caller, given.code, now, known_browser=known) as work:
            if _still_has(work.conn, caller.id, stored):
                remember_browser(work, browser)
                return sessions.start_for_person(work)
    with database.write() as conn:
        audit.record(UnitOfWork(conn, caller, now), "session.refused", detail=f"from {address}")
    raise NotSignedIn("The username or password is wrong.")


def set_password(database: Database, given: PasswordByLink, now: int) -> str:
    """Accept an invitation or a reset. Returns the secret of the person's one remaining session."""
    with database.read() as conn:
        link = staff_links.find(conn, given.secret, now, "invitation", "reset")
    password_hash = passwords.hashed(given.password)
    person = Caller(link.person_id, link.name, link.role)
    with second_factor.proven(database, person, given.code, now, known_browser=False) as work:
        conn = work.conn
        conn.execute(people.update().where(people.c.id == link.person_id).values(password_hash=password_hash))
        staff_links.use_up(conn, given.secret, link.person_id)
        sign_out_everywhere(conn, link.person_id)
        audit.record(work, "password.set", detail=link.purpose)
        return sessions.start_for_person(work)


def change_password(
    database: Database, caller: Caller, session: Session | None, given: PasswordChange, now: int
) -> None:
    """Every other session of the person ends."""
    if session is None:
        raise Conflict("An API token has no password.")
    stored = _check_own(database, caller, given.current_password, now)
    password_hash = passwords.hashed(given.new_password)
    with database.write() as conn:
        if not _still_has(conn, caller.id, stored):
            raise Conflict("The password was changed elsewhere a moment ago.")
        conn.execute(people.update().where(people.c.id == caller.id).values(password_hash=password_hash))
        sign_out_everywhere(conn, caller.id, but=session.id)
        audit.record(UnitOfWork(conn, caller, now), "password.changed")


@contextmanager
def proven_again(database: Database, caller: Caller, given: Proof, now: int) -> Iterator[UnitOfWork]:
    """A transaction for what a session left open at a desk must not be enough for."""
    stored = _check_own(database, caller, given.password, now)
    with second_factor.proven(database, caller, given.code, now) as work:
        if not _still_has(work.conn, caller.id, stored):
            raise Conflict("The password was changed elsewhere a moment ago.")
        yield work


def _check_own(database: Database, caller: Caller, password: str, now: int) -> str | None:
    with database.read() as conn:
        person = conn.execute(select(people).where(people.c.id == caller.id)).one()
    if person.issuer:
        raise Conflict("You sign in through your provider, which keeps your password and second factor.")
    stored: str | None = person.password_hash
    if not _verify(database, password, stored, {f"change {caller.id}": FROM_ONE_PLACE}, now):
        raise Invalid("The current password is wrong.")
    return stored


def remember_browser(work: UnitOfWork, browser: str) -> None:
    until = {"expires_at": work.now + BROWSER_KNOWN_FOR}
    insert = upsert(work.conn, known_browsers).values(
        digest=digest(browser), person_id=work.caller.id, **until
    )
    work.conn.execute(insert.on_conflict_do_update(index_elements=["digest", "person_id"], set_=until))


def _verify(
    database: Database, password: str, stored: str | None, limits: dict[str, Allowance], now: int
) -> bool:
    def check_limits() -> None:
        for key, allowance in limits.items():
            throttle.check(database, key, now, allowance)

    check_limits()
    with passwords.turn():
        check_limits()  # again, since those ahead in the line may have used the allowance up
        if passwords.matches(password, stored):
            return True
        throttle.count(database, limits, now)
    return False


def _knows(conn: Connection, browser: str, person_id: str, now: int) -> bool:
    known = known_browsers.c
    query = select(known.expires_at).where(known.digest == digest(browser), known.person_id == person_id)
    return (conn.scalar(query) or 0) > now


def _still_has(conn: Connection, person_id: str, password_hash: str | None) -> bool:
    """A reset or deactivation that came while the hash was being checked must win."""
    query = select(people.c.id).where(
        people.c.id == person_id, people.c.active, people.c.password_hash == password_hash
    )
    return conn.scalar(query.with_for_update(key_share=True)) is not None
