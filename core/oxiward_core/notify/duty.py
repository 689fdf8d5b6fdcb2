"""Whether a member of staff is on duty, and the step of the chain at which their phones hear."""

from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Connection, bindparam, select

from oxiward_core.accounts import audit, scope
from oxiward_core.base.fields import Input, Time
from oxiward_core.base.time_units import HOUR
from oxiward_core.database import upsert
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.notify import chain, health
from oxiward_core.rules.alert import Severity
from oxiward_core.tables.accounts import people
from oxiward_core.tables.notify import duties, endpoints

USUAL: dict[str, Any] = {"on_duty": True, "until": None, "step": 0, "min_severity": "warning"}
"""Someone who has only turned on their phone expects to hear from it."""


class OwnDuty(Input):
    on_duty: bool
    hours: float | None = Field(None, gt=0, le=168, description="Go off duty after so long. Null is never.")


class DutyChanges(Input):
    """Fields that are left out stay as they are."""

    on_duty: bool | None = None
    step: int | None = Field(None, ge=0, le=100, description="Unanswered reminders before their phones hear.")
    min_severity: Severity | None = None


class Duty(BaseModel):
    person_id: str
    name: str
    on_duty: bool
    until: Time | None
    step: int
    min_severity: Severity
    pageable: bool = Field(description="On duty, with a phone, e-mail or SMS that is not failing.")


def pageable(conn: Connection, now: int) -> set[str]:
    """The people who can be paged by name."""
    query = select(endpoints.c.person_id).select_from(chain.WITH_PEOPLE).where(chain.LISTENING)
    in_time = duties.c.until.is_(None) | (duties.c.until > now)
    return set(conn.scalars(query.where(endpoints.c.person_id.is_not(None), in_time, ~health.FAILING)))


def everyone(work: UnitOfWork, person_id: str | None = None) -> list[Duty]:
    """Active staff, in the order of the chain."""
    query = (
        select(people.c.id, people.c.name, *duties.c[tuple(USUAL)]).outerjoin(duties).where(people.c.active)
    )
    reached = pageable(work.conn, work.now)
    found = [
        Duty(
            person_id=row.id,
            name=row.name,
            pageable=row.id in reached,
            **(USUAL if row.step is None else {name: row._mapping[name] for name in USUAL}),
        )
        for row in work.conn.execute(query.where(people.c.id == person_id) if person_id else query)
    ]
    return sorted(found, key=lambda duty: (duty.step, duty.name.casefold(), duty.person_id))


def get(work: UnitOfWork, person_id: str) -> Duty:
    if not (found := everyone(work, person_id)):
        raise NotFound("There is no such active person. An API token has no duty.")
    return found[0]


def is_relied_on(work: UnitOfWork) -> bool:
    """Whether some ward's urgent alerts would reach nobody if the caller went off duty."""
    listening = chain.listeners(work.conn)
    others = [each for each in listening if each.person_id != work.caller.id]
    return any(
        chain.covering(listening, ward_id, "urgent") and not chain.covering(others, ward_id, "urgent")
        for ward_id in (*scope.every_ward(work.conn), None)
    )


def set_own(work: UnitOfWork, own: OwnDuty) -> Duty:
    until = work.now + round(own.hours * HOUR) if own.on_duty and own.hours else None
    return _store(work, work.caller.id, {"on_duty": own.on_duty, "until": until})


def change(work: UnitOfWork, person_id: str, changes: DutyChanges) -> Duty:
    values = changes.model_dump(exclude_none=True)
    return _store(work, person_id, values | ({"until": None} if "on_duty" in values else {}))


_END_LAPSED = duties.update().where(duties.c.until <= bindparam("now")).values(on_duty=False, until=None)


def end_lapsed(conn: Connection, now: int) -> None:
    conn.execute(_END_LAPSED, {"now": now})


def _store(work: UnitOfWork, person_id: str, values: dict[str, Any]) -> Duty:
    get(work, person_id)
    if values:
        insert = upsert(work.conn, duties).values(person_id=person_id, **USUAL | values)
        work.conn.execute(insert.on_conflict_do_update(index_elements=["person_id"], set_=values))
        given = ", ".join(f"{name}={value}" for name, value in values.items())
        audit.record(work, "duty.changed", detail=f"{person_id}: {given}")
    return get(work, person_id)
