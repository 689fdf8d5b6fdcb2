"""API tokens, for programs. Only a digest is kept."""

from pydantic import BaseModel, Field
from sqlalchemy import select

from oxiward_core.accounts import audit, deferred_writes, scope
from oxiward_core.accounts.scope import StaffRole, WardIds
from oxiward_core.base.fields import Input, Name, Time
from oxiward_core.base.ids import digest, new_id, new_secret
from oxiward_core.base.time_units import DAY, HOUR
from oxiward_core.database import Database
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import Caller, UnitOfWork
from oxiward_core.errors import Invalid, NotFound, NotSignedIn
from oxiward_core.tables.accounts import api_tokens


class NewToken(Input):
    name: Name
    role: StaffRole
    ward_ids: WardIds = None
    days: int | None = Field(
        default=None, ge=1, le=3650, description="How long it works. Null is until revoked."
    )


class Token(BaseModel):
    id: str
    name: str
    role: StaffRole
    ward_ids: list[str] | None
    created_by: str
    created_at: Time
    expires_at: Time | None
    used_at: Time | None = Field(description="The last use, to within an hour.")
    revoked_at: Time | None


class IssuedToken(Token):
    token: str = Field(repr=False, description="Shown this once.")


def create(work: UnitOfWork, new: NewToken) -> IssuedToken:
    if new.role == "admin" and new.ward_ids:
        raise Invalid("An admin token sees every ward. Only a clinician token can be limited to some.")
    token = Token(
        id=new_id(),
        name=new.name,
        role=new.role,
        ward_ids=None if new.role == "admin" else scope.checked(work.conn, new.ward_ids),
        created_by=work.caller.name,
        created_at=work.now,
        expires_at=work.now + new.days * DAY if new.days else None,
        used_at=None,
        revoked_at=None,
    )
    secret = new_secret("oxw_")
    work.conn.execute(api_tokens.insert().values(digest=digest(secret), **token.model_dump()))
    audit.record(work, "token.created", detail=f"{token.id}: {scope.in_words(token.role, token.ward_ids)}")
    return IssuedToken(token=secret, **token.model_dump())


def listed(work: UnitOfWork, paging: Paging) -> Page[Token]:
    rows, cursor = paging.newest_first(
        work.conn, select(api_tokens), api_tokens.c.created_at, api_tokens.c.id
    )
    return Page(items=[Token(**row._mapping) for row in rows], next=cursor)


def revoke(work: UnitOfWork, token_id: str) -> None:
    this = api_tokens.c.id == token_id
    row = work.conn.execute(select(api_tokens.c.revoked_at).where(this)).first()
    if row is None:
        raise NotFound("There is no such token.")
    if row.revoked_at is None:
        work.conn.execute(api_tokens.update().where(this).values(revoked_at=work.now))
        audit.record(work, "token.revoked", detail=token_id)


def identify(database: Database, secret: str, now: int) -> Caller:
    with database.read() as conn:
        row = conn.execute(select(api_tokens).where(api_tokens.c.digest == digest(secret))).first()
        if row is None:
            raise NotSignedIn("This API token is not known here.")
        if row.revoked_at is not None:
            raise NotSignedIn("This API token was revoked.")
        if row.expires_at is not None and row.expires_at <= now:
            raise NotSignedIn("This API token has expired.")
        caller = scope.staff_caller(conn, row.id, row.name, row.role, row.ward_ids)
    if row.used_at is None or now - row.used_at >= HOUR:
        touch = api_tokens.update().where(api_tokens.c.id == row.id).values(used_at=now)
        deferred_writes.write_soon(database, row.id, lambda conn: conn.execute(touch))
    return caller
