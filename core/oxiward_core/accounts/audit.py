"""The append-only record of who viewed and changed what."""

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from oxiward_core.base.fields import Time
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.tables.accounts import audit_log


class AuditEntry(BaseModel):
    id: str
    at: Time
    actor_id: str = Field(description="A person, an API token, a home link, or `system`.")
    actor_name: str
    action: str
    patient_id: str | None
    detail: str


def record(work: UnitOfWork, action: str, patient_id: str | None = None, detail: str = "") -> None:
    """`detail` outlives erasure: it holds ids, numbers and field names, and nothing that names a patient."""
    caller = work.caller
    work.conn.execute(
        audit_log.insert().values(
            at=work.now,
            actor_id=caller.id,
            actor_name=caller.name if caller.is_staff else caller.role,
            action=action,
            patient_id=patient_id,
            detail=detail,
        )
    )


def recorded_since(conn: Connection, since: int, actor_id: str, action: str, patient_id: str | None) -> bool:
    log = audit_log.c
    query = select(log.key).where(
        log.actor_id == actor_id, log.at > since, log.action == action, log.patient_id == patient_id
    )
    return conn.scalar(query.limit(1)) is not None


def search(
    work: UnitOfWork,
    paging: Paging,
    *,
    patient_id: str | None = None,
    actor_id: str | None = None,
    action: str | None = None,
    start: int | None = None,
    end: int | None = None,
) -> Page[AuditEntry]:
    """Last written first. `action` is a whole action, or either half of one: `patient`, `viewed`."""
    log = audit_log.c
    query = select(audit_log)
    if patient_id:
        query = query.where(log.patient_id == patient_id)
    if actor_id:
        query = query.where(log.actor_id == actor_id)
    if action:
        query = query.where(("." + log.action + ".").contains(f".{action}.", autoescape=True))
    if start is not None:
        query = query.where(log.at >= start)
    if end is not None:
        query = query.where(log.at <= end)
    rows, cursor = paging.last_written_first(work.conn, query, log.key)
    return Page(items=[AuditEntry(id=str(row.key), **row._mapping) for row in rows], next=cursor)
