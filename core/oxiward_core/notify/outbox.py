"""Notifications wait here, written in the same transaction as the event that they tell of."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import msgspec
from sqlalchemy import Connection, exists, select

from oxiward_core.base.time_units import DAY
from oxiward_core.notify import chain, home_news, merging, queueing
from oxiward_core.notify.chain import Listener
from oxiward_core.notify.health import FAILING_AFTER_TRIES
from oxiward_core.notify.notices import ENDINGS, Notice
from oxiward_core.notify.queueing import new_delivery
from oxiward_core.rules.alert import Alert, Event, Severity, is_unanswered
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.notify import deliveries, endpoints
from oxiward_core.tables.patients import patients

LOG_KEPT = 30 * DAY
_BATCH = 2000


def unheard(conn: Connection, ward_ids: Iterable[str | None]) -> dict[str | None, Severity]:
    """The wards whose warnings reach no endpoint; as `urgent`, if those do not either."""
    listeners = chain.listeners(conn)
    return {
        ward_id: "warning" if chain.covering(listeners, ward_id, "urgent") else "urgent"
        for ward_id in ward_ids
        if not chain.covering(listeners, ward_id, "warning")
    }


def has_next_step(conn: Connection, alert_id: str, now: int) -> bool:
    """Whether asking for help would reach anyone who has not been told."""
    alert = Alert(**conn.execute(select(alerts).where(alerts.c.id == alert_id)).one()._mapping)
    asking = [Event("alert.escalated", alert, now, next_step=True)]
    told, ward_id = _told(conn, asking)[alert_id], _wards(conn, asking)[alert.patient_id]
    return bool(chain.audience(asking[0], ward_id, chain.listeners(conn), told).keys() - told)


def enqueue(conn: Connection, events: Sequence[Event], now: int) -> None:
    """Queue each event, in order, for everyone who should hear of it."""
    if not (events := [event for event in events if event.notify]):
        return
    listeners = chain.listeners(conn, lock=True)
    for start in range(0, len(events), _BATCH):
        batch = events[start : start + _BATCH]
        hearing = _hearing(conn, batch, listeners) if listeners else {}
        if rows := _rows(hearing, listeners, now) + home_news.of_alerts(conn, batch, now):
            queueing.add(conn, rows)


def pass_on(conn: Connection, delivery_id: str, now: int) -> None:
    """A page has not reached its person. Unless another is doing its job, it goes on along the chain."""
    failed = conn.execute(select(deliveries).where(deliveries.c.id == delivery_id)).one()
    notice = msgspec.json.decode(failed.notice, type=Notice)
    if notice.alert is None or notice.type in ENDINGS:
        return
    since = min(notice.at, failed.created_at)
    beside = conn.execute(
        select(*deliveries.c["endpoint_id", "notice", "state", "failures"])
        .join(endpoints)
        .where(deliveries.c.alert_id == failed.alert_id, deliveries.c.created_at >= since)
        .where(deliveries.c.type.not_in(ENDINGS), endpoints.c.purpose != "home")
    ).all()
    # For a page that sought someone out, only those who were sought with them can stand in.
    peers = [each for each in beside if not notice.sought or msgspec.json.decode(each.notice).get("sought")]
    others = (each for each in peers if each.endpoint_id != failed.endpoint_id)
    if any(each.state in ("delivered", "pending") and each.failures < FAILING_AFTER_TRIES for each in others):
        return
    concerned = select(alerts).where(alerts.c.id.in_([each.id for each in (notice.alert, *notice.others)]))
    waiting = [
        alert
        for alert in (Alert(**row._mapping) for row in conn.execute(concerned.with_for_update(read=True)))
        if alert.resolved_at is None and (is_unanswered(alert) or (alert.known_at or 0) <= notice.at)
    ]
    listeners = chain.listeners(conn, lock=True)
    tried = {each.endpoint_id for each in (peers if notice.asked == "assigned" else beside)} | {
        failed.endpoint_id
    }
    for next_step in (False, True):
        events = [Event("alert.escalated", alert, notice.at, next_step=next_step) for alert in waiting]
        hearing = {
            endpoint_id: [
                msgspec.structs.replace(each, type=notice.type, asked=_passed_on(notice), sought=True)
                for each in notices
            ]
            for endpoint_id, notices in _hearing(conn, events, listeners).items()
            if endpoint_id not in tried
        }
        if hearing:
            queueing.add(conn, _rows(hearing, listeners, now))
            return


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
    conn.execute(endpoints.delete().where(endpoints.c.ended_at < now - LOG_KEPT))
    return pruned


def _passed_on(notice: Notice) -> str | None:
    return "unreached" if notice.asked == "assigned" else notice.asked


def _hearing(
    conn: Connection, events: Sequence[Event], listeners: Sequence[Listener]
) -> dict[str, list[Notice]]:
    by_ward = any(each.ward_id or each.ward_ids is not None for each in listeners)
    wards, told = _wards(conn, events) if by_ward else {}, _told(conn, events)
    hearing: dict[str, list[Notice]] = defaultdict(list)
    for event in events:
        alert = event.alert
        audience = chain.audience(event, wards.get(alert.patient_id), listeners, told[alert.id])
        told[alert.id].update(audience)
        for endpoint_id, sought in audience.items():
            hearing[endpoint_id].append(Notice.of(event, sought))
    return hearing


def _rows(
    hearing: dict[str, list[Notice]], listeners: Collection[Listener], now: int
) -> list[dict[str, Any]]:
    webhooks = {each.id for each in listeners if each.kind == "webhook"}
    rows = []
    for endpoint_id, notices in hearing.items():
        if endpoint_id in webhooks:
            rows += [new_delivery(endpoint_id, notice, now) for notice in notices]
        else:
            rows += merging.as_deliveries(endpoint_id, notices, now)
    return rows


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
