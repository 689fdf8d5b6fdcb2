"""A delivery as it enters the outbox."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, event
from sqlalchemy.pool import ConnectionPoolEntry

from oxiward_core.base.ids import new_id
from oxiward_core.base.wakeup import Wakeup
from oxiward_core.database import Database
from oxiward_core.notify.notices import Notice
from oxiward_core.tables.notify import deliveries

# First tries are due whatever the clock says, so that two hosts' clocks need not agree.
URGENTLY, AT_ONCE = 0, 1
_MADE_DUE = "made a delivery due"


def add(conn: Connection, rows: Sequence[dict[str, Any]]) -> None:
    conn.execute(deliveries.insert(), rows)
    note_due(conn)


def note_due(conn: Connection) -> None:
    conn.info[_MADE_DUE] = True


def ring_after_commit(database: Database, notifier: Wakeup) -> None:
    """Wake the notifier once what was queued can be seen. It also looks by itself, so a ring may be lost."""

    # SQLAlchemy's "commit" event comes before the commit. A connection goes back to its pool after it.
    @event.listens_for(database.engine, "checkin")
    def ring(_connection: object, entry: ConnectionPoolEntry) -> None:
        if entry.info.pop(_MADE_DUE, False):
            notifier.ring()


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
