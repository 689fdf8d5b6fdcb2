"""How far a device's clock is from ours, as shown by the pace at which its frames arrive.

Stored by position: add new fields at the end, with a default.
"""

from msgspec import Struct

from oxiward_core.base.time_units import EARLIEST, MAX_AHEAD, MINUTE, SECOND

JITTER = 3 * SECOND
MOST_GAIN = 30 * SECOND  # a stream that gains more than this on the clock was backlog after all
STEADY_PAUSES, STEADY_FOR = 2, 10 * SECOND
# One that loses on the clock may be a backlog on a bad line, so it has to last longer.
LOSING_PAUSES, LOSING_FOR = 5, MINUTE


class Pace(Struct, array_like=True, gc=False):
    """Frames that are off the clock, and have not gained on it since the first of them."""

    lag: int
    since: int
    last_end: int
    last_arrival: int
    losing_since: int
    losing_pauses: int = 0
    pauses: int = 0
    """How often the device waited, as a live one does: without gaining, and at the very same lag."""


class DeviceClock(Struct, array_like=True, gc=False):
    """A frame's lag is from the claimed time of its last reading to its arrival."""

    offset: int = 0
    """The lag of a live frame."""
    shift: int = 0
    """What is added to claimed times: the offset, unless that is small enough to leave."""
    gained: int = 0
    pace: Pace | None = None

    def adopt(self, offset: int) -> None:
        is_large = abs(offset) > (MAX_AHEAD // 2 if self.shift else MAX_AHEAD)
        self.offset = offset if abs(offset) > JITTER else 0
        self.shift, self.gained, self.pace = offset if is_large else 0, 0, None

    def observe(self, end: int, arrived_at: int, *, is_possible: bool, went_back: bool) -> None:
        """`went_back` is for a claim that is earlier than the last, and would be in order if believed."""
        lag = arrived_at - end
        if self.offset:
            self._review(end, lag, is_possible, went_back)
        if abs(lag - self.offset) <= JITTER:
            self.pace = None
            return
        pace = self.pace
        leeway = min(SECOND // 2 + (arrived_at - pace.since) // 10, MOST_GAIN) if pace else 0
        if pace is None or lag < pace.lag - leeway or end < pace.last_end:
            self.pace = Pace(lag, arrived_at, end, arrived_at, arrived_at)
            return
        waited, measured = arrived_at - pace.last_arrival, end - pace.last_end
        is_pause = 2 * waited >= max(measured, SECOND // 4)
        if is_pause:
            was_level = pace.last_arrival - pace.last_end <= pace.lag + leeway
            pace.pauses, pace.losing_pauses = pace.pauses + 1 if was_level else 0, pace.losing_pauses + 1
        if measured > waited + SECOND // 4:
            pace.losing_since, pace.losing_pauses = arrived_at, 0
        pace.last_end, pace.last_arrival = end, arrived_at
        lasted = arrived_at - pace.since
        if pace.pauses >= STEADY_PAUSES and lasted >= STEADY_FOR and lag <= pace.lag + leeway:
            self.adopt(lag)
        elif pace.losing_pauses >= LOSING_PAUSES and arrived_at - pace.losing_since >= LOSING_FOR:
            self.adopt(lag if is_possible else 0)

    def _review(self, end: int, lag: int, is_possible: bool, went_back: bool) -> None:
        gain = self.offset - lag
        was_put_right = self.offset < 0 and is_possible and went_back and abs(lag) < -gain
        if was_put_right or end + self.offset < EARLIEST:
            self.adopt(0)
        elif gain > JITTER:
            gained = self.gained + gain
            self.adopt(0 if is_possible and self.offset > 0 and gained > MOST_GAIN else lag)
            self.gained = gained
