"""Admins and clinicians. A person is deactivated and never deleted, since the audit log names them."""

import unicodedata
from typing import Annotated, Any, Protocol

from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import Connection, Row, select

from oxiward_core.accounts import audit, scope, sessions, staff_links
from oxiward_core.accounts.scope import StaffRole, WardIds
from oxiward_core.accounts.staff_links import StaffLink
from oxiward_core.base.fields import Input, Name, Time
from oxiward_core.base.ids import new_id
from oxiward_core.database import upsert
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.tables.accounts import known_browsers, people


def folded(username: str) -> str:
    return unicodedata.normalize("NFKC", username).casefold()


Username = Annotated[
    Name, AfterValidator(folded), Field(description="Often an e-mail address. Case does not matter.")
]


class NewPerson(Input):
    username: Username
    name: Name
    role: StaffRole = "clinician"
    ward_ids: WardIds = []  # noqa: RUF012


class PersonChanges(Input):
    """Fields that are left out stay as they are."""

    username: Username | None = None
    name: Name | None = None
    role: StaffRole | None = None
    ward_ids: WardIds = None
    active: bool | None = Field(default=None, description="False ends their sessions and links at once.")


class Colleague(BaseModel):
    id: str
    name: str
    role: StaffRole


class Person(Colleague):
    username: str
    ward_ids: list[str] | None
    active: bool
    has_password: bool = Field(description="False until the invitation is accepted.")
    has_second_factor: bool
    issuer: str | None = Field(description="The OpenID provider that signs them in, if one does.")
    simulated: bool
    created_at: Time
    signed_in_at: Time | None


class InvitedPerson(Person):
    link: StaffLink


class InAWard(Protocol):
    @property
    def ward_id(self) -> str | None: ...


_PEOPLE = select(people, sessions.HAS_SECOND_FACTOR.label("has_second_factor"))


def add(
    work: UnitOfWork, new: NewPerson, password_hash: str | None = None, simulated: bool = False
) -> Person:
    ward_ids = None if new.role == "admin" else scope.checked(work.conn, new.ward_ids)
    insert = upsert(work.conn, people).values(
        id=new_id(),
        username=new.username,
        name=new.name,
        role=new.role,
        ward_ids=ward_ids,
        password_hash=password_hash,
        active=True,
        simulated=simulated,
        created_at=work.now,
    )
    person_id = work.conn.scalar(insert.on_conflict_do_nothing().returning(people.c.id))
    if person_id is None:
        raise Conflict("Somebody has this username already.")
    audit.record(work, "person.added", detail=f"{person_id}: {scope.in_words(new.role, ward_ids)}")
    return get(work, person_id)


def invite(work: UnitOfWork, new: NewPerson, base_url: str) -> InvitedPerson:
    person = add(work, new)
    link = staff_links.issue(work.conn, "invitation", person.id, work.now, base_url)
    return InvitedPerson(link=link, **person.model_dump())


def get(work: UnitOfWork, person_id: str) -> Person:
    row = work.conn.execute(_PEOPLE.where(people.c.id == person_id)).first()
    if row is None:
        raise NotFound("There is no such person.")
    return _person(row, scope.every_ward(work.conn))


def named(work: UnitOfWork, username: str) -> Person:
    """For the command line: its refusal gives the admins' usernames, which get forgotten too."""
    everyone = {row.username: row for row in work.conn.execute(select(people))}
    if (row := everyone.get(folded(username.strip()))) is None:
        admins = ", ".join(name for name, row in everyone.items() if row.role == "admin" and row.active)
        hint = (
            f"The admins are: {admins}."
            if admins
            else "`oxiward serve` prints a link to make the first admin."
        )
        raise NotFound(f"Nobody has the username {username}. {hint}")
    return get(work, row.id)


def listed(work: UnitOfWork, paging: Paging) -> Page[Person]:
    rows, cursor = paging.newest_first(work.conn, _PEOPLE, people.c.created_at, people.c.id)
    wards = scope.every_ward(work.conn)
    return Page(items=[_person(row, wards) for row in rows], next=cursor)


def change(work: UnitOfWork, person_id: str, changes: PersonChanges) -> Person:
    admins = _lock_admins(work.conn)
    before = get(work, person_id)
    after = before.model_copy(update=changes.model_dump(exclude_none=True))
    if "ward_ids" in changes.model_fields_set:
        after.ward_ids = changes.ward_ids
    after.ward_ids = None if after.role == "admin" else scope.checked(work.conn, after.ward_ids)
    changed = {
        name: getattr(after, name)
        for name in PersonChanges.model_fields
        if getattr(after, name) != getattr(before, name)
    }
    if not changed:
        return before
    if admins == [person_id] and not (after.active and after.role == "admin"):
        raise Conflict("This is the only admin who can sign in with a password. Make another first.")
    if "username" in changed and work.conn.scalar(
        select(people.c.id).where(people.c.username == after.username)
    ):
        raise Conflict("Somebody has this username already.")
    work.conn.execute(people.update().where(people.c.id == person_id).values(changed))
    if not after.active:
        sign_out_everywhere(work.conn, person_id)
    action = "changed" if "active" not in changed else "reactivated" if after.active else "deactivated"
    detail = f"{person_id}: {', '.join(changed)}; now {scope.in_words(after.role, after.ward_ids)}"
    audit.record(work, f"person.{action}", detail=detail)
    return after


def password_link(work: UnitOfWork, person_id: str, base_url: str) -> StaffLink:
    """A new invitation or a reset, in place of any earlier one. The old password works until it is used."""
    person = get(work, person_id)
    if not person.active:
        raise Conflict("This person is deactivated. Reactivate them first.")
    if person.issuer:  # it would still let them in once the provider has stopped doing so
        raise Conflict("This person signs in through the provider, and can have no password here.")
    staff_links.withdraw(work.conn, person_id)
    audit.record(work, "person.link_issued", detail=person_id)
    purpose: staff_links.Purpose = "reset" if person.has_password else "invitation"
    return staff_links.issue(work.conn, purpose, person_id, work.now, base_url)


def end_sessions(work: UnitOfWork, person_id: str) -> None:
    get(work, person_id)
    sessions.end_all(work.conn, person_id)
    audit.record(work, "person.signed_out", detail=person_id)


def sign_out_everywhere(conn: Connection, person_id: str, but: str | None = None) -> None:
    sessions.end_all(conn, person_id, but)
    staff_links.withdraw(conn, person_id)
    conn.execute(known_browsers.delete().where(known_browsers.c.person_id == person_id))


def colleagues(work: UnitOfWork, paging: Paging, ward_id: str | None = None) -> Page[Colleague]:
    """Active staff by name: all of them, or those who may see a ward's patients."""
    active = work.conn.execute(select(people).where(people.c.active))
    found = [Colleague(**row._mapping) for row in active if scope.may_see(row.ward_ids, ward_id)]
    return paging.of(sorted(found, key=lambda each: (each.name.casefold(), each.id)))


def assignable(work: UnitOfWork, person_id: str, patient: InAWard) -> str:
    """The name of an active person who may see the patient."""
    row = work.conn.execute(select(people).where(people.c.id == person_id, people.c.active)).first()
    if row is None:
        raise Invalid("There is no active clinician or admin with this id.")
    if not scope.may_see(row.ward_ids, patient.ward_id):
        raise Invalid(f"{row.name} does not work on this patient's ward, and could not see the alert.")
    return str(row.name)


def has_admin(conn: Connection) -> bool:
    return bool(conn.scalars(_ADMINS).first())


# One who has yet to accept an invitation does not count: the link may never be opened.
_ADMINS = select(people.c.id).where(
    people.c.role == "admin", people.c.active, people.c.password_hash.is_not(None) | people.c.simulated
)


def _lock_admins(conn: Connection) -> list[str]:
    """Two admins who remove each other at the same moment take turns, and the second is refused."""
    return list(conn.scalars(_ADMINS.order_by(people.c.id).with_for_update(key_share=True)))


def _person(row: Row[*tuple[Any, ...]], wards: frozenset[str]) -> Person:
    person = Person(has_password=row.password_hash is not None, **row._mapping)
    person.ward_ids = scope.still_there(person.ward_ids, wards)
    return person
