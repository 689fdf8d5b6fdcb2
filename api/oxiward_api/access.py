"""Who may call a route. Every route and page takes exactly one of the types at the end of this file."""

import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Request
from fastapi.routing import APIRoute

from oxiward_api import browser
from oxiward_api.services import Services, services_of
from oxiward_core.accounts import deferred_writes, sessions, tokens
from oxiward_core.accounts.sessions import Due, Session
from oxiward_core.database.unit_of_work import Caller, Role, UnitOfWork
from oxiward_core.errors import Forbidden, NotSignedIn


class SetUpFirst(Forbidden):
    """The session can do nothing yet but set up the second factor that is required."""


@dataclass(frozen=True)
class Access:
    services: Services
    caller: Caller
    secret: str = field(repr=False)
    session: Session | None = None
    """None for an API token."""
    second_factor_due: Due | None = None

    @classmethod
    def by_token(cls, services: Services, secret: str) -> "Access":
        return cls(services, tokens.identify(services.database, secret, services.clock()), secret)

    @classmethod
    def by_session(cls, services: Services, secret: str) -> "Access":
        caller, session, due = sessions.identify(services.database, secret, services.clock())
        return cls(services, caller, secret, session, due)

    @contextmanager
    def read(self) -> Iterator[UnitOfWork]:
        with self.services.database.read() as conn:
            yield UnitOfWork(conn, self.caller, self.services.clock())

    @contextmanager
    def write(self) -> Iterator[UnitOfWork]:
        with self.services.database.write() as conn:
            yield UnitOfWork(conn, self.caller, self.services.clock())

    def viewed(self, what: str, patient_id: str | None = None) -> None:
        """Note in the audit log that the caller saw something. Call it outside any transaction."""
        services = self.services
        deferred_writes.note_view(
            services.database, self.caller, services.clock(), f"{what}.viewed", patient_id
        )

    def refuse_a_display(self, deed: str) -> None:
        """Anyone who walks past one could otherwise act as whoever set it up."""
        if self.session and self.session.kind == "display":
            raise Forbidden(f"A wall display cannot {deed}. Sign in as yourself to do so.")

    def again(self) -> "Access":
        """For a stream: the caller with their present role and wards, or NotSignedIn. One indexed read."""
        access = (self.by_session if self.session else self.by_token)(self.services, self.secret)
        if access.second_factor_due == "now":
            raise NotSignedIn("A second factor is required. Sign in again.")
        return access

    @property
    def csrf_token(self) -> str | None:
        return browser.csrf_token(self.secret) if self.session else None


def identify(request: Request, services: Services, *, setting_up: bool = False) -> Access:
    scheme, _, credential = request.headers.get("authorization", "").partition(" ")
    # Any other scheme is meant for a proxy in front of us.
    if scheme.lower() == "bearer":
        return Access.by_token(services, credential.strip())
    secret = browser.read_cookie(request)
    if secret is None:
        raise NotSignedIn("Sign in, or send an API token as a Bearer credential.")
    access = Access.by_session(services, secret)
    browser.check_csrf(request, secret)
    if access.second_factor_due == "now" and not setting_up:
        raise SetUpFirst("A second factor is required of all staff. Set yours up first, at /second-factor.")
    return access


def client_address(request: Request) -> str:
    """What failures are counted against. One IPv6 subscriber has a whole /64 to choose from."""
    host = request.client.host if request.client else ""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return "unknown"
    if isinstance(address, ipaddress.IPv4Address):
        return str(address)
    return str(address.ipv4_mapped or ipaddress.ip_network((int(address), 64), strict=False))


@dataclass(frozen=True)
class Allow:
    roles: tuple[Role, ...]
    setting_up: bool = False

    def __call__(self, request: Request, services: Annotated[Services, Depends(services_of)]) -> Access:
        access = identify(request, services, setting_up=self.setting_up)
        if access.caller.role not in self.roles:
            raise Forbidden(f"This needs the role {' or '.join(self.roles)}.")
        return access


def rule_of(route: APIRoute) -> Allow | None:
    """None if anyone may call the route."""
    dependants = list(route.dependant.dependencies)
    for dependant in dependants:
        if isinstance(dependant.call, Allow):
            return dependant.call
        dependants.extend(dependant.dependencies)
    return None


Admin = Annotated[Access, Depends(Allow(("admin",)))]
Staff = Annotated[Access, Depends(Allow(("admin", "clinician")))]
StaffOrPatient = Annotated[Access, Depends(Allow(("admin", "clinician", "patient")))]
Member = Annotated[Access, Depends(Allow(("admin", "clinician", "patient", "carer")))]
StaffSettingUp = Annotated[Access, Depends(Allow(("admin", "clinician"), setting_up=True))]
MemberSettingUp = Annotated[
    Access, Depends(Allow(("admin", "clinician", "patient", "carer"), setting_up=True))
]
Public = Annotated[Services, Depends(services_of)]
