"""Keeps a sensor's samples at their usual rate while its chip gives fewer, by drawing lines between them."""

from ..runtime import ticks_diff

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import SampleSink

_MOST_OWED = 16


class Upsampler:
    """Each value from the chip is the mean of `step` samples."""

    def __init__(self) -> None:
        self.step = 1
        self.idle = True
        self._skip = False
        self._first = self._second = -1
        self._owed = self._given = self._slowed_at = 0

    def switch(self, step: int, now: int, rate: float) -> None:
        """The chip drops its unfinished mean, so the clock says how many samples are still owed."""
        if step > 1:
            self._slowed_at, self._given = now, -self._owed
            self._owed -= step // 2  # a mean belongs at the middle of its samples
        else:
            due = round(ticks_diff(now, self._slowed_at) * rate / 1000)
            self._owed = min(max(due - self._given, 0), _MOST_OWED)
        self.step, self.idle, self._skip = step, False, True

    def add(self, first: int, second: int, sink: "SampleSink") -> bool:
        """False for the first value after a switch, which is left out: it may mix the two means."""
        if not self.idle:
            self._owed += self.step
            if self._skip:
                self._skip = False
                return False
            self._draw_to(first, second, sink)
        self._first, self._second = first, second
        sink.sample(first, second)
        return True

    def gap(self, values: int, sink: "SampleSink") -> None:
        self._given += values * self.step
        sink.gap(values * self.step)

    def _draw_to(self, first: int, second: int, sink: "SampleSink") -> None:
        count = self._owed
        if self._first < 0:
            self._first, self._second = first, second
        for part in range(1, count):
            sink.sample(
                self._first + (first - self._first) * part // count,
                self._second + (second - self._second) * part // count,
            )
        self._given += count
        self._owed, self.idle = 0, self.step == 1
