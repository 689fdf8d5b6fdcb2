"""Pulse, its variability and its regularity, from the intervals between beats."""

from .fixed import root
from .history import History
from .reading import Reading

BEATS = 15  # averaged, as far as SECONDS allows
SECONDS = 20
FEWEST = 3
RHYTHM_BEATS = 30
RHYTHM_SECONDS = 60
SLOWEST = 150  # tenths of a bpm
FASTEST = 2600
TACHYCARDIA = 1300
FAINT = 15  # percent of a beat, below which a lesser wave is no beat at all
LEARNING_BEATS = 6
PATIENCE_MS = 2500  # a beat at 25 bpm
PAUSE_MS = 3000

# Percentages of the median interval.
STEADY_WITHIN = 5
SHORTEST = 55
STEADY_LONGEST = 135
UNSTEADY_LONGEST = 175
WIDEST_SPREAD = 35  # the mean distance from it

WIDEST_SPREAD_BPM = 21


class Pulse:
    def __init__(self) -> None:
        self._intervals = History(RHYTHM_BEATS, BEATS)
        self._seconds = History(RHYTHM_BEATS)
        self._lesser = History(LEARNING_BEATS, LEARNING_BEATS)
        self.restart()

    def restart(self) -> None:
        self._intervals.count = self._seconds.count = self._lesser.count = 0
        self.usual = 0  # the median interval, in ms
        self.patience = PAUSE_MS  # how long the next beat may take
        self._run = 0  # intervals since the last break, up to BEATS
        self._undisturbed = 0  # the median when there were last no breaks or premature beats
        self._dicrotic = 0  # how strong this finger's dicrotic wave is, in tenths of a percent
        self._premature = 0  # a bit for each interval, newest lowest: it hid a faint early beat

    def interrupt(self) -> None:
        """The intervals so far were no heart's, or say nothing of the rate to come."""
        self._run = 0

    def add(self, second: int, interval: int, lesser: int) -> None:
        last = self._intervals.values[0] if self._intervals.count else interval
        if interval > max(PAUSE_MS, 3 * last):
            self._run = 0
        elif (second - self._seconds.values[0]) * 1000 - interval >= 2000:
            self._run = 1  # there was no beat to measure from for a while
        else:
            self._run = min(self._run + 1, BEATS)
        self.patience = max(
            PATIENCE_MS,
            min(max(self.usual * 9 // 4, interval * 3 // 2), PAUSE_MS),
            min(last, interval) * 3 // 2,
        )
        # A dicrotic wave follows every beat and changes slowly. A wave far above it is a premature beat.
        premature = False
        if self._lesser.count < LEARNING_BEATS or not self.usual:
            self._lesser.add(lesser)
            self._dicrotic = 10 * self._lesser.median(LEARNING_BEATS)
        else:
            if not self._premature and (self._run == BEATS or not self._undisturbed):
                self._undisturbed = self.usual
            # A pause follows it. Without one, it is the dicrotic wave that has grown.
            premature = interval * 8 > self._undisturbed * 9 and lesser > max(FAINT, self._dicrotic // 5)
            self._dicrotic += 1 if 10 * lesser > self._dicrotic else -1
        self._premature = (self._premature << 1 | premature) & ((1 << BEATS) - 1)
        self._intervals.add(interval)
        self._seconds.add(second)

    def report(self, second: int, reading: Reading) -> None:
        count = min(self._seconds.at_least(second - SECONDS), self._run)
        if count < 2 or self._seconds.values[0] < second - max(self.patience, PAUSE_MS) // 1000:
            return
        usual = self._intervals.median(count)
        # Two will do for a pulse that has come back as it was.
        if count < FEWEST and abs(usual - self._undisturbed) * 16 > usual:
            return
        self.usual = usual
        reading.pulse = self._rate(count)
        self._report_rhythm(self._seconds.at_least(second - RHYTHM_SECONDS), reading)

    def _rate(self, count: int) -> "int | None":
        intervals, usual = self._intervals.values, self.usual
        margin = usual * STEADY_WITHIN // 100
        close = streak = premature = whole = spread = 0
        for index in range(count):
            away = intervals[index]
            whole += away
            away = away - usual if away > usual else usual - away
            spread += away if away < usual else usual
            if away < margin:
                streak += close == index
                close += 1
            premature += self._premature >> index & 1
        if premature * 4 > count:
            return None  # counting them or not would differ by too much
        if count <= FEWEST + 1 and spread > count * margin:
            return None  # too few to tell an uneven rhythm from a false start
        # In a steady rhythm an odd interval is a miss or an artefact. In an unsteady one it counts.
        steady = 2 * close > count or streak >= FEWEST
        shortest = usual * SHORTEST // 100
        longest = usual * (STEADY_LONGEST if steady else UNSTEADY_LONGEST) // 100
        if steady and count == self._run < BEATS:
            # The first beat after a break is often mistimed, and there are few to outweigh it.
            shortest, longest = usual - 2 * margin, usual + 2 * margin
        beats = total = 0
        for index in range(count):
            interval = intervals[index]
            if not steady and self._premature >> index & 1 and usual * 9 < interval * 8 < usual * 24:
                beats += 2
                total += interval
            elif shortest < interval < longest:
                beats += 1
                total += interval
        if total * 2 < whole and streak < FEWEST:
            return None
        rate = 600_000 * beats // total
        # In a very uneven rhythm many beats never reach the finger, more so the faster it is. The count
        # is then too low, which matters most where it would hide a tachycardia.
        spread = 0 if steady else 100 * spread // (count * usual)
        if spread > WIDEST_SPREAD or (rate <= TACHYCARDIA and spread * rate > 1000 * WIDEST_SPREAD_BPM):
            return None
        return rate if SLOWEST <= rate <= FASTEST else None

    def _report_rhythm(self, count: int, reading: Reading) -> None:
        if count <= BEATS:
            return
        intervals, margin = self._intervals.values, self.usual * 2 // 15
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
