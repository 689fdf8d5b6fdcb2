"""A finger, and the parts on the board as their registers and pins show them."""

import math
import random

import board_time

_BEAT = [int(1000 * (math.sin(at * 0.0393) ** 2 if at < 40 else (200 - at) / 160)) - 500 for at in range(201)]


class Finger:
    """In integers, since floats would fill the firmware's heap with the model's garbage."""

    spo2, pulse, present = 97, 72, True
    at_zero, slope = 112, 32  # its true calibration: this line is within 0.5 of `maxim` from 70 to 100
    gains = (60, 100)  # the percent of the red and of the infrared that comes back

    def light(self, infrared, at_us):
        """In millionths of what was shone."""
        if not self.present:
            return 4000
        phase = at_us * self.pulse % 60_000_000
        at, part = phase // 300_000, phase % 300_000
        volume = _BEAT[at] + (_BEAT[at + 1] - _BEAT[at]) * part // 300_000
        absorbed = 20 * volume if infrared else 20 * volume * (self.at_zero - self.spo2) // self.slope
        return self.gains[infrared] * (1_000_000 - absorbed) // 100


finger = Finger()


class Max30102:
    """`speed` is the real rate, in percent of the one set. A `clone` has its LEDs the other way round."""

    speed, clone, part, false_overflow = 100, False, 0x15, 0
    most_counted = 31  # the data sheet is also quoted as saying 15

    def __init__(self):
        self._fifo = bytearray(32 * 6)
        self.reset()

    def reset(self):
        self.registers = bytearray(14)
        self._held = self._due = 0
        self._spoilt = False

    def red_current(self):
        return self.registers[12 + self.clone] if self.registers[9] == 3 else 0

    def write(self, register, data):
        self._catch_up()
        for value in data:
            if register == 9 and value & 0x40:
                return self.reset()
            self.registers[register] = value
            if register == 8 and self.registers[9] == 3:
                # The data sheet is silent, so assume the worst: the mean starts anew, and its first is wrong.
                self._due, self._spoilt = board_time.now_us + self._period(), True
            register += 1
        if register <= 7:
            self._held = (self.registers[4] - self.registers[6]) % 32
        return None

    def read(self, register, buffer):
        self._catch_up()
        registers = self.registers
        registers[5] = registers[5] or (self._held and self.false_overflow)
        if register != 7:
            for at in range(len(buffer)):
                buffer[at] = self.part if register == 0xFF else registers[register + at]
            return
        for at in range(0, len(buffer), 6):
            for byte in range(6):
                buffer[at + byte] = self._fifo[registers[6] * 6 + byte]
            if self._held:
                self._held -= 1
                registers[5], registers[6] = 0, (registers[6] + 1) % 32

    def _period(self):
        rate = (50, 100, 200, 400, 800, 1000, 1600, 3200)[self.registers[10] >> 2 & 7]
        return 100_000_000 // rate // self.speed << min(self.registers[8] >> 5, 5)

    def _catch_up(self):
        registers, period = self.registers, self._period()
        if registers[9] != 3:
            self._due = board_time.now_us + period
        while self._due <= board_time.now_us:
            if self._held == 32:
                registers[5] = min(registers[5] + 1, self.most_counted)
            if self._held < 32 or registers[8] & 0x10:
                self._push(period)
            self._due += period

    def _push(self, period):
        registers = self.registers
        points = 4 if registers[8] >> 5 > 2 else 1
        for slot in (0, 1):
            light = 0
            for point in range(points):
                light += finger.light(
                    slot != self.clone, self._due - period * (2 * point + 1) // (2 * points)
                )
            light = light // points * registers[12 + slot] >> self._spoilt
            count = (light * 48 // 10_000 >> (registers[10] >> 5)) + random.getrandbits(4)
            at = registers[4] * 6 + slot * 3
            # The top six bits are not defined.
            count = min(count, 0x3FFFF) | 0xA40000
            self._fifo[at], self._fifo[at + 1], self._fifo[at + 2] = (
                count >> 16,
                count >> 8 & 255,
                count & 255,
            )
        registers[4], self._spoilt = (registers[4] + 1) % 32, False
        if self._held == 32:
            registers[6] = registers[4]
        self._held = min(self._held + 1, 32)


class Ssd1306:
    """Keeps its picture in a file, to spare the heap."""

    def __init__(self, path):
        self._file = open(path, "wb")
        self.reset()

    def reset(self):
        self.on = self._pumping = self._paged = False
        self._page = self._column = 0

    def write(self, data):
        if data[0] == 0x40:
            if self.on and self._pumping and self._paged:
                self._file.seek(self._page * 128 + self._column)
                self._file.write(data[1:])
            self._column = (self._column + len(data) - 1) % 128
            return
        commands = iter(data[1:])
        for command in commands:
            if command in (0x20, 0x81, 0x8D, 0xA8, 0xD3, 0xD5, 0xD9, 0xDA, 0xDB):
                value = next(commands)
                self._pumping = value == 0x14 if command == 0x8D else self._pumping
                self._paged = value == 2 if command == 0x20 else self._paged
            elif command & 0xFE == 0xAE:
                self.on = command == 0xAF
            elif command & 0xF8 == 0xB0:
                self._page = command & 7
            elif command < 0x20:
                self._column = self._column & 15 | (command & 15) << 4 if command & 16 else command


class FrontEnd:
    """Two LEDs back to back between pins A or B and pin C, a photodiode, and an amplifier that lags."""

    ambient_uv = 150_000

    def __init__(self, levels, a=25, b=26):
        self._levels, self._a, self._b = levels, a, b
        self.duty = self._was = self._aim = self._since = 0

    def lit(self):
        a, b = self._levels.get(self._a), self._levels.get(self._b)
        if a is not None and b is not None:
            raise RuntimeError("pins A and B are driven against each other")
        return (1 - self.duty / 65535 if a == 1 else 0, self.duty / 65535 if b == 0 else 0)

    def changed(self):
        self._was, self._since = self._output(), board_time.now_us
        red, infrared = self.lit()
        self._aim = 3 * (red + infrared) * finger.light(infrared > 0, self._since)

    def read_uv(self):
        return min(int(self._output() + self.ambient_uv) // 1000 + random.getrandbits(1), 3100) * 1000

    def _output(self):
        return self._aim + (self._was - self._aim) * math.exp((self._since - board_time.now_us) / 109)
