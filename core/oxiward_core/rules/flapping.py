"""Keeps an alert from opening and ending over and over while its cause comes and goes."""

from msgspec import Struct

from oxiward_core.base.time_units import MINUTE

SOON = 15 * MINUTE
CLEAR_FOR = 5 * MINUTE


class Hold(Struct, array_like=True, gc=False):
    """An alert ends with its cause. If it then comes back soon, it ends only after some clear minutes."""

    ended_at: int = 0
    until: int = 0

    def stays(self, is_met: bool, is_open: bool, time: int) -> bool:
        if is_met:
            if self.until or abs(time - self.ended_at) < SOON:
                self.until = time + CLEAR_FOR
            return True
        if is_open and 0 < self.until - time <= CLEAR_FOR:
            return True
        if is_open:
            self.ended_at, self.until = time, 0
        return False
