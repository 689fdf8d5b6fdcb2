"""Call-backs: stored promises to ring a patient again. Each changes only under its patient's lock."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, bindparam, select

from oxiward_core.base.fields import Time
from oxiward_core.base.ids import new_id
from oxiward_core.base.time_units import MINUTE, SECOND, SET_BACK_BY
from oxiward_core.rules.monitor import Monitor
from oxiward_core.tables.contacts import call_backs

WATCH_EVERY = 30 * SECOND  # a step back of the clock is measured from the last look, so looks are frequent

_IS_UNWATCHED = ~call_backs.c.watched_at.between(bindparam("since"), bindparam("until"))
_NEED_A_LOOK = (
    select(call_backs.c.patient_id)
    .where((call_backs.c.due_at <= bindparam("now")) | _IS_UNWATCHED)
    .order_by(call_backs.c.due_at)
    .limit(bindparam("most"))
)


class CallBack(BaseModel):
    id: str
    patient_id: str
    due_at: Time
    by: str
    retry: bool = Field(description="Nobody was reached, so a call that reaches someone meets it early.")
    urgent: bool = Field(description="An urgent alert was open when it was set.")


def promise(conn: Connection, monitor: Monitor, minutes: int, by: str, *, retry: bool) -> int:
    """Returns when it is due."""
    tracker = monitor.tracker
    made = CallBack(
        id=new_id(),
        patient_id=tracker.patient_id,
        due_at=tracker.now + minutes * MINUTE,
        by=by,
        retry=retry,
        urgent=tracker.severity == "urgent",
    )
    conn.execute(call_backs.insert().values(**made.model_dump(), watched_at=tracker.now))
    return made.due_at


def waiting(conn: Connection, patient_ids: Collection[str]) -> dict[str, list[CallBack]]:
    """Soonest first. One that has fallen due is not here: it is an open `call_back` alert."""
    found = defaultdict(list)
    query = select(call_backs).where(call_backs.c.patient_id.in_(patient_ids))
    for row in conn.execute(query.order_by(call_backs.c.due_at, call_backs.c.id)).mappings():
        found[row["patient_id"]].append(CallBack(**row))
    return dict(found)


def end(conn: Connection, ended: Collection[CallBack]) -> None:
    if ended:
        conn.execute(call_backs.delete().where(call_backs.c.id.in_([each.id for each in ended])))


def need_a_look(conn: Connection, now: int, most: int) -> list[str]:
    """The patients for `raise_due`, those who are due first."""
    times = {"now": now, "since": now - WATCH_EVERY, "until": now + SET_BACK_BY}
    return list(conn.scalars(_NEED_A_LOOK, times | {"most": most}))


def raise_due(conn: Connection, locked: Mapping[str, Monitor], now: int) -> None:
    theirs = call_backs.c.patient_id.in_(locked)
    _watch(conn, theirs, now)
    due = call_backs.delete().where(theirs, call_backs.c.due_at <= now)
    for row in conn.execute(due.returning(call_backs)).all():
        if not (monitor := locked[row.patient_id]).memory.plan.discharged:
            monitor.tracker.call_back(retry=row.retry, urgent=row.urgent)


def _watch(conn: Connection, which: ColumnElement[bool], now: int) -> None:
    """Note the time. If the clock was set back, the wait is what it was at the last look."""
    left = call_backs.c.due_at - call_backs.c.watched_at
    set_back = call_backs.update().where(which, call_backs.c.watched_at > now + SET_BACK_BY)
    conn.execute(set_back.values(due_at=now + left, watched_at=now))
    conn.execute(call_backs.update().where(which, call_backs.c.watched_at < now).values(watched_at=now))
