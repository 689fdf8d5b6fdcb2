"""Tries the ward's public addresses as a phone and a device would. For `oxiward doctor`."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urlsplit

import httpx
from cryptography import x509

from oxiward.running.findings import Finding, of_certificate
from oxiward_core.base.settings import Settings
from oxiward_core.operations import exposure

_PATIENCE_S = 5
# It asks for version 0 of MQTT. Any broker refuses that, before it could count as a failed sign-in.
_CONNECT = b"\x10\x0d\x00\x04MQTT\x00\x02\x00\x00\x00\x01-"


def examine(settings: Settings) -> Iterator[Finding]:
    """Nothing is called broken: some networks do not let a machine reach its own public address."""
    if settings.public_url:
        trust = ssl.create_default_context()
        yield from _pages(settings.url, trust)
        yield from _broker(settings, trust)


def _pages(url: str, trust: ssl.SSLContext) -> Iterator[Finding]:
    with httpx.Client(base_url=url, verify=trust, timeout=_PATIENCE_S, trust_env=False) as client:
        try:
            status = client.get("/healthz").status_code
        except httpx.HTTPError as error:
            yield Finding("warning", f"From this machine, {url} cannot be reached: {error}")
            return
        if status == 200:
            yield Finding("ok", f"The ward answers at {url}.")
        else:
            yield Finding("warning", f"{url} gives error {status}.")
        with suppress(httpx.HTTPError):  # Oxiward itself hangs up on a stranger's upload
            trial = client.post("/api/v1/health/upload", content=bytes(exposure.TRIAL_UPLOAD_BYTES))
            if trial.status_code == 413:
                yield Finding("warning", exposure.UPLOADS_REFUSED)


def _broker(settings: Settings, trust: ssl.SSLContext) -> Iterator[Finding]:
    host, port, tls = settings.broker_address(urlsplit(settings.url).hostname or "")
    try:
        with (
            socket.create_connection((host, port), _PATIENCE_S) as plain,
            trust.wrap_socket(plain, server_hostname=host) if tls else plain as link,
        ):
            served = link.getpeercert(binary_form=True) if isinstance(link, ssl.SSLSocket) else None
            link.sendall(_CONNECT)
            if link.recv(1) != b"\x20":
                raise OSError("what answers there is not an MQTT broker")
    except OSError as error:
        yield Finding("warning", f"From this machine, the broker cannot be reached at {host}:{port}: {error}")
        return
    yield Finding("ok", f"Devices reach the broker at {host}:{port}.")
    if served and not settings.tls_cert:  # a proxy holds it, and may not have taken up a renewal
        yield of_certificate([x509.load_der_x509_certificate(served)])
