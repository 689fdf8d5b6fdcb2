"""Checks made before anything starts, so that a wrong address or certificate is named at once."""

import errno
import resource
import socket
import ssl
from contextlib import ExitStack, suppress

from oxiward_core.base.settings import Settings
from oxiward_core.errors import Conflict, Invalid


def claim_ports(*wanted: tuple[str, int, str]) -> list[int]:
    """See that each (host, port, flag) is free, choosing one for port 0."""
    with ExitStack() as held:
        return [held.enter_context(_listen(*one)).getsockname()[1] for one in wanted]


def _listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server(socket.getaddrinfo(host, port, family)[0][4][:2], family=family)
    except (OSError, UnicodeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            raise Conflict(f"Port {port} on {host} is already in use. Choose another with {flag}.") from None
        if code == errno.EACCES:
            raise Invalid(f"This user may not listen on port {port}. Choose another with {flag}.") from None
        raise Invalid(f"{host} is not an address of this machine. Choose another with --host.") from None


def is_listening(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), timeout=1).close()
    except OSError:
        return False
    return True


def check_certificate(settings: Settings) -> None:
    if not settings.tls_cert and not settings.tls_key:
        return
    if not settings.tls_cert or not settings.tls_key:
        raise Invalid("--tls-cert and --tls-key go together: give both.")
    for path in (settings.tls_cert, settings.tls_key):
        path.open("rb").close()
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.tls_cert, settings.tls_key, "")
    except ssl.SSLError:
        raise Invalid(
            f"{settings.tls_cert} and {settings.tls_key} are not a PEM certificate and its unencrypted key."
        ) from None


def raise_file_limit() -> int:
    """Each device holds a connection open, and the usual limit is 1,024 of them."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (2**20 if hard == resource.RLIM_INFINITY else hard, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
