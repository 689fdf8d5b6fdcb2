"""Reads the sensor, runs the detector, and accounts for every second: with a reading, or with a reason."""

from .clock import Clock
from .frames.wave import WaveBuffer
from .runtime import log, sleep_ms
from .sensors import Sensor
from .signal.calibration import Calibration
from .signal.detector import Detector
from .signal.reading import Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_RETRY_MS = 1000
_STALLED_MS = 2000
_HELD_UP_MS = 1000  # between two polls, as by a TLS handshake
_DRIFT_MS = 400
_FORGOTTEN_S = 300
_MAX_BLANK_S = 60  # a longer gap is left empty, as no data


class Sampler:
    """Calls `on_second` with the uptime, the reading or None, and the reason for a missing SpO2."""

    def __init__(
        self, sensor: Sensor, clock: Clock, on_second: "Callable[[int, Reading | None, str | None], None]"
    ) -> None:
        self.sensor = sensor
        self.wave = WaveBuffer(sensor.rate)
        self.print_raw = False
        self.lost = 0
        self.polls = 0
        self._clock = clock
        self._on_second = on_second
        self._detector = Detector(sensor.rate, None, sensor.full_scale)
        self._second = self._slowed_at = self._tried_at = self._heard_at = self._polled_at = clock.uptime()
        self._heard = self._running = self._missed = False
        self._tried_at -= _RETRY_MS

    def calibrate(self, calibration: Calibration) -> None:
        self._detector.calibration = calibration

    def restart(self) -> None:
        """Forgets the signal so far: it may be another person's, or read with the channels swapped."""
        self._detector.gap(int(self.sensor.rate) * _FORGOTTEN_S)
        while not self._detector.gap(1):
            pass  # to the start of a second
        self.wave.clear()
        self._running = False

    async def run(self) -> None:
        while True:
            self.poll()
            await sleep_ms(self.sensor.poll_ms)

    def poll(self) -> None:
        self.polls += 1
        try:
            if not self._running:
                self._start()
            if self._running:
                self._read()
        except OSError as error:
            if not self._missed:
                log("no sensor: %s" % error)
            self._missed = True
            if self._running:
                self.restart()
        self._polled_at = now = self._clock.uptime()
        if not self._running:
            self._blank((now - self._second) // 1000, "no_sensor")

    def expect_stall(self) -> None:
        self.sensor.expect_stall()
        self.poll()

    def sample(self, red: int, ir: int) -> None:
        if self.sensor.swapped:
            red, ir = ir, red
        if self.print_raw:
            print("%d,%d" % (red, ir))
        self._heard = True
        self.wave.add(red, ir)
        if self._detector.add(red, ir):
            self.wave.end_second()
            self._second += 1000
            self._on_second(self._second, self._detector.reading, self._detector.reading.reason)

    def gap(self, samples: int) -> None:
        self._heard = True
        self.lost += samples
        self.wave.gap(samples)
        if self.print_raw:
            print("# lost=%d" % samples)
        self._blank(self._detector.gap(samples), "settling")

    def level_changed(self) -> None:
        self._detector.level_changed()

    def set_rate(self, rate: float) -> None:
        self._detector.set_rate(rate)
        self.wave.set_rate(rate)
        if self.print_raw:
            print("# rate=%.2f" % rate)

    def _start(self) -> None:
        now = self._clock.uptime()
        if self.sensor.swapped is not None and now - self._tried_at >= _RETRY_MS:
            self._tried_at = now
            self.sensor.start()
            self.set_rate(self.sensor.rate)
            self._running, self._heard_at = True, self._clock.uptime()
            self._second = max(self._second, self._heard_at)

    def _read(self) -> None:
        now = self._clock.uptime()
        self._heard = False
        self.sensor.read(self)
        if not self._heard:
            if now - self._polled_at > _HELD_UP_MS:  # a probe's timer was held up too
                self._heard_at += now - self._polled_at
            if now - self._heard_at > _STALLED_MS:
                raise OSError("it gives no samples")
            return
        self._heard_at = self._clock.uptime()
        if self._missed:
            log("the sensor is back")
            self._missed = False
        # The detector counts seconds in samples. Keep them in step with the clock, and always in order.
        if now - self._second > 1000 + _DRIFT_MS:
            self._second = now - 1000
        elif self._heard_at - self._second < -_DRIFT_MS and self._second > self._slowed_at:
            self._second -= _DRIFT_MS
            self._slowed_at = self._second

    def _blank(self, seconds: int, reason: str) -> None:
        self._second += max(seconds - _MAX_BLANK_S, 0) * 1000
        for _ in range(min(seconds, _MAX_BLANK_S)):
            self._second += 1000
            self._on_second(self._second, None, reason)
