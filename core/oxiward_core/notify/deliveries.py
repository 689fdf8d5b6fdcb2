"""The delivery log, and what an admin can do from it."""

from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import Row, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Time
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, NotFound
from oxiward_core.notify import endpoints, outbox
from oxiward_core.notify.notices import TEST, Notice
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
    type: str
    alert_id: str | None
    patient_id: str | None
    state: State
    created_at: Time
    next_attempt_at: Time | None
    finished_at: Time | None
    attempt_count: int
    attempts: list[Attempt] = Field(description="Oldest first: the first 6 and the last 14.")


def get(work: UnitOfWork, delivery_id: str) -> Delivery:
    row = work.conn.execute(select(deliveries).where(deliveries.c.id == delivery_id)).first()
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
        endpoints.get(work, endpoint_id)
    wanted = {"endpoint_id": endpoint_id, "alert_id": alert_id, "state": state}
    query = select(deliveries).filter_by(**{name: value for name, value in wanted.items() if value})
    if after := paging.after():
        query = query.where(deliveries.c.key < after[0])
    found = work.conn.execute(query.order_by(deliveries.c.key.desc()).limit(paging.limit + 1)).all()
    rows, cursor = paging.cut(found, lambda row: (row.key, ""))
    return Page(items=[_shown(row) for row in rows], next=cursor)


def send_test(work: UnitOfWork, endpoint_id: str) -> Delivery:
    """It is tried once, and goes to a disabled endpoint too."""
    endpoints.get(work, endpoint_id)
    row = outbox.new_delivery(endpoint_id, Notice(TEST, work.now), work.now)
    work.conn.execute(deliveries.insert(), row)
    audit.record(work, "endpoint.tested", detail=endpoint_id)
    return get(work, row["id"])


def resend(work: UnitOfWork, delivery_id: str) -> Delivery:
    """Queue it again under the same id, for another day. One that is still waiting is tried now."""
    delivery = get(work, delivery_id)
    if delivery.alert_id and not endpoints.get(work, delivery.endpoint_id).enabled:
        raise Conflict("The endpoint is disabled. Enable it first.")
    if delivery.state != "pending":
        again = deliveries.update().where(deliveries.c.id == delivery_id)
        work.conn.execute(again.values(state="pending", queued_at=work.now, failures=0, finished_at=None))
    in_its_line = deliveries.update().where(
        deliveries.c.endpoint_id == delivery.endpoint_id,
        deliveries.c.alert_id == delivery.alert_id,
        deliveries.c.state == "pending",
    )
    work.conn.execute(in_its_line.values(due_at=outbox.AT_ONCE, retrying=False))
    audit.record(work, "delivery.resent", delivery.patient_id, delivery_id)
    return get(work, delivery_id)


def _shown(row: Row[*tuple[Any, ...]]) -> Delivery:
    next_attempt_at = None if row.due_at is None else max(row.due_at, row.queued_at)
    return Delivery(**row._mapping, next_attempt_at=next_attempt_at)
