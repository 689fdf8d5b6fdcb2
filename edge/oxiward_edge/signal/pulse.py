"""Pulse, its variability and its regularity, from the intervals between beats."""

from .fixed import root
from .history import History
from .reading import Reading

BEATS = 16  # averaged, as far as SECONDS allows
SECONDS = 20
RHYTHM_BEATS = 30
RHYTHM_SECONDS = 60
SLOWEST = 250  # tenths of a bpm
FASTEST = 2600
FAINT = 15  # percent of a beat, below which a lesser wave is no beat at all
LEARNING_BEATS = 6
FRESH_SECONDS = 3

# Percentages of the median interval.
STEADY_WITHIN = 6
STEADY_SHORTEST = 65
STEADY_LONGEST = 135
UNSTEADY_SHORTEST = 55
UNSTEADY_LONGEST = 175


class Pulse:
    def __init__(self) -> None:
        self._intervals = History(RHYTHM_BEATS, BEATS)
        self._seconds = History(RHYTHM_BEATS)
        self._lesser = History(LEARNING_BEATS, LEARNING_BEATS)
        self.restart()

    def restart(self) -> None:
        self._intervals.count = self._seconds.count = self._lesser.count = 0
        self.usual = 0  # the median interval, in ms
        self._undisturbed = 0  # the same, when there were last no premature beats
        self._dicrotic = 0  # how strong this finger's dicrotic wave is, in tenths of a percent
        self._premature = 0  # a bit for each interval, newest lowest: it hid a faint early beat

    def add(self, second: int, interval: int, lesser: int) -> None:
        # A dicrotic wave follows every beat and changes slowly. A wave far above it is a premature beat.
        premature = False
        if self._lesser.count < LEARNING_BEATS or not self.usual:
            self._lesser.add(lesser)
            self._dicrotic = 10 * self._lesser.median(LEARNING_BEATS)
        else:
            if not self._premature:
                self._undisturbed = self.usual
            # A pause follows it. Without one, it is the dicrotic wave that has grown.
            premature = interval * 8 > self._undisturbed * 9 and lesser > max(FAINT, self._dicrotic // 5)
            self._dicrotic += 1 if 10 * lesser > self._dicrotic else -1
        self._premature = (self._premature << 1 | premature) & ((1 << BEATS) - 1)
        self._intervals.add(interval)
        self._seconds.add(second)

    def report(self, second: int, reading: Reading) -> None:
        count = min(self._seconds.at_least(second - SECONDS), BEATS)
        if count < 3 or self._seconds.values[0] < second - FRESH_SECONDS:
            return
        self.usual = self._intervals.median(count)
        reading.pulse = self._rate(count)
        self._report_rhythm(self._seconds.at_least(second - RHYTHM_SECONDS), reading)

    def _rate(self, count: int) -> "int | None":
        intervals, usual = self._intervals.values, self.usual
        margin = usual * STEADY_WITHIN // 100
        close = premature = whole = 0
        for index in range(count):
            interval = intervals[index]
            whole += interval
            close += -margin < interval - usual < margin
            premature += self._premature >> index & 1
        if premature * 4 > count:
            return None  # counting them or not would differ by too much
        # In a steady rhythm an odd interval is a miss or an artefact. In an unsteady one it counts.
        steady = 2 * close > count
        shortest = usual * (STEADY_SHORTEST if steady else UNSTEADY_SHORTEST) // 100
        longest = usual * (STEADY_LONGEST if steady else UNSTEADY_LONGEST) // 100
        beats = total = 0
        for index in range(count):
            interval = intervals[index]
            if not steady and self._premature >> index & 1 and usual * 9 < interval * 8 < usual * 24:
                beats += 2
                total += interval
            elif shortest < interval < longest:
                beats += 1
                total += interval
        if total * 2 < whole:
            return None
        rate = 600_000 * beats // total
        return rate if SLOWEST <= rate <= FASTEST else None

    def _report_rhythm(self, count: int, reading: Reading) -> None:
        if count < BEATS:
            return
        intervals, margin = self._intervals.values, self.usual // 7
        uneven = squares = 0
        for index in range(count - 1):
            step = intervals[index] - intervals[index + 1]
            squares += step * step
            if not -margin <= step <= margin or self._premature >> index & 1:
                uneven += 1
        reading.irregular = uneven * 3 >= count
        # One missed or extra beat would outweigh all the rest of a regular rhythm.
        if reading.irregular or not uneven:
            reading.rmssd = root(squares // (count - 1))
