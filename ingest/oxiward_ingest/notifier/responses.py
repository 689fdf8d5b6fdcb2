"""What came of a try, in words that quote neither the URL nor the receiver: both can hold secrets."""

import os
import smtplib
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import responses

from oxiward_core.base.time_units import SECOND, from_datetime
from oxiward_core.notify.dispatch import Answer


def from_status(status: int, headers: Mapping[str, str], now: int) -> Answer:
    if 200 <= status < 300:
        return Answer(status=status)
    error = f"It answered {status} {responses.get(status, '')}".rstrip() + "."
    if 300 <= status < 400:
        error += " Redirects are not followed."
    return Answer(error, status, retry_after(headers.get("retry-after", ""), now))


def retry_after(header: str, now: int) -> int:
    with suppress(ValueError):
        return max(int(header), 0) * SECOND
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(header)
        return max(from_datetime(moment.replace(tzinfo=moment.tzinfo or UTC)) - now, 0)
    return 0


def from_error(error: BaseException) -> Answer:
    cause: BaseException | None = error
    while cause is not None:
        if words := _in_words(cause):
            return Answer(words)
        cause = cause.__cause__ or cause.__context__
    return Answer(f"No proper answer came ({type(error).__name__}).")


def _in_words(error: BaseException) -> str | None:
    match error:
        case socket.gaierror():
            return "The host's name could not be looked up."
        case ssl.SSLCertVerificationError():
            return f"Its TLS certificate is not trusted: {error.verify_message.rstrip('.')}."
        case ssl.SSLError():
            return f"TLS failed ({error.reason})."
        case TimeoutError():
            return "No answer came in time."
        case smtplib.SMTPAuthenticationError():
            return "The mail server refused the user name or password."
        case smtplib.SMTPNotSupportedError():
            return "The mail server does not offer the STARTTLS or the signing in that is set for it."
        case smtplib.SMTPSenderRefused():
            return f"The mail server refused the sender's address, or wants a password ({error.smtp_code})."
        case smtplib.SMTPRecipientsRefused():
            return "The mail server refused the recipient."
        case smtplib.SMTPResponseException():
            return f"The mail server answered {error.smtp_code}."
        case OSError(errno=int(number)):
            return f"{os.strerror(number)}."
    return None
