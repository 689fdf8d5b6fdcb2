"""Hands a browser its session, however the person proved who they are."""

from fastapi import Request, Response

from oxiward_api import browser
from oxiward_api.access import Access
from oxiward_api.services import Services
from oxiward_core.accounts import sessions
from oxiward_core.base.time_units import SECOND


def enter(services: Services, request: Request, response: Response, secret: str) -> Access:
    if replaced := browser.read_cookie(request):
        with services.database.write() as conn:
            sessions.forget(conn, replaced)
    return with_cookie(Access.by_session(services, secret), request, response)


def with_cookie(access: Access, request: Request, response: Response) -> Access:
    session = access.session
    # At a desk, which others share, closing the browser signs out.
    lasting = session is not None and session.kind != "desk"
    max_age_s = (session.expires_at - access.services.clock()) // SECOND if session and lasting else None
    browser.set_cookie(request, response, access.secret, max_age_s)
    return access
