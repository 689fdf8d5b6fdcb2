"""Turns templates into pages. Everything that is put into one is escaped."""

from dataclasses import asdict
from http import HTTPStatus
from importlib.metadata import version
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from oxiward_api.access import Access
from oxiward_api.problems import Failure, as_problem
from oxiward_api.routing import LazyRoute
from oxiward_core import languages
from oxiward_core.accounts import preferences
from oxiward_core.base.time_units import rfc3339
from oxiward_core.care import past_stays, patients
from oxiward_core.operations import health
from oxiward_core.rules.alert import is_unanswered
from oxiward_core.rules.memory import FRESH_FOR
from oxiward_web import assets, translating, viewer, vitals_markup, words

PLOTLY_FOLDER = f"/static/plotly-{version('plotly')}"

templates = Environment(
    loader=PackageLoader("oxiward_web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
templates.globals.update(
    _=translating.gettext,
    ngettext=translating.ngettext,
    language=languages.current,
    words=words,
    vitals_markup=vitals_markup,
    static=assets.address(assets.release()),
    plotly_folder=PLOTLY_FOLDER,
    standard=preferences.Preferences(),
    stay_outcomes=past_stays.OUTCOMES,
    fresh_for=FRESH_FOR,
    usual_checks=patients.USUAL_CHECKS,
)
templates.tests.update(unanswered=is_unanswered)
templates.filters.update(
    duration=words.duration,
    nearest=words.nearest,
    number=words.number,
    rfc3339=rfc3339,
    share=words.share,
    spo2=words.spo2,
    spoken_time=languages.moment,
    when=words.when,
    whole=words.whole,
)


def page_router(prefix: str = "") -> APIRouter:
    return APIRouter(
        prefix=prefix, include_in_schema=False, default_response_class=HTMLResponse, route_class=LazyRoute
    )


def page(access: Access, template: str, **context: Any) -> HTMLResponse:
    """A page for someone who is signed in. Call it outside any transaction."""
    with access.read() as work:
        chosen = preferences.get(work.conn)
        system = health.check(work.conn, work.now)
        drawn_for = asdict(viewer.of(access, work))
    shared = {"access": access, "me": access.caller, "now": work.now, "preferences": chosen, "health": system}
    return HTMLResponse(templates.get_template(template).render(shared | context, viewer=drawn_for))


def open_page(template: str, status: int = 200, **context: Any) -> HTMLResponse:
    """A page that anyone may see, and that works with the database down."""
    with translating.in_visitor_language():
        return HTMLResponse(templates.get_template(template).render(access=None, **context), status)


def error_page(request: Request, failure: Failure) -> Response:
    if "text/html" not in request.headers.get("accept", ""):
        return as_problem(failure)
    at_home = request.url.path.startswith("/home")
    if failure.status == HTTPStatus.UNAUTHORIZED and not at_home:
        wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
        return RedirectResponse(
            "/sign-in" + ("" if wanted == "/" else "?" + urlencode({"next": wanted})), 303
        )
    response = open_page("error.html", failure.status, failure=failure, at_home=at_home)
    response.headers.update(failure.headers)
    return response
