"""Signed requests, as Standard Webhooks lays them down."""

import base64
import ssl
from functools import cache
from importlib.metadata import version

import httpx
from standardwebhooks import Webhook

from oxiward_core.base.time_units import SECOND, to_datetime
from oxiward_core.notify import notices
from oxiward_core.notify.dispatch import Answer
from oxiward_core.notify.parcels import ClaimedDelivery
from oxiward_ingest.notifier import responses

_HEADERS = {"user-agent": f"Oxiward/{version('oxiward')}", "connection": "close"}
# Short, so that a name's next address is tried before the socket guard's deadline.
_TIMEOUTS = httpx.Timeout(None, connect=4).as_dict()


def send(parcel: ClaimedDelivery, site: str, now: int) -> Answer:
    body = notices.webhook_body(parcel.notice, parcel.about, site)
    signatures = (Webhook(each).sign(parcel.id, to_datetime(now), body.decode()) for each in parcel.secrets)
    headers = {
        "content-type": "application/json",
        "webhook-id": parcel.id,
        "webhook-timestamp": str(now // SECOND),
        "webhook-signature": " ".join(signatures),
    }
    return request("POST", parcel.url, now, headers, body)


def request(
    method: str, url: str, now: int, headers: dict[str, str] | None = None, body: bytes | None = None
) -> Answer:
    """Call it inside a SocketGuard. The answer's body is never read, so its size and pace do not matter."""
    address, headers = httpx.URL(url), _HEADERS | (headers or {})
    if address.userinfo:
        credentials = f"{address.username}:{address.password}".encode()
        headers["authorization"] = f"Basic {base64.b64encode(credentials).decode()}"
    asked = httpx.Request(method, address, headers=headers, content=body, extensions={"timeout": _TIMEOUTS})
    # A bare transport follows no redirect, uses no proxy, keeps no cookie and logs no URL.
    with httpx.HTTPTransport(verify=trusted()) as transport:
        response = transport.handle_request(asked)
        response.close()
    return responses.from_status(response.status_code, response.headers, now)


@cache
def trusted() -> ssl.SSLContext:
    """The public authorities, and the system's own or those in SSL_CERT_FILE."""
    context = httpx.create_ssl_context(trust_env=False)
    context.load_default_certs()
    return context
