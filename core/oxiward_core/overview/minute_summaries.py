"""Readings summed up a minute at a time, for systems that cannot take one a second."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from oxiward_core.base.reading import Origin, Reading, VitalName
from oxiward_core.base.time_units import HOUR, MAX_AHEAD, MINUTE
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.readings import store, very_low
from oxiward_core.rules.plausibility import Spell, value_of


class Summary(NamedTuple):
    """Of a minute's validated values, or of one spot check, which keeps its own time."""

    time: int
    vital: VitalName
    check_source: int  # 0 for a minute of a device's readings
    mean: float
    lowest: float
    highest: float
    values: int
    origins: frozenset[tuple[Origin, int]]


def summaries(
    work: UnitOfWork,
    patient_id: str,
    vitals: Collection[VitalName],
    start: int,
    end: int,
    newest_first: bool = False,
) -> Iterator[Summary]:
    """Those timed from `start` to `end`, both included. The patient must be one that the caller sees."""
    if not newest_first:
        minutes = start - start % MINUTE, end - end % MINUTE + MINUTE - 1
        spells = very_low.spells(work.conn, [patient_id], *minutes).get(patient_id, ())
        rows = store.read(work.conn, patient_id, *minutes)
        for minute, within in groupby(rows, lambda row: row.time - row.time % MINUTE):
            of_minute = _summarise(minute, within, vitals, very_low.in_hour(spells, minute - minute % HOUR))
            yield from (each for each in of_minute if start <= each.time <= end)
        return
    end, span = min(end, work.now + MAX_AHEAD), HOUR
    while end >= start:
        found = list(summaries(work, patient_id, vitals, max(start, end - span + 1), end))
        yield from reversed(found)
        end, span = end - span, HOUR if found else span * 2


def _summarise(
    minute: int, rows: Iterable[Reading], vitals: Collection[VitalName], spells: Sequence[Spell]
) -> list[Summary]:
    groups = defaultdict(list)
    for row in rows:
        is_check = row.origin == "typed" or row.spot
        groups[(row.time, row.source) if is_check else (minute, 0)].append(row)
    found = []
    for (time, check_source), group in groups.items():
        for vital in vitals:
            counted = [(row, value) for row in group if (value := value_of(row, vital, spells)) is not None]
            if values := [value for _, value in counted]:
                origins = frozenset((row.origin, row.source) for row, _ in counted)
                mean = sum(values) / len(values)
                found.append(
                    Summary(time, vital, check_source, mean, min(values), max(values), len(values), origins)
                )
    return sorted(found, key=lambda each: each[:3])
