"""Values over time, thinned to any width without losing an extreme."""

import zlib
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, chain, compress, pairwise
from typing import Any, NamedTuple

import msgspec

from oxiward_core.base.reading import OUT_OF_RANGE, OUTLIER, STATUSES, VITALS, WARMING_UP
from oxiward_core.readings.block import Block

DERIVED = ("pi", "resp", "pvi", "rmssd", "irregular")
_FORMAT = b"\x01"


class Series(NamedTuple):
    """Cells in order of time. Each stands for one value or many."""

    first: list[int]
    last: list[int]
    low: list[float]
    high: list[float]
    total: list[float]
    size: list[int]

    @classmethod
    def of(cls, times: list[int], values: list[Any]) -> "Series":
        if None in values:
            present = [value is not None for value in values]
            times, values = list(compress(times, present)), list(compress(values, present))
        return cls(times, times, values, values, values, [1] * len(times))

    def between(self, start: int, stop: int) -> "Series":
        cells = slice(bisect_left(self.first, start), bisect_left(self.first, stop))
        return Series._make(column[cells] for column in self)

    def thinned(self, width: int, origin: int = 0) -> "Series":
        """One cell for each bucket of this width that has a value."""
        first, edges = self.first, [0]
        while (i := edges[-1]) < len(first):
            edges.append(bisect_left(first, first[i] - (first[i] - origin) % width + width, i))
        buckets = [slice(*edge) for edge in pairwise(edges)]
        return Series(
            [first[i] for i in edges[:-1]],
            [max(self.last[bucket]) for bucket in buckets],
            [min(self.low[bucket]) for bucket in buckets],
            [max(self.high[bucket]) for bucket in buckets],
            [sum(self.total[bucket]) for bucket in buckets],
            [sum(self.size[bucket]) for bucket in buckets],
        )


def merge(pieces: Sequence[Series]) -> Series:
    if len(pieces) == 1:
        return pieces[0]
    columns = [list(chain.from_iterable([piece[i] for piece in pieces])) for i in range(len(Series._fields))]
    if sorted(columns[0]) != columns[0]:
        order = sorted(range(len(columns[0])), key=columns[0].__getitem__)
        columns = [[column[i] for i in order] for column in columns]
    return Series._make(columns)


def of_block(block: Block) -> dict[str, Series]:
    """By column; rejected raw values as `spo2.outlier`, and the device's reasons as `reason.moving`."""
    times, columns = block
    found = {name: Series.of(times, columns[name]) for name in (*VITALS, *DERIVED) if name in columns}
    for vital in columns.keys() & VITALS:
        statuses = columns[f"{vital}_status"]
        for code in {OUT_OF_RANGE, WARMING_UP, OUTLIER}.intersection(statuses):
            chosen = [status == code for status in statuses]
            raw = list(compress(columns[f"raw_{vital}"], chosen))
            found[f"{vital}.{STATUSES[code]}"] = Series.of(list(compress(times, chosen)), raw)
    if any(columns.get("reason", ())):
        given: dict[str, list[int]] = {}
        for time, reason in compress(zip(times, columns["reason"], strict=True), columns["reason"]):
            given.setdefault(reason, []).append(time)
        found |= {f"reason.{reason}": Series.of(at, [0] * len(at)) for reason, at in given.items()}
    return {name: series for name, series in found.items() if series.first}


def pack(summary: dict[str, Series]) -> bytes:
    """Times become steps and totals thousandths, both of which deflate well."""
    small = {
        name: (
            [later - earlier for earlier, later in pairwise([0, *series.first])],
            [last - first for first, last in zip(series.first, series.last, strict=True)],
            series.low,
            series.high,
            [round(total * 1000) if abs(total) < 1e12 else total * 1000 for total in series.total],
            series.size,
        )
        for name, series in sorted(summary.items())
    }
    return _FORMAT + zlib.compress(msgspec.msgpack.encode(small))


def unpack(data: bytes, wanted: Sequence[str]) -> dict[str, Series]:
    if data[:1] != _FORMAT:
        raise ValueError(f"A summary is stored in format {data[0]}, which needs a newer Oxiward.")
    found = {}
    for name, raw in _decode_names(zlib.decompress(data[1:])).items():
        if name.partition(".")[0] in wanted:
            steps, spans, low, high, thousandths, size = msgspec.msgpack.decode(raw)
            first = list(accumulate(steps))
            last = [time + span for time, span in zip(first, spans, strict=True)]
            found[name] = Series(first, last, low, high, [total / 1000 for total in thousandths], size)
    return found


_decode_names = msgspec.msgpack.Decoder(dict[str, msgspec.Raw]).decode
