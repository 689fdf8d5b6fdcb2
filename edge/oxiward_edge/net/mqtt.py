"""An MQTT 3.1.1 publisher: QoS 1, one message in flight, and a deadline on every wait."""

import struct

from ..runtime import sleep_ms, with_timeout
from .connection import Connection
from .handshakes import handshakes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator

KEEP_ALIVE_S = 60
_BUFFER_BYTES = 768  # a frame of five readings fits, with its topic


class CredentialRefused(OSError):
    """The broker turned the credential down."""


class Publisher:
    """`access` is the `mqtt` part of a pairing. After any error, `close` it and `connect` again."""

    deadline_s: float = 20

    def __init__(self, access: "dict[str, Any]", context: "Any" = None) -> None:
        self._access = access
        self._context = context
        self._topic = _text(access["topic"])
        self._connection = Connection()
        self._packet_id = 0
        self._buffer = memoryview(bytearray(_BUFFER_BYTES))

    async def connect(self) -> None:
        access = self._access
        if access["tls"] and not self._context:
            raise ValueError("the broker wants TLS, and this device has no certificate authority")
        body = b"\x00\x04MQTT\x04\xc2" + struct.pack("!H", KEEP_ALIVE_S)  # name, password, clean session
        for name in ("client_id", "username", "password"):
            body += _text(access[name])
        context = self._context if access["tls"] else None
        if context:
            await handshakes.turn()
        await with_timeout(self.deadline_s, self._connection.open(access["host"], access["port"], context))
        reply = await with_timeout(self.deadline_s, self._ask(_head(0x10, len(body)) + body, 4))
        if reply[:2] != b"\x20\x02":
            raise OSError("that port does not speak MQTT")
        if reply[3] in (2, 4, 5):
            raise CredentialRefused("the broker refused this device's credential")
        if reply[3]:
            raise OSError("the broker is not ready (code %d)" % reply[3])

    async def publish(self, parts: "Callable[[], Iterator[str]]") -> None:
        """Returns once acknowledged. `parts` yields short ASCII, and is run twice for a large message."""
        self._packet_id = self._packet_id % 0xFFFF + 1
        packet_id = struct.pack("!H", self._packet_id)
        buffer = self._buffer
        body_at = end = 5 + len(self._topic) + 2
        for part in parts():
            start, end = end, end + len(part)
            if end <= _BUFFER_BYTES:
                buffer[start:end] = part.encode()
            elif start // _BUFFER_BYTES != end // _BUFFER_BYTES:
                await sleep_ms(0)
        head = _head(0x32, end - 5) + self._topic + packet_id
        start = body_at - len(head)
        buffer[start:body_at] = head
        if end > _BUFFER_BYTES:
            end = body_at
            for part in parts():
                if end + len(part) > _BUFFER_BYTES:
                    await with_timeout(self.deadline_s, self._connection.write(buffer[start:end]))
                    start = end = 0
                buffer[end : end + len(part)] = part.encode()
                end += len(part)
        if await with_timeout(self.deadline_s, self._ask(buffer[start:end], 4)) != b"\x40\x02" + packet_id:
            raise OSError("the broker acknowledged another message")

    async def ping(self) -> None:
        if await with_timeout(self.deadline_s, self._ask(b"\xc0\x00", 2)) != b"\xd0\x00":
            raise OSError("the broker did not answer a ping")

    def close(self) -> None:
        self._connection.close()

    async def _ask(self, packet: "bytes | memoryview", reply_size: int) -> bytes:
        await self._connection.write(packet)
        reply = b""
        while len(reply) < reply_size:
            more = await self._connection.read(reply_size - len(reply))
            if not more:
                raise OSError("the broker closed the connection")
            reply += more
        return reply


def _text(value: str) -> bytes:
    data = value.encode()
    return struct.pack("!H", len(data)) + data


def _head(kind: int, length: int) -> bytes:
    head = [kind]
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes(head + [length])
