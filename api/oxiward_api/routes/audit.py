from typing import Annotated

from fastapi import Query

from oxiward_api.access import Admin
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.accounts import audit
from oxiward_core.accounts.audit import AuditEntry
from oxiward_core.base.fields import GivenTime, Id
from oxiward_core.database.paging import Page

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
    """The entries say who viewed and changed what, latest first."""
    with admin.read() as work:
        found = audit.search(
            work, paging, patient_id=patient_id, actor_id=actor_id, action=action, start=start, end=end
        )
    admin.viewed("audit")
    return found
