"""The MAX30102, on I2C.

Its FIFO holds 0.32 s. Around a stall it is told to average eight times as much, and then holds 2.56 s.
"""

from ..runtime import ticks_diff, ticks_ms
from ..signal.method import MAX_RATE, MIN_RATE
from . import Sensor
from .led_control import LedControl
from .upsampler import Upsampler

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

_MEAN_OF_4, _MEAN_OF_32 = 0x40, 0xA0  # with no roll-over: when full, new samples are the ones lost
_SLOW_STEP = 8
_SLOW_READS = 8  # long enough to span a handshake's round trips
_SLOW_FULL_MS = 2000

_DEPTH = 32
_MOST_COUNTED = 15  # the overflow count stops at 31, or at 15 by some accounts of the data sheet
_FULL_SCALE = 0x3FFFF
_IDLE_CURRENT = 36  # steps of 0.2 mA
_FIRST_WINDOW_MS = 2000
_WINDOW_MS = 30_000


class Max30102(Sensor):
    name = "max30102"
    full_scale = _FULL_SCALE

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
        self._set(_FIFO, _MEAN_OF_4)
        self._set(_SPO2, 0x2F)  # 4096 nA, 400 a second, 18 bits
        self._set(_CURRENTS, *self._leds.drives)
        self._set(_POINTERS, 0, 0, 0)
        self._set(_MODE, 0x03)
        self._drained_at = ticks_ms()
        self._window_ms = _FIRST_WINDOW_MS
        self._counted = self._counted_ms = self._slow_reads = 0
        self._upsampler = Upsampler()

    def expect_stall(self) -> None:
        self._slow_reads = _SLOW_READS

    def read(self, sink: "SampleSink") -> None:
        now, upsampler = ticks_ms(), self._upsampler
        step = _SLOW_STEP if self._slow_reads else 1
        self._slow_reads = max(self._slow_reads - 1, 0)
        if step != upsampler.step:
            # Just before the pointers are read, so that all they cover is at the old rate.
            self._set(_FIFO, _MEAN_OF_4 if step == 1 else _MEAN_OF_32)
        self._drain(now, sink)
        if step != upsampler.step:
            upsampler.switch(step, now, self.rate)
            self._drained_at = now
        elif upsampler.idle and self._leds.adjust():
            self._set(_CURRENTS, *self._leds.drives)
            sink.level_changed()

    def light(self, first: bool, second: bool) -> None:
        self._set(_CURRENTS, _IDLE_CURRENT * first, _IDLE_CURRENT * second)

    def _drain(self, now: int, sink: "SampleSink") -> None:
        upsampler, elapsed = self._upsampler, ticks_diff(now, self._drained_at)
        step = upsampler.step
        self._bus.readfrom_mem_into(_ADDRESS, _POINTERS, self._pointers)
        written, lost, taken = self._pointers
        # A FIFO that is just full looks empty. By the next read it has overflowed, and that is counted.
        count = (written - taken) % _DEPTH or (
            _DEPTH if lost or (step > 1 and elapsed > _SLOW_FULL_MS) else 0
        )
        if not count:
            return
        if count < _DEPTH - 1:
            lost = 0  # some modules count an overflow that did not happen
        burst = self._burst
        self._bus.readfrom_mem_into(_ADDRESS, _DATA, burst[: count * 6])
        for at in range(0, count * 6, 6):
            first = (burst[at] << 16 | burst[at + 1] << 8 | burst[at + 2]) & _FULL_SCALE
            second = (burst[at + 3] << 16 | burst[at + 4] << 8 | burst[at + 5]) & _FULL_SCALE
            if upsampler.add(first, second, sink):
                self._leds.add(first, second)
        self._drained_at = now
        if lost >= _MOST_COUNTED:
            # The chip may have stopped counting, so the clock must say. That tells nothing of the rate.
            lost = max(round(elapsed * self.rate / 1000 / step) - _DEPTH, lost)
        elif step == 1:
            self._counted += count + lost
            self._counted_ms += elapsed
        if lost:
            upsampler.gap(lost, sink)
        if self._counted_ms >= self._window_ms:
            self._measure_rate(sink)

    def _measure_rate(self, sink: "SampleSink") -> None:
        rate = self._counted * 1000 / self._counted_ms
        if not MIN_RATE <= rate <= MAX_RATE:
            raise OSError("the chip gives %d samples a second" % rate)
        self._window_ms, self._counted, self._counted_ms = _WINDOW_MS, 0, 0
        if abs(rate - self.rate) > self.rate / 1000:
            self.rate = rate
            sink.set_rate(rate)

    def _get(self, register: int) -> int:
        return int(self._bus.readfrom_mem(_ADDRESS, register, 1)[0])

    def _set(self, register: int, *values: int) -> None:
        self._bus.writeto_mem(_ADDRESS, register, bytes(values))
