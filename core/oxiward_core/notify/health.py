"""Whether alerts are getting out, in a clinician's words."""

from sqlalchemy import ColumnElement, Connection, Select, bindparam, exists, func, select

from oxiward_core.base.time_units import SECOND, SET_BACK_BY
from oxiward_core.notify import chain
from oxiward_core.tables.notify import deliveries, endpoints, notifiers

STOPPED_AFTER = 15 * SECOND
BACKED_UP_AFTER = 30 * SECOND
FAILING_AFTER_TRIES = 3
NO_NOTIFIER = "Alerts are not being sent: the notifier has stopped. Watch the ward list."

_OWN = deliveries.c.endpoint_id == endpoints.c.id
_PENDING = deliveries.c.due_at.is_not(None)


def first_waiting(retrying: bool, condition: ColumnElement[bool]) -> ColumnElement[int]:
    """When an endpoint's first such delivery is due. Asking for the first keeps the planner on the index."""
    first = select(deliveries.c.due_at).where(_OWN, deliveries.c.retrying == retrying, _PENDING, condition)
    return first.order_by(deliveries.c.due_at, deliveries.c.key).limit(1).scalar_subquery()


def any_waiting(retrying: bool, condition: ColumnElement[bool]) -> ColumnElement[bool]:
    return first_waiting(retrying, condition).is_not(None)


def _latest(state: str) -> Select[int | None]:
    finished = deliveries.c.finished_at
    ended_so = select(finished).where(_OWN, deliveries.c.state == state, finished.is_not(None))
    return ended_so.order_by(finished.desc()).limit(1)


LAST_DELIVERED = _latest("delivered").scalar_subquery()
_LAST_GIVEN_UP = _latest("failed").where(deliveries.c.alert_id.is_not(None)).scalar_subquery()
FAILING = any_waiting(True, deliveries.c.failures >= FAILING_AFTER_TRIES) | (
    func.coalesce(_LAST_GIVEN_UP, 0) > func.coalesce(LAST_DELIVERED, 0)
)
"""Of an endpoint: it keeps refusing an alert, or one was given up and nothing has reached it since."""
_EITHER_LANE = deliveries.c.retrying.in_((False, True))
WAITING = select(func.count()).where(_OWN, _EITHER_LANE, _PENDING).scalar_subquery()

_OLD = deliveries.c.queued_at < bindparam("long_ago")
_STATES = (
    select(endpoints.c.name, FAILING, any_waiting(False, _OLD) | any_waiting(True, _OLD))
    .select_from(chain.WITH_PEOPLE)
    .where(chain.LISTENING)
    .order_by(endpoints.c.step, endpoints.c.name)
)
_RUNNING = select(exists().where(notifiers.c.seen_at.between(bindparam("since"), bindparam("until"))))


def notifier_running(conn: Connection, now: int) -> bool:
    return bool(conn.scalar(_RUNNING, {"since": now - STOPPED_AFTER, "until": now + SET_BACK_BY}))


def faults(conn: Connection, now: int) -> list[str]:
    if not notifier_running(conn, now):
        return [NO_NOTIFIER]
    states = conn.execute(_STATES, {"long_ago": now - BACKED_UP_AFTER}).all()
    found = []
    for name, failing, delayed in states:
        if failing:
            found.append(f"Alerts are not reaching “{name}”. Watch the ward list.")
        elif delayed:
            found.append(f"Alerts to “{name}” are delayed. Watch the ward list.")
    return found


def depth(conn: Connection) -> int:
    return conn.scalar(select(func.count()).where(_PENDING)) or 0
