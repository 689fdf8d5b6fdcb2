"""The delivery log, and what an admin can do from it."""

from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import Row, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Time
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, NotFound
from oxiward_core.notify import endpoints, queueing
from oxiward_core.notify.notices import TEST, Notice
from oxiward_core.notify.queueing import AT_ONCE, new_delivery
from oxiward_core.tables import notify as tables
from oxiward_core.tables.notify import deliveries

State = Literal["pending", "delivered", "failed", "cancelled"]


class Attempt(BaseModel):
    at: Time
    duration_ms: int
    status: int | None = Field(description="The HTTP status, if an answer came.")
    error: str | None = Field(description="Null if it was delivered.")


class Delivery(BaseModel):
    id: str = Field(description="Sent as webhook-id.")
    endpoint_id: str
    endpoint_name: str
    type: str
    alert_id: str | None
    patient_id: str | None
    sent_with: str | None = Field(description="The delivery whose one message to a person told of this too.")
    state: State
    created_at: Time
    next_attempt_at: Time | None
    finished_at: Time | None
    attempt_count: int
    attempts: list[Attempt] = Field(description="Oldest first: the first 6 and the last 14.")


_SHOWN = select(
    *(column for column in deliveries.c if column.name != "letter"),
    tables.endpoints.c.name.label("endpoint_name"),
).join(tables.endpoints)


def get(work: UnitOfWork, delivery_id: str) -> Delivery:
    row = work.conn.execute(_SHOWN.where(deliveries.c.id == delivery_id)).first()
    if row is None:
        raise NotFound("There is no such delivery.")
    return _shown(row)


def newest_first(
    work: UnitOfWork,
    paging: Paging,
    endpoint_id: str | None = None,
    alert_id: str | None = None,
    state: State | None = None,
) -> Page[Delivery]:
    if endpoint_id:
        _endpoint(work, endpoint_id)
    wanted = {"endpoint_id": endpoint_id, "alert_id": alert_id, "state": state}
    query = _SHOWN.where(*(deliveries.c[name] == value for name, value in wanted.items() if value))
    rows, cursor = paging.last_written_first(work.conn, query, deliveries.c.key)
    return Page(items=[_shown(row) for row in rows], next=cursor)


def send_test(work: UnitOfWork, endpoint_id: str) -> Delivery:
    """It is tried once, and goes to a disabled endpoint too."""
    endpoints.get(work, endpoint_id)
    row = new_delivery(endpoint_id, Notice(TEST, work.now), work.now)
    queueing.add(work.conn, [row])
    audit.record(work, "endpoint.tested", detail=endpoint_id)
    return get(work, row["id"])


def resend(work: UnitOfWork, delivery_id: str) -> Delivery:
    """Queue it again under the same id, for another day. One that is still waiting is tried now."""
    delivery = get(work, delivery_id)
    if delivery.sent_with:
        resend(work, delivery.sent_with)
        return get(work, delivery_id)
    endpoint = _endpoint(work, delivery.endpoint_id)
    if endpoint.ended_because:
        raise Conflict(f"This phone's subscription has ended. {endpoint.ended_because}")
    if endpoint.purpose == "links" and delivery.state != "pending":
        raise Conflict("A link or a test is not kept once it has been sent or given up. Make a new one.")
    if delivery.alert_id and not endpoint.enabled:
        raise Conflict("The endpoint is disabled. Enable it first.")
    if delivery.state != "pending":
        again = deliveries.update().where(
            (deliveries.c.id == delivery_id) | (deliveries.c.sent_with == delivery_id)
        )
        work.conn.execute(again.values(state="pending", queued_at=work.now, failures=0, finished_at=None))
    in_its_line = deliveries.update().where(
        deliveries.c.endpoint_id == delivery.endpoint_id,
        deliveries.c.alert_id == delivery.alert_id,
        deliveries.c.state == "pending",
        deliveries.c.sent_with.is_(None),
    )
    work.conn.execute(in_its_line.values(due_at=AT_ONCE, retrying=False))
    queueing.note_due(work.conn)
    audit.record(work, "delivery.resent", delivery.patient_id, delivery_id)
    return get(work, delivery_id)


def _endpoint(work: UnitOfWork, endpoint_id: str) -> Row[*tuple[Any, ...]]:
    query = select(*tables.endpoints.c["enabled", "purpose", "ended_because"])
    if (row := work.conn.execute(query.where(tables.endpoints.c.id == endpoint_id)).first()) is None:
        raise NotFound("There is no such endpoint.")
    return row


def _shown(row: Row[*tuple[Any, ...]]) -> Delivery:
    next_attempt_at = None if row.due_at is None else max(row.due_at, row.queued_at)
    return Delivery(**row._mapping, next_attempt_at=next_attempt_at)
