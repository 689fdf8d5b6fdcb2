"""An SSD1306 of 128 by 64, on I2C. It may be absent, or come and go."""

import framebuf

from ..frames.records import REASONS
from ..runtime import sleep_ms
from . import BRIDGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import I2C

_ADDRESS = 0x3C
# Clock; 64 rows; no offset; charge pump; page addressing; turned upright; pins; contrast; then on.
_START = b"\x00\xd5\x80\xa8\x3f\xd3\x00\x40\x8d\x14\x20\x02\xa1\xc8\xda\x12\x81\x7f\xa4\xa6\xaf"
_REDRAW_EVERY = 30
_SYMBOLS = "0123456789-"
_LIT = b"\x3f\x06\x5b\x4f\x66\x6d\x7d\x07\x7f\x6f\x40"
# The seven segments, each as x, y, width and height.
_SEGMENTS = b"\0\0\x10\3\x0d\0\3\x10\x0d\x0e\3\x10\0\x1b\x10\3\0\x0e\3\x10\0\0\3\x10\0\x0e\x10\3"
# One for each of REASONS. Strings take less memory than a table.
_WORDS = "Signal ,Put finger in,Keep still,Weak signal,Too much light,Measuring,No sensor"
_BRIDGE_WORDS = (
    "Bluetooth,Put finger in,Keep still,Weak signal,,Measuring,No sensor,Turn oximeter on,"
    "Bluetooth fault,Not a live value,Oximeter fault"
)


class Display:
    def __init__(self, bus: "I2C") -> None:
        self._bus = bus
        self._pixels = bytearray(1024)
        self._canvas = framebuf.FrameBuffer(self._pixels, 128, 64, framebuf.MONO_VLSB)
        self._drawn: object = None
        self._same = 0

    async def show(
        self,
        spo2: "int | None",
        pulse: "int | None",
        quality: int,
        reason: "str | None",
        link: str,
        low: bool,
    ) -> None:
        """Values are in tenths. SpO2 is rounded down, so that it never shows above a limit it is under."""
        whole = (None if spo2 is None else spo2 // 10, None if pulse is None else (pulse + 5) // 10)
        shown = (whole, quality // 11, reason, link, low)
        self._same = (self._same + 1) % _REDRAW_EVERY if shown == self._drawn else 0
        if self._same:
            return
        self._drawn = shown
        canvas = self._canvas
        canvas.fill(0)
        canvas.text("LOW SpO2" if low else "SpO2 %", 0, 0)
        canvas.text("Pulse", 88, 0)
        if spo2 is not None and spo2 < 700:
            canvas.text("<", 8, 22)
        self._number("--" if spo2 is None else str(max(spo2 // 10, 70)), 60)
        self._number("--" if pulse is None else str((pulse + 5) // 10), 130)
        words = (_BRIDGE_WORDS if BRIDGE else _WORDS).split(",")[REASONS.index(reason)]
        canvas.text(words if reason else words + "|" * (quality // 11), 0, 45)
        canvas.text(link, 0, 56)
        try:
            # Every time: after a dip in its power it is dark, and still acknowledges.
            self._bus.writeto(_ADDRESS, _START)
            # Short writes, so that sampling and the probe's timer are never held up for a millisecond.
            for at in range(0, 1024, 32):
                if not at % 128:
                    self._bus.writeto(_ADDRESS, bytes((0, 0xB0 | at // 128, 0x00, 0x10)))
                self._bus.writevto(_ADDRESS, (b"\x40", memoryview(self._pixels)[at : at + 32]))
                await sleep_ms(0)
        except OSError:
            self._drawn = None

    def _number(self, text: str, right: int) -> None:
        for place, symbol in enumerate(text):
            left = right - 20 * (len(text) - place)
            for segment in range(7):
                if _LIT[_SYMBOLS.index(symbol)] >> segment & 1:
                    x, y, width, height = _SEGMENTS[4 * segment : 4 * segment + 4]
                    self._canvas.fill_rect(left + x, 11 + y, width, height, 1)
