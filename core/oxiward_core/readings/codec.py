"""Readings as bytes, without loss. The first byte names the format, and a released format never changes.

Format 1 is a list of `Readings` in MessagePack: quick to write, and large.

Format 2 is a block, column by column. A column keeps each of its distinct values once, in order, and
for each reading the step from one rank to the next, deflated. Any value fits, and a slow signal costs
a few bits. Validated values are nearly all the mean of the last raw ones, so only the others are kept.
"""

import math
import struct
import zlib
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import msgspec

from oxiward_core.base.reading import ACCEPTED, OUT_OF_RANGE, VITALS, Readings
from oxiward_core.readings.block import Block, Wanted, filled_in, gather, join

LOOSE, PACKED = b"\x01", b"\x02"
MAX_READINGS = 32_000  # a step between ranks has 16 bits
_BIAS = 128  # keeps the high byte of small steps, up or down, at zero
_MAX_DECIMALS = 6

encode = msgspec.msgpack.Encoder().encode
_decode_readings = msgspec.msgpack.Decoder(list[Readings]).decode


class _Values(msgspec.Struct, array_like=True):
    has_null: bool
    scale: int | None
    """With a scale, `items` are the steps between the values, multiplied by it."""
    items: list[Any]


class _Head(msgspec.Struct, array_like=True):
    first: int
    count: int
    mean_of: dict[str, int]
    values: dict[str, _Values]
    negative_zeros: dict[str, list[int]]


_decode_head = msgspec.msgpack.Decoder(_Head).decode
_decode_body = msgspec.msgpack.Decoder(tuple[bytes, list[bytes]]).decode


def loose(parts: list[Readings]) -> bytes:
    return LOOSE + encode(parts)


def pack(block: Block) -> bytes:
    times = block.times
    if len(times) > MAX_READINGS:
        raise ValueError(f"A block holds {MAX_READINGS} readings at most.")
    head = _Head(times[0], len(times), {}, {}, {})
    columns = {
        "step": [later - earlier for earlier, later in pairwise(times)],
        **dict(sorted(block.columns.items())),
    }
    for vital in VITALS:
        head.mean_of[vital], columns[vital] = _surprises(columns, vital)
    streams = []
    for name, column in columns.items():
        distinct = set(column)
        ordered = sorted(distinct - {None})
        head.values[name] = _list_values(ordered, None in distinct)
        streams.append(_rank_steps(column, [None] * (None in distinct) + ordered))
        # A set takes -0.0 for 0.0.
        if 0 in distinct and encode(-0.0) in encode(column):
            head.negative_zeros[name] = [
                i for i, value in enumerate(column) if value == 0 and math.copysign(1, value) < 0
            ]
    return PACKED + encode((zlib.compress(encode(head)), streams))


def unpack(stored: Iterable[bytes], wanted: Wanted = None) -> Block:
    """One block from any number of one source's rows, in either format."""
    parts: list[Readings] = []
    blocks = []
    for data in stored:
        if (kind := data[:1]) == LOOSE:
            parts += _decode_readings(data[1:])
        elif kind == PACKED:
            blocks.append(_unpack(data[1:], wanted))
        else:
            raise ValueError(f"Readings are stored in format {data[0]}, which needs a newer Oxiward.")
    if parts:
        blocks.append(gather(parts, wanted))
    return filled_in(join(blocks))


def _unpack(data: bytes, wanted: Wanted) -> Block:
    deflated_head, streams = _decode_body(data)
    head = _decode_head(zlib.decompress(deflated_head))
    columns = {}
    for (name, values), stream in zip(head.values.items(), streams, strict=True):
        vital = name.removeprefix("raw_").removesuffix("_status")
        if wanted is None or name == "step" or name in wanted or vital in wanted:
            columns[name] = _column(stream, _listed_values(values), head.count - (name == "step"))
            for i in head.negative_zeros.get(name, ()):
                columns[name][i] = -0.0
    for vital in columns.keys() & VITALS:
        expected, surprises = _means(columns, vital, head.mean_of[vital]), columns[vital]
        columns[vital] = [
            mean if value is None else value for mean, value in zip(expected, surprises, strict=True)
        ]
    return Block(list(accumulate(columns.pop("step"), initial=head.first)), columns)


def _surprises(columns: dict[str, list[Any]], vital: str) -> tuple[int, list[float | None]]:
    """How many raw values a validated one is usually the mean of, and the values for which it is not."""
    tried = []
    for count in (3, 2, 1):
        pairs = zip(columns[vital], _means(columns, vital, count), strict=True)
        surprises = [None if value == mean else value for value, mean in pairs]
        tried.append((surprises.count(None), count, surprises))
        if tried[-1][0] > 0.9 * len(surprises):
            break
    return max(tried)[1:]


def _means(columns: dict[str, list[Any]], vital: str, count: int) -> list[float | None]:
    """A guess at the validated values. It belongs to the format, and must not follow the 2-of-3 rule."""
    means: list[float | None] = []
    before = before_that = 0.0
    for raw, status in zip(columns[f"raw_{vital}"], columns[f"{vital}_status"], strict=True):
        if status == ACCEPTED:
            total = raw + before + before_that if count == 3 else raw + before if count == 2 else raw
            means.append(round(total / count * 1e6) / 1e6)
        else:
            means.append(None)
        if status > OUT_OF_RANGE:
            before_that, before = before, raw
    return means


def _list_values(ordered: list[Any], has_null: bool) -> _Values:
    if ordered and isinstance(ordered[0], float) and max(-ordered[0], ordered[-1]) < 1e9:
        for scale in (10**decimals for decimals in range(_MAX_DECIMALS + 1)):
            if all(round(value * scale) / scale == value for value in ordered):
                whole = [0, *(round(value * scale) for value in ordered)]
                return _Values(has_null, scale, [high - low for low, high in pairwise(whole)])
    return _Values(has_null, None, [value or 0.0 if isinstance(value, float) else value for value in ordered])


def _listed_values(values: _Values) -> list[Any]:
    items = [whole / values.scale for whole in accumulate(values.items)] if values.scale else values.items
    return [None, *items] if values.has_null else items


def _rank_steps(column: Sequence[Any], values: Sequence[Any]) -> bytes:
    if len(values) <= 1:
        return b""
    rank = {value: i for i, value in enumerate(values)}
    steps = [now - before + _BIAS for before, now in pairwise([0, *map(rank.__getitem__, column)])]
    interleaved = struct.pack(f"<{len(steps)}h", *steps)
    # Steps are noise with runs in it, in which a search for longer matches finds nothing.
    deflater = zlib.compressobj(wbits=-9, memLevel=7, strategy=zlib.Z_RLE)
    return deflater.compress(interleaved[::2] + interleaved[1::2]) + deflater.flush()


def _column(stream: bytes, values: list[Any], count: int) -> list[Any]:
    if not stream:
        return values * count
    planes, interleaved = zlib.decompress(stream, wbits=-15), bytearray(2 * count)
    interleaved[::2], interleaved[1::2] = planes[:count], planes[count:]
    steps = [step - _BIAS for step in struct.unpack(f"<{count}h", interleaved)]
    return list(map(values.__getitem__, accumulate(steps)))
