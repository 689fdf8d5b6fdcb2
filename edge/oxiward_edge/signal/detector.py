"""The `edge` method, which the firmware runs. docs/reference/detector.md describes it.

Samples at any rate are averaged into 25 ticks a second, so every later stage has one time base and
a cost that does not grow with the rate. Buffers are allocated once. MicroPython puts the frame of a
function with more than 11 locals and stack slots on the heap, so those that run on every tick are small.
"""

from .beats import BLOCK, SHORTEST_MS, STAND, TICK_MS, Beats
from .breathing import Breathing
from .calibration import Calibration
from .cycle import Cycle
from .fixed import LIMIT
from .method import MAX30102_FULL_SCALE, Method
from .oxygen import Oxygen
from .pulse import Pulse
from .quality import WEAK_STRENGTH, Quality
from .reading import MOVING, NO_FINGER, SATURATED, SETTLING, WEAK

TICK_MILLIHERTZ = 25_000
FINE = 16  # ticks are in sixteenths of a count, and samples are split in sixteenths between ticks
BRIDGED_MS = 120
FORGOTTEN_MS = 3000
LONGEST_INTERVAL_MS = 4000
LEAP = 6  # times the typical beat
SETTLING_SECONDS = 8
DARK_SHARE = 128  # of the converter's range: no value below this
DIM_SHARE = 32  # with no pulse below this, nothing is on the sensor
DARK_NOISE = 1000  # a strength that noise reaches only when there is hardly any light


class Detector(Method):
    def __init__(
        self,
        rate: float,
        calibration: "Calibration | None" = None,
        full_scale: "int | None" = MAX30102_FULL_SCALE,
    ) -> None:
        super().__init__(rate, calibration, full_scale)
        self._beats = Beats()
        self._cycle = Cycle()
        self._quality = Quality()
        self._pulse = Pulse()
        self._oxygen = Oxygen()
        self._breathing = Breathing()
        self._range = FINE * (full_scale or 0)
        self._ceiling = self._range - (self._range >> 10) or LIMIT
        self._red_sum = self._ir_sum = self._weight = self._tick_phase = 0
        self._red = self._ir = 0  # the last tick
        self._second = self._settled_at = 0
        self._saturated_until = -1
        self._finger_level = 0
        self._restart()

    def add(self, red: int, ir: int) -> bool:
        phase = self._tick_phase + TICK_MILLIHERTZ
        if phase < self._millihertz:
            self._tick_phase = phase
            self._red_sum += red * FINE
            self._ir_sum += ir * FINE
            self._weight += FINE
        else:
            self._split(red, ir)
        self._phase += 1000
        if self._phase < self._millihertz:
            return False
        self._phase -= self._millihertz
        self._second += 1
        self._report()
        return True

    def level_changed(self) -> None:
        self._interrupt(0)
        self._finger_level = 0

    def gap(self, samples: int) -> int:
        seconds = super().gap(samples)
        self._second += seconds
        return seconds

    def _lost(self, samples: int) -> None:
        lost_ms = min(samples, 10_000) * 100_000 // (self._millihertz // 10)
        if lost_ms > FORGOTTEN_MS:
            self._restart()
        if lost_ms > BRIDGED_MS or not self._beats.unbroken:
            self._interrupt(lost_ms // TICK_MS)
            return
        # Holding the level through a few lost samples keeps the timing and spoils less than a break.
        for _ in range(samples):
            self._split(self._red // FINE, self._ir // FINE)

    def _interrupt(self, ticks: int) -> None:
        self._red_sum = self._ir_sum = self._weight = 0
        self._beats.interrupt(ticks)

    def _restart(self) -> None:
        self._beats.restart()
        self._quality.restart()
        self._pulse.restart()
        self._oxygen.restart()
        self._settled_at = self._second + SETTLING_SECONDS

    def _split(self, red: int, ir: int) -> None:
        """Shares a sample out among the ticks that it overlaps."""
        left = FINE
        phase = self._tick_phase + TICK_MILLIHERTZ
        while phase >= self._millihertz:
            phase -= self._millihertz
            part = left - phase * FINE // TICK_MILLIHERTZ
            if part > 0:
                left -= part
                self._red_sum += red * part
                self._ir_sum += ir * part
                self._tick(self._weight + part)
        self._tick_phase = phase
        self._red_sum += red * left
        self._ir_sum += ir * left
        self._weight += left

    def _tick(self, weight: int) -> None:
        red, ir = self._red_sum, self._ir_sum
        self._red_sum = self._ir_sum = self._weight = 0
        if weight != FINE:
            red = red // weight * FINE + red % weight * FINE // weight
            ir = ir // weight * FINE + ir % weight * FINE // weight
        beats = self._beats
        if (red >= self._ceiling or ir >= self._ceiling or red == self._red or ir == self._ir) and (
            self._clipped(red, self._red) or self._clipped(ir, self._ir)
        ):
            self._saturated_until = self._second + 2
            beats.interrupt(1)
        elif not -self._ir <= (ir - self._ir) * 4 <= self._ir and beats.unbroken > 1:
            self._restart()  # no pulse moves a quarter of the light in a tick: a finger came or went
        elif beats.add(red, ir):
            self._beat()
        self._red = red
        self._ir = ir
        if self.trace:
            self.trace("average", red // FINE, ir // FINE)

    def _clipped(self, level: int, before: int) -> bool:
        if self._ceiling <= level <= self._range:
            return True
        # With no known range, clipping shows as a level that sticks just under a power of two.
        if level != before:
            return False
        top = level // FINE | 7
        return top > 1000 and not top & (top + 1)

    def _beat(self) -> None:
        beats, cycle, quality = self._beats, self._cycle, self._quality
        if self.trace:
            self.trace("beat", (STAND + 2) * TICK_MS, 0)
        if beats.strength > LEAP * beats.typical and not quality.trusted:
            # A pulse has come back, and what passed for beats before it was noise.
            beats.rescale(beats.strength)
            quality.restart()
            self._pulse.interrupt()
            self._oxygen.restart()
        if not SHORTEST_MS <= beats.interval <= LONGEST_INTERVAL_MS or not cycle.measure(beats):
            quality.skip()
            return
        quality.add(beats, cycle)
        if not quality.noisy:
            self._pulse.add(self._second, beats.interval, beats.lesser)
        if quality.lost:
            self._pulse.interrupt()
        if quality.clean:
            self._oxygen.add(self._second, cycle)
        elif quality.lost or quality.movement.strong:
            self._oxygen.restart()
        if quality.trusted:
            self._breathing.add(self._second, beats.interval, cycle.level)

    def _report(self) -> None:
        reading, quality, beats = self.reading, self._quality, self._beats
        pulse = self._pulse
        reading.clear(None)
        overdue = beats.since * TICK_MS > pulse.patience
        if overdue:
            quality.change(-25)
        if not quality.trusted and beats.since > BLOCK and beats.passed_over > WEAK_STRENGTH:
            beats.rescale(beats.passed_over)  # a jolt has set the bar too high for the beats
        dark = min(self._red, self._ir) <= self._range // DARK_SHARE
        if quality.trusted and quality.shape.pulsing and not overdue and not dark:
            pulse.report(self._second, reading)
            self._oxygen.report(self._second, pulse.patience, quality.movement, reading)
            if reading.pulse:
                reading.resp = self._breathing.rate(self._second, reading.pulse, self._cycle.rise)
        beats.expected = pulse.usual if reading.pulse else 0
        beats.block = max(BLOCK, pulse.usual // 32) if quality.trusted else BLOCK
        if reading.ratio is None:
            reading.reason = self._reason(dark)
            reading.quality = 0 if dark else min(quality.score, 49)
        else:
            reading.spo2 = self.calibration.spo2(reading.ratio)
            reading.quality = quality.figure()
            self._finger_level = self._ir

    def _reason(self, dark: bool) -> str:
        if self._second <= self._saturated_until:
            return SATURATED
        if dark or self._ir < max(self._range // DIM_SHARE, self._finger_level >> 3):
            return NO_FINGER
        if self._second < self._settled_at:
            return SETTLING
        if self._quality.mostly_noise:
            return NO_FINGER if self._beats.typical > DARK_NOISE else WEAK
        return WEAK if self._beats.typical < WEAK_STRENGTH else MOVING
