"""Single sign-on: the way to the provider and back, and what its groups may do here."""

import hmac
import logging
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote, unquote, urlencode

from fastapi import Query, Request, Response
from fastapi.responses import RedirectResponse

from oxiward_api import browser, entering
from oxiward_api.access import Admin, Public
from oxiward_api.routing import api_router
from oxiward_api.services import Paged, Services
from oxiward_core.accounts import sign_on
from oxiward_core.accounts.sign_on import Group, NewGroup
from oxiward_core.base.fields import Id
from oxiward_core.base.ids import new_secret
from oxiward_core.database.paging import Page
from oxiward_core.errors import Forbidden, NotFound

if TYPE_CHECKING:
    from oxiward_api.openid import Provider

log = logging.getLogger(__name__)
router = api_router(tags=["Signing in"])

CALLBACK = "/sign-on/callback"
FINISH_WITHIN_S = 600
_Word = Annotated[str, Query(max_length=8000)]


# Reached by a link and not by a form: the pages' `form-action 'self'` would stop the redirect.
@router.get("/sign-on/start", include_in_schema=False)
def start(services: Public, request: Request, next: Annotated[str, Query(max_length=2000)] = "/") -> Response:
    from oxiward_api import openid

    attempt, wanted = new_secret(), browser.on_this_site(next)
    try:
        # At a shared desk, the provider would otherwise let the next person in as the one who signed out.
        ask_again = browser.read_cookie(request, "left") is not None
        address = _provider(services, request, attempt).address(ask_again=ask_again)
    except (openid.Unreachable, openid.Untrusted) as error:
        return _back(request, "unreachable", wanted, str(error))
    response = RedirectResponse(address, 303)
    browser.set_cookie(request, response, f"{attempt}.{quote(wanted[:1000], '')}", FINISH_WITHIN_S, "signon")
    return response


# The provider sends the browser here by GET, with which a SameSite=Lax cookie comes along.
@router.get(CALLBACK, include_in_schema=False)
def finish(
    services: Public, request: Request, state: _Word = "", code: _Word = "", error: _Word = ""
) -> Response:
    from oxiward_api import openid

    attempt, _, next = (browser.read_cookie(request, "signon") or "").partition(".")
    provider, wanted = _provider(services, request, attempt), browser.on_this_site(unquote(next))
    if not attempt or not hmac.compare_digest(state.encode(), provider.state.encode()):
        return _back(request, "stale", wanted, "the state is not this browser's")
    if error or not code:
        return _back(request, "declined", wanted, f"the provider answered {error}")
    try:
        secret = sign_on.enter(services.database, provider.identity(code), services.clock())
    except openid.Unreachable as fault:
        return _back(request, "unreachable", wanted, str(fault))
    except openid.Untrusted as fault:
        return _back(request, "untrusted", wanted, str(fault))
    except Forbidden as fault:
        return _back(request, "no-role", wanted, str(fault))
    response = RedirectResponse(wanted, 303)
    entering.enter(services, request, response, secret)
    for purpose in ("signon", "left"):
        browser.set_cookie(request, response, "", 0, purpose)
    return response


@router.get("/api/v1/sign-on-groups")
def list_sign_on_groups(admin: Admin, paging: Paged) -> Page[Group]:
    """The provider's groups that have a role here are listed by name."""
    with admin.read() as work:
        return paging.of(sign_on.groups(work.conn))


@router.post("/api/v1/sign-on-groups", status_code=201)
def set_sign_on_group(admin: Admin, body: NewGroup) -> Group:
    """Give a group a role and wards, in place of any that it had, from each member's next sign-in."""
    with admin.write() as work:
        return sign_on.set_group(work, body)


@router.delete("/api/v1/sign-on-groups/{group_id}", status_code=204)
def remove_sign_on_group(admin: Admin, group_id: Id) -> None:
    """Take a group's role away, from each member's next sign-in."""
    with admin.write() as work:
        sign_on.remove_group(work, group_id)


def _provider(services: Services, request: Request, attempt: str) -> "Provider":
    from oxiward_api.openid import Provider

    if not services.settings.oidc_issuer:
        raise NotFound("Single sign-on is not set up here.")
    return Provider(services.settings, browser.base_url(request) + CALLBACK, attempt, services.clock())


def _back(request: Request, why: str, wanted: str, cause: str) -> Response:
    """To the sign-in page, which has words for `why`, and a form that needs no provider."""
    log.warning("A single sign-on failed (%s): %r", why, cause[:300])
    response = RedirectResponse("/sign-in?" + urlencode({"failed": why, "next": wanted}), 303)
    if why == "no-role":  # so that they can try another account
        browser.set_cookie(request, response, "1", None, "left")
    return response
