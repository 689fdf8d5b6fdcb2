"""Notifications wait here, written in the same transaction as the event that they tell of."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, exists, select

from oxiward_core.base.ids import new_id
from oxiward_core.base.time_units import DAY
from oxiward_core.notify.notices import ENDINGS, Notice
from oxiward_core.rules.alert import RANK, Event, Severity
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.notify import deliveries, endpoints
from oxiward_core.tables.patients import patients

LOG_KEPT = 30 * DAY
_BATCH = 2000

# First tries are due whatever the clock says, so that two hosts' clocks need not agree.
URGENTLY, AT_ONCE = 0, 1


class Listener(NamedTuple):
    id: str
    ward_id: str | None
    min_severity: Severity
    step: int


_ENABLED = select(*(endpoints.c[name] for name in Listener._fields)).where(endpoints.c.enabled)
# The lock keeps an endpoint from being deleted under the transaction, which would undo a batch of frames.
_LISTENERS = _ENABLED.with_for_update(read=True, key_share=True)


def audience(
    event: Event, ward_id: str | None, listeners: Sequence[Listener], told: Collection[str]
) -> list[str]:
    """The endpoints that hear of an event, given those that were told of its alert before."""
    alert = event.alert
    chain = _chain(listeners, ward_id, alert.severity)
    reach = max(alert.reminders, min((each.step for each in chain), default=0))
    hearing = {each.id for each in chain if each.step <= reach or each.id in told}
    if event.type in ENDINGS:
        hearing.update(told)
    return [each.id for each in listeners if each.id in hearing]


def unheard(conn: Connection, ward_ids: Iterable[str | None]) -> dict[str | None, Severity]:
    """The wards whose warnings reach no endpoint; as `urgent`, if those do not either."""
    listeners = [Listener(*row) for row in conn.execute(_ENABLED)]
    return {
        ward_id: "warning" if _chain(listeners, ward_id, "urgent") else "urgent"
        for ward_id in ward_ids
        if not _chain(listeners, ward_id, "warning")
    }


def _chain(listeners: Sequence[Listener], ward_id: str | None, severity: Severity) -> list[Listener]:
    willing = [each for each in listeners if RANK[each.min_severity] <= RANK[severity]]
    chain = [each for each in willing if each.ward_id in (None, ward_id)]
    # A patient in no ward is every ward's, rather than nobody's.
    return willing if not chain and ward_id is None else chain


def enqueue(conn: Connection, events: Sequence[Event], now: int) -> None:
    """Queue each event, in order, for every endpoint that should hear of it."""
    events = [event for event in events if event.notify and event.type != "alert.assigned"]
    listeners = [Listener(*row) for row in conn.execute(_LISTENERS)] if events else []
    if not listeners:
        return
    for start in range(0, len(events), _BATCH):
        batch = events[start : start + _BATCH]
        wards = _wards(conn, batch) if any(each.ward_id for each in listeners) else {}
        told = _told(conn, batch)
        rows = []
        for event in batch:
            alert = event.alert
            notice = Notice.of(event.type, event.at, alert, event.episodes)
            hearing = audience(event, wards.get(alert.patient_id), listeners, told[alert.id])
            told[alert.id].update(hearing)
            rows += [new_delivery(endpoint_id, notice, now) for endpoint_id in hearing]
        if rows:
            conn.execute(deliveries.insert(), rows)


def new_delivery(endpoint_id: str, notice: Notice, now: int) -> dict[str, Any]:
    alert = notice.alert
    is_news = notice.type in ("alert.opened", "alert.escalated")  # a wave of reminders must not hold one up
    return {
        "id": f"msg_{new_id()}",
        "endpoint_id": endpoint_id,
        "patient_id": alert.patient_id if alert else None,
        "alert_id": alert.id if alert else None,
        "type": notice.type,
        "notice": notice.stored(),
        "created_at": now,
        "queued_at": now,
        "state": "pending",
        "due_at": URGENTLY if is_news and alert and alert.severity == "urgent" else AT_ONCE,
        "retrying": False,
        "failures": 0,
        "attempt_count": 0,
        "attempts": [],
    }


def prune(conn: Connection, now: int) -> int:
    """Forget a batch of old deliveries. An open alert's stay, since they say whom to tell of its end."""
    still_open = exists().where(alerts.c.id == deliveries.c.alert_id, alerts.c.resolved_at.is_(None))
    old = select(deliveries.c.key).where(
        deliveries.c.endpoint_id.in_(select(endpoints.c.id)),
        deliveries.c.state.in_(("delivered", "failed", "cancelled")),
        deliveries.c.finished_at < now - LOG_KEPT,
        ~still_open,
    )
    pruned = conn.execute(deliveries.delete().where(deliveries.c.key.in_(old.limit(_BATCH)))).rowcount
    expired = endpoints.update().where(endpoints.c.old_secret_until <= now)
    conn.execute(expired.values(old_secret=None, old_secret_until=None))
    return pruned


def _wards(conn: Connection, events: Sequence[Event]) -> dict[str, str | None]:
    concerned = patients.c.id.in_({event.alert.patient_id for event in events})
    return {
        row.id: row.ward_id
        for row in conn.execute(select(patients.c.id, patients.c.ward_id).where(concerned))
    }


def _told(conn: Connection, events: Sequence[Event]) -> dict[str, set[str]]:
    told: dict[str, set[str]] = defaultdict(set)
    if known := {event.alert.id for event in events if event.type != "alert.opened"}:
        earlier = select(deliveries.c.alert_id, deliveries.c.endpoint_id).distinct()
        for alert_id, endpoint_id in conn.execute(earlier.where(deliveries.c.alert_id.in_(known))):
            told[alert_id].add(endpoint_id)
    return told
