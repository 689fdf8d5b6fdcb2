from typing import Annotated

from fastapi import Depends, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field

from oxiward_api import browser, entering
from oxiward_api.access import Access, Member, MemberSettingUp, Public, Staff, client_address
from oxiward_api.routing import api_router
from oxiward_api.services import Paged, Services
from oxiward_core.accounts import sessions, setup, sign_in, staff_links
from oxiward_core.accounts.sessions import Due, Session
from oxiward_core.accounts.setup import FirstAdmin
from oxiward_core.accounts.sign_in import Credentials, PasswordByLink, PasswordChange
from oxiward_core.accounts.staff_links import LinkPurpose, LinkSecret
from oxiward_core.base.fields import Id
from oxiward_core.base.ids import new_secret
from oxiward_core.base.time_units import SECOND
from oxiward_core.care import home_links
from oxiward_core.database.paging import Page
from oxiward_core.database.unit_of_work import Role
from oxiward_core.errors import Conflict

router = api_router(prefix="/api/v1", tags=["Signing in"])

OWN_SITE = [Depends(browser.refuse_other_sites)]


class Me(BaseModel):
    id: str
    name: str
    role: Role
    ward_ids: list[str] | None = Field(description="A clinician's wards; null for the other roles.")
    patient_id: str | None = Field(description="The one record of a patient or carer.")
    session: Session | None = Field(description="Null for an API token.")
    second_factor_due: Due | None = Field(
        description="When the caller must set one up. While it is `now`, the session can do nothing else."
    )
    csrf_token: str | None = Field(
        description="Send it as X-CSRF-Token whenever the cookie changes anything."
    )


@router.post("/sessions", status_code=201, dependencies=OWN_SITE)
def sign_in_with_password(services: Public, request: Request, response: Response, body: Credentials) -> Me:
    """Sign an admin or clinician in, and set the session cookie. With a second factor, it needs `code`."""
    mark = _browser_mark(request, response)
    secret = sign_in.with_password(services.database, body, client_address(request), mark, services.clock())
    return _enter(services, request, response, secret)


@router.post("/sessions/home", status_code=201, dependencies=OWN_SITE)
def sign_in_at_home(services: Public, request: Request, response: Response, body: LinkSecret) -> Me:
    """Sign a patient or carer in by their link. It works on any phone until it expires or is revoked."""
    with services.database.write() as conn:
        secret = home_links.sign_in(conn, body.secret, services.clock())
    return _enter(services, request, response, secret)


@router.get("/sessions/demo", status_code=303, response_class=RedirectResponse)
def sign_in_to_demo(
    services: Public, request: Request, key: Annotated[str, Query(max_length=200)]
) -> Response:
    """This is the link that `oxiward demo` prints. It signs in simulated staff only."""
    with services.database.write() as conn:
        secret = setup.enter_demo(conn, key, services.clock())
    response = RedirectResponse("/", 303)
    _enter(services, request, response, secret)
    return response


@router.post("/staff-links/describe", dependencies=OWN_SITE)
def describe_staff_link(services: Public, body: LinkSecret) -> LinkPurpose:
    """The answer says what a set-up, invitation or reset link is for. Asking does not use the link up."""
    with services.database.read() as conn:
        return staff_links.describe(conn, body.secret, services.clock())


@router.post("/setup", status_code=201, dependencies=OWN_SITE)
def create_first_admin(services: Public, request: Request, response: Response, body: FirstAdmin) -> Me:
    """Create the first admin, by the link that `oxiward serve` prints, and sign them in."""
    secret = setup.create_first_admin(services.database, body, services.clock())
    return _enter_anew(services, request, response, secret)


@router.post("/password", status_code=201, dependencies=OWN_SITE)
def set_password(services: Public, request: Request, response: Response, body: PasswordByLink) -> Me:
    """Choose a password by an invitation or a reset link, and sign in. The person's other sessions end."""
    secret = sign_in.set_password(services.database, body, services.clock())
    return _enter_anew(services, request, response, secret)


@router.get("/me")
def get_me(member: MemberSettingUp) -> Me:
    """The answer says who the caller is."""
    return _me(member)


@router.put("/me/password", status_code=204)
def change_password(staff: Staff, request: Request, response: Response, body: PasswordChange) -> None:
    """Change your own password. Your other sessions end."""
    sign_in.change_password(
        staff.services.database, staff.caller, staff.session, body, staff.services.clock()
    )
    with staff.write() as work:
        sign_in.remember_browser(work, _browser_mark(request, response))


@router.get("/sessions")
def list_sessions(member: Member, paging: Paged) -> Page[Session]:
    """The list shows where you are signed in."""
    with member.read() as work:
        return sessions.listed(work, paging)


@router.post("/sessions/current/display")
def keep_session_on_display(staff: Staff, request: Request, response: Response) -> Me:
    """Keep this browser signed in as a wall display, for a year. It gives up an admin's powers."""
    with staff.write() as work:
        sessions.keep_on_display(work, staff.session)
    return _me(entering.with_cookie(staff.again(), request, response))


@router.delete("/sessions/current", status_code=204)
def sign_out(member: MemberSettingUp, request: Request, response: Response) -> None:
    """End this session."""
    if member.session is None:
        raise Conflict("An API token has no session. An admin can revoke it.")
    with member.write() as work:
        sessions.end(work, member.session.id)
    browser.set_cookie(request, response, "", 0)
    if member.services.settings.oidc_issuer and member.caller.is_staff:
        browser.set_cookie(request, response, "1", sign_in.BROWSER_KNOWN_FOR // SECOND, "left")


@router.delete("/sessions/{session_id}", status_code=204)
def end_session(member: Member, session_id: Id) -> None:
    """End one of your own sessions."""
    with member.write() as work:
        sessions.end(work, session_id)


def _enter(services: Services, request: Request, response: Response, secret: str) -> Me:
    return _me(entering.enter(services, request, response, secret))


def _enter_anew(services: Services, request: Request, response: Response, secret: str) -> Me:
    with Access.by_session(services, secret).write() as work:
        sign_in.remember_browser(work, _browser_mark(request, response))
    return _enter(services, request, response, secret)


def _browser_mark(request: Request, response: Response) -> str:
    sent = browser.read_cookie(request, "browser") or ""
    mark = sent if len(sent) == len(fresh := new_secret()) and sent.isascii() else fresh
    browser.set_cookie(request, response, mark, sign_in.BROWSER_KNOWN_FOR // SECOND, "browser")
    return mark


def _me(access: Access) -> Me:
    caller = access.caller
    return Me(
        id=caller.id,
        name=caller.name,
        role=caller.role,
        ward_ids=sorted(caller.ward_ids) if caller.role == "clinician" else None,
        patient_id=caller.patient_id,
        session=access.session,
        second_factor_due=access.second_factor_due,
        csrf_token=access.csrf_token,
    )
