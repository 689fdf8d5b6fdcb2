"""What a patient and their carers are told: a fall, a lost device, a check that is due, and a message."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import Connection, select

from oxiward_core.notify import queueing
from oxiward_core.notify.notices import CHECK_DUE, ENDINGS, MESSAGE, Notice
from oxiward_core.notify.queueing import new_delivery
from oxiward_core.rules.alert import Event, Kind
from oxiward_core.tables.accounts import home_links
from oxiward_core.tables.notify import endpoints

REPEATS = 3
"""How many unanswered reminders of an urgent alert go home too: one buzz may not wake anybody."""

_SUBJECTS: dict[Kind, str] = {
    "spo2_low": "fall",
    "no_data": "silence",
    "no_signal": "silence",
    "missed_reading": "check",
}


def of_alerts(conn: Connection, events: Sequence[Event], now: int) -> list[dict[str, Any]]:
    """The deliveries to make. No answer by the ward is among them: it could be read as leave to wait."""
    over = {event.alert.id for event in events if event.type == "alert.resolved"}
    news = {
        (event.alert.patient_id, _SUBJECTS[event.alert.kind]): event
        for event in events
        if event.alert.id not in over and _is_for_home(event)
    }
    phones = _phones(conn, {patient_id for patient_id, _ in news}, now)
    return [
        new_delivery(endpoint_id, Notice.of(event), now)
        for (patient_id, _), event in news.items()
        for endpoint_id in phones[patient_id]
    ]


def tell_of_message(conn: Connection, patient_id: str, now: int) -> None:
    """That the ward has written. What it wrote is not sent."""
    _tell(conn, patient_id, Notice(MESSAGE, now), now)


def tell_of_check(conn: Connection, patient_id: str, due_at: int, now: int) -> None:
    _tell(conn, patient_id, Notice(CHECK_DUE, due_at), now)


def _tell(conn: Connection, patient_id: str, notice: Notice, now: int) -> None:
    if phones := _phones(conn, [patient_id], now)[patient_id]:
        queueing.add(conn, [new_delivery(each, notice, now, patient_id) for each in phones])


def _is_for_home(event: Event) -> bool:
    alert = event.alert
    is_staffs_own = event.type in (*ENDINGS, "alert.assigned") or event.person_id or event.next_step
    is_history = alert.resolved_at is not None or event.episodes is not None or alert.old_until == 0
    if alert.kind not in _SUBJECTS or is_staffs_own or is_history:
        return False
    if event.type != "alert.reminder":
        return True
    was_typed = alert.kind == "spo2_low" and not alert.measured  # so somebody is awake, and has the advice
    return alert.severity == "urgent" and alert.reminders <= REPEATS and not was_typed


def _phones(conn: Connection, patient_ids: Collection[str], now: int) -> dict[str, list[str]]:
    found: dict[str, list[str]] = defaultdict(list)
    if patient_ids:
        works = home_links.c.revoked_at.is_(None) & (home_links.c.expires_at > now)
        query = (
            select(endpoints.c.patient_id, endpoints.c.id)
            .outerjoin(home_links, home_links.c.id == endpoints.c.link_id)
            .where(endpoints.c.patient_id.in_(patient_ids), endpoints.c.enabled)
            .where(endpoints.c.link_id.is_(None) | works)
            .with_for_update(read=True, key_share=True, of=endpoints)
        )
        for patient_id, endpoint_id in conn.execute(query):
            found[patient_id].append(endpoint_id)
    return found
