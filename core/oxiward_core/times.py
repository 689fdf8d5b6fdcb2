"""The clock. Whatever begins a transaction reads it, and hands the time down."""

import time
from collections.abc import Callable

from oxiward_core.base.time_units import DAY as DAY  # tests/released takes it from here

Clock = Callable[[], int]


def system_clock() -> int:
    return time.time_ns() // 1_000_000
