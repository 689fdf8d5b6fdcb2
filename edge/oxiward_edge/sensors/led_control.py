"""Sets two LEDs so that both channels' levels are equal and in range."""

_WINDOW = 50


class LedControl:
    """`drives` are in the sensor's own steps, from 1 to `most`."""

    def __init__(self, full_scale: int, idle: int, most: int) -> None:
        self.drives = [idle, idle]
        self._full, self._idle, self._most = full_scale, idle, most
        self._first = self._second = self._count = 0

    def add(self, first: int, second: int) -> None:
        self._first += first
        self._second += second
        self._count += 1

    def adjust(self) -> bool:
        """True if `drives` changed. Each change costs readings, so the band that is left alone is wide."""
        if self._count < _WINDOW:
            return False
        levels = (self._first // self._count + 1, self._second // self._count + 1)
        self._first = self._second = self._count = 0
        low, high, full = min(levels), max(levels), self._full
        if low > full * 3 // 10 and high < full * 8 // 10 and high * 4 < low * 5:
            return False
        reach = [levels[led] * self._most // self.drives[led] for led in (0, 1)]
        if max(reach) < full // 12:
            wanted = [self._idle, self._idle]  # no finger: there is nothing to light
        else:
            target = max(min(full // 2, reach[0], reach[1]), full // 5)
            wanted = [self._drive_for(target, levels[led], self.drives[led]) for led in (0, 1)]
        if all(abs(wanted[led] - self.drives[led]) * 12 <= self.drives[led] for led in (0, 1)):
            return False
        self.drives = wanted
        return True

    def _drive_for(self, target: int, level: int, drive: int) -> int:
        if level > self._full * 19 // 20:
            return max(drive // 3, 1)  # clipped: the true level is unknown
        return min(max((drive * target + level // 2) // level, 1), self._most)
