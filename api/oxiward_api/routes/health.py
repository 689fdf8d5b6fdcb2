"""Whether the service is up, and whether it is storing frames."""

from dataclasses import dataclass

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from sqlalchemy.exc import SQLAlchemyError

from oxiward_api.access import Public, Staff
from oxiward_api.problems import Failure, as_problem
from oxiward_core.operations import backup_schedule, health, safeguards
from oxiward_core.operations.backup_schedule import GoodBackup

router = APIRouter(tags=["Health"])


@dataclass(frozen=True)
class Health(health.Health):
    warnings: list[str]
    """For admins: what is amiss with secrets and backups. Others get none."""
    last_backup: GoodBackup | None
    """For admins."""


@router.head("/healthz", include_in_schema=False)  # what uptime monitors send
@router.get("/healthz")
async def alive(_services: Public) -> dict[str, str]:
    """The web service answers. This says nothing of readings: see /readyz."""
    return {"status": "ok"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses={503: {"description": "A frame published now would not be stored."}})
def ready(services: Public) -> Response:
    """200 only when a frame published now would be stored."""
    try:
        with services.database.read() as conn:
            cause = health.why_not_ready(conn, services.clock())
    except SQLAlchemyError:
        cause = "The database cannot be reached."
    if cause is None:
        return JSONResponse({"status": "ready"})
    return as_problem(Failure(503, cause))


@router.get("/api/v1/health")
def faults(staff: Staff) -> Health:
    """Everything that is wrong with the service, as the pages show it."""
    with staff.read() as work:
        found = health.check(work.conn, work.now)
        if staff.caller.role != "admin":
            return Health(found.ready, found.faults, [], None)
        warnings = safeguards.warnings(work.conn, staff.services.settings, work.now)
        return Health(found.ready, found.faults, warnings, backup_schedule.last_good(work.conn, work.now))
