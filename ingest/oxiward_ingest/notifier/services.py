"""E-mail, chat and SMS, through Apprise."""

import io
import logging
import os
import re
import sys
from contextvars import ContextVar
from typing import Any

import apprise
import requests

from oxiward_core.notify import destinations, notices
from oxiward_core.notify.dispatch import Answer, ClaimedDelivery
from oxiward_core.times import system_clock
from oxiward_ingest.notifier import responses

MAX_ANSWER_BYTES = 64 * 1024

_heard: ContextVar[list[Answer] | None] = ContextVar("heard", default=None)


class _Session(requests.Session):
    """Apprise takes no session from its caller, so this stands in for all, and differs only during `send`."""

    def __init__(self) -> None:
        super().__init__()
        self.trust_env = _heard.get() is None

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        heard = _heard.get()
        if heard is None:
            return super().send(request, **options)
        response = self.get_adapter(request.url or "").send(
            request, stream=True, timeout=options.get("timeout"), verify=os.getenv("SSL_CERT_FILE") or True
        )
        with response.raw as raw:
            response.raw = io.BytesIO(raw.read(MAX_ANSWER_BYTES, decode_content=True))
        heard.append(responses.from_status(response.status_code, response.headers, system_clock()))
        return response


def _note_cause(_record: logging.LogRecord) -> bool:
    """Apprise returns only whether it failed, but logs while it handles the exception. No line is kept."""
    heard, error = _heard.get(), sys.exception()
    if heard is not None and isinstance(error, OSError):
        heard.append(responses.from_error(error))
    return False


requests.sessions.Session = _Session  # type: ignore[misc]
logging.getLogger("apprise").addFilter(_note_cause)
logging.getLogger("apprise").setLevel(logging.DEBUG)
logging.getLogger("urllib3").setLevel(logging.ERROR)  # below this it quotes URLs


def load() -> None:
    """Apprise reads in all its services on first use, which is too slow to leave to the first alert."""
    destinations.plugin_for("ntfy://warm-up")


def send(parcel: ClaimedDelivery, site: str) -> Answer:
    """Call it inside a Fence."""
    title, lines, link = notices.in_words(parcel.notice, parcel.about, site)
    sender = apprise.Apprise(destinations.plugin_for(parcel.url))
    body, markup = "\n".join([*lines, link]), "text"
    if destinations.service_of(parcel.url).name == "Teams":
        # A card is always Markdown, and Apprise's own escaping would break the link.
        escaped = (re.sub(r"[\\*_`~#]", r"\\\g<0>", line) for line in lines)
        body, markup = "\n\n".join([*escaped, f"[Open in Oxiward]({link})"]), "markdown"
    heard: list[Answer] = []
    token = _heard.set(heard)
    try:
        sent = sender.notify(body, title, _tone(parcel.notice), body_format=markup)
    finally:
        _heard.reset(token)
    if sent:
        return Answer(status=heard[-1].status if heard else None)
    return next((each for each in heard if each.error), Answer("The service did not accept the message."))


def _tone(notice: notices.Notice) -> apprise.NotifyType:
    if notice.type == "alert.resolved":
        return apprise.NotifyType.SUCCESS
    if notice.alert is None or notice.type in notices.ENDINGS or notice.alert.severity == "info":
        return apprise.NotifyType.INFO
    return apprise.NotifyType.FAILURE if notice.alert.severity == "urgent" else apprise.NotifyType.WARNING
