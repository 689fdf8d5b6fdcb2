"""Gathers a reading a second into batches, and decides when one goes and whether raw signal goes with it."""

import struct

from ..limits import NORMAL, Limits
from ..signal.reading import Reading
from . import records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

SECONDS = 5
_RECOVERED_AFTER = 10  # so that a value that hovers at a limit is one fall, not many


class Framer:
    """Hands `deliver` each batch, with whether it has a low value and whether it begins or deepens a fall."""

    def __init__(self, deliver: "Callable[[bytes, bool, bool], None]") -> None:
        self.limits = Limits()
        self.battery: int | None = None
        self._deliver = deliver
        self._batch = bytearray(records.HEAD_SIZE + SECONDS * records.ROW_SIZE)
        self.reset()

    def reset(self) -> None:
        self._count = self._start = self._recovered = 0
        self._depth = NORMAL
        self._low = False

    def add(self, at: int, reading: "Reading | None", reason: "str | None") -> None:
        if at != self._start + self._count * 1000:
            self.flush()
        if not self._count:
            self._start = at
        records.pack_row(self._batch, self._count, reading, reason)
        self._count += 1
        falling = reading is not None and reading.spo2 is not None and self._falls(reading.spo2)
        if falling or self._count == SECONDS:
            self.flush(falling)

    def flush(self, falling: bool = False) -> None:
        count, low = self._count, self._low
        if count:
            self._count, self._low = 0, False
            battery = records.NO_BATTERY if self.battery is None else self.battery
            struct.pack_into(records.HEAD, self._batch, 0, count, battery, self._start)
            self._deliver(bytes(self._batch[: records.HEAD_SIZE + count * records.ROW_SIZE]), low, falling)

    def _falls(self, spo2: int) -> bool:
        depth = self.limits.depth(spo2)
        self._low = self._low or depth != NORMAL
        self._recovered = self._recovered + 1 if depth == NORMAL else 0
        if self._recovered >= _RECOVERED_AFTER:
            self._depth = NORMAL
        if depth <= self._depth:
            return False
        self._depth = depth
        return True
