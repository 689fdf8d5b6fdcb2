"""Signing in, and the one-time links that set a password."""

from typing import Annotated

from fastapi import Query, Request
from fastapi.responses import HTMLResponse

from oxiward_api import browser
from oxiward_api.access import Public, StaffSettingUp
from oxiward_core.accounts import people, second_factor
from oxiward_web.rendering import open_page, page, page_router

router = page_router()

_Next = Annotated[str, Query(max_length=2000)]


@router.get("/sign-in")
def sign_in_page(services: Public, request: Request, next: _Next = "/", failed: _Next = "") -> HTMLResponse:
    with services.database.read() as conn:
        has_admin = people.has_admin(conn)
    settings = services.settings
    return open_page(
        "entry/sign_in.html",
        next=browser.on_this_site(next),
        has_admin=has_admin,
        provider=settings.oidc_issuer and settings.oidc_name,
        # The provider sends the browser back to the public address, so its cookie must be set there.
        site=browser.base_url(request) if settings.public_url else "",
        failed=failed,
    )


@router.get("/second-factor")
def second_factor_page(staff: StaffSettingUp, next: _Next = "/account") -> HTMLResponse:
    with staff.read() as work:
        codes_left = second_factor.recovery_codes_left(work.conn, staff.caller.id)
    return page(staff, "entry/second_factor.html", next=browser.on_this_site(next), codes_left=codes_left)


@router.get("/setup")
def setup_page(_: Public) -> HTMLResponse:
    return open_page("entry/password.html", first_admin=True)


@router.get("/set-password")
def set_password_page(_: Public) -> HTMLResponse:
    return open_page("entry/password.html", first_admin=False)
