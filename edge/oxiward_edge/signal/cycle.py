"""Measures one heart cycle in both colours: from just after one upstroke to just after the next."""

from .beats import RING, STAND, Beats
from .fixed import root, share

LONGEST = RING - 14  # ticks; of a longer cycle only the end is measured
MAX_RATIO = 9999


class Cycle:
    def __init__(self) -> None:
        self.level = 0  # mean infrared
        self.rise = 0  # the infrared upstroke, in the same unit
        self.drift = 0  # how far the level moved over the cycle, in percent of the upstroke
        self.asymmetry = 0  # 100 if the rise is far steeper than the fall, 0 if it is its mirror image
        self.agreement = 0  # the correlation of red and infrared, in thousandths
        self.gain = 0  # red's swing over infrared's, in thousandths
        self.ratio = 0  # R, in thousandths
        self._reds = [0] * LONGEST
        self._irs = [0] * LONGEST

    def measure(self, beats: Beats) -> bool:
        """False if the signal was broken within the cycle."""
        length = min(beats.ticks, LONGEST)
        # Changes over a seventh of the cycle: blind to the baseline, and the same shape at any pulse.
        lag = (length + 2) // 7
        if not lag or beats.unbroken < length + lag:
            return False
        irs, head = beats.irs, beats.head
        self.level = _changes(irs, head, length, lag, self._irs)
        red_level = _changes(beats.reds, head, length, lag, self._reds)
        self._compare(length)
        self.ratio = min(share(self.level, max(red_level, self.level >> 6), max(self.gain, 1)), MAX_RATIO)

        top, foot = head - STAND - 1, head - STAND - 2
        while top < head and irs[top + 1] < irs[top]:
            top += 1
        while foot > head - length and irs[foot - 1] > irs[foot]:
            foot -= 1
        self.rise = max(irs[foot] - irs[top], 1)
        self.drift = share(min(abs(irs[head] - irs[head - length]) >> 3, self.rise), self.rise, 800)
        return True

    def switches_off(self, beats: Beats) -> bool:
        """Whether the whole upstroke is undone within two ticks. Blood drains; only a lamp switches."""
        irs, most = beats.irs, self.rise - (self.rise >> 4)
        for at in range(beats.head - min(beats.ticks, LONGEST), beats.head + 1):
            if irs[at] - irs[at - 2] > most:
                return True
        return False

    def _compare(self, length: int) -> None:
        reds, irs = self._reds, self._irs
        red_mean = ir_mean = largest = 0
        for index in range(length):
            red, ir = reds[index], irs[index]
            red_mean += red
            ir_mean += ir
            largest |= (red if red > 0 else -red) | (ir if ir > 0 else -ir)
        # Cubes of values scaled to this unit can be summed.
        unit = largest // 160 + 1
        red_mean = red_mean // length - (unit >> 1)
        ir_mean = ir_mean // length - (unit >> 1)
        red_power = ir_power = shared = up = down = 0
        for index in range(length):
            red = (reds[index] - red_mean) // unit
            ir = (irs[index] - ir_mean) // unit
            red_power += red * red
            ir_power += ir * ir
            shared += red * ir
            if ir > 0:
                up += ir * ir * ir
            else:
                down -= ir * ir * ir
        self.asymmetry = share(up - down, up + down, 100)

        unit = max(red_power, ir_power) // 14_000 + 1
        red_power, ir_power, shared = red_power // unit, ir_power // unit, shared // unit
        self.agreement = 1000 * shared // max(root(red_power * ir_power), 1)
        # Total least squares: an ordinary fit would read noise as more oxygen.
        excess = red_power - ir_power
        spread = root(excess * excess + 4 * shared * shared)
        self.gain = min((excess + spread) * 500 // shared, MAX_RATIO) if shared > 0 else 0


def _changes(ring: "list[int]", head: int, length: int, lag: int, changes: "list[int]") -> int:
    """Fills `changes` with each tick's fall over `lag` ticks, and returns the mean level."""
    newest, total = ring[head], 0
    for index in range(length):
        value = ring[head - index]
        changes[index] = (ring[head - index - lag] - value) >> 2
        total += (value - newest) >> 2
    return newest + 4 * (total // length)
