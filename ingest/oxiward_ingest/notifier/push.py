"""Web Push: encrypted by pywebpush (RFC 8291), signed with VAPID (RFC 8292), and sent like a webhook."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import httpx
import msgspec
from py_vapid import Vapid
from pywebpush import WebPusher

from oxiward_core import languages
from oxiward_core.base.time_units import DAY, HOUR, SECOND, rfc3339
from oxiward_core.notify import notices
from oxiward_core.notify.dispatch import Answer
from oxiward_core.notify.parcels import HOME_NEWS_LASTS, ClaimedDelivery
from oxiward_ingest.notifier import webhook, wording

TOKEN_LASTS = 12 * HOUR  # push services take a day at most, by their own clocks
_HOME_PAGES = {
    notices.CHECK_DUE: "/home/check",
    notices.MESSAGE: "/home/messages",
    notices.TEST: "/home/notifications",
}

languages.moment(0, "UTC", "EHm")  # Babel reads its data on first use, which is too slow to leave to a fall


def send(parcel: ClaimedDelivery, site: str, now: int) -> Answer:
    """Call it inside a SocketGuard."""
    p256dh, auth = parcel.secrets[0].split()
    pusher = WebPusher({"endpoint": parcel.url, "keys": {"p256dh": p256dh, "auth": auth}})
    body = pusher.encode(msgspec.json.encode(_payload(parcel, site)), "aes128gcm")["body"]
    address = httpx.URL(parcel.url)
    claims = {
        "aud": f"{address.scheme}://{address.netloc.decode()}",
        "exp": (now // HOUR * HOUR + TOKEN_LASTS) // SECOND,
        "sub": _contact(site),
    }
    is_brief = parcel.purpose == "home" and parcel.notice.type != notices.MESSAGE
    headers = {
        "authorization": _authorization(parcel.signing_key, **claims),
        "content-encoding": "aes128gcm",
        "content-type": "application/octet-stream",
        "ttl": str((HOME_NEWS_LASTS if is_brief else DAY) // SECOND),
        # A test is to show what an urgent alert will do.
        "urgency": "high"
        if parcel.notice.level == "urgent" or parcel.notice.type == notices.TEST
        else "normal",
    }
    answer = webhook.request("POST", parcel.url, now, headers, body)
    return replace(answer, gone=answer.status in (404, 410))


def _payload(parcel: ClaimedDelivery, site: str) -> dict[str, Any]:
    notice, alert = parcel.notice, parcel.notice.alert
    title, lines, _ = wording.in_words(parcel, site)
    if parcel.purpose == "home":
        page = _HOME_PAGES.get(notice.type, "/home")
    else:
        page = f"/alerts/{alert.id}" if alert else "/phone"
    payload: dict[str, Any] = {
        "type": notice.type,
        "timestamp": rfc3339(notice.at),
        "title": title,
        "body": "\n".join(lines),
        "url": page,
        "lang": parcel.language.code,
        "dir": "rtl" if parcel.language.rtl else "ltr",
        "urgent": notice.level == "urgent",
        "quiet": notice.level == "over",
        "tag": parcel.id if alert else notice.type,
    }
    if alert:
        ids = [each.id for each in (alert, *notice.others)][:50]  # a push holds 4 KB
        payload |= {"kind": alert.kind, "severity": alert.severity, "alerts": ids}
    return payload


@lru_cache(64)
def _authorization(key: str, **claims: object) -> str:
    """Apple asks that a token be renewed no more than once an hour."""
    return str(Vapid.from_pem(key.encode()).sign(claims)["Authorization"])


def _contact(site: str) -> str:
    """Apple refuses a contact at localhost, and py_vapid one with a port."""
    host = httpx.URL(site).raw_host.decode()
    return f"https://{host}" if "." in host and ":" not in host else "mailto:oxiward@example.org"
