"""The board's entry point: wires the hardware to the node, and keeps it running."""

import _thread
import asyncio
import binascii
import os
import sys
import time

import machine
from machine import ADC, I2C, WDT, Pin

from ..alarm import Alarm, judge_check
from ..clock import Clock
from ..limits import URGENT
from ..net.api_client import ApiClient
from ..net.handshakes import handshakes
from ..runtime import collect_often, first_of, log, sleep_ms
from ..sensors import Sensor
from ..settings import Settings
from . import BRIDGE, rtc
from .display import Display
from .pins import PROBE_ONLY, chip_of, default_pins
from .wifi import Wifi

if BRIDGE:
    from ..bridge.node import BluetoothNode
    from .radio import AiobleRadio
else:
    from ..node import Node

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..signal.reading import Reading
    from .portal import Portal

_WATCHDOG_MS = 60_000
_THREAD_STACK_BYTES = 8192  # lwIP runs on it, and the default is 5 KB
_LONG_PRESS_MS = 5000
# A lithium cell's millivolts at 0%, 10% and so on.
_CELL_MV = (3300, 3680, 3740, 3770, 3790, 3820, 3870, 3920, 3980, 4060, 4180)


class Board:
    def __init__(self, settings: Settings) -> None:
        self._pins = pins = _pins_of(settings)
        self._bus = I2C(0, sda=Pin(pins["sda"]), scl=Pin(pins["scl"]), freq=400_000)
        self._led = Pin(pins["led"], Pin.OUT, value=0)
        self._buzzer = Pin(pins["buzzer"], Pin.OUT, value=0)
        self._name = "Oxiward-" + binascii.hexlify(machine.unique_id()[-2:]).decode().upper()
        rtc.set_time(rtc.earliest(settings))
        self._api = ApiClient(settings.get("server"), settings.authorities())
        self._api.accept_date = lambda date: rtc.accept_date(settings, date)
        self._wifi = Wifi(settings)
        self._alarm = Alarm()
        self.node: Any
        if BRIDGE:
            self.node = BluetoothNode(AiobleRadio(), "bridge", Clock(), settings, self._api)
            self.node.on_check = lambda depth: judge_check(self._alarm, depth)
        else:
            self.node = Node(self._sensor(settings), Clock(), settings, self._api)
            handshakes.before_stall = self.node.sampler.expect_stall
            handshakes.apart_ms = self.node.sampler.sensor.stalls_apart_ms
        self.node.on_time, self.node.on_second = rtc.set_time, self._second
        self._shown: tuple[int | None, int | None, int, str | None] = (None, None, 0, "settling")
        self._setting_up = False

    async def run(self) -> None:
        await first_of(self.node.run(), self._each_second(), self._panel(), self._wifi.keep(), self._set_up())

    def stop(self) -> None:
        self._buzzer.value(0)
        self.node.store()

    if not BRIDGE:

        def _sensor(self, settings: Settings) -> Sensor:
            sensor: Sensor
            if settings.get("sensor") == "probe":
                from ..sensors.probe import Probe

                sensor = Probe(self._pins["a"], self._pins["b"], self._pins["c"], self._pins["adc"])
            else:
                from ..sensors.max30102 import Max30102

                sensor = Max30102(self._bus)
            sensor.swapped = settings.get("swapped", settings.get("swapped_" + sensor.name))
            return sensor

    def _second(self, reading: "Reading | None", reason: "str | None") -> None:
        spo2 = reading.spo2 if reading else None
        self._shown = (
            (spo2, reading.pulse, reading.quality or 0, reason) if reading else (None, None, 0, reason)
        )
        self._alarm.second(None if spo2 is None else self.node.framer.limits.depth(spo2))

    async def _each_second(self) -> None:
        """Feeds the watchdog while sampling goes on, reads the battery and draws the display."""
        watchdog, display = WDT(timeout=_WATCHDOG_MS), Display(self._bus)
        cell = ADC(Pin(self._pins["battery"]), atten=ADC.ATTN_11DB) if "battery" in self._pins else None
        polls = millivolts = 0
        source = self.node if BRIDGE else self.node.sampler
        while True:
            if polls != source.polls:
                polls = source.polls
                watchdog.feed()
            if cell:
                try:
                    # The divider halves it. Smoothed, since the radio pulls the cell down in bursts.
                    now = cell.read_uv() // 500
                    millivolts = (7 * millivolts + now + 4) // 8 if millivolts else now
                    percent: int | None = _battery_percent(millivolts)
                except OSError as error:  # a chip with no factory calibration
                    log("no battery level: %s" % error)
                    cell = percent = None
                if BRIDGE:
                    self.node.own_battery = percent
                else:
                    self.node.framer.battery = percent
            spo2, pulse, quality, reason = self._shown
            await display.show(spo2, pulse, quality, reason, self._link_status(), self._alarm.level > 0)
            await sleep_ms(1000)

    async def _panel(self) -> None:
        """The button, the LED and the buzzer."""
        button = Pin(self._pins["button"], Pin.IN, Pin.PULL_UP)
        pressed_at = None
        while True:
            now = self.node.clock.uptime()
            if button.value():
                pressed_at = None
            elif pressed_at is None:
                pressed_at = now
                self._alarm.press()
            elif now - pressed_at >= _LONG_PRESS_MS:
                self._setting_up = True
            # Urgent is five beeps every three seconds; a warning, one.
            beat = now // 200 % 15
            on = beat < 10 and not beat & 1 if self._alarm.level == URGENT else beat == 0
            self._led.value(on and self._alarm.level > 0)
            self._buzzer.value(on and self._alarm.sounding)
            await sleep_ms(50)

    def _link_status(self) -> str:
        uplink, battery = self.node.uplink, self.node.framer.battery
        if self._setting_up or not uplink:
            return self._name
        if not self._wifi.connected():
            return "No Wi-Fi"
        if not uplink.online or self.node.clock.offset is None:
            return "No server"
        return "Online" if battery is None else "Online  bat %d%%" % battery

    async def _set_up(self) -> None:
        while True:
            undecided = not self.node.oximeter if BRIDGE else self.node.sampler.sensor.swapped is None
            if self._setting_up or undecided or not self.node.uplink or not self._wifi.saved():
                # Looking for a lost network takes the radio off the hotspot's channel.
                self._setting_up, retry_ms, self._wifi.retry_ms = True, self._wifi.retry_ms, 60_000
                log("set-up: join the Wi-Fi network " + self._name)
                if not BRIDGE:
                    self.node.sampler.wave.paused = True  # the page needs its memory
                    self.node.sampler.wave.clear()
                try:
                    await _load_portal()(self.node, self._api, self._wifi).run(self._name)
                except (MemoryError, OSError, RuntimeError) as error:
                    log("set-up failed: %r" % error)  # monitoring goes on
                self._setting_up, self._wifi.retry_ms = False, retry_ms
                if not BRIDGE:
                    self.node.sampler.wave.paused = False
                log("set-up is closed")
            await sleep_ms(500)


def _pins_of(settings: Settings) -> "dict[str, int]":
    board = os.uname().machine
    pins = default_pins(chip_of(board))
    pins.update(settings.get("pins", {}))
    for name, gpio in pins.items():
        try:
            if settings.get("sensor") == "probe" or name not in PROBE_ONLY:
                Pin(gpio)
        except ValueError:
            raise ValueError(
                "%s has no GPIO %d for %s: build again with --chip and --pin" % (board, gpio, name)
            ) from None
    return pins


def _load_portal() -> "type[Portal]":
    """Its code is seldom needed, so it stays in memory only while the class is in use."""
    from .portal import Portal

    del sys.modules[Portal.__module__]
    return Portal


def _battery_percent(millivolts: int) -> int:
    for tenth in range(1, 11):
        below, above = _CELL_MV[tenth - 1], _CELL_MV[tenth]
        if millivolts < above:
            return max(10 * (tenth - 1) + 10 * (millivolts - below) // (above - below), 0)
    return 100


def run() -> None:
    board = None
    collect_often()
    _thread.stack_size(_THREAD_STACK_BYTES)
    try:
        _load_portal()  # MicroPython makes room for its names now, before the heap is in pieces
        board = Board(Settings(os.getcwd().rstrip("/")))
        asyncio.run(board.run())
    except KeyboardInterrupt:
        # Someone is at the serial port, perhaps installing. A watchdog cannot be stopped, only slowed.
        WDT(timeout=30 * 60_000)
        if board:
            board.stop()
    except Exception as error:
        sys.print_exception(error)
        time.sleep(2)  # so that a fault at every start still leaves time to interrupt
        machine.reset()
