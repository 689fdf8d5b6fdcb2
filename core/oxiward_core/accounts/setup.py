"""The first admin, and the demo's simulated staff. There is no default password."""

from pydantic import Field
from sqlalchemy import Connection

from oxiward_core.accounts import passwords, people, preferences, sessions, staff_links
from oxiward_core.accounts.passwords import NewPassword
from oxiward_core.accounts.people import NewPerson, Person, Username
from oxiward_core.accounts.preferences import Dialled, Preferences
from oxiward_core.accounts.scope import StaffRole
from oxiward_core.accounts.staff_links import LinkSecret
from oxiward_core.base.fields import Name
from oxiward_core.database import Database
from oxiward_core.database.unit_of_work import SYSTEM, Caller, UnitOfWork
from oxiward_core.errors import Gone


class FirstAdmin(LinkSecret):
    username: Username
    name: Name
    password: NewPassword
    emergency_number: Dialled = Field("", description="What a patient rings for an ambulance, such as 999.")


def first_admin_path(conn: Connection, now: int) -> str | None:
    """A path that creates the first admin, or None once there is one. It needs a write transaction."""
    return None if people.has_admin(conn) else staff_links.issue(conn, "setup", None, now, "").url


def create_first_admin(database: Database, given: FirstAdmin, now: int) -> str:
    """Returns the secret of the new admin's session."""
    with database.read() as conn:
        staff_links.find(conn, given.secret, now, "setup")
    password_hash = passwords.hashed(given.password)
    with database.write() as conn:
        staff_links.use_up(conn, given.secret, None)
        if people.has_admin(conn):
            raise Gone("There is an admin already. Ask them for an invitation.")
        new = NewPerson(username=given.username, name=given.name, role="admin")
        admin = people.add(UnitOfWork(conn, SYSTEM, now), new, password_hash)
        work = UnitOfWork(conn, Caller(admin.id, admin.name, "admin"), now)
        if given.emergency_number:
            preferences.change(work, Preferences.model_validate({"emergency_number": given.emergency_number}))
        return sessions.start_for_person(work)


def add_simulated(work: UnitOfWork, name: str, role: StaffRole) -> Person:
    new = NewPerson(username=name.replace(" ", "."), name=name, role=role, ward_ids=None)
    return people.add(work, new, simulated=True)


def demo_path(work: UnitOfWork, person: Person) -> str:
    """A path that signs a simulated person in as soon as it is opened, any number of times."""
    if not person.simulated:
        raise ValueError("only a simulated person can be signed in by a link")
    return staff_links.issue(work.conn, "demo", person.id, work.now, "").url


def enter_demo(conn: Connection, secret: str, now: int) -> str:
    link = staff_links.find(conn, secret, now, "demo")
    return sessions.start_for_person(UnitOfWork(conn, Caller(link.person_id, link.name, link.role), now))
