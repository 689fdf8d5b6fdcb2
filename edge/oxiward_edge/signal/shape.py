"""Tells the wave of a heart from a tone.

Blood arrives quickly and drains slowly. A tone looks the same backwards as forwards, whatever its
frequency and its depth in each colour, and so do drift and noise, given a few seconds.
"""

from .beats import Beats
from .cycle import Cycle

FINE = 16  # running means are in sixteenths
RECENT_MS = 2000
LASTING_MS = 6000
PATIENCE = 4  # cycles in a row that may switch off: a narrow pulse does so now and then
SHORTEST_MS = 220  # no heart beats faster
EVEN_MS = 2500  # of cycles in a row that are, on average, their own mirror image

# Asymmetries. Most fingers have 40 to 80.
EVEN = 6
PULSE_FROM = 12
FAINT = 30
BEYOND_A_LAMP = 70


class Shape:
    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.pulsing = False  # the wave has been lopsided for longer than chance makes it
        self.recent = 0  # the mean asymmetry of the last two seconds or so
        self.switched = PATIENCE  # how many cycles in a row fell as sharply as a lamp does
        self._recent = self._lasting = self._faint_ms = self._faint_sum = 0
        self._known = False

    def add(self, beats: Beats, cycle: Cycle) -> None:
        interval = beats.interval
        asymmetry = cycle.asymmetry if interval >= SHORTEST_MS else 0
        self.switched = self.switched + 1 if asymmetry < BEYOND_A_LAMP and cycle.switches_off(beats) else 0
        if self.switched > PATIENCE:
            self.switched = PATIENCE
            asymmetry = 0  # a square wave leans only by where the ticks cut its edges
        self._recent += (FINE * asymmetry - self._recent) * interval // (interval + RECENT_MS)
        self._lasting += (FINE * asymmetry - self._lasting) * interval // (interval + LASTING_MS)
        self.recent = self._recent // FINE
        # The lasting mean would take ten seconds to notice that a tone has replaced the pulse.
        if abs(asymmetry) > FAINT:
            self._faint_ms = self._faint_sum = 0
        else:
            self._faint_ms += min(interval, 1000)
            self._faint_sum += asymmetry * min(interval, 1000)
            if self._faint_ms >= EVEN_MS:
                if abs(self._faint_sum) < EVEN * self._faint_ms:
                    self._lasting = 0
                self._faint_ms = self._faint_sum = 0
        # A ventricular rhythm can lean the other way, which counts in a finger that is known to be there.
        self.pulsing = (abs(self._lasting) if self._known else self._lasting) >= FINE * PULSE_FROM
        self._known = self._known or self.pulsing
