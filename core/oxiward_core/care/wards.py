"""Wards group patients, clinicians and endpoints."""

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select
from sqlalchemy.exc import IntegrityError

from oxiward_core.accounts import audit, preferences
from oxiward_core.base.fields import Input, Line, Name
from oxiward_core.base.ids import new_id
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, NotFound
from oxiward_core.rules.limits import Profile
from oxiward_core.tables import metadata
from oxiward_core.tables.patients import wards


class WardDetails(Input):
    name: Name
    phone: Line = ""
    default_profile: Profile | None = Field(
        None, description="For its new patients. Null follows the preference; left out, it stays as it is."
    )


class Ward(BaseModel):
    id: str
    name: str
    phone: str
    default_profile: Profile | None = None


def listed(work: UnitOfWork) -> list[Ward]:
    query = select(wards).order_by(wards.c.name)
    if work.caller.role != "admin":
        query = query.where(wards.c.id.in_(work.caller.ward_ids))
    return [Ward(**row) for row in work.conn.execute(query).mappings()]


def exist(conn: Connection) -> bool:
    return conn.execute(select(wards.c.id).limit(1)).first() is not None


def get(work: UnitOfWork, ward_id: str) -> Ward:
    for ward in listed(work):
        if ward.id == ward_id:
            return ward
    raise NotFound("There is no such ward among yours.")


def default_profile(conn: Connection, ward_id: str | None) -> Profile:
    """For a patient who is enrolled with none."""
    row = conn.execute(select(wards).where(wards.c.id == ward_id)).mappings().first()
    return (Ward(**row).default_profile if row else None) or preferences.get(conn).default_profile


def save(work: UnitOfWork, details: WardDetails, ward_id: str | None = None) -> Ward:
    """Create a ward, or change the one named."""
    values = details.model_dump(include={"name", "phone", *details.model_fields_set})
    values["id"] = get(work, ward_id).id if ward_id else new_id()
    statement = wards.update().where(wards.c.id == ward_id) if ward_id else wards.insert()
    try:
        work.conn.execute(statement.values(**values))
    except IntegrityError:
        raise Conflict("Another ward has that name.") from None
    audit.record(work, "ward.changed" if ward_id else "ward.created", detail=details.name)
    return get(work, values["id"])


def delete(work: UnitOfWork, ward_id: str) -> None:
    ward = get(work, ward_id)
    for name in ("patients", "endpoints"):
        table = metadata.tables[name]
        if work.conn.scalar(select(table.c.id).where(table.c.ward_id == ward_id).limit(1)):
            raise Conflict(f"The ward still has {name}. Move them first.")
    work.conn.execute(wards.delete().where(wards.c.id == ward_id))
    audit.record(work, "ward.deleted", detail=ward.name)
