"""What an admin sets for the whole installation while it runs."""

from pydantic import Field
from sqlalchemy import Connection, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Input, Line, Name, Note, Zone
from oxiward_core.database import upsert
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.tables.system import preferences


class Preferences(Input):
    service_name: Name = "Oxiward"
    timezone: Zone = Field("UTC", description="For new patients who are given none.")
    phone: Line = Field("", description="Shown at home when the patient's ward has no number.")
    emergency_advice: Note = (
        "Call your emergency number now if you are struggling to breathe, have chest pain, "
        "have blue or grey lips, or are confused or hard to wake."
    )
    urgent_reminder_minutes: int = Field(5, ge=1, le=240)
    warning_reminder_minutes: int = Field(30, ge=1, le=1440)
    urgent_acknowledged_minutes: int = Field(
        30, ge=1, le=1440, description="How long an acknowledgement quiets an urgent alert that stays open."
    )
    warning_acknowledged_minutes: int = Field(240, ge=1, le=10_080, description="Likewise for a warning.")
    retention_days: int | None = Field(
        None, ge=1, le=36_500, description="Readings older than this are deleted. Null keeps them all."
    )


def get(conn: Connection) -> Preferences:
    return Preferences.model_construct(**{row.name: row.value for row in conn.execute(select(preferences))})


def change(work: UnitOfWork, changes: Preferences) -> Preferences:
    """Store the fields that were given, and leave the rest."""
    given = changes.model_dump(exclude_unset=True)
    for name, value in given.items():
        insert = upsert(work.conn, preferences).values(name=name, value=value)
        work.conn.execute(insert.on_conflict_do_update(index_elements=["name"], set_={"value": value}))
    audit.record(work, "preferences.changed", detail=", ".join(given))
    return get(work.conn)
