"""The last ten seconds of raw signal."""

import struct

from .records import PAIR, PAIR_SIZE, PIECE_HEAD, PIECE_HEAD_SIZE

SECONDS = 10
_MAX_RATE = 128  # faster signals are averaged down, to bound memory and the frame
_MAX_COUNT = 0xFFFFFF
_MAX_BRIDGED = 3


class WaveBuffer:
    """`pieces` holds unbroken signal, a second each, up to the latest reading."""

    def __init__(self, rate: float) -> None:
        self.pieces: list[bytes] = []
        self.paused = False
        self._piece = bytearray(PIECE_HEAD_SIZE + (_MAX_RATE + _MAX_BRIDGED + 1) * PAIR_SIZE)
        self._step = 0
        self.set_rate(rate)

    def set_rate(self, rate: float) -> None:
        step = int(rate) // _MAX_RATE + 1
        if step != self._step:
            self._step = step
            self.clear()
        struct.pack_into(PIECE_HEAD, self._piece, 0, 0, round(rate * 100 / step))

    def clear(self) -> None:
        self.pieces.clear()
        self._end = PIECE_HEAD_SIZE
        self._last_red = self._last_ir = -1
        self._red = self._ir = self._summed = 0

    def add(self, red: int, ir: int) -> None:
        self._last_red, self._last_ir = red, ir
        self._red += red
        self._ir += ir
        self._summed += 1
        if self._summed == self._step:
            red, ir = min(self._red // self._step, _MAX_COUNT), min(self._ir // self._step, _MAX_COUNT)
            self._red = self._ir = self._summed = 0
            if self._end < len(self._piece):
                struct.pack_into(PAIR, self._piece, self._end, red & 0xFFFF, red >> 16, ir & 0xFFFF, ir >> 16)
                self._end += PAIR_SIZE

    def gap(self, samples: int) -> None:
        """A few lost samples repeat the last one. After more, the signal starts anew."""
        if samples > _MAX_BRIDGED or self._last_red < 0:
            self.clear()
        else:
            for _ in range(samples):
                self.add(self._last_red, self._last_ir)

    def end_second(self) -> None:
        if self.paused:
            self.pieces.clear()
        elif self._end > PIECE_HEAD_SIZE:
            if len(self.pieces) == SECONDS:
                self.pieces.pop(0)
            try:
                self.pieces.append(bytes(memoryview(self._piece)[: self._end]))
            except MemoryError:
                self.pieces.clear()  # readings come first
        self._end = PIECE_HEAD_SIZE
