"""E-mail, chat and SMS, through Apprise."""

import io
import logging
import os
import sys
from contextvars import ContextVar
from typing import Any

import apprise
import requests

from oxiward_core.notify import destinations, notices
from oxiward_core.notify.dispatch import Answer, Parcel
from oxiward_core.times import system_clock
from oxiward_ingest.notifier import answers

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
        heard.append(answers.from_status(response.status_code, response.headers, system_clock()))
        return response


class _Causes(logging.Handler):
    """Apprise returns only whether it failed, but logs a warning while it handles the exception."""

    def emit(self, record: logging.LogRecord) -> None:
        heard, error = _heard.get(), sys.exception()
        if heard is not None and isinstance(error, OSError):
            heard.append(answers.from_error(error))


requests.sessions.Session = _Session  # type: ignore[misc]
logging.getLogger("apprise").addHandler(_Causes(logging.WARNING))
logging.getLogger("apprise").setLevel(logging.WARNING)
logging.getLogger("urllib3").setLevel(logging.ERROR)  # below this it quotes URLs


def load() -> None:
    """Apprise reads in all its services on first use, which is too slow to leave to the first alert."""
    destinations.plugin_for("ntfy://warm-up")


def send(parcel: Parcel, site: str) -> Answer:
    """Call it inside a Fence."""
    title, lines, link = notices.in_words(parcel.notice, parcel.about, site)
    sender = apprise.Apprise(destinations.plugin_for(parcel.url))
    heard: list[Answer] = []
    token = _heard.set(heard)
    try:
        sent = sender.notify("\n".join([*lines, link]), title, _tone(parcel.notice), body_format="text")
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
