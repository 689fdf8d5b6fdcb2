"""The server's HTTP side: pairing and check-in."""

import binascii
import json

from ..runtime import is_out_of_memory, with_timeout
from .connection import Connection, tls_context
from .handshakes import handshakes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_MAX_REPLY = 4096
_READ_BYTES = 192
_ACCESS = ("host", "port", "tls", "client_id", "username", "password", "topic")


class HttpError(OSError):
    """The server answered, and said no."""

    status = 0


class CertificateRefused(OSError):
    """The server's certificate was refused."""


class ApiClient:
    """`server` has `host`, `port`, `tls` and `path`. `authorities` are DER certificates."""

    deadline_s: float = 20

    def __init__(self, server: "dict[str, Any]", authorities: "list[bytes]") -> None:
        self.server = server
        self.context = tls_context(authorities) if server["tls"] or authorities else None
        # Given the server's Date header; says whether it moved the clock that certificates are checked by.
        self.accept_date: Callable[[str], bool] | None = None

    async def pair(self, code: str, hardware_id: str) -> "dict[str, Any]":
        reply = await self._post("pair", {"code": code, "hardware_id": hardware_id}, "")
        access = reply.get("mqtt")
        if not isinstance(access, dict) or any(name not in access for name in _ACCESS):
            raise OSError("the server's answer is not a pairing")
        return reply

    async def check_in(self, access: "dict[str, Any]", report: "dict[str, Any]") -> "dict[str, Any]":
        credential = binascii.b2a_base64((access["username"] + ":" + access["password"]).encode())
        return await self._post(
            "check-in", report, "Authorization: Basic %s\r\n" % credential.decode().strip()
        )

    async def _post(self, route: str, contents: "dict[str, Any]", header: str) -> "dict[str, Any]":
        body = json.dumps(contents).encode()
        header += "Content-Type: application/json\r\nContent-Length: %d\r\n" % len(body)
        request = self._head("POST", "/api/v1/devices/" + route, header) + body
        try:
            head, body = await self._exchange(request, self.context)
        except CertificateRefused:
            if not await self._learn_date():
                raise
            head, body = await self._exchange(request, self.context)
        try:
            reply = json.loads(body)
        except ValueError:
            reply = None
        if not head.startswith("http/1.") or not head[9:12].isdigit():
            raise OSError("that port does not speak HTTP")
        status = int(head[9:12])
        if not isinstance(reply, dict):
            raise OSError("the answer (HTTP %d) is not from an Oxiward server" % status)
        if status >= 300:
            rejected = HttpError(str(reply.get("detail") or "HTTP %d" % status))
            rejected.status = status
            raise rejected
        return reply

    async def _learn_date(self) -> bool:
        """A certificate newer than the board's clock looks invalid. Asks the date, sending no secret."""
        if not self.accept_date:
            return False
        head, _ = await self._exchange(self._head("GET", "/healthz", ""), tls_context(None))
        return self.accept_date(_header(head, "date"))

    def _head(self, method: str, route: str, header: str) -> bytes:
        server = self.server
        host = "[%s]" % server["host"] if ":" in server["host"] else server["host"]
        if server["port"] != (443 if server["tls"] else 80):
            host += ":%d" % server["port"]
        # HTTP/1.0, so that the reply is never chunked.
        return (
            "%s %s%s HTTP/1.0\r\nHost: %s\r\n%s\r\n" % (method, server["path"], route, host, header)
        ).encode()

    async def _exchange(self, request: bytes, context: "Any") -> "tuple[str, bytes]":
        if self.server["tls"]:
            await handshakes.turn()
        connection = Connection()
        try:
            return await with_timeout(self.deadline_s, self._request(connection, request, context))
        except (OSError, ValueError) as error:
            cause = " ".join(str(error).split())
            if ("certificate" in cause.lower() or "X509" in cause) and not is_out_of_memory(error):
                raise CertificateRefused("the server's certificate was refused: " + cause) from None
            raise
        finally:
            connection.close()

    async def _request(self, connection: Connection, request: bytes, context: "Any") -> "tuple[str, bytes]":
        await connection.open(
            self.server["host"], self.server["port"], context if self.server["tls"] else None
        )
        await connection.write(request)
        # Few header lines are kept: a proxy's can be many, and large blocks of memory are scarce.
        head, rest, size = "", b"", 0
        while size <= _MAX_REPLY:
            if b"\n" not in rest:
                more = await connection.read(_READ_BYTES)
                if not more:
                    raise OSError("the server closed the connection")
                rest, size = rest + more, size + len(more)
                continue
            line, rest = rest.split(b"\n", 1)
            line = line.lower()
            if not line.strip():
                break
            if not head or line.startswith(b"date:") or line.startswith(b"content-length:"):
                head += line.decode() + "\n"
        stated = _header(head, "content-length")
        length = int(stated) if stated.isdigit() else _MAX_REPLY
        if size > _MAX_REPLY or length > _MAX_REPLY:
            raise OSError("the answer is too long to be from an Oxiward server")
        parts, size = [rest], len(rest)
        while size < length and (more := await connection.read(_READ_BYTES)):
            parts.append(more)
            size += len(more)
        return head, b"".join(parts)


def _header(head: str, name: str) -> str:
    for line in head.split("\r\n"):
        if line.startswith(name + ":"):
            return line[len(name) + 1 :].strip()
    return ""
