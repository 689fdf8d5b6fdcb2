"""R, the perfusion index and pleth variability, from the clean cycles of the last few seconds."""

from .cycle import Cycle
from .fixed import share
from .history import History
from .reading import Reading

BEATS = 16
SECONDS = 4  # averaged, or FEWEST beats if that is longer
FEWEST = 5
OLDEST_SECONDS = 8
FRESH_SECONDS = 3
PVI_SECONDS = 10

# How far R may stray from the line between its neighbours, in thousandths.
SCATTER = 25
NOISE_SCATTER = 150


class Oxygen:
    def __init__(self) -> None:
        self._ratios = History(BEATS, BEATS)
        self._strays = History(BEATS, BEATS)
        self._depths = History(BEATS, BEATS)
        self._seconds = History(BEATS)
        self.restart()

    def restart(self) -> None:
        self._ratios.count = self._strays.count = self._depths.count = self._seconds.count = 0

    def add(self, second: int, cycle: Cycle) -> None:
        ratios = self._ratios.values
        self._strays.add(abs((cycle.ratio + ratios[1]) // 2 - ratios[0]) if self._ratios.count > 1 else 0)
        self._ratios.add(cycle.ratio)
        self._depths.add(share(min(cycle.rise, cycle.level), cycle.level, 10_000))
        self._seconds.add(second)

    def report(self, second: int, calm: bool, reading: Reading) -> None:
        seconds = self._seconds
        usable = seconds.at_least(second - OLDEST_SECONDS)
        if usable < 3 or seconds.values[0] < second - FRESH_SECONDS:
            return
        # Not about the mean: a true fall moves R steadily, while movement throws it about.
        scatter = self._strays.median(usable)
        count = usable
        if scatter < SCATTER:
            count = min(max(seconds.at_least(second - SECONDS), FEWEST), usable)
        trim = (count + 1) // 3
        ratio = self._ratios.middle(count, trim)
        reading.pi = self._depths.middle(count, trim)
        # Scatter among calm beats is noise, which averages out. Otherwise it is movement, which does not.
        if scatter > (NOISE_SCATTER if calm else SCATTER) + ratio // 32:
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
