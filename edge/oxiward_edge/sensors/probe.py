"""A clinical probe on three pins and the ADC, sampled by a timer in four phases: second, dark, first, dark.

The probe's LEDs lie back to back. Pin A high lights the first while C is low; pin B low lights the second
while C is high; with A and B let go, both are dark. C is a fast PWM, whose duty sets the brightness.
"""

import time
from array import array

from machine import ADC, PWM, Pin, Timer

from ..signal.calibration import CLASSIC
from . import Sensor
from .led_control import LedControl

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from . import SampleSink

_PERIOD_US = 10_000
_SETTLE_US = 800  # seven of the amplifier's time constants
_PWM_HZ = 300_000
_FULL_SCALE = 153_125  # 2.45 V, where the ADC stops being linear, in steps of 16 microvolts
_SLOTS = 64
_GAP = -1


class Probe(Sensor):
    name = "probe"
    full_scale = _FULL_SCALE
    calibration = CLASSIC
    stalls_apart_ms = 15_000
    _head: int
    _switched_at: "Any"

    def __init__(self, a: int, b: int, c: int, adc: int) -> None:
        self._a, self._b = Pin(a, Pin.IN), Pin(b, Pin.IN)
        self._c = PWM(Pin(c), freq=_PWM_HZ, duty_u16=0)
        self._adc = ADC(Pin(adc), atten=ADC.ATTN_11DB)
        self._timer: Timer | None = None
        self._seen = array("i", [0] * 4)
        self._ring = array("i", [0] * (2 * _SLOTS))

    def start(self) -> None:
        self._adc.read_uv()  # a chip with no factory calibration fails here, and not at every tick
        self._leds = LedControl(_FULL_SCALE, 64, 255)
        self.light(True, True)
        if self._timer:
            # It is left running: in MicroPython 1.28, a timer's 255th `init` stops the board's clock.
            self._lost = 0
            self._tail = self._head
            return
        # The timer alone moves the head, and `read` alone the tail.
        self._head = self._tail = self._lost = self._owed_us = 0
        self._phase, self._dark = 0, -1
        self._switch()
        self._cycle_at = self._switched_at
        self._timer = Timer(0)
        self._timer.init(mode=Timer.PERIODIC, freq=4_000_000 // _PERIOD_US, callback=self._tick)

    def read(self, sink: "SampleSink") -> None:
        ring, head = self._ring, self._head
        while self._tail != head:
            first, second = ring[2 * self._tail], ring[2 * self._tail + 1]
            self._tail = (self._tail + 1) % _SLOTS
            if first == _GAP:
                sink.gap(second)
            else:
                self._leds.add(first, second)
                sink.sample(first, second)
        if self._leds.adjust():
            sink.level_changed()

    def light(self, first: bool, second: bool) -> None:
        self._lit = (first, second)

    def _tick(self, _: object) -> None:
        """Reads the phase that has settled and begins the next. Allocates nothing."""
        now = time.ticks_us()
        if time.ticks_diff(now, self._switched_at) < _SETTLE_US:
            return  # calls that queued up behind something slow arrive all at once
        adc = self._adc
        self._seen[self._phase] = (adc.read_uv() + adc.read_uv() + adc.read_uv() + adc.read_uv()) >> 6
        self._phase = (self._phase + 1) & 3
        self._switch()
        if not self._phase:
            self._end_cycle(time.ticks_diff(now, self._cycle_at))
            self._cycle_at = now

    def _switch(self) -> None:
        if self._phase & 1:
            self._a.init(Pin.IN)
            self._b.init(Pin.IN)
        elif self._phase and self._lit[0]:
            self._c.duty_u16(65535 - self._leds.drives[0] * 257)
            self._a.init(Pin.OUT, value=1)
        elif not self._phase and self._lit[1]:
            self._c.duty_u16(self._leds.drives[1] * 257)
            self._b.init(Pin.OUT, value=0)
        self._switched_at = time.ticks_us()

    def _end_cycle(self, took_us: int) -> None:
        seen, before = self._seen, self._dark
        self._dark = seen[3]
        self._owed_us += took_us
        periods = (self._owed_us + _PERIOD_US // 2) // _PERIOD_US
        self._owed_us -= periods * _PERIOD_US
        if took_us > 2 * _PERIOD_US or (self._tail - self._head - 1) % _SLOTS < 2:
            self._lost += periods  # its phases lie too far apart, or there is no room
        elif periods:
            self._lost += periods - 1
            if self._lost:
                self._put(_GAP, self._lost)
                self._lost = 0
            before = seen[1] if before < 0 else before
            self._put(_less_ambient(seen[2], seen[1], seen[3]), _less_ambient(seen[0], before, seen[1]))

    def _put(self, first: int, second: int) -> None:
        self._ring[2 * self._head] = first
        self._ring[2 * self._head + 1] = second
        self._head = (self._head + 1) % _SLOTS


def _less_ambient(lit: int, before: int, after: int) -> int:
    # A clipped level stays at full scale: with the ambient taken off it would pass for a good one.
    return _FULL_SCALE if lit >= _FULL_SCALE else max(lit - (before + after) // 2, 0)
