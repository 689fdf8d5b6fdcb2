"""A ward's address and certificate authorities, from what a user gives to what the firmware reads."""

import re
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from oxiward_core.errors import Invalid

MAX_AUTHORITIES = 4
_MAX_CA_BYTES = 1 << 20
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


def server_address(url: str) -> dict[str, Any]:
    """A URL, in the parts that the firmware's config holds."""
    try:
        parts = urlsplit(url.strip())
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError as error:
        raise Invalid(f"{url!r} is not a server's address: {error}.") from None
    extras = parts.username or parts.query or parts.fragment
    if parts.scheme not in ("http", "https") or not re.fullmatch(r"[\w.:-]+", host) or extras or port == 0:
        raise Invalid(f"{url!r} is not a server's address. One looks like https://ward.example.org:8000.")
    tls = parts.scheme == "https"
    path = quote(parts.path.rstrip("/").removesuffix("/api/v1"), safe="/%")
    return {"host": host, "port": port or (443 if tls else 80), "tls": tls, "path": path}


def read_authorities(path: Path) -> list[bytes]:
    """The certificates of a PEM or DER file, as DER, which is all that the board reads."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_CA_BYTES)
    except OSError as error:
        raise Invalid(f"{path} cannot be read: {error.strerror}.") from None
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1", errors="replace")
    try:
        found = [ssl.PEM_cert_to_DER_cert(block) for block in _PEM.findall(text)] or [data]
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=b"".join(found))
    except (ValueError, ssl.SSLError):
        raise Invalid(f"{path} holds no certificate in PEM or DER form.") from None
    if len(found) > MAX_AUTHORITIES:
        raise Invalid(f"{path} holds {len(found)} certificates; a device has room for {MAX_AUTHORITIES}.")
    return found
