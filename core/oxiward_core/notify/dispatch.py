"""The notifier's side of the outbox: claiming what is due, and recording what came of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import ColumnElement, Connection, Row, and_, bindparam, exists, select, true

from oxiward_core.base.time_units import DAY, MINUTE, SECOND
from oxiward_core.database import upsert
from oxiward_core.notify.destinations import Kind
from oxiward_core.notify.notices import TEST, About, Notice
from oxiward_core.tables.notify import deliveries, endpoints, notifiers
from oxiward_core.tables.patients import patients, wards

FIRST_WAITS = (1 * SECOND, 2 * SECOND, 5 * SECOND, 10 * SECOND, 30 * SECOND)
LATER_WAIT = MINUTE
LONGEST_WAIT = 5 * MINUTE
GIVE_UP_AFTER = DAY
FEWEST_TRIES = 20  # a day can also pass by a step of the clock
CHECK_IN_EVERY = 2 * SECOND
TAKEN_OVER_AFTER = 6 * SECOND
FIRST_ATTEMPTS_KEPT, LAST_ATTEMPTS_KEPT = 6, 14


class Lane(NamedTuple):
    """An endpoint's retries go apart from its first tries, so that old trouble holds up no new alert."""

    endpoint_id: str
    retrying: bool


@dataclass(frozen=True, repr=False)
class ClaimedDelivery:
    """All that is needed to send one delivery."""

    key: int
    id: str
    lane: Lane
    kind: Kind
    url: str
    secrets: list[str]
    notice: Notice
    about: About


@dataclass(frozen=True)
class Answer:
    error: str | None = None
    status: int | None = None
    retry_after: int = 0


@dataclass(frozen=True)
class Outcome:
    parcel: ClaimedDelivery
    answer: Answer
    began: int
    ended: int


def wait_after(failures: int, retry_after: int = 0) -> int:
    usual = FIRST_WAITS[failures - 1] if failures <= len(FIRST_WAITS) else LATER_WAIT
    return max(usual, min(retry_after, LONGEST_WAIT))


def any_waiting(retrying: bool, condition: ColumnElement[bool]) -> ColumnElement[bool]:
    """Whether an endpoint has such a delivery. Asking for the first keeps the planner on the index."""
    first = select(deliveries.c.key).where(
        deliveries.c.endpoint_id == endpoints.c.id,
        deliveries.c.retrying == retrying,
        deliveries.c.due_at.is_not(None),
        condition,
    )
    return first.order_by(deliveries.c.due_at, deliveries.c.key).limit(1).scalar_subquery().is_not(None)


_earlier = deliveries.alias("earlier")
_AHEAD = select(_earlier.c.key).where(
    _earlier.c.alert_id == deliveries.c.alert_id,
    _earlier.c.endpoint_id == deliveries.c.endpoint_id,
    _earlier.c.key < deliveries.c.key,
    _earlier.c.state == "pending",
)
_READY = and_(
    deliveries.c.due_at <= bindparam("now"),
    deliveries.c.claimed_by.is_(None),
    _AHEAD.limit(1).scalar_subquery().is_(None),
)
_DUE = select(endpoints.c.id, any_waiting(False, _READY), any_waiting(True, _READY))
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
_PARCELS = (
    select(
        *deliveries.c["key", "id", "notice"],
        *endpoints.c["kind", "url", "secret", "old_secret", "old_secret_until", "include_names"],
        *patients.c["name", "birth_date", "timezone"],
        wards.c.name.label("ward"),
    )
    .select_from(
        deliveries.join(endpoints).outerjoin(patients).outerjoin(wards, wards.c.id == patients.c.ward_id)
    )
    .where(_CHOSEN)
    .order_by(deliveries.c.due_at, deliveries.c.key)
)
_HELD = (
    select(*deliveries.c["key", "state", "queued_at", "failures", "attempt_count", "attempts"])
    .where(_CHOSEN, deliveries.c.claimed_by == bindparam("notifier"))
    .with_for_update()
)
_RECORD = deliveries.update().where(deliveries.c.key == bindparam("which"))
# What waits behind a failed delivery sleeps as long, so that looking for work never has to pass over it.
_HOLD_BACK = deliveries.update().where(
    deliveries.c.alert_id == bindparam("alert"),
    deliveries.c.endpoint_id == bindparam("endpoint"),
    deliveries.c.state == "pending",
)


def check_in(conn: Connection, notifier_id: str, now: int) -> None:
    """Say that this notifier lives, and free the claims of any that has gone silent."""
    insert = upsert(conn, notifiers).values(id=notifier_id, seen_at=now)
    conn.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"seen_at": now}))
    # One from the future was left behind before the clock was set back.
    silent = ~notifiers.c.seen_at.between(now - TAKEN_OVER_AFTER, now + MINUTE)
    gone = select(notifiers.c.id).where(silent).with_for_update(skip_locked=True)
    conn.execute(notifiers.delete().where(notifiers.c.id.in_(gone)))


def hasten(conn: Connection, now: int, beyond: int) -> None:
    """Make the retries that are further off than `beyond` due now: the clock was set back under them."""
    waiting = deliveries.c.endpoint_id.in_(select(endpoints.c.id)) & (deliveries.c.retrying == true())
    conn.execute(deliveries.update().where(waiting, deliveries.c.due_at > now + beyond).values(due_at=now))


def check_out(conn: Connection, notifier_id: str) -> None:
    conn.execute(notifiers.delete().where(notifiers.c.id == notifier_id))


def release(conn: Connection, notifier_id: str, sending: Collection[int]) -> None:
    """Free the notifier's claims on all but `sending`. A commit whose answer was lost may have made some."""
    unsent = deliveries.update().where(
        deliveries.c.claimed_by == notifier_id, deliveries.c.key.not_in(sending)
    )
    conn.execute(unsent.values(claimed_by=None))


def due(conn: Connection, now: int) -> list[Lane]:
    return [
        Lane(endpoint_id, retrying)
        for endpoint_id, *ready in conn.execute(_DUE, {"now": now})
        for retrying in (False, True)
        if ready[retrying]
    ]


def claim(conn: Connection, notifier_id: str, lane: Lane, room: int, now: int) -> list[ClaimedDelivery]:
    wanted = {"endpoint": lane.endpoint_id, "again": lane.retrying, "room": room, "now": now}
    keys = conn.scalars(_NEXT, wanted).all()
    if not keys:
        return []
    conn.execute(_CLAIM, {"keys": keys, "notifier": notifier_id})
    return [_parcel(row, lane, now) for row in conn.execute(_PARCELS, {"keys": keys})]


def record(conn: Connection, notifier_id: str, outcomes: Sequence[Outcome]) -> None:
    """An outcome is dropped if its delivery was erased, or taken over, while it was being sent."""
    if not outcomes:
        return
    by_key = {outcome.parcel.key: outcome for outcome in outcomes}
    changes, held_back = [], []
    for row in conn.execute(_HELD, {"keys": list(by_key), "notifier": notifier_id}).all():
        outcome = by_key[row.key]
        changes.append(change := _after(row, outcome))
        if change["state"] == "pending" and (alert := outcome.parcel.notice.alert):
            behind = {"alert": alert.id, "endpoint": outcome.parcel.lane.endpoint_id}
            held_back.append(behind | {"due_at": change["due_at"], "retrying": True})
    if changes:
        conn.execute(_RECORD, changes)
    if held_back:
        conn.execute(_HOLD_BACK, held_back)


def uses_apprise(conn: Connection) -> bool:
    return bool(conn.scalar(select(exists().where(endpoints.c.kind == "apprise"))))


def _parcel(row: Row[*tuple[Any, ...]], lane: Lane, now: int) -> ClaimedDelivery:
    secrets = [row.secret] if row.secret else []
    if row.old_secret and now < row.old_secret_until:
        secrets.append(row.old_secret)
    about = About(row.ward, row.timezone or "UTC")
    if row.include_names:
        about.name, about.birth_date = row.name, row.birth_date
    notice = msgspec.json.decode(row.notice, type=Notice)
    return ClaimedDelivery(row.key, row.id, lane, row.kind, row.url, secrets, notice, about)


def _after(row: Row[*tuple[Any, ...]], outcome: Outcome) -> dict[str, Any]:
    answer, now = outcome.answer, outcome.ended
    failures = row.failures + 1 if answer.error else 0
    if answer.error is None:
        state = "delivered"
    elif row.state == "cancelled":
        state = "cancelled"
    elif outcome.parcel.notice.type == TEST or (
        now >= row.queued_at + GIVE_UP_AFTER and failures > FEWEST_TRIES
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
