"""E-mail through the mail server that an admin gave."""

import smtplib
from contextlib import closing, suppress
from email.headerregistry import Address
from email.message import EmailMessage

from oxiward_core.base.time_units import to_datetime
from oxiward_core.notify.dispatch import Answer
from oxiward_core.notify.gateways import MailServer
from oxiward_core.notify.parcels import ClaimedDelivery
from oxiward_ingest.notifier import webhook, wording

TIMEOUT_S = 20
PRIORITY_HEADERS = {
    "urgent": {"Importance": "high", "X-Priority": "1"},
    "warning": {"Importance": "high", "X-Priority": "2"},
    "info": {},
    "over": {"Importance": "low", "X-Priority": "5"},
}


def send(parcel: ClaimedDelivery, site: str, now: int) -> Answer:
    """Call it inside a SocketGuard."""
    server = parcel.account
    if not isinstance(server, MailServer):
        return Answer("No mail server is set up.")
    message = _message(parcel, server.sender, site, now)
    with closing(_connected(server)) as smtp:
        if server.security == "starttls":
            smtp.starttls(context=webhook.trusted())
        if server.username:
            smtp.login(server.username, server.password or "")
        smtp.send_message(message, server.sender, [parcel.url])
        with suppress(OSError):  # it has been taken, and must not be sent again for a failed goodbye
            smtp.quit()
    return Answer()


def _connected(server: MailServer) -> smtplib.SMTP:
    # Without a name to greet with, smtplib looks up this machine's, which can take seconds.
    where = (*server.address, server.sender.rpartition("@")[2])
    if server.security == "tls":
        return smtplib.SMTP_SSL(*where, timeout=TIMEOUT_S, context=webhook.trusted())
    return smtplib.SMTP(*where, timeout=TIMEOUT_S)


def _message(parcel: ClaimedDelivery, sender: str, site: str, now: int) -> EmailMessage:
    title, lines, link = wording.in_words(parcel, site)
    message = EmailMessage()
    headers = {
        "From": Address("Oxiward", addr_spec=sender),
        "To": parcel.url,
        "Subject": " ".join(title.split()),
        "Date": to_datetime(now),
        # The same on every try, so that a mailbox can drop a repeat.
        "Message-ID": f"<{parcel.id}@{sender.rpartition('@')[2]}>",
        "Auto-Submitted": "auto-generated",
        **PRIORITY_HEADERS[parcel.notice.level],
    }
    for name, value in headers.items():
        message[name] = value
    text = "\n".join([*lines, link])
    message.set_content(text, cte="7bit" if text.isascii() else "base64")
    message["Content-Language"] = parcel.language.code
    return message
