"""Time as integers: the board's floats are too coarse for it."""

from .runtime import ticks_diff, ticks_ms

_TOLERANCE_MS = 500
_SLEW_MS = 400
_WRONG_MS = 30_000


class Clock:
    """Milliseconds since start, which never wrap, and their offset from Unix time once that is known."""

    def __init__(self) -> None:
        self.offset: int | None = None
        self._ticks = ticks_ms()
        self._uptime = 0

    def uptime(self) -> int:
        """Call at least every six days, half the period of the board's ticks."""
        ticks = ticks_ms()
        self._uptime += ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        return self._uptime

    def set(self, unix_ms: int) -> None:
        offset = unix_ms - self.uptime()
        if self.offset is None or offset > self.offset + _TOLERANCE_MS or offset < self.offset - _WRONG_MS:
            self.offset = offset
        elif offset < self.offset - _TOLERANCE_MS:
            # Under a second at a time, so that no reading is dated before the one it follows.
            self.offset -= _SLEW_MS
