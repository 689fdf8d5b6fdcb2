"""Signing in, and the one-time links that set a password."""

import re
from typing import Annotated

from fastapi import Query
from fastapi.responses import HTMLResponse

from oxiward_api.access import Public
from oxiward_core.accounts import people
from oxiward_web.rendering import open_page, page_router

router = page_router()


@router.get("/sign-in")
def sign_in_page(services: Public, next: Annotated[str, Query(max_length=2000)] = "/") -> HTMLResponse:
    on_this_site = re.fullmatch(r"/(?!/)[\w\-./?&=%+]*", next, re.ASCII)
    with services.database.read() as conn:
        has_admin = people.has_admin(conn)
    return open_page("entry/sign_in.html", next=next if on_this_site else "/", has_admin=has_admin)


@router.get("/setup")
def setup_page(_: Public) -> HTMLResponse:
    return open_page("entry/password.html", first_admin=True)


@router.get("/set-password")
def set_password_page(_: Public) -> HTMLResponse:
    return open_page("entry/password.html", first_admin=False)
