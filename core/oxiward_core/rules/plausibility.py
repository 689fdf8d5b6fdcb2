"""The 2-of-3 rule: a value counts when two of the three before it are close to it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from oxiward_core.base.reading import (
    ACCEPTED,
    MISSING,
    OUT_OF_RANGE,
    OUTLIER,
    WARMING_UP,
    Reading,
    Vital,
    VitalName,
)
from oxiward_core.base.time_units import MINUTE, SECOND

SPO2_RANGE = (40, 100)
PULSE_RANGE = (40, 240)
# Under the range, and so never accepted, yet possible in someone who is very ill.
EXTREME_SPO2 = (20, 40)
EXTREME_PULSE = (25, 40)
EXTREME = {"spo2": EXTREME_SPO2, "pulse": EXTREME_PULSE}
MAX_STEP = 15 - 1e-9  # in binary, 97.1 - 82.1 comes out just under 15
HISTORY_SPAN = 15 * MINUTE
MEAN_SPAN = 15 * SECOND
SPARSE_STEP = 90 * SECOND
_NEVER = (0, math.inf)  # in the place of an earlier value that there is not

Column = Sequence[float | None]
History = list[tuple[int, float]]


class Spell(NamedTuple):
    """The time of an alert on a very low value. Within it, a streamed one counts as a check's would."""

    vital: VitalName
    start: int
    end: int


class Plausibility(msgspec.Struct, array_like=True, gc=False):
    """Judges one source's readings in order. Its whole state is the last three in-range values."""

    spo2: History = []
    pulse: History = []

    def judge(self, times: Sequence[int], spo2: Column, pulse: Column) -> tuple[Vital, Vital]:
        return _judge(times, spo2, SPO2_RANGE, self.spo2), _judge(times, pulse, PULSE_RANGE, self.pulse)


def _judge(times: Sequence[int], raw: Column, limits: tuple[int, int], history: History) -> Vital:
    lowest, highest = limits
    values: list[float | None] = [None] * len(raw)
    statuses = bytearray(len(raw))  # each MISSING
    first, second, third = history if len(history) == 3 else [*history, _NEVER, _NEVER, _NEVER][:3]
    for i, value in enumerate(raw):
        if value is None:
            continue
        if not lowest <= value <= highest:
            statuses[i] = OUT_OF_RANGE
            continue
        time, last, before = times[i], first[1], second[1]
        # Nearly always the last two agree and are recent, which is quicker to see.
        if time - second[0] <= MEAN_SPAN and abs(value - last) < MAX_STEP and abs(value - before) < MAX_STEP:
            statuses[i], values[i] = ACCEPTED, round((value + last + before) / 3 * 1e6) / 1e6
        else:
            statuses[i], values[i] = _verdict(time, value, _known(first, second, third))
        # Rejected values enter too, or a real fall from 97 to 80 would be rejected for ever.
        first, second, third = (time, value), first, second
    history[:] = _known(first, second, third) if third is _NEVER else (first, second, third)
    return Vital(raw, values, bytes(statuses))


def _known(*newest_first: tuple[int, float]) -> History:
    return [each for each in newest_first if each is not _NEVER]


def _verdict(time: int, value: float, newest_first: History) -> tuple[int, float | None]:
    known = agreeing = 0
    total, count = value, 1
    for then, earlier in newest_first:
        if time - then > HISTORY_SPAN and not _is_sparse(time, newest_first):
            break
        known += 1
        if abs(value - earlier) < MAX_STEP:
            if time - then <= MEAN_SPAN:
                total += earlier
                count += 1
            agreeing += 1
            if agreeing == 2:
                # Rounding only removes binary noise, which would put the mean of 93.9, 94 and 94.1 under 94.
                return ACCEPTED, round(total / count * 1e6) / 1e6
    return (WARMING_UP if known < 2 else OUTLIER), None


def _is_sparse(time: int, newest_first: History) -> bool:
    """A device that reports every few minutes would otherwise be warming up for ever."""
    if len(newest_first) < 2:
        return False
    (last, _), (before, _) = newest_first[:2]
    return min(time - last, last - before) >= SPARSE_STEP


def is_extreme(raw: float | None, limits: tuple[int, int]) -> bool:
    return raw is not None and limits[0] <= raw < limits[1]


def believed(vital: VitalName, raw: float | None, validated: float | None, *, typed: bool) -> float | None:
    """What a check counts as, for the rules and for every reader: a very low one counts, though rejected.

    A person who types a pulse of 22 has seen 22, but an SpO2 of 101 is a slip. A device's 5 is a marker.
    """
    if typed:
        return raw if raw and (vital == "pulse" or 0 < raw <= SPO2_RANGE[1]) else None
    return raw if is_extreme(raw, EXTREME[vital]) else validated


def in_spell(time: int, vital: VitalName, spells: Sequence[Spell]) -> bool:
    return any(spell.vital == vital and spell.start <= time <= spell.end for spell in spells)


def value_of(row: Reading, vital: VitalName, spells: Sequence[Spell] = ()) -> float | None:
    """The validated value, or what a check or a value in a spell counts as."""
    raw, validated = (row.raw_spo2, row.spo2) if vital == "spo2" else (row.raw_pulse, row.pulse)
    typed = row.origin == "typed"
    if typed or row.spot or (spells and in_spell(row.time, vital, spells)):
        return believed(vital, raw, validated, typed=typed)
    return validated


def by_range(raw: Column, limits: tuple[int, int]) -> Vital:
    """Spot checks, typed or from a device, have no neighbours to be compared with."""
    values = [value if value is not None and limits[0] <= value <= limits[1] else None for value in raw]
    verdicts = zip(raw, values, strict=True)
    return Vital(
        raw, values, bytes(MISSING if a is None else ACCEPTED if b else OUT_OF_RANGE for a, b in verdicts)
    )
