"""The ESP32's `machine`."""

import sys

import board_os
import board_time

RESET, WATCHDOG = 3, 4  # exit statuses

levels = {}  # what each pin is driven to; None when it floats
rises = {2: 0, 4: 0}
devices = {}
absent, analog = (20, 24, 28, 29, 30, 31), range(32, 40)
wiring = {"sda": 21, "scl": 22, "adc": 34}
front_end = None
battery_uv = 3_870_000
adc_calibrated = True  # in the factory, in its fuses


def unique_id():
    return b"\x24\x6f\x28\x00\xbe\xef"


def become_s3():
    global absent, analog
    board_os.uname.machine = "Generic ESP32S3 module with ESP32S3"
    absent, analog = range(22, 26), range(1, 11)


def reset():
    sys.exit(RESET)


class Pin:
    IN, OUT, PULL_UP = 1, 3, 2

    def __init__(self, number, mode=None, pull=None, value=None):
        if number in absent:
            raise ValueError("invalid pin")
        self.number = number
        if mode:
            self.init(mode, value)

    def init(self, mode, value=None):
        levels[self.number] = value if mode == Pin.OUT else None
        if front_end:
            front_end.changed()

    def value(self, value=None):
        if value is None:
            return levels.get(self.number) != 0
        if value and not levels[self.number]:
            rises[self.number] += 1
        levels[self.number] = value
        return None


class PWM:
    def __init__(self, pin, freq, duty_u16):
        self.duty_u16(duty_u16)

    def duty_u16(self, duty):
        if not 0 <= duty <= 65535:
            raise ValueError("the duty is out of range")
        front_end.duty = duty


class ADC:
    ATTN_11DB = 3

    def __init__(self, pin, atten):
        if pin.number not in analog:
            raise ValueError("invalid pin")
        self._number = pin.number

    def read_uv(self):
        if not adc_calibrated:
            raise OSError(-258, "ESP_ERR_INVALID_ARG")
        return front_end.read_uv() if self._number == wiring["adc"] else battery_uv // 2


class I2C:
    def __init__(self, bus, sda, scl, freq):
        if (sda.number, scl.number) != (wiring["sda"], wiring["scl"]):
            devices.clear()

    def readfrom_mem_into(self, address, register, buffer):
        _device(address).read(register, buffer)

    def readfrom_mem(self, address, register, count):
        buffer = bytearray(count)
        _device(address).read(register, buffer)
        return buffer

    def writeto_mem(self, address, register, data):
        _device(address).write(register, data)

    def writeto(self, address, data):
        _device(address).write(data)
        board_time.block(len(data) * 0.0225)

    def writevto(self, address, parts):
        self.writeto(address, parts[0] + bytes(parts[1]))


def _device(address):
    if address not in devices:
        raise OSError(19)
    return devices[address]


class Timer:
    PERIODIC = 1
    _inits = 0

    def __init__(self, number):
        pass

    def init(self, mode, freq, callback):
        Timer._inits += 1
        if Timer._inits == 255:
            raise RuntimeError("MicroPython 1.28 has stopped the board's clock")
        self.period, self.callback = 1_000_000 // freq, callback
        self.due = board_time.now_us + self.period
        board_time.timer = self

    def deinit(self):
        board_time.timer = None


class WDT:
    def __init__(self, timeout):
        self._timeout_us = timeout * 1000
        self.feed()
        board_time.watchdog = self

    def feed(self):
        self._fed_at = board_time.now_us

    def check(self):
        if board_time.now_us - self._fed_at > self._timeout_us:
            sys.exit(WATCHDOG)


class RTC:
    def datetime(self, moment):
        seconds = board_time.mktime((moment[0], moment[1], moment[2], moment[4], moment[5], moment[6], 0, 0))
        board_time.rtc_at_start = seconds - board_time.now_us // 1_000_000
