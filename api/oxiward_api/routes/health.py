"""Whether the service is up, and whether it is storing frames."""

from dataclasses import dataclass

from fastapi import Request, Response
from fastapi.responses import JSONResponse
from sqlalchemy.exc import SQLAlchemyError

from oxiward_api.access import Admin, Public, Staff
from oxiward_api.body_limits import body_of_at_most
from oxiward_api.problems import Failure, as_problem
from oxiward_api.routing import api_router
from oxiward_core.operations import backup_schedule, exposure, health, safeguards
from oxiward_core.operations.backup_schedule import GoodBackup
from oxiward_core.operations.exposure import TRIAL_UPLOAD_BYTES

router = api_router(tags=["Health"])


@dataclass(frozen=True)
class Health(health.Health):
    warnings: list[str]
    """For admins: what is amiss with secrets and backups. Others get none."""
    last_backup: GoodBackup | None
    """For admins."""


@router.head("/healthz", include_in_schema=False)  # what uptime monitors send
@router.get("/healthz")
async def alive(_services: Public) -> dict[str, str]:
    """A 200 means that the web service answers. It says nothing of readings: for those, ask `/readyz`."""
    return {"status": "ok"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses={503: {"description": "A frame published now would not be stored."}})
def ready(services: Public) -> Response:
    """The status is 200 only when a frame published now would be stored."""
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
    """The answer lists everything that is wrong with the service, as the pages show it."""
    with staff.read() as work:
        found = health.check(work.conn, work.now)
        if staff.caller.role != "admin":
            return Health(found.ready, found.faults, [], None)
        settings = staff.services.settings
        warnings = [*safeguards.warnings(work.conn, settings, work.now), *exposure.warnings(settings)]
        return Health(found.ready, found.faults, warnings, backup_schedule.last_good(work.conn, work.now))


@router.post("/api/v1/health/upload", status_code=204, openapi_extra=body_of_at_most(2 * TRIAL_UPLOAD_BYTES))
async def try_upload(_admin: Admin, request: Request) -> None:
    """This takes any body and discards it, to show whether a proxy lets a file through."""
    async for _ in request.stream():
        pass
