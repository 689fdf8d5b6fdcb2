"""The wards to which a clinician, or a clinician's token, is limited."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field
from sqlalchemy import Connection, select

from oxiward_core.base.fields import Id
from oxiward_core.database.unit_of_work import Caller
from oxiward_core.errors import Invalid
from oxiward_core.tables.patients import wards

StaffRole = Literal["admin", "clinician"]
WardIds = Annotated[
    Annotated[list[Id], Field(max_length=500)] | None,
    Field(description="Null is every ward. Patients in no ward are seen by every clinician."),
]


def every_ward(conn: Connection) -> frozenset[str]:
    return frozenset(conn.scalars(select(wards.c.id)))


def ward_named(conn: Connection, name: str) -> str:
    ids = {row.name.casefold(): str(row.id) for row in conn.execute(select(wards))}
    if name.casefold() not in ids:
        raise Invalid(f"There is no ward named {name}.")
    return ids[name.casefold()]


def checked(conn: Connection, ward_ids: Sequence[str] | None) -> list[str] | None:
    if ward_ids is None:
        return None
    if unknown := set(ward_ids) - every_ward(conn):
        raise Invalid(f"There is no ward with the id {min(unknown)}.")
    return sorted(set(ward_ids))


def may_see(ward_ids: Sequence[str] | None, ward_id: str | None) -> bool:
    return ward_id is None or ward_ids is None or ward_id in ward_ids


def still_there(ward_ids: Sequence[str] | None, existing: frozenset[str]) -> list[str] | None:
    return None if ward_ids is None else [each for each in ward_ids if each in existing]


def in_words(role: str, ward_ids: Sequence[str] | None) -> str:
    return f"{role}, " + ("every ward" if ward_ids is None else f"wards [{' '.join(ward_ids)}]")


def staff_caller(
    conn: Connection, id: str, name: str, role: StaffRole, ward_ids: Sequence[str] | None
) -> Caller:
    if role == "admin":
        return Caller(id, name, role)
    return Caller(id, name, role, every_ward(conn) if ward_ids is None else frozenset(ward_ids))
