"""Measures one heart cycle in both colours: from just after one upstroke to just after the next.

It works on each tick's fall over `lag` ticks, which is blind to the baseline.
"""

from .beats import STAND, Beats
from .fixed import root, share

LONGEST_LAG = 7
MAX_RATIO = 9999
ALIKE = 1500  # disagreement times gain, below which there is no room for a misfit


class Cycle:
    def __init__(self) -> None:
        self.level = 0  # mean infrared
        self.rise = 0  # the infrared upstroke, in the same unit
        self.drift = 0  # how far the level moved over the cycle, in percent of the upstroke
        self.asymmetry = 0  # 100 if the rise is far steeper than the fall, 0 if it is its mirror image
        self.agreement = 0  # the correlation of red and infrared, in thousandths
        self.gain = 0  # red's swing over infrared's, in thousandths
        self.ratio = 0  # R, in thousandths
        self.misfit = 0  # the power that neither one R nor noise explains, in ten-thousandths
        self.noise = 0  # the power that noise explains, likewise
        self._rise_before = 0

    def measure(self, beats: Beats) -> bool:
        """False if the signal was broken within the cycle."""
        length = beats.ticks
        # A seventh of the cycle gives the same shape at any pulse, but a slow heart's upstroke is no slower.
        lag = min((length + 2) // 7, LONGEST_LAG)
        if not lag or beats.unbroken < length + lag:
            return False
        self._compare(beats, lag)

        irs, head = beats.irs, beats.head
        top, foot = head - STAND - 1, head - STAND - 2
        while top < head and irs[top + 1] < irs[top]:
            top += 1
        while foot > head - length and irs[foot - 1] > irs[foot]:
            foot -= 1
        self._rise_before, self.rise = self.rise, max(irs[foot] - irs[top], 1)
        self.drift = share(min(abs(irs[head] - irs[head - length]) >> 3, self.rise), self.rise, 800)
        return True

    def switches_off(self, beats: Beats) -> bool:
        """Whether the whole upstroke is undone within two ticks. Blood drains; only a lamp switches."""
        irs, most = beats.irs, max(self.rise, self._rise_before) // 16 * 15
        for at in range(beats.head - beats.ticks, beats.head + 1):  # noqa: SIM110 (a generator allocates)
            if irs[at] - irs[at - 2] > most:
                return True
        return False

    def _compare(self, beats: Beats, lag: int) -> None:
        reds, irs, length = beats.reds, beats.irs, beats.ticks
        end = beats.head + 1
        start = end - length
        red_level = ir_level = length >> 1  # what the divisions drop
        largest = 0
        for at in range(start, end):
            red, ir = reds[at], irs[at]
            red_level += red // length
            ir_level += ir // length
            red -= reds[at - lag]
            ir -= irs[at - lag]
            largest |= (red if red > 0 else -red) | (ir if ir > 0 else -ir)
        self.level = ir_level
        red_mean = ir_mean = 0
        for at in range(end - lag, end):  # in the sum of the falls, all but the ends cancel
            red_mean += (reds[at - length] - reds[at]) // length
            ir_mean += (irs[at - length] - irs[at]) // length

        # Cubes of values scaled to this unit can be summed.
        unit = largest // 160 + 1
        red_mean -= unit >> 1
        ir_mean -= unit >> 1
        red_power = ir_power = shared = carried = before = up = down = 0
        for at in range(start, end):
            red = (reds[at - lag] - reds[at] - red_mean) // unit
            ir = (irs[at - lag] - irs[at] - ir_mean) // unit
            red_power += red * red
            ir_power += ir * ir
            shared += red * ir
            carried += ir * before
            before = ir
            if ir > 0:
                up += ir * ir * ir
            else:
                down -= ir * ir * ir
        # A wave that turns round from tick to tick is faster than any heart, and sampling bends its shape.
        self.asymmetry = share(up - down, up + down, 100) if carried > 0 else 0

        scale = max(red_power, ir_power) // 14_000 + 1
        red_power, ir_power, shared = red_power // scale, ir_power // scale, shared // scale
        self.agreement = 1000 * shared // max(root(red_power * ir_power), 1)
        # Total least squares: an ordinary fit would read noise as more oxygen.
        excess = red_power - ir_power
        spread = root(excess * excess + 4 * shared * shared)
        gain = self.gain = min((excess + spread) * 500 // shared, MAX_RATIO) if shared > 0 else 0
        self.ratio = min(share(ir_level, max(red_level, ir_level >> 6), max(gain, 1)), MAX_RATIO)

        self.misfit = self.noise = 0
        if (1000 - self.agreement) * gain > ALIKE:
            # What the fit leaves over is smooth if it is movement. Noise forgets itself within a tick.
            left = carried = before = tilt = 0
            for at in range(start, end):
                red = (reds[at - lag] - reds[at] - red_mean) // unit
                red -= ((irs[at - lag] - irs[at] - ir_mean) // unit * gain + 500) // 1000
                left += red * red
                carried += red * before
                before = red
                tilt += red * (2 * at + 1 - start - end)
            if lag == 1:
                carried += left >> 1  # neighbouring falls share a tick, and so half their noise
            levels = min(100 * gain // max(self.ratio, 1), 2000)  # red's over infrared's, in percent
            whole = ir_power * levels // 100 * levels // 100 + red_power
            self.noise = share(max(left - carried, 0) // scale, whole, 10_000)
            if lag > 3:
                # A steady tilt through a slow cycle is the sway of breathing, which hardly moves R.
                tilt //= length
                carried -= tilt * 3 // length * tilt
            self.misfit = share(carried // scale, whole, 10_000)
