"""The clock. Whatever begins a transaction reads it, and hands the time down."""

import time
from collections.abc import Callable

from oxiward_core.base.time_units import DAY as DAY  # tests/released takes it from here

Clock = Callable[[], int]

_CLOSE_ENOUGH_MS = 20
_started_at: int | None = None
"""When the monotonic clock read zero, by the clock that is followed."""


def system_clock() -> int:
    return time.time_ns() // 1_000_000 if _started_at is None else _started_at + _running()


def follow(other: Clock) -> None:
    """From now on, tell the time by another clock, whatever is done to this machine's. Call it often."""
    global _started_at
    before, reading, after = _running(), other(), _running()
    # It was read at some moment between the two, so only a difference beyond that is real.
    earliest, latest = reading - after, reading - before
    if _started_at is None or not earliest - _CLOSE_ENOUGH_MS <= _started_at <= latest + _CLOSE_ENOUGH_MS:
        _started_at = (earliest + latest) // 2


def _running() -> int:
    return time.monotonic_ns() // 1_000_000
