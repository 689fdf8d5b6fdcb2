"""What an admin sets for the whole installation while it runs."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy import Connection, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Id, Input, Line, Name, Note, Zone
from oxiward_core.base.folding import plain_digits
from oxiward_core.database import upsert
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.rules.limits import Profile
from oxiward_core.tables.system import preferences

_ALL = select(preferences)


def _one_number(text: str) -> str:
    text = plain_digits(text)
    if text and not re.fullmatch(r"\+?[0-9]{2,15}", re.sub(r"[\s().-]", "", text)):
        raise ValueError("must be one phone number that a phone can dial, such as 999 or 112")
    return text


Dialled = Annotated[Line, AfterValidator(_one_number)]


class Preferences(Input):
    service_name: Name = "Oxiward"
    timezone: Zone = Field("UTC", description="For new patients who are given none.")
    phone: Line = Field("", description="Shown at home when the patient's ward has no number.")
    emergency_advice: Note = (
        "Call your emergency number now if you are struggling to breathe, have chest pain, "
        "have blue or grey lips, or are confused or hard to wake."
    )
    emergency_number: Dialled = Field("", description="What a patient rings for an ambulance, such as 999.")
    default_profile: Profile = Field(
        "standard", description="For new patients, unless their ward has its own."
    )
    languages: list[Id] = Field(
        ["en"], max_length=100, description="The translations that are turned on. English is always on."
    )
    require_second_factor: bool = Field(False, description="Of all staff who sign in with a password.")
    urgent_reminder_minutes: int = Field(5, ge=1, le=240)
    warning_reminder_minutes: int = Field(30, ge=1, le=1440)
    urgent_acknowledged_minutes: int = Field(
        30, ge=1, le=1440, description="How long an acknowledgement quiets an urgent alert that stays open."
    )
    warning_acknowledged_minutes: int = Field(240, ge=1, le=10_080, description="Likewise for a warning.")
    call_every_days: int = Field(
        1,
        ge=1,
        le=14,
        description="The round asks for a call when nobody has spoken to a patient for this long.",
    )
    retention_days: int | None = Field(
        None, ge=1, le=36_500, description="Readings older than this are deleted. Null keeps them all."
    )


def get(conn: Connection) -> Preferences:
    return Preferences.model_construct(**{row.name: row.value for row in conn.execute(_ALL)})


def change(work: UnitOfWork, changes: Preferences) -> Preferences:
    """Store the fields that were given, and leave the rest."""
    given = changes.model_dump(exclude_unset=True)
    for name, value in given.items():
        insert = upsert(work.conn, preferences).values(name=name, value=value)
        work.conn.execute(insert.on_conflict_do_update(index_elements=["name"], set_={"value": value}))
    audit.record(work, "preferences.changed", detail=", ".join(given))
    return get(work.conn)
