"""Who may call a route. Every route and page takes exactly one of the types at the end of this file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from oxiward_api.services import Services, services_of
from oxiward_core.accounts import audit
from oxiward_core.errors import Forbidden, NotSignedIn
from oxiward_core.work import Caller, Role, Work


@dataclass(frozen=True)
class Access:
    services: Services
    caller: Caller

    @contextmanager
    def read(self) -> Iterator[Work]:
        with self.services.database.read() as conn:
            yield Work(conn, self.caller, self.services.clock())

    @contextmanager
    def write(self) -> Iterator[Work]:
        with self.services.database.write() as conn:
            yield Work(conn, self.caller, self.services.clock())

    def viewed(self, what: str, patient_id: str | None = None) -> None:
        """Note in the audit log that the caller saw something. Call it outside any transaction."""
        with self.write() as work:
            audit.record(work, f"{what}.viewed", patient_id)


def identify(request: Request, services: Services) -> Caller:
    raise NotSignedIn("Sign in, or send an API token as a Bearer credential.")


def _allow(*roles: Role) -> Callable[..., Access]:
    def check(request: Request, services: Annotated[Services, Depends(services_of)]) -> Access:
        caller = identify(request, services)
        if caller.role not in roles:
            raise Forbidden(f"This needs the role {' or '.join(roles)}.")
        return Access(services, caller)

    return check


Admin = Annotated[Access, Depends(_allow("admin"))]
Staff = Annotated[Access, Depends(_allow("admin", "clinician"))]
StaffOrPatient = Annotated[Access, Depends(_allow("admin", "clinician", "patient"))]
Member = Annotated[Access, Depends(_allow("admin", "clinician", "patient", "carer"))]
Public = Annotated[Services, Depends(services_of)]
