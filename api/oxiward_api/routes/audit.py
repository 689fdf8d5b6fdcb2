import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import FastAPI, Query

from oxiward_api.access import Admin
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.accounts import audit, deferred_writes
from oxiward_core.accounts.audit import AuditEntry
from oxiward_core.base.fields import GivenTime, Id
from oxiward_core.database.paging import Page

log = logging.getLogger(__name__)


@asynccontextmanager
async def flush_at_exit(app: FastAPI) -> AsyncIterator[None]:
    yield
    if lost := deferred_writes.flush(app.state.services.database):
        log.warning("stopping with %d views and uses that the database would not take", lost)


router = api_router(prefix="/api/v1", tags=["Audit log"])


@router.get("/audit")
def list_audit_entries(
    admin: Admin,
    paging: Paged,
    patient_id: Id | None = None,
    actor_id: Id | None = None,
    action: Annotated[Id | None, Query(description="`patient.viewed`, or either half of it.")] = None,
    start: Annotated[GivenTime | None, Query(alias="from")] = None,
    end: Annotated[GivenTime | None, Query(alias="to")] = None,
) -> Page[AuditEntry]:
    """Who viewed and changed what, latest first."""
    with admin.read() as work:
        found = audit.search(
            work, paging, patient_id=patient_id, actor_id=actor_id, action=action, start=start, end=end
        )
    admin.viewed("audit")
    return found
