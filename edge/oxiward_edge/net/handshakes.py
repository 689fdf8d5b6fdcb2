"""TLS handshakes on the board. Each is seconds of arithmetic in which no task, thread or timer runs."""

import select

from ..runtime import sleep_ms, ticks_diff, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable


class Handshakes:
    """Keeps them `apart_ms` apart, and calls `before_stall` just before each step of one."""

    def __init__(self) -> None:
        self.apart_ms = 0
        self.before_stall: Callable[[], None] | None = None
        self._last: Any = None

    async def turn(self) -> None:
        """Wait for it before connecting: a server gives a handshake only so long."""
        while self._last is not None and 0 <= ticks_diff(ticks_ms(), self._last) < self.apart_ms:
            await sleep_ms(250)
        self._last = ticks_ms()

    async def run(self, socket: "Any", data: "bytes | memoryview") -> int:
        """MicroPython shakes hands inside a socket's first write. Returns how much of `data` that took."""
        poller = select.poll()
        poller.register(socket, select.POLLOUT)
        while True:
            if poller.poll(0):
                self._last = ticks_ms()
                if self.before_stall:
                    self.before_stall()
                if (sent := socket.write(data)) is not None:
                    return int(sent)
            await sleep_ms(20)


handshakes = Handshakes()  # one, as there is one processor
