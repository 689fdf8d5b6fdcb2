"""The MAX30102, on I2C."""

from ..runtime import ticks_diff, ticks_ms
from ..signal.calibration import MAXIM
from ..signal.method import MAX_RATE, MIN_RATE
from . import Sensor
from .led_control import LedControl

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import I2C

    from . import SampleSink

_ADDRESS = 0x57
_POINTERS = 0x04  # write pointer, overflow count, read pointer
_DATA = 0x07
_FIFO = 0x08
_MODE = 0x09
_SPO2 = 0x0A
_CURRENTS = 0x0C
_PART = 0xFF

_DEPTH = 32
_MOST_COUNTED = 15  # the overflow count stops at 31, or at 15 by some accounts of the data sheet
_FULL_SCALE = 0x3FFFF
_IDLE_CURRENT = 36  # steps of 0.2 mA
_FIRST_WINDOW_MS = 2000
_WINDOW_MS = 30_000


class Max30102(Sensor):
    name = "max30102"
    full_scale = _FULL_SCALE
    calibration = MAXIM

    def __init__(self, bus: "I2C") -> None:
        self._bus = bus
        self._pointers = bytearray(3)
        self._burst = memoryview(bytearray(_DEPTH * 6))

    def start(self) -> None:
        part = self._get(_PART)
        if part != 0x15:
            raise OSError("the chip's part id is 0x%02x, and a MAX30102's is 0x15" % part)
        self._set(_MODE, 0x40)
        if all(self._get(_MODE) & 0x40 for _ in range(100)):
            raise OSError("the chip does not come out of reset")
        self._leds = LedControl(_FULL_SCALE, _IDLE_CURRENT, 255)
        self._set(_FIFO, 0x40)  # the mean of 4; when full, new samples are the ones lost
        self._set(_SPO2, 0x2F)  # 4096 nA, 400 a second, 18 bits
        self._set(_CURRENTS, *self._leds.drives)
        self._set(_POINTERS, 0, 0, 0)
        self._set(_MODE, 0x03)
        self._drained_at = self._window_at = ticks_ms()
        self._window_ms = _FIRST_WINDOW_MS
        self._counted = 0

    def read(self, sink: "SampleSink") -> None:
        now = ticks_ms()
        self._bus.readfrom_mem_into(_ADDRESS, _POINTERS, self._pointers)
        written, lost, taken = self._pointers
        # A FIFO that is just full looks empty. By the next read it has overflowed, and that is counted.
        count = (written - taken) % _DEPTH or (_DEPTH if lost else 0)
        if not count:
            return
        if count < _DEPTH - 1:
            lost = 0  # some modules count an overflow that did not happen
        burst = self._burst
        self._bus.readfrom_mem_into(_ADDRESS, _DATA, burst[: count * 6])
        for at in range(0, count * 6, 6):
            first = (burst[at] << 16 | burst[at + 1] << 8 | burst[at + 2]) & _FULL_SCALE
            second = (burst[at + 3] << 16 | burst[at + 4] << 8 | burst[at + 5]) & _FULL_SCALE
            self._leds.add(first, second)
            sink.sample(first, second)
        if lost >= _MOST_COUNTED:
            # The chip may have stopped counting, so the clock must say. That tells nothing of the rate.
            lost = max(round(ticks_diff(now, self._drained_at) * self.rate / 1000) - _DEPTH, lost)
            self._window_at, self._counted = now, 0
        else:
            self._counted += count + lost
        self._drained_at = now
        if lost:
            sink.gap(lost)
        self._measure_rate(now, sink)
        if self._leds.adjust():
            self._set(_CURRENTS, *self._leds.drives)
            sink.level_changed()

    def light(self, first: bool, second: bool) -> None:
        self._set(_CURRENTS, _IDLE_CURRENT * first, _IDLE_CURRENT * second)

    def _measure_rate(self, now: int, sink: "SampleSink") -> None:
        elapsed = ticks_diff(now, self._window_at)
        if elapsed >= self._window_ms:
            rate = self._counted * 1000 / elapsed
            if not MIN_RATE <= rate <= MAX_RATE:
                raise OSError("the chip gives %d samples a second" % rate)
            self._window_at, self._window_ms, self._counted = now, _WINDOW_MS, 0
            if abs(rate - self.rate) > self.rate / 1000:
                self.rate = rate
                sink.set_rate(rate)

    def _get(self, register: int) -> int:
        return int(self._bus.readfrom_mem(_ADDRESS, register, 1)[0])

    def _set(self, register: int, *values: int) -> None:
        self._bus.writeto_mem(_ADDRESS, register, bytes(values))
