"""The detector of Vourvoulakis and Bilalis, as their Tables I and II print it.

"Real-time pulse oximetry extraction using a lightweight algorithm and a task pipeline scheme".
The paper leaves open the length of the moving average and when a search starts afresh. Here the
average spans 50 ms, and the search for one extreme restarts whenever the awaited one moves.
Finger detection is an addition; nothing else judges the signal.
"""

from .calibration import Calibration
from .fixed import share
from .method import MAX30102_FULL_SCALE, Method
from .reading import NO_FINGER, SETTLING

# Table II: (pulse from, wait in ms)
WAITS = ((160, 180), (140, 200), (120, 220), (100, 250), (80, 280), (70, 320), (60, 360), (0, 400))
AVERAGE_MS = 50
ESTIMATES = 8
STALE_SECONDS = 4
DARK_SHARE = 50  # under a fiftieth of the converter's range, nothing is reflecting the light
CLOCK_MASK = (1 << 28) - 1


class _Point:
    def __init__(self) -> None:
        self.set(0, 0, 0)

    def set(self, time: int, red: int, ir: int) -> None:
        self.time = time
        self.red = red
        self.ir = ir


class Extrema(Method):
    def __init__(
        self,
        rate: float,
        calibration: "Calibration | None" = None,
        full_scale: "int | None" = MAX30102_FULL_SCALE,
    ) -> None:
        super().__init__(rate, calibration, full_scale)
        self._span = max(1, (self._millihertz * AVERAGE_MS + 500_000) // 1_000_000)
        self._reds = [0] * self._span
        self._irs = [0] * self._span
        self._red_sum = self._ir_sum = self._slot = self._now = 0
        self._max, self._min, self._peak, self._onset = _Point(), _Point(), _Point(), _Point()
        self._dark = (full_scale or 0) // DARK_SHARE
        self._restart()

    def add(self, red: int, ir: int) -> bool:
        slot = self._slot
        self._red_sum += red - self._reds[slot]
        self._ir_sum += ir - self._irs[slot]
        self._reds[slot] = red
        self._irs[slot] = ir
        self._slot = (slot + 1) % self._span
        self._now = (self._now + 1) & CLOCK_MASK
        if self._filling:
            self._filling -= 1
            self._max.set(self._now, self._red_sum, self._ir_sum)
            self._min.set(self._now, self._red_sum, self._ir_sum)
        else:
            self._search(self._now, self._red_sum, self._ir_sum)
        self._phase += 1000
        if self._phase < self._millihertz:
            return False
        self._phase -= self._millihertz
        self._report()
        return True

    def level_changed(self) -> None:
        self._lost(0)

    def _lost(self, samples: int) -> None:
        if samples * 1000 > STALE_SECONDS * self._millihertz:
            self._restart()
        self._filling = self._span
        self._peak_is_next = True
        self._has_peak = self._has_onset = False

    def _restart(self) -> None:
        self._pulses: list[int] = []
        self._ratios: list[int] = []
        self._perfusions: list[int] = []
        self._quiet_seconds = 0
        self._choose_wait(0)
        self._lost(0)

    def _choose_wait(self, pulse: int) -> None:
        for lowest, wait in WAITS:
            if pulse >= lowest:
                self._wait = wait * self._millihertz // 1_000_000
                return

    def _search(self, now: int, red: int, ir: int) -> None:
        if self.trace:
            self.trace("average", red // self._span, ir // self._span)
        if ir > self._max.ir:
            self._max.set(now, red, ir)
            if self._peak_is_next:
                self._min.set(now, red, ir)
        if ir < self._min.ir:
            self._min.set(now, red, ir)
            if not self._peak_is_next:
                self._max.set(now, red, ir)
        if self._peak_is_next:
            if (now - self._max.time) & CLOCK_MASK > self._wait:
                self._register_peak()
                self._max.set(now, red, ir)
        elif (now - self._min.time) & CLOCK_MASK > self._wait:
            self._register_onset()
            self._min.set(now, red, ir)

    def _register_peak(self) -> None:
        peak = self._max
        if self.trace:
            self.trace(
                "beat", share((self._now - peak.time) & CLOCK_MASK, self._millihertz // 100, 10_000), 0
            )
        if self._has_peak:
            interval = (peak.time - self._peak.time) & CLOCK_MASK
            _keep(self._pulses, self._millihertz * 6 // (10 * interval))
            self._choose_wait(_mean(self._pulses) // 10)
        self._peak.set(peak.time, peak.red, peak.ir)
        self._has_peak = True
        self._peak_is_next = False

    def _register_onset(self) -> None:
        before, peak, after = self._onset, self._peak, self._min
        if self._has_onset:
            # Equations 5 to 8: DC is the line between the onsets, at the time of the peak.
            gone = (peak.time - before.time) & CLOCK_MASK
            whole = (after.time - before.time) & CLOCK_MASK
            dc_red = before.red + share(after.red - before.red, whole, max(gone, 1))
            dc_ir = before.ir + share(after.ir - before.ir, whole, max(gone, 1))
            if 0 < dc_red < peak.red < 2 * dc_red and 0 < dc_ir < peak.ir < 2 * dc_ir:
                depth_red = share(peak.red - dc_red, dc_red, 100_000)
                depth_ir = share(peak.ir - dc_ir, dc_ir, 100_000)
                _keep(self._ratios, share(depth_red, depth_ir, 1000))
                _keep(self._perfusions, depth_ir // 10)
                self._quiet_seconds = 0
        before.set(after.time, after.red, after.ir)
        self._has_onset = True
        self._peak_is_next = True

    def _report(self) -> None:
        reading = self.reading
        self._quiet_seconds += 1
        finger = self._ir_sum > self._dark * self._span
        if not finger or self._quiet_seconds > STALE_SECONDS:
            self._restart()
        if not (self._pulses and self._ratios):
            reading.clear(SETTLING if finger else NO_FINGER)
            return
        reading.clear(None)
        reading.pulse = _mean(self._pulses)
        reading.ratio = _mean(self._ratios)
        reading.spo2 = self.calibration.spo2(reading.ratio)
        reading.pi = _mean(self._perfusions)
        reading.quality = 100 * len(self._ratios) // ESTIMATES  # only how full the mean is


def _keep(estimates: "list[int]", value: int) -> None:
    estimates.append(value)
    if len(estimates) > ESTIMATES:
        estimates.pop(0)


def _mean(estimates: "list[int]") -> int:
    return sum(estimates) // len(estimates)
