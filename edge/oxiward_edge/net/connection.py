"""A TCP or TLS connection on asyncio. Callers set the deadlines."""

import asyncio
import errno
import socket

from ..runtime import MICROPYTHON

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LOOK_UP_EVERY = 5
_addresses: "dict[tuple[str, int], list[Any]]" = {}


def tls_context(authorities: "list[bytes] | None") -> "Any":
    """Verifies the server against these DER certificates. With None, verifies nothing."""
    context: Any
    if MICROPYTHON:
        import tls

        context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
        context.verify_mode = tls.CERT_NONE if authorities is None else tls.CERT_REQUIRED
        for authority in authorities or ():
            context.load_verify_locations(authority)
    else:
        import ssl

        # With an empty list, this computer's own authorities are trusted.
        context = ssl.create_default_context(cadata=b"".join(authorities) if authorities else None)
        if authorities is None:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


class Connection:
    def __init__(self) -> None:
        self._reader: Any = None
        self._writer: Any = None
        self._socket: Any = None

    async def open(self, host: str, port: int, context: "Any") -> None:
        if MICROPYTHON:
            # open_connection would look the name up each time, and leak its socket when cancelled.
            family, kind, protocol, _, address = _look_up(host, port)
            self._socket = socket.socket(family, kind, protocol)
            self._socket.setblocking(False)
            try:
                self._socket.connect(address)
            except OSError as error:
                if error.errno != errno.EINPROGRESS:
                    raise
            if context:
                self._socket = context.wrap_socket(
                    self._socket, server_hostname=host, do_handshake_on_connect=False
                )
            stream: Any = asyncio.StreamReader
            self._reader = self._writer = stream(self._socket)
            self._place = (host, port)
        else:
            self._reader, self._writer = await asyncio.open_connection(host, port, ssl=context)

    async def write(self, data: "bytes | memoryview") -> None:
        self._writer.write(data if MICROPYTHON else bytes(data))  # CPython may keep it, uncopied
        await self._writer.drain()

    async def read(self, most: int) -> bytes:
        """Some bytes, or none at the end."""
        data: bytes = await self._reader.read(most)
        if MICROPYTHON and data:
            _addresses[self._place][1] = 0
        return data

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        elif self._writer:
            self._writer.transport.abort()
        self._reader = self._writer = self._socket = None


def _look_up(host: str, port: int) -> "Any":
    """A look-up blocks sampling, so an address is kept until it has failed several times running."""
    known = _addresses.get((host, port))
    if not known or known[1] >= _LOOK_UP_EVERY:
        try:
            found = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)
            known = [min(found, key=lambda entry: entry[0] != socket.AF_INET), 0]
        except OSError:
            if not known:
                raise OSError("the name %s was not found" % host) from None
            known[1] = 0
        _addresses[host, port] = known
    known[1] += 1
    return known[0]
