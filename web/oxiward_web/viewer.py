"""Whom a page was drawn for. An open page compares this with each answer, to learn that it sees less."""

from dataclasses import dataclass

from oxiward_api.access import Access
from oxiward_core.accounts.scope import every_ward
from oxiward_core.database.unit_of_work import UnitOfWork


@dataclass(frozen=True)
class Viewer:
    id: str
    """Of the session or the token. Not a secret."""
    role: str
    wards: list[str]
    every_ward: bool


def of(access: Access, work: UnitOfWork) -> Viewer:
    caller = access.caller
    existing = every_ward(work.conn) if caller.is_staff else frozenset()
    seen = existing if caller.role == "admin" else caller.ward_ids & existing
    id = access.session.id if access.session else caller.id
    return Viewer(id, caller.role, sorted(seen), seen == existing)
