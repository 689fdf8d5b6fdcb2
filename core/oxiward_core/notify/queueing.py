"""A delivery as it enters the outbox."""

from typing import Any

from oxiward_core.base.ids import new_id
from oxiward_core.notify.notices import Notice

# First tries are due whatever the clock says, so that two hosts' clocks need not agree.
URGENTLY, AT_ONCE = 0, 1


def new_delivery(endpoint_id: str, notice: Notice, now: int, patient_id: str | None = None) -> dict[str, Any]:
    alert = notice.alert
    is_news = notice.type in ("alert.opened", "alert.escalated")  # a wave of reminders must not hold one up
    return {
        "id": f"msg_{new_id()}",
        "endpoint_id": endpoint_id,
        "patient_id": alert.patient_id if alert else patient_id,
        "alert_id": alert.id if alert else None,
        "type": notice.type,
        "notice": notice.stored(),
        "created_at": now,
        "queued_at": now,
        "state": "pending",
        "due_at": URGENTLY if is_news and notice.level == "urgent" else AT_ONCE,
        "retrying": False,
        "failures": 0,
        "attempt_count": 0,
        "attempts": [],
        "sent_with": None,
    }
