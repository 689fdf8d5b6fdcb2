"""Sorts an import's readings into streams, each of which the rules can judge as one device's."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

from oxiward_core.base.time_units import SECOND
from oxiward_core.errors import TooLarge
from oxiward_core.files.disk_sort import DiskSort, Record, Sorted
from oxiward_core.rules.plausibility import HISTORY_SPAN, SPARSE_STEP

TYPED = "typed"  # the stream of spot checks, in which each reading is judged alone
SPOT = "spot"  # likewise, for the checks that a device made
MAX_AT_ONCE = 20
_APART = HISTORY_SPAN // 2  # further apart, a table's readings are a diary's
_SHORT_RUN = 10
_SETTLED = 20 * SECOND  # no recording has a longer step and so few readings


class FileReading(NamedTuple):
    t: int  # Unix milliseconds
    spo2: float | None
    pulse: float | None
    more: dict[str, Any] | None
    stream: str
    is_repeat: bool  # another file has it too; it is judged, so that a fall across the overlap is seen


class Origin(NamedTuple):
    is_own_export: bool
    is_watch: bool


class Streams:
    """Files that follow one another are one stream. Two that overlap in time are never mixed."""

    def __init__(self, disk: DiskSort, parts: list[tuple[Sorted, Origin]]) -> None:
        self._disk = disk
        self._lanes: list[tuple[list[Sorted], Origin]] = []
        for part, origin in sorted(parts, key=lambda each: each[0].first):
            free = (lane for lane, its in self._lanes if its == origin and lane[-1].last < part.first)
            if lane := next(free, None):
                lane.append(part)
            elif len(self._lanes) < MAX_AT_ONCE:
                self._lanes.append(([part], origin))
            else:
                raise TooLarge(f"Over the limit of {MAX_AT_ONCE} files cover the same time. Send fewer.")
        self.first, self.last = min(part.first for part, _ in parts), max(part.last for part, _ in parts)
        self.repeats = self.spot_checks = 0  # known once `readings` has ended

    def readings(self) -> Iterator[FileReading]:
        """Oldest first. Rows that differ and share a time are kept a millisecond apart."""
        self.repeats = self.spot_checks = 0
        lanes = [self._lane(number, *lane) for number, lane in enumerate(self._lanes)]
        used: defaultdict[str, int] = defaultdict(int)
        shared = None
        seen: dict[tuple[float | None, float | None], int] = {}
        for t, spo2, pulse, more, stream, lane in heapq.merge(*lanes, key=itemgetter(0)):
            if t != shared or len(seen) > 1000:
                shared, seen = t, {}
            is_repeat = seen.setdefault((spo2, pulse), lane) != lane
            if not self._lanes[lane][1].is_own_export:  # there, a time is already what the store had
                t = used[stream] = max(t, used[stream] + 1)
            yield FileReading(t, spo2, pulse, more, stream, is_repeat)

    def _lane(self, number: int, parts: list[Sorted], origin: Origin) -> Iterator[Record]:
        records = self._without_repeats(chain.from_iterable(map(self._disk.read, parts)))
        if origin.is_own_export:
            for record in records:
                more = record[3] or {}
                alone = SPOT if more.get("spot") else TYPED if more.get("origin") == TYPED else None
                yield *record, alone or f"{number} {more.get('source', '')}", number
            return
        apart = SPARSE_STEP if origin.is_watch else _APART
        name, last, is_long = str(number), 0, False
        run: list[Record] = []  # held until it is known to be long, or to have ended
        for record in records:
            if record[0] - last > apart:
                yield from self._short_run(run, number)
                run, is_long = [], False
            last = record[0]
            if is_long:
                yield *record, name, number
                continue
            run.append(record)
            if len(run) == _SHORT_RUN:
                yield from ((*each, name, number) for each in run)
                run, is_long = [], True
        yield from self._short_run(run, number)

    def _short_run(self, run: list[Record], number: int) -> Iterator[Record]:
        """A diary's or a watch's measurements, unless they are a few seconds of a recording."""
        is_spot = len(run) < 3 or run[-1][0] - run[0][0] >= _SETTLED * (len(run) - 1)
        self.spot_checks += len(run) * is_spot
        return ((*record, TYPED if is_spot else str(number), number) for record in run)

    def _without_repeats(self, records: Iterable[Record]) -> Iterator[Record]:
        seen: list[Record] = []
        for record in records:
            if not seen or record[0] != seen[0][0]:
                seen = [record]
            elif record in seen:
                self.repeats += 1
                continue
            else:
                seen = [*seen[-99:], record]
            yield record
