"""Codes from an authenticator app (RFC 6238), and the recovery codes that stand in for a lost phone."""

import hmac
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import pyotp
from pydantic import BaseModel, Field
from sqlalchemy import Connection, Row, func, select

from oxiward_core.accounts import audit, preferences, sessions, throttle
from oxiward_core.accounts.throttle import Allowance
from oxiward_core.base.ids import digest
from oxiward_core.base.time_units import HOUR, MINUTE, SECOND
from oxiward_core.database import Database, upsert
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.errors import Conflict, WrongCode
from oxiward_core.tables.accounts import people, recovery_codes, second_factors

STEP = 30 * SECOND
OFFERED_FOR = HOUR
RECOVERY_CODES = 10
# For a person, from anywhere: whoever gets this far has the password, and can change address at will.
GUESSES = Allowance(10, 5 * MINUTE)
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # 16 of them are 79 bits, so a fast digest is enough

Code = Annotated[str, Field(max_length=40, description="From the authenticator app, or a recovery code.")]


class Offer(BaseModel):
    secret: str = Field(repr=False, description="In base32. It counts only once a code has confirmed it.")
    uri: str = Field(repr=False, description="The otpauth:// address that an app takes.")


class RecoveryCodes(BaseModel):
    recovery_codes: list[str] = Field(repr=False, description="Shown this once. Each works once.")


class _Guessed(WrongCode):
    """Counts against the allowance, which a missing or a repeated code does not."""


@contextmanager
def proven(
    database: Database, person: Caller, code: str | None, now: int, *, known_browser: bool = True
) -> Iterator[UnitOfWork]:
    """A transaction that begins by using up the code, if the person has a second factor."""
    # Guesses made elsewhere do not keep a person out of a browser where they have signed in before.
    key = f"code {person.id} {known_browser}"
    with database.write() as conn:
        work = UnitOfWork(conn, person, now)
        factor = _locked(conn, person.id)  # so that requests at one moment take turns
        try:
            if factor and factor.secret is not None:
                if not (typed := _plain(code or "")):
                    raise WrongCode("Enter the code from your authenticator app, or a recovery code.")
                throttle.check_within(conn, key, now, GUESSES)
                _use(work, factor, typed)
        except _Guessed as error:
            throttle.count_within(conn, {key: GUESSES}, now)
            audit.record(work, "second_factor.refused")
            refusal = error
        else:
            yield work
            return
    raise refusal


def offer(work: UnitOfWork) -> Offer:
    """A new secret. Any present one goes on working until this is confirmed."""
    secret = pyotp.random_base32()
    news = {"offered": secret, "offered_until": work.now + OFFERED_FOR}
    insert = upsert(work.conn, second_factors).values(person_id=work.caller.id, used_step=0, **news)
    work.conn.execute(insert.on_conflict_do_update(index_elements=["person_id"], set_=news))
    audit.record(work, "second_factor.offered")
    username = work.conn.scalar(select(people.c.username).where(people.c.id == work.caller.id))
    service = preferences.get(work.conn).service_name
    # A colon parts the two names in an app. Long ones would not fit a QR code.
    name, issuer = (str(each).replace(":", " ")[:60] for each in (username, service))
    return Offer(secret=secret, uri=pyotp.TOTP(secret).provisioning_uri(name=name, issuer_name=issuer))


def confirm(database: Database, person: Caller, session_id: str, code: str, now: int) -> RecoveryCodes:
    key = f"confirm {person.id}"
    with database.write() as conn:
        factor = _locked(conn, person.id)
        if not factor or not isinstance(factor.offered, str) or factor.offered_until <= now:
            raise Conflict("No set-up is under way, or it took over an hour. Begin again.")
        throttle.check_within(conn, key, now, throttle.USUAL)
        if step := _step_of(_plain(code), factor.offered, now):
            work = UnitOfWork(conn, person, now)
            _change(conn, person.id, secret=factor.offered, used_step=step, offered=None, offered_until=None)
            sessions.finish_set_up(conn, person.id, session_id)
            audit.record(work, "second_factor.confirmed")
            return _new_codes(work)
        throttle.count_within(conn, {key: throttle.USUAL}, now)
    raise WrongCode("That code is wrong. Check that the phone sets its time automatically.")


def renew_recovery_codes(work: UnitOfWork) -> RecoveryCodes:
    _must_have(work.conn, work.caller.id)
    audit.record(work, "recovery_codes.renewed")
    return _new_codes(work)


def give_up(work: UnitOfWork) -> None:
    _must_have(work.conn, work.caller.id)
    if preferences.get(work.conn).require_second_factor:
        raise Conflict("A second factor is required of all staff. You can move yours to another phone.")
    _remove(work.conn, work.caller.id)
    audit.record(work, "second_factor.removed")


def reset(work: UnitOfWork, person_id: str) -> None:
    """For a lost phone, which may be signed in: so their sessions end, but for wall displays."""
    if person_id == work.caller.id:
        raise Conflict("Another admin must reset yours. With a recovery code you can replace it yourself.")
    _remove(work.conn, person_id)
    sessions.end_at_desks(work.conn, person_id)
    for known_browser in (True, False):
        throttle.forgive(work.conn, f"code {person_id} {known_browser}")
    audit.record(work, "second_factor.reset", detail=person_id)


def recovery_codes_left(conn: Connection, person_id: str) -> int | None:
    """None if the person has no second factor."""
    if not conn.scalar(select(sessions.HAS_SECOND_FACTOR).where(people.c.id == person_id)):
        return None
    return conn.scalar(select(func.count()).where(recovery_codes.c.person_id == person_id))


def _use(work: UnitOfWork, factor: Row[*tuple[Any, ...]], typed: str) -> None:
    own = recovery_codes.delete().where(recovery_codes.c.person_id == factor.person_id)
    if work.conn.execute(own.where(recovery_codes.c.digest == digest(typed))).rowcount:
        audit.record(work, "recovery_code.used")
        return
    if not isinstance(factor.secret, str):
        raise _Guessed(
            "The server lacks the key with which it checks codes from an app. "
            "Use a recovery code, or ask an admin to reset your second factor."
        )
    if not (step := _step_of(typed, factor.secret, work.now)):
        raise _Guessed("That code is wrong, or has expired.")
    if step <= factor.used_step:
        raise WrongCode("That code was used already. Wait for the next one.")
    _change(work.conn, factor.person_id, used_step=step)


def _step_of(typed: str, secret: str, now: int) -> int | None:
    """A step either way is allowed, for the phone's clock and for slow typing."""
    codes = pyotp.TOTP(secret)
    for step in (now // STEP + 1, now // STEP, now // STEP - 1):
        if hmac.compare_digest(codes.generate_otp(step).encode(), typed.encode(errors="replace")):
            return step
    return None


def _plain(code: str) -> str:
    """Without spaces and hyphens, and with any script's digits as ours."""
    return "".join(str(unicodedata.digit(each, each)) for each in code.lower() if each.isalnum())


def _new_codes(work: UnitOfWork) -> RecoveryCodes:
    person_id = work.caller.id
    codes = [
        "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(4))
        for _ in range(RECOVERY_CODES)
    ]
    work.conn.execute(recovery_codes.delete().where(recovery_codes.c.person_id == person_id))
    rows = [{"person_id": person_id, "digest": digest(_plain(code))} for code in codes]
    work.conn.execute(recovery_codes.insert(), rows)
    return RecoveryCodes(recovery_codes=codes)


def _locked(conn: Connection, person_id: str) -> Row[*tuple[Any, ...]] | None:
    # The person's row, since the factor's may not exist yet. Whoever signs in locks it first in any case.
    conn.execute(select(people.c.id).where(people.c.id == person_id).with_for_update(key_share=True))
    return conn.execute(select(second_factors).where(second_factors.c.person_id == person_id)).first()


def _must_have(conn: Connection, person_id: str) -> None:
    if recovery_codes_left(conn, person_id) is None:
        raise Conflict("You have no second factor.")


def _change(conn: Connection, person_id: str, **values: object) -> None:
    conn.execute(second_factors.update().where(second_factors.c.person_id == person_id).values(values))


def _remove(conn: Connection, person_id: str) -> None:
    _locked(conn, person_id)
    for table in (second_factors, recovery_codes):
        conn.execute(table.delete().where(table.c.person_id == person_id))
