"""Ends another thread's or process's wait, so that it need not look again and again."""

import select
import socket
from contextlib import suppress


class Wakeup:
    """Any number may ring it, and one waits. Children inherit it.

    It holds no lock, so a signal handler may ring it, and a process killed while ringing harms nobody.
    """

    def __init__(self) -> None:
        self._ringing, self._hearing = socket.socketpair()

    def ring(self) -> None:
        with suppress(OSError):  # it is full of rings that nobody has heard yet
            self._ringing.send(b"!", socket.MSG_DONTWAIT)

    def wait(self, timeout_s: float) -> bool:
        """Whether it has rung since the last wait, or does so in time."""
        poll = select.poll()
        poll.register(self, select.POLLIN)
        if not poll.poll(1000 * max(timeout_s, 0)):
            return False
        self._hearing.recv(4096)
        return True

    def fileno(self) -> int:
        return self._hearing.fileno()

    def __del__(self) -> None:
        self._ringing.close()
        self._hearing.close()
