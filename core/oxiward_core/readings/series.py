"""Values over time, thinned to any width without losing an extreme."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

from oxiward_core.base.reading import OUT_OF_RANGE, OUTLIER, STATUSES, VITALS, WARMING_UP, Origin
from oxiward_core.readings.block import Block
from oxiward_core.rules.plausibility import Spell

DERIVED = ("pi", "resp", "pvi", "rmssd", "irregular")


class Series(NamedTuple):
    """Cells in order of time. Each stands for one value or many."""

    first: list[int]
    last: list[int]
    low: list[float]
    high: list[float]
    total: list[float]
    size: list[int]

    def between(self, start: int, stop: int) -> "Series":
        cells = slice(bisect_left(self.first, start), bisect_left(self.first, stop))
        return Series._make(column[cells] for column in self)

    def thinned(self, width: int, origin: int = 0) -> "Series":
        """One cell for each bucket of this width that has a value."""
        slices, starts, _ = _buckets(self.first, width, origin)
        if len(starts) == len(self.first):
            return self
        return Series(  # sorting numbers is quicker than `min` and `max`
            [self.first[i] for i in starts],
            [sorted(self.last[bucket])[-1] for bucket in slices],
            [sorted(self.low[bucket])[0] for bucket in slices],
            [sorted(self.high[bucket])[-1] for bucket in slices],
            [sum(self.total[bucket]) for bucket in slices],
            [sum(self.size[bucket]) for bucket in slices],
        )


def merge(pieces: Sequence[Series]) -> Series:
    if len(pieces) == 1:
        return pieces[0]
    columns: list[list[Any]] = [[] for _ in Series._fields]
    for piece in pieces:
        for i, column in enumerate(columns):
            column += piece[i]
    if sorted(columns[0]) != columns[0]:
        order = sorted(range(len(columns[0])), key=columns[0].__getitem__)
        columns = [[column[i] for i in order] for column in columns]
    return Series._make(columns)


def of_block(
    block: Block, width: int, origin: Origin = "device", spells: Sequence[Spell] = ()
) -> dict[str, Series]:
    """By column; rejected raw values as `spo2.outlier`, and the device's reasons as `reason.moving`."""
    times, columns = block.believed(origin, spells)
    buckets, found = _buckets(times, width), {}
    for name in (*VITALS, *DERIVED):
        if (values := columns.get(name)) is None:
            continue
        try:
            found[name] = _summed(times, values, buckets)
        except TypeError:  # a null, which is quicker met than looked for
            found[name] = _chosen(times, values, [value is not None for value in values], width)
    for vital in columns.keys() & VITALS:
        statuses = columns[f"{vital}_status"]
        for code in {OUT_OF_RANGE, WARMING_UP, OUTLIER}.intersection(statuses):
            has_it = [status == code for status in statuses]
            found[f"{vital}.{STATUSES[code]}"] = _chosen(times, columns[f"raw_{vital}"], has_it, width)
    if any(columns.get("reason", ())):
        given: dict[str, list[int]] = {}
        for time, reason in compress(zip(times, columns["reason"], strict=True), columns["reason"]):
            given.setdefault(reason, []).append(time)
        for reason, at in given.items():
            found[f"reason.{reason}"] = _summed(at, [0] * len(at), _buckets(at, width))
    return {name: series for name, series in found.items() if series.first}


class _Buckets(NamedTuple):
    """Where each begins and ends among some times."""

    slices: list[slice]
    starts: list[int]
    stops: list[int]


def _buckets(times: list[int], width: int, origin: int = 0) -> _Buckets:
    edges = [0]
    while (i := edges[-1]) < len(times):
        edges.append(bisect_left(times, times[i] - (times[i] - origin) % width + width, i))
    starts, stops = edges[:-1], edges[1:]
    return _Buckets(list(map(slice, starts, stops)), starts, stops)


def _chosen(times: list[int], values: list[Any], wanted: list[bool], width: int) -> Series:
    times = list(compress(times, wanted))
    return _summed(times, list(compress(values, wanted)), _buckets(times, width))


def _summed(times: list[int], values: list[Any], buckets: _Buckets) -> Series:
    pieces = list(map(values.__getitem__, buckets.slices))
    totals: list[float] = list(map(sum, pieces))
    for piece in pieces:
        piece.sort()
    return Series(
        [times[i] for i in buckets.starts],
        [times[i - 1] for i in buckets.stops],
        [piece[0] for piece in pieces],
        [piece[-1] for piece in pieces],
        totals,
        list(map(len, pieces)),
    )
