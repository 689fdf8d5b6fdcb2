"""The device's own warning of low SpO2. It needs no network."""

from .limits import AT_ONCE, NORMAL, URGENT, WARNING

_SUSTAINED_S = 15
_AT_ONCE_S = 3  # as long as the server's 2-of-3 rule takes to believe a sudden fall
_WINDOW_S = 300
_LOW_IN_WINDOW_S = 60
_RECOVERED_S = 10
_HUSH_S = 300


class Alarm:
    """`level` is NORMAL, WARNING or URGENT. Losing the signal never lowers it."""

    def __init__(self) -> None:
        self.level = NORMAL
        self._runs = [0, 0, 0, 0]  # values in a row that were normal, and below each limit
        self._window = bytearray(_WINDOW_S)
        self._now = self._hushed = 0
        self._signal = False

    @property
    def sounding(self) -> bool:
        return self.level != NORMAL and not self._hushed

    def second(self, depth: "int | None") -> None:
        """`depth` is the deepest limit that this second's SpO2 is below; None if there is no value."""
        self._hushed = max(self._hushed - 1, 0)
        self._now = (self._now + 1) % _WINDOW_S
        self._window[self._now] = 1 if depth else 0
        self._signal = depth is not None
        if depth is None:
            return
        runs = self._runs
        runs[NORMAL] = 0 if depth else min(runs[NORMAL] + 1, _RECOVERED_S)
        for limit in (WARNING, URGENT, AT_ONCE):
            runs[limit] = min(runs[limit] + 1, _SUSTAINED_S) if depth >= limit else 0
        level = NORMAL
        if runs[AT_ONCE] >= _AT_ONCE_S or runs[URGENT] == _SUSTAINED_S:
            level = URGENT
        elif runs[WARNING] == _SUSTAINED_S or (depth and sum(self._window) >= _LOW_IN_WINDOW_S):
            level = WARNING
        if level > self.level or runs[AT_ONCE] == _AT_ONCE_S:
            self.level, self._hushed = level, 0
        elif runs[NORMAL] == _RECOVERED_S:
            self.level = NORMAL

    def press(self) -> None:
        """Quiets the buzzer for five minutes, or until things get worse. With no signal, ends the alarm."""
        self._hushed = _HUSH_S
        if not self._signal:
            self.level = NORMAL


def judge_check(alarm: Alarm, depth: int) -> None:
    """A spot check is one settled value, so the alarm does not wait for more."""
    for _ in range(_SUSTAINED_S):
        alarm.second(depth)
