"""E-mail, chat and SMS, through Apprise."""

import io
import json
import logging
import os
import re
import sys
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

import apprise
import requests

from oxiward_core.notify import destinations, notices
from oxiward_core.notify.dispatch import Answer
from oxiward_core.notify.gateways import SmsAccount
from oxiward_core.notify.parcels import ClaimedDelivery
from oxiward_core.times import system_clock
from oxiward_ingest.notifier import mail, responses, wording

MAX_ANSWER_BYTES = 64 * 1024
NTFY_PRIORITIES = {"urgent": "max", "warning": "high", "info": "default", "over": "low"}
# Without these, the two providers put a question mark for each letter that is not in SMS's own alphabet.
_UNICODE_FIELDS = {"SMS (Vonage)": "type=unicode", "SMS (MessageBird)": "datacoding=unicode"}

_extra_field: ContextVar[str | None] = ContextVar("extra_field", default=None)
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
        if field := _extra_field.get():
            request.body = f"{request.body!s}&{field}"
            request.prepare_content_length(request.body)
        response = self.get_adapter(request.url or "").send(
            request, stream=True, timeout=options.get("timeout"), verify=os.getenv("SSL_CERT_FILE") or True
        )
        with response.raw as raw:
            response.raw = io.BytesIO(raw.read(MAX_ANSWER_BYTES, decode_content=True))
        answer = responses.from_status(response.status_code, response.headers, system_clock())
        heard.append(answer if answer.error else _refusal_in(response.content) or answer)
        return response


def _refusal_in(body: bytes) -> Answer | None:
    """Vonage and ClickSend answer 200 to a message that they will not send, and Apprise reads no further."""
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        reply = json.loads(body)
        for message in reply.get("data", reply)["messages"]:
            if (status := str(message["status"])) not in ("0", "SUCCESS"):
                code = status if re.fullmatch(r"[A-Z_]{1,40}|[0-9]{1,3}", status) else "unknown"
                return Answer(f"The SMS provider refused the message (status {code}).", 200)
    return None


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
# Apprise reads in all its services on first use, which is too slow to leave to the first alert.
destinations.plugin_for("ntfy://warm-up")


def send(parcel: ClaimedDelivery, site: str, _now: int) -> Answer:
    """Call it inside a SocketGuard."""
    url = parcel.url
    if parcel.kind == "sms":
        if not isinstance(parcel.account, SmsAccount):
            return Answer("No SMS account is set up.")
        url = parcel.account.url(parcel.url)
    title, lines, link = wording.in_words(parcel, site)
    service, plugin = destinations.service_of(url).name, destinations.plugin_for(url)
    if service == "ntfy" and not re.search("[?&;]priority=", url, re.I):
        plugin.priority = NTFY_PRIORITIES[parcel.notice.level]
    elif service == "E-mail":
        plugin.headers.update(mail.PRIORITY_HEADERS[parcel.notice.level])
    body, markup = "\n".join([*lines, link]).rstrip(), "text"
    if service == "Teams":
        # A card is always Markdown, and Apprise's own escaping would break the link.
        escaped = (re.sub(r"[\\*_`~#]", r"\\\g<0>", line) for line in lines)
        body, markup = "\n\n".join([*escaped, f"[Open in Oxiward]({link})"]), "markdown"
    heard: list[Answer] = []
    token = _heard.set(heard)
    field = _extra_field.set(None if (title + body).isascii() else _UNICODE_FIELDS.get(service))
    try:
        sent = apprise.Apprise(plugin).notify(body, title, _tone(parcel.notice), body_format=markup)
    finally:
        _heard.reset(token)
        _extra_field.reset(field)
    if sent and not any(each.error and each.status == 200 for each in heard):
        return Answer(status=heard[-1].status if heard else None)
    return next((each for each in heard if each.error), Answer("The service did not accept the message."))


def _tone(notice: notices.Notice) -> apprise.NotifyType:
    if notice.type == "alert.resolved":
        return apprise.NotifyType.SUCCESS
    tones = {"urgent": apprise.NotifyType.FAILURE, "warning": apprise.NotifyType.WARNING}
    return tones.get(notice.level, apprise.NotifyType.INFO)
