"""Holds a thread to the address policy and a deadline, whichever library opens its sockets.

Python's audit events show each address as it is connected to. A name cannot pass the check with one
answer and be used with another, and Apprise's HTTP and SMTP clients are held exactly as ours is.
"""

import socket
import sys
import threading
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, Self

from oxiward_core.notify.addresses import Policy, literal

current: ContextVar["SocketGuard | None"] = ContextVar("guard", default=None)


class SocketGuard:
    def __init__(self, policy: Policy, seconds: float) -> None:
        self.policy = policy
        self.seconds = seconds
        self._looked_up = ""
        self._refused: str | None = None
        self._expired = False
        self._sockets: list[socket.socket] = []
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        _install()
        self._timer = threading.Timer(self.seconds, self._expire)
        self._timer.daemon = True
        self._timer.start()
        self._token = current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        current.reset(self._token)
        self._timer.cancel()
        with self._lock:
            for each in self._sockets:
                each.close()

    @property
    def cause(self) -> str | None:
        """Why the guard ended the exchange, if it did."""
        if self._expired:
            return f"No answer within {self.seconds:g} s."
        if self._refused and not self._sockets:
            return self.policy.refusal(self._refused)
        return None

    def looking_up(self, host: str | bytes | None) -> None:
        self._looked_up = host.decode() if isinstance(host, bytes) else host or ""

    def connecting(self, sock: socket.socket, target: Any) -> None:
        """Refuses with an OSError, so that the client goes on to the name's next address."""
        host = str(target[0] if isinstance(target, tuple) else target)
        address = literal(host)
        if address is None or not self.policy.permits(address, self._looked_up):
            self._refused = host
            raise PermissionError(self.policy.refusal(host))
        with self._lock:
            if self._expired:
                raise TimeoutError
            self._sockets.append(sock.dup())  # TLS takes the original's descriptor away

    def _expire(self) -> None:
        with self._lock:
            self._expired = True
            for each in self._sockets:
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)


def _watch(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "socket.connect" and (guard := current.get()):
        guard.connecting(*arguments)
    elif event == "socket.getaddrinfo" and (guard := current.get()):
        guard.looking_up(arguments[0])


@cache
def _install() -> None:
    sys.addaudithook(_watch)
