"""The notifier's side of the outbox: claiming what is due, and recording what came of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, FromClause, Row, and_, bindparam, select, text, true

from oxiward_core.base.time_units import DAY, MINUTE, SECOND
from oxiward_core.notify import outbox, parcels
from oxiward_core.notify.health import FAILING_AFTER_TRIES, first_waiting
from oxiward_core.notify.notices import TEST
from oxiward_core.notify.parcels import ClaimedDelivery, Lane
from oxiward_core.notify.queueing import AT_ONCE, URGENTLY
from oxiward_core.tables.notify import deliveries, endpoints, notifiers

FIRST_WAITS = (1 * SECOND, 2 * SECOND, 5 * SECOND, 10 * SECOND, 30 * SECOND)
LATER_WAIT = MINUTE
LONGEST_WAIT = 5 * MINUTE
GIVE_UP_AFTER = DAY
FEWEST_TRIES = 20  # a day can also pass by a step of the clock
CHECK_IN_EVERY = 2 * SECOND
TAKEN_OVER_AFTER = 6 * SECOND
FIRST_ATTEMPTS_KEPT, LAST_ATTEMPTS_KEPT = 6, 14
GONE = (
    "Its push service says that it is gone: notifications were turned off on the phone, or its data cleared."
)


@dataclass(frozen=True)
class Answer:
    error: str | None = None
    status: int | None = None
    retry_after: int = 0
    gone: bool = False
    """The push service says that the subscription is no more."""


@dataclass(frozen=True)
class Outcome:
    parcel: ClaimedDelivery
    answer: Answer
    began: int
    ended: int


def wait_after(failures: int, retry_after: int = 0) -> int:
    usual = FIRST_WAITS[failures - 1] if failures <= len(FIRST_WAITS) else LATER_WAIT
    return max(usual, min(retry_after, LONGEST_WAIT))


_earlier, _carried, _waiting = (deliveries.alias(name) for name in ("earlier", "carried", "waiting"))


def _ahead_of(later: FromClause) -> ColumnElement[bool]:
    return and_(
        _earlier.c.alert_id == later.c.alert_id,
        _earlier.c.endpoint_id == later.c.endpoint_id,
        _earlier.c.key < later.c.key,
        _earlier.c.state == "pending",
    )


_AHEAD = select(_earlier.c.key).where(_ahead_of(deliveries))
_AHEAD_OF_CARRIED = select(_earlier.c.key).where(_carried.c.sent_with == deliveries.c.id, _ahead_of(_carried))
_READY = and_(
    deliveries.c.due_at <= bindparam("now"),
    deliveries.c.claimed_by.is_(None),
    _AHEAD.limit(1).scalar_subquery().is_(None),
    _AHEAD_OF_CARRIED.limit(1).scalar_subquery().is_(None),
)
# Skips through the index from one endpoint that has work to the next: most phones have none.
_FIRST_BUSY = (
    select(_waiting.c.endpoint_id)
    .where(_waiting.c.due_at.is_not(None))
    .order_by(*_waiting.c["endpoint_id", "retrying", "due_at"])
    .limit(1)
)
_busy = select(_FIRST_BUSY.scalar_subquery().label("id")).cte("busy", recursive=True)
_busy = _busy.union_all(
    select(_FIRST_BUSY.where(_waiting.c.endpoint_id > _busy.c.id).scalar_subquery()).where(
        _busy.c.id.is_not(None)
    )
)
_DUE = select(
    endpoints.c.id, endpoints.c.purpose, first_waiting(False, _READY), first_waiting(True, _READY)
).where(endpoints.c.id.in_(select(_busy.c.id)))
_NEXT = (
    select(deliveries.c.key)
    .where(deliveries.c.endpoint_id == bindparam("endpoint"), deliveries.c.retrying == bindparam("again"))
    .where(_READY)
    .order_by(deliveries.c.due_at, deliveries.c.key)
    .limit(bindparam("room"))
    .with_for_update(skip_locked=True)
)
_CHOSEN = deliveries.c.key.in_(bindparam("keys", expanding=True))
_CLAIM = deliveries.update().where(_CHOSEN).values(claimed_by=bindparam("notifier"))
_HELD = (
    select(*deliveries.c["key", "state", "queued_at", "failures", "attempt_count", "attempts"])
    .where(_CHOSEN, deliveries.c.claimed_by == bindparam("notifier"))
    .with_for_update()
)
_RECORD = deliveries.update().where(deliveries.c.key == bindparam("which"))
_SHARED = ("state", "failures", "attempt_count", "attempts", "finished_at")
_RECORD_CARRIED = deliveries.update().where(deliveries.c.sent_with == bindparam("carrier"))
_IN_LINE = and_(
    deliveries.c.alert_id == bindparam("alert"),
    deliveries.c.endpoint_id == bindparam("endpoint"),
    deliveries.c.due_at.is_not(None),
)
# What waits behind a failed delivery sleeps as long, so that looking for work never has to pass over it.
_HOLD_BACK = deliveries.update().where(_IN_LINE)
_RELEASE = (
    deliveries.update()
    .where(deliveries.c.claimed_by == bindparam("notifier"), ~_CHOSEN)
    .values(claimed_by=None)
)
_CHECK_IN = text(
    "INSERT INTO notifiers (id, seen_at) VALUES (:id, :now) "
    "ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at"
)
_SILENT = ~notifiers.c.seen_at.between(bindparam("since"), bindparam("until"))
_FORGET_SILENT = notifiers.delete().where(
    notifiers.c.id.in_(select(notifiers.c.id).where(_SILENT).with_for_update(skip_locked=True))
)
_HASTEN = (
    deliveries.update()
    .where(deliveries.c.endpoint_id.in_(select(endpoints.c.id)), deliveries.c.retrying == true())
    .where(deliveries.c.due_at > bindparam("latest"))
    .values(due_at=bindparam("now"))
)
_KINDS = select(endpoints.c.kind).distinct()


def check_in(conn: Connection, notifier_id: str, now: int) -> None:
    """Say that this notifier lives, and free the claims of any that has gone silent."""
    conn.execute(_CHECK_IN, {"id": notifier_id, "now": now})
    # One from the future was left behind before the clock was set back.
    conn.execute(_FORGET_SILENT, {"since": now - TAKEN_OVER_AFTER, "until": now + MINUTE})


def hasten(conn: Connection, now: int, beyond: int) -> None:
    """Make the retries that are further off than `beyond` due now: the clock was set back under them."""
    conn.execute(_HASTEN, {"now": now, "latest": now + beyond})


def check_out(conn: Connection, notifier_id: str) -> None:
    conn.execute(notifiers.delete().where(notifiers.c.id == notifier_id))


def release(conn: Connection, notifier_id: str, sending: Collection[int]) -> None:
    """Free the notifier's claims on all but `sending`. A commit whose answer was lost may have made some."""
    conn.execute(_RELEASE, {"notifier": notifier_id, "keys": list(sending)})


def due(conn: Connection, now: int) -> list[Lane]:
    """The most pressing first."""
    found = [
        (due_at, Lane(endpoint_id, retrying, purpose == "home" and due_at != URGENTLY))
        for endpoint_id, purpose, *firsts in conn.execute(_DUE, {"now": now})
        for retrying, due_at in zip((False, True), firsts, strict=True)
        if due_at is not None
    ]
    return [lane for _, lane in sorted(found)]


def claim(conn: Connection, notifier_id: str, lane: Lane, room: int, now: int) -> list[ClaimedDelivery]:
    found = next_in(conn, lane, room, now)
    mark_claimed(conn, notifier_id, [parcel.key for parcel in found])
    return found


def next_in(conn: Connection, lane: Lane, room: int, now: int) -> list[ClaimedDelivery]:
    """What `claim` would take. Only a notifier that is alone may send it first, and claim it afterwards."""
    wanted = {"endpoint": lane.endpoint_id, "again": lane.retrying, "room": room, "now": now}
    keys = conn.scalars(_NEXT, wanted).all()
    return parcels.load(conn, keys, lane, now) if keys else []


def mark_claimed(conn: Connection, notifier_id: str, keys: Collection[int]) -> None:
    if keys:
        conn.execute(_CLAIM, {"keys": list(keys), "notifier": notifier_id})


def record(conn: Connection, notifier_id: str, outcomes: Sequence[Outcome]) -> None:
    """An outcome is dropped if its delivery was erased, or taken over, while it was being sent."""
    if not outcomes:
        return
    by_key = {outcome.parcel.key: outcome for outcome in outcomes}
    rows = conn.execute(_HELD, {"keys": list(by_key), "notifier": notifier_id}).all()
    if settled := [(by_key[row.key], _after(row, by_key[row.key])) for row in rows]:
        conn.execute(_RECORD, [change for _, change in settled])
    for outcome, change in settled:
        _follow_up(conn, outcome, change)


def end(conn: Connection, which: ColumnElement[bool], because: str, now: int) -> None:
    """End subscriptions, and forget their addresses. What waits for them is cancelled at its next turn."""
    ending = endpoints.update().where(which, endpoints.c.purpose.in_(("phone", "home")), endpoints.c.enabled)
    ended = ending.values(enabled=False, url="", secret=None, ended_at=now, ended_because=because)
    if ids := conn.scalars(ended.returning(endpoints.c.id)).all():
        waiting = deliveries.update().where(deliveries.c.endpoint_id.in_(ids), deliveries.c.due_at > now)
        conn.execute(waiting.values(due_at=AT_ONCE))


def kinds_in_use(conn: Connection, among: Collection[str]) -> list[str]:
    return [kind for kind in conn.scalars(_KINDS) if kind in among]


def _follow_up(conn: Connection, outcome: Outcome, change: dict[str, Any]) -> None:
    parcel, state, now = outcome.parcel, change["state"], outcome.ended
    alert, endpoint_id = parcel.notice.alert, parcel.lane.endpoint_id
    if parcel.notice.others:
        conn.execute(_RECORD_CARRIED, {"carrier": parcel.id} | {name: change[name] for name in _SHARED})
    if parcel.purpose == "links" and state != "pending":
        conn.execute(_RECORD, {"which": parcel.key, "letter": None})
    if outcome.answer.gone:
        end(conn, endpoints.c.id == endpoint_id, GONE, now)
    if alert is None or state == "delivered":
        return
    line = {"alert": alert.id, "endpoint": endpoint_id}
    if state == "pending":
        conn.execute(_HOLD_BACK, line | {"due_at": change["due_at"], "retrying": True})
    if parcel.person_id and (state != "pending" or change["failures"] >= FAILING_AFTER_TRIES):
        stuck = conn.scalars(select(deliveries.c.id).where(_IN_LINE).order_by(deliveries.c.key), line).all()
        for delivery_id in stuck if state == "pending" else [parcel.id]:
            outbox.pass_on(conn, delivery_id, now)


def _after(row: Row[*tuple[Any, ...]], outcome: Outcome) -> dict[str, Any]:
    answer, now = outcome.answer, outcome.ended
    failures = row.failures + 1 if answer.error else 0
    if answer.error is None:
        state = "delivered"
    elif row.state == "cancelled" or outcome.parcel.withdrawn:
        state = "cancelled"
    elif (
        answer.gone
        or outcome.parcel.notice.type == TEST
        or (now >= row.queued_at + GIVE_UP_AFTER and failures > FEWEST_TRIES)
    ):
        state = "failed"
    else:
        state = "pending"
    took = max(now - outcome.began, 0)
    attempt = {"at": outcome.began, "duration_ms": took, "status": answer.status, "error": answer.error}
    attempts = [*row.attempts, attempt]
    del attempts[FIRST_ATTEMPTS_KEPT:-LAST_ATTEMPTS_KEPT]
    return {
        "which": row.key,
        "state": state,
        "claimed_by": None,
        "failures": failures,
        "attempt_count": row.attempt_count + 1,
        "attempts": attempts,
        "due_at": now + wait_after(failures, answer.retry_after) if state == "pending" else None,
        "finished_at": None if state == "pending" else now,
    }
