"""A TCP or TLS connection on asyncio. Callers set the deadlines."""

import asyncio
import errno
import socket

from ..runtime import MICROPYTHON
from .handshakes import handshakes
from .resolver import Host

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_hosts: "dict[tuple[str, int], Host]" = {}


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
        self._needs_handshake = False

    async def open(self, host: str, port: int, context: "Any") -> None:
        if MICROPYTHON:
            # open_connection would block to look the name up, and leak its socket when cancelled.
            self._host = _hosts.setdefault((host, port), Host(host, port))
            family, kind, protocol, _, address = await self._host.resolve()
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
            self._needs_handshake = bool(context)
        else:
            self._reader, self._writer = await asyncio.open_connection(host, port, ssl=context)

    async def write(self, data: "bytes | memoryview") -> None:
        if self._needs_handshake:
            self._needs_handshake = False
            data = data[await handshakes.run(self._socket, data) :]
        self._writer.write(data if MICROPYTHON else bytes(data))  # CPython may keep it, uncopied
        await self._writer.drain()

    async def read(self, most: int) -> bytes:
        """Some bytes, or none at the end."""
        data: bytes = await self._reader.read(most)
        if MICROPYTHON and data:
            self._host.failures = 0
        return data

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        elif self._writer:
            self._writer.transport.abort()
        self._reader = self._writer = self._socket = None
