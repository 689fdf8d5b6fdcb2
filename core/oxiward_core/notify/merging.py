"""What happens to one patient at one moment is one message to a person, however many alerts it touches."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from oxiward_core.notify.notices import ENDINGS, Notice
from oxiward_core.notify.queueing import new_delivery
from oxiward_core.rules.alert import RANK, Alert

_Messages = list[list[tuple[Alert, Notice]]]


def as_deliveries(endpoint_id: str, notices: Sequence[Notice], now: int) -> list[dict[str, Any]]:
    """Each alert still has its row, which says that it was told, and keeps its later events in line."""
    rows = []
    for message in _messages(notices):
        latest = {alert.id: (alert, notice) for alert, notice in message}
        (_, first), *rest = sorted(latest.values(), key=lambda each: _gravity(*each), reverse=True)
        whole = replace(
            first,
            others=[alert for alert, _ in rest],
            asked=next((notice.asked for _, notice in message if notice.asked), None),
            sought=any(notice.sought for _, notice in message),
        )
        rows.append(carrier := new_delivery(endpoint_id, whole, now))
        carried = {"due_at": None, "sent_with": carrier["id"]}
        rows += [new_delivery(endpoint_id, notice, now) | carried for _, notice in rest]
    return rows


def _messages(notices: Sequence[Notice]) -> _Messages:
    by_patient: dict[str, _Messages] = defaultdict(list)
    for notice in notices:
        assert notice.alert
        alert, messages = notice.alert, by_patient[notice.alert.patient_id]
        for message in reversed(messages):
            if _sort(message[0][1]) == _sort(notice):
                message.append((alert, notice))
                break
            if any(earlier.id == alert.id for earlier, _ in message):  # it may not overtake its own past
                messages.append([(alert, notice)])
                break
        else:
            messages.append([(alert, notice)])
    return [message for messages in by_patient.values() for message in messages]


def _sort(notice: Notice) -> str:
    return notice.type if notice.type in ENDINGS else "page"


def _gravity(alert: Alert, notice: Notice) -> tuple[bool, int, bool, bool]:
    is_news = notice.type != "alert.reminder"
    return alert.resolved_at is None, RANK[alert.severity], is_news, alert.kind == "spo2_low"
