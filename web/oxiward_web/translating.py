"""Which language a page at home is drawn in, and the functions that its templates translate with."""

from contextlib import AbstractContextManager
from contextvars import ContextVar

from fastapi import Request
from markupsafe import Markup, escape
from starlette.types import ASGIApp, Receive, Scope, Send

from oxiward_api.access import Access
from oxiward_core import languages
from oxiward_core.database import is_outage
from oxiward_core.languages import choosing, speech

_request: ContextVar[Request | None] = ContextVar("request", default=None)


class RememberRequest:
    """Lets a page learn the browser's languages without each route handing them on."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        _request.set(Request(scope) if scope["type"] == "http" else None)
        await self.app(scope, receive, send)


def browser_languages() -> list[str]:
    request = _request.get()
    return choosing.accepted(request.headers.get("accept-language", "")) if request else []


def in_home_language(access: Access, patient_id: str) -> AbstractContextManager[None]:
    """The patient's language, else the browser's. A carer may not share the patient's, so theirs is first."""
    with access.read() as work:
        recorded, asked = [choosing.on_record(work.conn, patient_id)], browser_languages()
        wanted = asked + recorded if access.caller.role == "carer" else recorded + asked
        return languages.speaking(languages.choose(work.conn, wanted))


def in_visitor_language() -> AbstractContextManager[None]:
    """For someone who is not known yet. Pages for staff, and any page during an outage, are in English."""
    request, language = _request.get(), languages.current()
    if request and request.url.path.startswith("/home") and language is languages.ENGLISH:
        try:
            with request.app.state.services.database.read() as conn:
                language = languages.choose(conn, browser_languages())
        except Exception as error:
            if not is_outage(error):
                raise
    return languages.speaking(language)


# A translation is text, not markup: a site's own file must not be able to add a script to a page.
def gettext(english: str, /, **values: object) -> Markup:
    return escape(languages.current().say(english)) % speech.isolated(values)


def ngettext(singular: str, plural: str, num: int, /, **values: object) -> Markup:
    return escape(languages.current().count(singular, plural, num)) % speech.isolated({"num": num, **values})
