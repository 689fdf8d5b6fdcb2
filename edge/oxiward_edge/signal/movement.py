"""Notices movement under a pulse that still looks good.

Movement swings both colours alike, so it pulls R towards 1. The part of it that is unlike the beat
shows as a cycle's misfit, and the part that happens to copy the beat makes R jump about.
"""

from .cycle import Cycle
from .fixed import root

# Misfits. Movement that pulls SpO2 by a point gives about 70.
NONE = 12
STILL = 25
SCATTERED_FROM = 35
MOVING_FROM = 70
SPOILT_FROM = 150
MOST = 300  # that one cycle counts for, so that a jolt is soon forgotten

CYCLES = 5  # averaged
UNCHANGED = 60  # of R, in thousandths
JUMP = 30  # of R, in thousandths, in a signal with no noise


class Movement:
    def __init__(self) -> None:
        self._still_ratio = 0
        self.restart()

    def restart(self) -> None:
        self.strong = False  # no R can be shown
        self._present = True  # it has been strong, or the signal is new, and stillness is yet to be seen
        self.spoilt = False  # the last cycle's R cannot be used
        self.scattered = False  # R wants a longer average
        self._perfect = False
        self._misfit = self._noise = self._cycles = self._ratio = self._step = 0

    def add(self, cycle: Cycle, regular: bool) -> None:
        """`regular` says that the cycle was like its neighbour, in all but R."""
        misfit, noise = cycle.misfit, cycle.noise
        cycles = self._cycles = min(self._cycles + 1, CYCLES)
        self._noise += (min(noise, 2000) - self._noise) // cycles
        # A true fall moves R steadily, so the step before excuses this one.
        step = cycle.ratio - self._ratio if self._ratio else 0
        jump = min(abs(step), abs(step - self._step)) - JUMP - cycle.ratio // 32 - 6 * root(self._noise)
        self._ratio, self._step = cycle.ratio, step
        still = regular and misfit < STILL + noise // 2
        self.spoilt = misfit > SPOILT_FROM + noise or (jump > 0 and not still)

        # Movement has lulls in which R is no truer, so only a low mean or two perfect cycles end it.
        perfect = regular and misfit + noise < NONE
        if perfect and self._perfect and jump <= 0:
            self._misfit = 0
        self._perfect = perfect
        misfit += max(jump, 0) - self._noise // 8
        self._misfit += (min(max(misfit, -MOST), MOST) - self._misfit) // cycles
        self._misfit = min(self._misfit, SPOILT_FROM)
        self.strong = self._misfit > MOVING_FROM
        self._present = self.strong or (self._present and self._misfit > STILL)
        self.scattered = self._misfit + self._noise // 3 > SCATTERED_FROM

    def spares(self, ratio: int) -> bool:
        """Whether a mean R may be shown. In a lull, only one that is where it was before the movement."""
        if not self._present:
            self._still_ratio = ratio
        return not self.strong and abs(ratio - self._still_ratio) < UNCHANGED
