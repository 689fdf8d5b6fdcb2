"""Runs a call that waits on the network in a thread, since it would otherwise hold up every task."""

import _thread

from ..runtime import sleep_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable


class Background:
    """Only for calls that let go of the interpreter's lock, as the ESP32's `getaddrinfo` and `scan` do.

    It cannot be cancelled. `result` stays None if the call fails.
    """

    def __init__(self, call: "Callable[[], Any]") -> None:
        self.result: Any = None
        self.running = True
        _thread.start_new_thread(self._run, (call,))

    async def wait(self) -> "Any":
        while self.running:
            await sleep_ms(50)
        return self.result

    def _run(self, call: "Callable[[], Any]") -> None:
        try:
            self.result = call()
        except (OSError, RuntimeError, MemoryError):
            pass
        finally:
            self.running = False
