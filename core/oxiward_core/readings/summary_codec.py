"""A block's summaries as bytes. The first byte names the format, and a released format never changes.

A sealed summary is six fields of small whole numbers, which deflate well. Each runs through all the series.

- Times, in a unit that is usually a second: the pause before a cell, its span, and its span less its size.
- Values, in codes: the step to `low`, the way from there to `high`, and how far `total` is from what it
  would be if every value lay midway. A series with no codes has its values, and totals in whole thousandths
  unless they are huge.
"""

import math
import struct
import zlib
from collections.abc import Collection
from itertools import accumulate, chain
from operator import add, sub
from typing import Any

import msgspec

from oxiward_core.readings import codes
from oxiward_core.readings.series import Series

_FLOATS = b"\x01"  # release 0.1.0's, which are only read
_DRAFT = b"\x02"
_SEALED = b"\x03"
_BIAS = 0x8080  # small numbers of either sign then share a high byte
_PLANES_FROM = 50  # numbers
# Deflate may refer to this text, so that names cost little.
_USUAL_NAMES = (
    b"\xa9irregular\x92\x01\x01\xa2pi\x92\x64\x01\xa5pulse\x92\x3c\x01\xadpulse.outlier\x92\x0a\x01\xa3pvi"
    b"\x92\x01\x01\xadreason.moving\x92\x01\x01\xa4resp\x92\x01\x01\xa5rmssd\x92\x01\x01\xa4spo2\x92\x3c\x01"
    b"\xafspo2.warming_up"
)

_Field = bytes | list[Any]
_Layout = dict[str, tuple[int | None, int]]
"""Each series' scale, if it has codes, and how many cells it has."""

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder().decode
_decode_names = msgspec.msgpack.Decoder(dict[str, msgspec.Raw]).decode


def pack(summary: dict[str, Series], *, seal: bool) -> bytes:
    if not seal:
        return _DRAFT + _encode(summary)
    times = set(chain.from_iterable(cells.first + cells.last for cells in summary.values()))
    origin = min(times, default=0)
    unit = math.gcd(*[time - origin for time in times]) or 1
    layout: _Layout = {}
    fields: list[list[Any]] = [[] for _ in range(6)]
    for name, cells in sorted(summary.items()):
        scale, values = _small_values(name, cells)
        layout[name] = scale, len(cells.size)
        for field, more in zip(fields, (*_small_times(origin, unit, cells), *values), strict=True):
            field += more
    # One MessagePack array of seven, in pieces that each get a Huffman code of their own.
    stored = [*fields[:3], *map(_in_planes, fields[3:])]  # times gain too little to pay for the reading
    pieces = [b"\x97" + _encode((origin, unit, layout)), *map(_encode, stored)]
    deflater = zlib.compressobj(wbits=-12, memLevel=5, zdict=_USUAL_NAMES)
    if len(fields[0]) < _PLANES_FROM:
        pieces = [b"".join(pieces)]
    deflated = [deflater.compress(piece) + deflater.flush(zlib.Z_BLOCK) for piece in pieces]
    return b"".join([_SEALED, *deflated, deflater.flush()])


def unpack(data: bytes, wanted: Collection[str] | None = None) -> dict[str, Series]:
    kind, body = data[:1], data[1:]
    if kind == _SEALED:
        return _unseal(body, wanted)
    if kind not in (_FLOATS, _DRAFT):
        raise ValueError(f"A summary is stored in format {data[0]}, which needs a newer Oxiward.")
    make, body = (Series, body) if kind == _DRAFT else (_from_floats, zlib.decompress(body))
    return {name: make(*_decode(raw)) for name, raw in _decode_names(body).items() if _is_in(name, wanted)}


def _unseal(body: bytes, wanted: Collection[str] | None) -> dict[str, Series]:
    (origin, unit, layout), *fields = _decode(zlib.decompressobj(-12, _USUAL_NAMES).decompress(body))
    fields[3:] = map(_numbers, fields[3:])
    found, stop, shape = {}, 0, None
    for name, (scale, count) in layout.items():
        start, stop = stop, stop + count
        if not _is_in(name, wanted):
            continue
        own = [field[start:stop] for field in fields]
        if own[:3] != shape:  # a series often has the very times of the one before
            shape = own[:3]
            first, last, sizes = _restored_times(origin, unit, *shape)
        found[name] = Series(first, last, *_restored_values(scale, sizes, *own[3:]), sizes)
    return found


def _is_in(name: str, wanted: Collection[str] | None) -> bool:
    return wanted is None or name.partition(".")[0] in wanted


def _in_planes(numbers: list[Any]) -> _Field:
    """All their low bytes and then all their high ones, if they fit in two."""
    if len(numbers) < _PLANES_FROM or set(map(type, numbers)) != {int} or max(map(abs, numbers)) >= 0x7F00:
        return numbers
    both = codes.from_numbers([number + _BIAS for number in numbers])
    return both[::2] + both[1::2]


def _numbers(field: _Field) -> list[Any]:
    if isinstance(field, list):
        return field
    count = len(field) // 2
    # Each number loses its bias without borrowing from the next, and is left in two's complement.
    signed = (codes.whole(codes.interleaved(field)) - codes.whole(b"\x80\0" * count)) ^ codes.whole(
        b"\0\x80" * count
    )
    return list(struct.unpack(f"<{count}h", codes.digits(signed, count)))


def _small_times(origin: int, unit: int, cells: Series) -> tuple[list[int], ...]:
    pauses = [step // unit for step in map(sub, cells.first, [origin, *cells.last])]
    spans = [span // unit for span in map(sub, cells.last, cells.first)]
    return pauses, spans, list(map(sub, spans, cells.size))


def _restored_times(
    origin: int, unit: int, pauses: list[int], spans: list[int], holes: list[int]
) -> tuple[list[int], list[int], list[int]]:
    time = origin
    last = [time := time + step * unit for step in map(add, pauses, spans)]
    first = [end - span * unit for end, span in zip(last, spans, strict=True)]
    return first, last, list(map(sub, spans, holes))


def _small_values(name: str, cells: Series) -> tuple[int | None, tuple[list[Any], ...]]:
    subject, rejected, _ = name.partition(".")
    scale = codes.SCALES.get(f"raw_{subject}" if rejected else name, 1)
    if extremes := codes.of_values(cells.low + cells.high, scale):
        both = codes.to_numbers(extremes)
        low, high = both[: len(cells.low)], both[len(cells.low) :]
        exact = [total * scale for total in cells.total]
        totals = list(map(round, exact))
        if max(map(abs, map(sub, exact, totals))) < 5e-4 * scale:  # as near as thousandths would be
            each = zip(totals, low, high, cells.size, strict=True)
            beyond = [total - ((least + most - 2) * size >> 1) for total, least, most, size in each]
            return scale, (codes.steps(low), list(map(sub, high, low)), beyond)
    thousandths = [round(total * 1000) if abs(total) < 1e12 else float(total) for total in cells.total]
    return None, (cells.low, cells.high, thousandths)


def _restored_values(
    scale: int | None, sizes: list[int], low: list[Any], high: list[Any], totals: list[int]
) -> tuple[list[float], list[float], list[float]]:
    if scale is None:
        return low, high, [total / 1000 if isinstance(total, int) else total for total in totals]
    low = list(accumulate(low))
    high = list(map(add, low, high))
    cells = zip(totals, low, high, sizes, strict=True)
    sums = [(beyond + ((least + most - 2) * size >> 1)) / scale for beyond, least, most, size in cells]
    return codes.values_of(low, scale), codes.values_of(high, scale), sums


def _from_floats(steps: list[int], spans: list[int], *rest: list[Any]) -> Series:
    first, (low, high, thousandths, sizes) = list(accumulate(steps)), rest
    totals = [total / 1000 for total in thousandths]
    return Series(first, list(map(add, first, spans)), low, high, totals, sizes)
