"""The round's work that leaves no other trace, and so is ticked off by hand."""

from collections.abc import Collection
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from oxiward_core.base.fields import Input, Time
from oxiward_core.base.ids import new_id
from oxiward_core.care import patients, timeline
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.tables.rounds import round_ticks

Ticked = Literal["welcome", "discharge"]
MEANINGS: dict[Ticked, str] = {"welcome": "Welcomed", "discharge": "Not for discharge today"}


class NewTick(Input):
    task: Ticked = Field(description="`discharge` says that it was considered, and is not for today.")


class Tick(BaseModel):
    id: str
    patient_id: str
    task: Ticked
    at: Time
    by: str


def add(work: UnitOfWork, patient_id: str, new: NewTick) -> Tick:
    patients.admitted(work, patient_id)
    tick = Tick(id=new_id(), patient_id=patient_id, task=new.task, at=work.now, by=work.caller.name)
    work.conn.execute(round_ticks.insert().values(**tick.model_dump()))
    timeline.record(work, patient_id, "round.ticked", MEANINGS[tick.task], audited=tick.task)
    return tick


def undo(work: UnitOfWork, patient_id: str, tick_id: str) -> None:
    this = (round_ticks.c.id == tick_id) & (round_ticks.c.patient_id == patients.get(work, patient_id).id)
    task: Ticked | None = work.conn.scalar(round_ticks.delete().where(this).returning(round_ticks.c.task))
    if task is None:
        raise NotFound("The patient has no such tick. It may have been undone already.")
    timeline.record(work, patient_id, "round.unticked", MEANINGS[task], audited=task)


def newest(conn: Connection, patient_ids: Collection[str], since: int) -> dict[tuple[str, Ticked], Tick]:
    query = select(round_ticks).where(round_ticks.c.patient_id.in_(patient_ids), round_ticks.c.at >= since)
    rows = conn.execute(query.order_by(round_ticks.c.at))
    return {(row.patient_id, row.task): Tick(**row._mapping) for row in rows}


def listed(work: UnitOfWork, patient_id: str, paging: Paging) -> Page[Tick]:
    query = select(round_ticks).where(round_ticks.c.patient_id == patients.get(work, patient_id).id)
    rows, cursor = paging.newest_first(work.conn, query, round_ticks.c.at, round_ticks.c.id)
    return Page(items=[Tick(**row._mapping) for row in rows], next=cursor)
