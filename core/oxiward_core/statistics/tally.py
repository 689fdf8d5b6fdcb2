"""Counts up readings by the quarter of an hour, on which every time zone's days begin. No I/O."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, groupby
from typing import NamedTuple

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


class Samples(NamedTuple):
    times: Sequence[int]
    values: Sequence[float]
    durations: Sequence[int]
    """The milliseconds that each value stands for."""

    def chosen(self, wanted: Sequence[bool]) -> "Samples":
        return Samples._make(list(compress(column, wanted)) for column in self)

    def of_quarter(self, start: int) -> "Samples":
        within = slice(bisect_left(self.times, start), bisect_left(self.times, start + QUARTER))
        return Samples._make(column[within] for column in self)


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
    dense = _dense(spo2)
    dips3, dips4 = (Counter((time - hour) // QUARTER for time in dips(dense, depth)) for depth in (3, 4))
    quarters = []
    for i, start in enumerate(range(hour, hour + HOUR, QUARTER)):
        tally = Tally(dense=sum(dense.of_quarter(start).durations), dips3=dips3[i], dips4=dips4[i])
        by_value = _durations(spo2.of_quarter(start))
        tally.lowest = by_value[0][0] if by_value else None
        for value, duration in by_value:
            tenths = int(value * 10 + _NOISE)
            tally.spo2[tenths] = tally.spo2.get(tenths, 0) + duration
        for value, duration in _durations(pulse.of_quarter(start)):
            beats = round(value)
            tally.pulse[beats] = tally.pulse.get(beats, 0) + duration
        tally.typed_spo2, tally.typed_pulse = (_typed(typed, name, start) for name in ("spo2", "pulse"))
        quarters.append(tally)
    return quarters


def dips(samples: Samples, depth: float) -> Iterator[int]:
    """The moment at which each desaturation had lasted long enough. See docs/reference/statistics.md."""
    times, values, durations = _dense(samples)
    if not values or max(values) - min(values) < depth - 2 * _NOISE:
        return
    began: int | None = None
    previous, floor, nadir, counted = 0, 0.0, 0.0, False
    # The baseline is the highest value of the last minutes, from position `since` on. `peak` is never
    # below it, and is only made exact for a value that might begin a dip.
    since, peak, peak_at, fall = 0, 0.0, 0, depth - _NOISE
    for i, time in enumerate(times):
        value = values[i]
        if time - previous > DIP_GAP:
            began, since, peak = None, i, value
        previous = time
        if began is not None:
            nadir = min(nadir, value)
            if value > floor and (not counted or value >= nadir + DIP_RECOVERY - _NOISE):
                began = None
            elif counted and time - began > BASELINE_SPAN:
                began = None  # it has become the new level
            if began is None and counted:
                since, peak = i, value
        if value >= peak:
            peak, peak_at = value, time
        elif began is None and value <= peak - fall:
            if peak_at < time - BASELINE_SPAN:
                start = bisect_left(times, time - BASELINE_SPAN, since)
                peak = max(values[start : i + 1])
                peak_at = times[values.index(peak, start)]
            if value <= peak - fall:
                began, floor, nadir, counted = time - durations[i], peak - fall, value, False
        if began is not None and not counted and time - began >= SHORTEST_DIP:
            counted = True
            yield time


def _dense(samples: Samples) -> Samples:
    if max(set(samples.durations), default=0) <= SHORTEST_DIP:
        return samples
    return samples.chosen([duration <= SHORTEST_DIP for duration in samples.durations])


def _covered(stream: Block, since: int) -> list[Samples]:
    start = bisect_left(stream.times, since)
    times, found = stream.times[start:], []
    covers = _covers(times)
    for vital in ("spo2", "pulse"):
        samples = Samples(times, values := stream.columns[vital][start:], covers)
        found.append(samples if all(values) else samples.chosen([value is not None for value in values]))
    return found


def _covers(times: list[int]) -> list[int]:
    """At an even pace, each reading after the third stands for as much as that one."""
    is_even = len(times) > 3 and times[-1] - times[0] == (step := times[1] - times[0]) * (len(times) - 1)
    if not is_even or times != list(range(times[0], times[-1] + 1, step)):
        return Cadence().cover(times, MINUTE)
    covers = Cadence().cover(times[:3], MINUTE)
    return covers + covers[-1:] * (len(times) - 3)


def _merged(streams: Sequence[Samples]) -> Samples:
    """Where sources overlap, a moment counts once; at the very same time, for the lower value."""
    if len(streams) == 1:
        return streams[0]
    merged, previous = [], 0
    in_order = sorted(each for stream in streams for each in zip(*stream, strict=True))
    for time, same in groupby(in_order, lambda each: each[0]):
        _, value, duration = next(same)
        merged.append((time, value, min(duration, time - previous)))
        previous = time
    return Samples(*zip(*merged, strict=True)) if merged else Samples([], [], [])


def _durations(samples: Samples) -> list[tuple[float, int]]:
    """Values in order, with the time spent at them. A value may come more than once."""
    _, values, durations = samples
    if len(set(durations)) == 1:
        return sorted([(value, count * durations[0]) for value, count in Counter(values).items()])
    counted = Counter(zip(values, durations, strict=True))
    return sorted([(value, count * duration) for (value, duration), count in counted.items()])


def _typed(blocks: Sequence[Block], name: str, start: int) -> list[float]:
    return [
        value
        for block in blocks
        for time, value in zip(block.times, block.columns[name], strict=True)
        if value is not None and start <= time < start + QUARTER
    ]
