"""Counts up readings by the quarter of an hour, on which every time zone's days begin. No I/O."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from msgspec import Struct

from oxiward_core.base.time_units import HOUR, MINUTE, SECOND
from oxiward_core.readings.block import Block
from oxiward_core.rules.vitals import Cadence

QUARTER = 15 * MINUTE
LEAD_IN = 10 * MINUTE
BASELINE_SPAN = 2 * MINUTE
SHORTEST_DIP = 10 * SECOND
DIP_GAP = 30 * SECOND
DIP_RECOVERY = 2
_NOISE = 1e-6  # in binary, 96.1 - 93.1 comes out under 3

Sample = tuple[int, float, int]
"""A time, a value, and the milliseconds that it stands for."""


class Tally(Struct, array_like=True, gc=False):
    spo2: dict[int, int] = {}
    """Milliseconds at each value, in tenths rounded down."""
    pulse: dict[int, int] = {}
    """Milliseconds at each whole number of beats."""
    lowest: float | None = None
    dense: int = 0
    """Milliseconds of SpO2 with readings close enough together to show a dip."""
    dips3: int = 0
    dips4: int = 0
    typed_spo2: list[float] = []
    typed_pulse: list[float] = []


def added(tallies: Iterable[Tally]) -> Tally:
    whole = Tally()
    for tally in tallies:
        for totals, more in ((whole.spo2, tally.spo2), (whole.pulse, tally.pulse)):
            for value, duration in more.items():
                totals[value] = totals.get(value, 0) + duration
        if tally.lowest is not None:
            whole.lowest = min(tally.lowest, whole.lowest or tally.lowest)
        whole.dense += tally.dense
        whole.dips3 += tally.dips3
        whole.dips4 += tally.dips4
        whole.typed_spo2 += tally.typed_spo2
        whole.typed_pulse += tally.typed_pulse
    return whole


def of_hour(hour: int, streams: Sequence[Block], typed: Sequence[Block]) -> list[Tally]:
    """The hour's four quarters. Each stream is one source's, and reaches back LEAD_IN if it can."""
    covered = [_covered(stream, hour - LEAD_IN) for stream in streams]
    spo2, pulse = (_merged([each[i] for each in covered]) for i in range(2))
    dips3, dips4 = (Counter((time - hour) // QUARTER for time in dips(spo2, depth)) for depth in (3, 4))
    quarters = []
    for i, start in enumerate(range(hour, hour + HOUR, QUARTER)):
        within = _within(spo2, start)
        tally = Tally(dips3=dips3[i], dips4=dips4[i])
        for value, duration in _durations(within).items():
            tenths = int(value * 10 + _NOISE)
            tally.spo2[tenths] = tally.spo2.get(tenths, 0) + duration
            tally.lowest = min(value, tally.lowest or value)
        for value, duration in _durations(_within(pulse, start)).items():
            tally.pulse[round(value)] = tally.pulse.get(round(value), 0) + duration
        tally.dense = sum([duration for _, _, duration in within if duration <= SHORTEST_DIP])
        tally.typed_spo2, tally.typed_pulse = (_typed(typed, name, start) for name in ("spo2", "raw_pulse"))
        quarters.append(tally)
    return quarters


def dips(samples: Iterable[Sample], depth: float) -> Iterator[int]:
    """The moment at which each desaturation had lasted long enough to count. See docs/statistics.md."""
    highs: deque[tuple[int, float]] = deque()
    began: int | None = None
    previous, floor, nadir, counted = 0, 0.0, 0.0, False
    for time, value, duration in samples:
        if duration > SHORTEST_DIP:
            continue
        if time - previous > DIP_GAP:
            began = None
            highs.clear()
        previous = time
        if began is not None:
            nadir = min(nadir, value)
            if value > floor and (not counted or value >= nadir + DIP_RECOVERY - _NOISE):
                began = None
            elif counted and time - began > BASELINE_SPAN:
                began = None  # it has become the new level
            if began is None and counted:
                highs.clear()
        while highs and (highs[-1][1] <= value):
            highs.pop()
        highs.append((time, value))
        while highs[0][0] < time - BASELINE_SPAN:
            highs.popleft()
        if began is None and value <= highs[0][1] - depth + _NOISE:
            began, floor, nadir, counted = time - duration, highs[0][1] - depth + _NOISE, value, False
        if began is not None and not counted and time - began >= SHORTEST_DIP:
            counted = True
            yield time


def _covered(stream: Block, since: int) -> tuple[list[Sample], ...]:
    start = bisect_left(stream.times, since)
    times = stream.times[start:]
    covers = Cadence().cover(times, MINUTE)
    return tuple(
        [
            sample
            for sample in zip(times, stream.columns[vital][start:], covers, strict=True)
            if sample[1] is not None
        ]
        for vital in ("spo2", "pulse")
    )


def _merged(streams: Sequence[list[Sample]]) -> list[Sample]:
    """Where sources overlap, a moment counts once; at the very same time, for the lower value."""
    if len(streams) == 1:
        return streams[0]
    merged, previous = [], 0
    for time, same in groupby(sorted(each for stream in streams for each in stream), lambda each: each[0]):
        _, value, duration = next(same)
        merged.append((time, value, min(duration, time - previous)))
        previous = time
    return merged


def _within(samples: list[Sample], start: int) -> list[Sample]:
    return samples[bisect_left(samples, (start,)) : bisect_left(samples, (start + QUARTER,))]


def _durations(samples: Iterable[Sample]) -> dict[float, int]:
    durations: dict[float, int] = {}
    for _, value, duration in samples:
        durations[value] = durations.get(value, 0) + duration
    return durations


def _typed(blocks: Sequence[Block], name: str, start: int) -> list[float]:
    return [
        value
        for block in blocks
        for time, value in zip(block.times, block.columns[name], strict=True)
        if value is not None and start <= time < start + QUARTER
    ]
