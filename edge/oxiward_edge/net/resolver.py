"""Host names to addresses, on MicroPython. A look-up takes 7 s for each DNS server that is silent."""

import socket

from .background import Background

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LOOK_UP_AFTER = 5


class Host:
    """Keeps its address until that has failed several times running, and then until there is another."""

    def __init__(self, name: str, port: int) -> None:
        self.failures = 0
        self._name, self._port = name, port
        self._found: Any = None
        self._search: Background | None = None

    async def resolve(self) -> "Any":
        """An entry of `getaddrinfo`. Each call counts as a failure, until the caller clears `failures`."""
        search = self._search
        if not (search and search.running) and (not self._found or self.failures >= _LOOK_UP_AFTER):
            self.failures = 0  # first, so that the old address is tried again if no thread can start
            search = self._search = Background(self._look_up)
        if search and not self._found:
            await search.wait()
        if not self._found:
            raise OSError("the name %s was not found" % self._name)
        self.failures += 1
        return self._found

    def _look_up(self) -> None:
        found = socket.getaddrinfo(self._name, self._port, 0, socket.SOCK_STREAM)
        if found:
            self._found = min(found, key=lambda entry: entry[0] != socket.AF_INET)
