"""R, the perfusion index and pleth variability, from the clean cycles of the last few seconds."""

from .cycle import Cycle
from .fixed import share
from .history import History
from .movement import Movement
from .reading import Reading

BEATS = 16
SECONDS = 4  # averaged, or FEWEST beats if that is longer
FEWEST = 5
OLDEST_SECONDS = 8  # this and the next stretch for a very slow heart
FRESH_SECONDS = 3
PVI_SECONDS = 10


class Oxygen:
    def __init__(self) -> None:
        self._ratios = History(BEATS, BEATS)
        self._depths = History(BEATS, BEATS)
        self._seconds = History(BEATS)

    def restart(self) -> None:
        self._ratios.count = self._depths.count = self._seconds.count = 0

    def add(self, second: int, cycle: Cycle) -> None:
        self._ratios.add(cycle.ratio)
        self._depths.add(share(min(cycle.rise, cycle.level), cycle.level, 10_000))
        self._seconds.add(second)

    def report(self, second: int, patience: int, movement: Movement, reading: Reading) -> None:
        """`patience` is how many ms a beat may be waited for."""
        seconds = self._seconds
        count = seconds.at_least(second - max(OLDEST_SECONDS, patience // 350))
        if count < 3 or seconds.values[0] < second - max(FRESH_SECONDS, patience // 800):
            return
        if not movement.scattered:
            count = min(max(seconds.at_least(second - SECONDS), FEWEST), count)
        trim = (count + 1) // 3
        ratio = self._ratios.middle(count, trim)
        reading.pi = self._depths.middle(count, trim)
        if not movement.spares(ratio):
            return
        reading.ratio = ratio
        count = seconds.at_least(second - PVI_SECONDS)
        if reading.irregular is False and count >= 6:
            depths = self._depths.values
            least = most = depths[0]
            for index in range(count):
                depth = depths[index]
                if depth < least:
                    least = depth
                elif depth > most:
                    most = depth
            reading.pvi = 100 * (most - least) // max(most, 1)
