"""Finds beats in a signal of 25 ticks a second.

This is the search of `extrema`, for a maximum that stands for a while, run on the slope instead of
the level. The upstroke is the steepest part of a beat however the baseline moves.
"""

from .fixed import LIMIT, share
from .history import History

TICK_MS = 40
RING = 128  # holds the whole cycle of the slowest heart: a part of one has another shape
STAND = 4  # ticks for which a steepest point must stand; beats at 240 bpm are 6 apart
BLOCK = 40  # ticks that hold a beat even at 40 bpm
LONG_AGO = 1000
SHORTEST_MS = 200
DICROTIC_MS = 700

# The strength that an upstroke needs, in percent.
EARLY = 47  # of the last beat, while it could be that beat's dicrotic wave
LATE = 30  # of the typical beat, after that
DUE = 20  # of the typical beat, when it comes just as the rhythm expects one


class Beats:
    def __init__(self) -> None:
        # Rings, newest at `head`. An index below zero wraps by itself.
        self.reds = [0] * RING
        self.irs = [0] * RING
        self.head = 0
        self.since = LONG_AGO  # ticks since the last beat
        self.ticks = 0  # between the last two beats
        self.interval = 0  # the same in ms, finer than a tick
        self.lesser = 0  # the strongest wave passed over between them, in percent of a beat
        self._block_maxima = History(5, 5)
        self._offset = 0
        self.restart()

    def restart(self) -> None:
        self.strength = 0  # the last beat's slope over its level
        self.typical = 0
        self.block = BLOCK  # the caller makes it longer for a slower heart
        self.expected = 0  # the usual interval in ms, if the caller knows it
        self._block_maxima.count = self._block_maximum = 0
        self._block_ticks = -10  # the filter and the wait must not push the first beat out of the first block
        self.passed_over = self._excused = 0
        self.interrupt(LONG_AGO)

    def rescale(self, strength: int) -> None:
        """Forgets how strong the signal was: its beats are now about so."""
        self.typical = self._block_maximum = strength
        self._block_maxima.count = self._block_ticks = self.interval = self.passed_over = 0

    def interrupt(self, ticks: int) -> None:
        """What follows does not join up with what came before, and `ticks` are missing between."""
        self.unbroken = self._peak = self._age = 0
        self._slope = self._trough = LIMIT
        self.since = min(self.since + ticks, LONG_AGO)

    def add(self, red: int, ir: int) -> bool:
        """True when this tick confirms a beat, whose steepest point was STAND ticks ago."""
        head = self.head = (self.head + 1) & (RING - 1)
        irs = self.irs
        irs[head] = ir
        self.reds[head] = red
        if self.since < LONG_AGO:
            self.since += 1
        self._block_ticks += 1
        if self._block_ticks >= self.block:
            self._end_block()
        if self.unbroken < LONG_AGO:
            self.unbroken += 1
            if self.unbroken < 4:
                return False
        # Counts fall as blood arrives, so a beat is a positive slope here.
        slope = irs[head - 3] + irs[head - 2] - irs[head - 1] - ir
        if slope > self._peak and slope > self._slope:
            self._peak = slope
            self._age = 0
        elif self._peak:
            self._age += 1
            if self._age == STAND:
                self._slope = slope
                return self._judge()
        elif slope < self._trough:
            self._trough = slope
        self._slope = slope
        return False

    def _end_block(self) -> None:
        # Taken from the signal and not from accepted beats, so that a wrong choice cannot sustain itself.
        self._block_maxima.add(self._block_maximum)
        self._block_maximum = self._block_ticks = 0
        self.typical = self._block_maxima.median(5)

    def _judge(self) -> bool:
        peak = self._peak
        # A settling baseline lifts the whole slope: count only what stands above it.
        strength = share(peak - max(self._trough, 0), max(self.irs[self.head - STAND], peak), 65536)
        self._peak = 0
        self._trough = self._slope
        if strength <= 0:
            return False
        self._block_maximum = max(self._block_maximum, strength)
        if self._block_maxima.count < 2:
            self.typical = max(self.typical, strength)
        elapsed = (self.since - STAND) * TICK_MS
        if elapsed < SHORTEST_MS and strength < self.strength:
            return False
        if elapsed < DICROTIC_MS:
            weak = strength * 100 < min(self.strength, self.typical * 3 // 2) * EARLY
        else:
            weak = strength * 100 < self.typical * LATE
        # Excusing every other wave would lock on double the pulse, so at most one in three is.
        if weak and (
            self._excused
            or abs(elapsed - self.expected) * 5 >= self.expected
            or strength * 100 < self.typical * DUE
        ):
            self.passed_over = max(self.passed_over, strength)
            return False
        self._excused = 2 if weak else max(self._excused - 1, 0)
        self._accept(strength, peak)
        return True

    def _accept(self, strength: int, peak: int) -> None:
        offset = self._centre(peak)
        self.ticks = self.since - STAND
        if self._block_maxima.count < 2 and strength > 2 * self.strength:
            self.ticks = LONG_AGO  # what came before was taken for a beat only for want of a better
        self.interval = self.ticks * TICK_MS + offset - self._offset
        self.lesser = min(100 * self.passed_over // max(min(self.strength, strength), 1), 100)
        self.strength = strength
        self.since = STAND
        self._offset = offset
        self.passed_over = 0

    def _centre(self, peak: int) -> int:
        """How many ms after the steepest tick the upstroke has its centre of mass."""
        irs, floor = self.irs, peak // 3
        mass = moment = 0
        for away in range(-3, 4):
            at = self.head - STAND + away
            excess = (irs[at - 3] + irs[at - 2] - irs[at - 1] - irs[at] - floor) >> 2
            if excess > 0:
                mass += excess
                moment += excess * away
        return share(moment, mass, TICK_MS)
