"""The rate and the gaps of a raw recording, from the times of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median

MIN_RATE, MAX_RATE = 5.0, 4000.0
_BLOCK = 64  # rows; longer than a sensor's FIFO, whose rows are stamped in a burst


@dataclass(frozen=True)
class Pace:
    """In the time column's own unit: the step of one sample, and how late a row may be with none lost."""

    period: float
    slack: float

    def lost(self, step: float, rows: int) -> int:
        """How many samples are missing when `rows` rows took `step`."""
        late = step - rows * self.period
        return round(late / self.period) if late > self.slack else 0


def measure_pace(times: Sequence[float]) -> Pace | None:
    """None when the times do not rise. They may be exact, rounded, repeated, or those of arrival."""
    changes = [(row, time) for row, time in enumerate(times) if row == 0 or time != times[row - 1]]
    if len(changes) > 2 and changes[1][0] > 1:
        del changes[0]  # the recording began part of the way through this tick of the clock
    steps = [(later - time, end - row) for (row, time), (end, later) in pairwise(changes)]
    rising = [(step, rows) for step, rows in steps if step > 0]
    if len(rising) <= 0.8 * len(steps):
        return None
    period = _typical_period(rising)
    errors = sorted(abs(step - rows * period) for step, rows in rising)
    jitter = errors[int((len(errors) - 1) * 0.8)]
    if jitter > period / 4:
        slack = max(4 * errors[int((len(errors) - 1) * 0.99)], 20 * period)
    else:
        slack = max(period / 2, 3 * errors[len(errors) // 2])
    return Pace(_fitted_period(steps, Pace(period, slack)) or period, slack)


def _fitted_period(steps: list[tuple[float, int]], rough: Pace) -> float:
    """The slope of time on row by least squares, pooled over the stretches between gaps."""
    stretches: list[list[tuple[int, float]]] = [[(0, 0.0)]]
    for step, rows in steps:
        row, time = stretches[-1][-1]
        if abs(step - rows * rough.period) > rough.slack:
            stretches.append([(0, 0.0)])
        else:
            stretches[-1].append((row + rows, time + step))
    rise = run = 0.0
    for points in stretches:
        middle = fmean(row for row, _ in points)
        rise += sum((row - middle) * time for row, time in points)
        run += sum((row - middle) ** 2 for row, _ in points)
    return rise / run if rise > 0 else 0.0


def _typical_period(steps: list[tuple[float, int]]) -> float:
    single = median(step / rows for step, rows in steps)
    blocks, span, count = [], 0.0, 0
    for step, rows in steps:
        span, count = span + step, count + rows
        if count >= _BLOCK:
            blocks.append(span / count)
            span, count = 0.0, 0
    # Blocks see through jitter and bursts; single steps see through frequent losses.
    if len(blocks) < 3:
        return single
    block = median(blocks)
    exact = sum(abs(step / rows - single) < single / 100 for step, rows in steps) > 0.7 * len(steps)
    return single if exact and single <= block < 1.5 * single and steps[0][1] == 1 else block
