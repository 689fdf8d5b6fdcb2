"""Accounts that an OpenID provider vouches for, and the groups that give them their role and wards."""

from dataclasses import dataclass

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from oxiward_core.accounts import audit, people, scope, sessions
from oxiward_core.accounts.scope import StaffRole, WardIds
from oxiward_core.base.fields import Input, Name
from oxiward_core.base.ids import digest, new_id
from oxiward_core.database import Database, upsert
from oxiward_core.database.unit_of_work import SYSTEM, Caller, UnitOfWork
from oxiward_core.errors import Conflict, Forbidden, NotFound
from oxiward_core.tables import accounts
from oxiward_core.tables.accounts import sign_on_groups

MAX_GROUPS = 500


@dataclass(frozen=True)
class Identity:
    issuer: str
    subject: str
    name: str
    username: str
    """Only a label: it never leads to an existing account."""
    groups: frozenset[str]


class NewGroup(Input):
    name: Name = Field(description="Exactly as the provider sends it, which may be an id.")
    role: StaffRole = "clinician"
    ward_ids: WardIds = []  # noqa: RUF012


class Group(BaseModel):
    id: str
    name: str
    role: StaffRole
    ward_ids: list[str] | None


def groups(conn: Connection) -> list[Group]:
    wards = scope.every_ward(conn)
    return [
        Group(id=row.id, name=row.name, role=row.role, ward_ids=scope.still_there(row.ward_ids, wards))
        for row in conn.execute(select(sign_on_groups).order_by(sign_on_groups.c.name))
    ]


def set_group(work: UnitOfWork, new: NewGroup) -> Group:
    if sum(group.name != new.name for group in groups(work.conn)) >= MAX_GROUPS:
        raise Conflict(f"There are {MAX_GROUPS} groups already, which is the limit.")
    ward_ids = None if new.role == "admin" else scope.checked(work.conn, new.ward_ids)
    gives = {"role": new.role, "ward_ids": ward_ids}
    insert = upsert(work.conn, sign_on_groups).values(id=new_id(), name=new.name, **gives)
    stored = insert.on_conflict_do_update(index_elements=["name"], set_=gives).returning(sign_on_groups)
    audit.record(work, "sign_on_group.set", detail=f"{new.name}: {scope.in_words(new.role, ward_ids)}")
    return Group(**work.conn.execute(stored).one()._mapping)


def remove_group(work: UnitOfWork, group_id: str) -> None:
    removed = sign_on_groups.delete().where(sign_on_groups.c.id == group_id)
    if (name := work.conn.scalar(removed.returning(sign_on_groups.c.name))) is None:
        raise NotFound("There is no such group.")
    audit.record(work, "sign_on_group.removed", detail=name)


def enter(database: Database, who: Identity, now: int) -> str:
    """Returns the new session's secret. The role and wards are set anew from the groups each time."""
    with database.write() as conn:
        system = UnitOfWork(conn, SYSTEM, now)
        theirs = [group for group in groups(conn) if group.name in who.groups]
        role: StaffRole = "admin" if any(group.role == "admin" for group in theirs) else "clinician"
        everywhere = any(group.ward_ids is None for group in theirs)
        ward_ids = None if everywhere else [ward for group in theirs for ward in group.ward_ids or ()]

        bound = accounts.people.c.issuer == who.issuer, accounts.people.c.subject == who.subject
        person_id = conn.scalar(select(accounts.people.c.id).where(*bound))
        if person_id is None and theirs:
            new = people.NewPerson(username=_free_username(conn, who), name=who.name)
            person_id = people.add(system, new).id
            binding = accounts.people.update().values(issuer=who.issuer, subject=who.subject)
            conn.execute(binding.where(accounts.people.c.id == person_id))
        if person_id is not None:
            changes = people.PersonChanges(name=who.name, role=role, ward_ids=ward_ids)
            if people.change(system, person_id, changes).active and theirs:
                return sessions.start_for_person(UnitOfWork(conn, Caller(person_id, who.name, role), now))
            people.sign_out_everywhere(conn, person_id)
        why = "deactivated" if theirs else f"none of their {len(who.groups)} groups has a role here"
        refused = Caller(person_id or "unknown", who.name, "clinician")
        audit.record(UnitOfWork(conn, refused, now), "session.refused", detail=f"single sign-on: {why}")
    raise Forbidden(why)


def _free_username(conn: Connection, who: Identity) -> str:
    wanted = people.folded(who.username)[:180]
    if conn.scalar(select(accounts.people.c.id).where(accounts.people.c.username == wanted)):
        return f"{wanted} ({digest(f'{who.issuer} {who.subject}')[:8]})"
    return wanted
