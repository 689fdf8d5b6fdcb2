"""Breathing rate, from the sway that breathing gives to the mean level of each heart cycle.

The levels are resampled evenly and ring a bank of resonators. A rate is given only while one of them
stands well above all that are not its neighbours.
"""

import math

from .fixed import share

STEP_MS = 500
SLOWEST = 4  # breaths a minute; the two end resonators only guard the edges
SPACING = 2
RATES = 23
DAMPING = 0.92  # a memory of 6 s
ONE = 1 << 12
DAMPING_SQUARED = round(ONE * DAMPING * DAMPING)
SETTLING_STEPS = 40
PROVING_STEPS = 10
FAINTEST = 120  # a sway under this fraction of a beat is lost in the error of the cycle's mean
LOST_SECONDS = 10
FRESH_SECONDS = 3
LEAD = 18  # tenths: how far the winner must stand above its rivals
AVERAGED = 64  # steps


class Breathing:
    def __init__(self) -> None:
        turn = 2 * math.pi * STEP_MS / 60_000
        self._tuning = [
            round(2 * ONE * DAMPING * math.cos(turn * (SLOWEST + SPACING * n))) for n in range(RATES)
        ]
        self._last = [0] * RATES
        self._before = [0] * RATES
        self._powers = [0] * RATES
        self._second = 0
        self.restart()

    def restart(self) -> None:
        self._level = self._steps = self._size = self._due = self._baseline = 0
        for index in range(RATES):
            self._last[index] = self._before[index] = self._powers[index] = 0

    def add(self, second: int, interval: int, level: int) -> None:
        if second - self._second > LOST_SECONDS:
            self.restart()
        if not self._level:
            self._level = self._baseline = level
        while self._due < interval:
            self._step(self._level + (level - self._level) * (16 * self._due // interval) // 16)
            self._due += STEP_MS
        self._due -= interval
        self._level, self._second = level, second

    def rate(self, second: int, pulse: int, rise: int) -> "int | None":
        """Breaths a minute, given the pulse in tenths of a bpm and the height of a beat."""
        if self._steps < SETTLING_STEPS or second - self._second > FRESH_SECONDS:
            return None
        powers = self._powers
        power = max(powers)
        best = powers.index(power)
        if self._power(best) * AVERAGED * 3 < power:
            # Remembered rather than present. Noise will ring it again, so it must prove itself anew.
            self._steps = SETTLING_STEPS - PROVING_STEPS
            return None
        if not 0 < best < RATES - 1 or self._size * FAINTEST < rise:
            return None
        rival = power * 10 // LEAD
        for index in range(RATES):
            if powers[index] >= rival and not -2 <= index - best <= 2:
                return None
        below, above = powers[best - 1], powers[best + 1]
        between = share(above - below, 2 * power - above - below, 5 * SPACING)
        tenths = 10 * (SLOWEST + SPACING * best) + between
        # Beats sample the breathing, so they cannot follow more than half their own rate.
        return (tenths + 5) // 10 if 2 * tenths < pulse else None

    def _step(self, level: int) -> None:
        sway = level - self._baseline
        self._baseline += sway * 5 // 8
        self._steps = min(self._steps + 1, SETTLING_STEPS)
        self._size += (abs(sway) - self._size) // min(self._steps, 16)
        # Scaled and clipped, so that one jolt counts for no more than one breath.
        drive = min(max(16 * sway // max(self._size, 1), -32), 32)
        tuning, powers = self._tuning, self._powers
        last, before = self._last, self._before
        for index in range(RATES):
            old = last[index]
            pulled = tuning[index] * old
            new = last[index] = ((pulled - DAMPING_SQUARED * before[index] + ONE // 2) >> 12) + drive
            before[index] = old
            # _power(), written out because this loop is the costliest in the detector.
            power = new * (new - (pulled >> 12)) + (DAMPING_SQUARED * old >> 12) * old
            powers[index] += power - powers[index] // AVERAGED

    def _power(self, index: int) -> int:
        new, old = self._last[index], self._before[index]
        return new * (new - (self._tuning[index] * old >> 12)) + (DAMPING_SQUARED * old >> 12) * old
