"""Columns of numbers as 16-bit codes, handled whole: a Python loop would cost several times as much.

A code is a number's multiple of 1/scale, plus one; zero is null. All of this belongs to stored formats.
"""

import re
import struct
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import itemgetter, sub
from typing import Any, TypeVar

import msgspec

# The firmware's precision. A validated value is the mean of up to three raw ones.
SCALES = {
    **dict.fromkeys(("spo2", "pulse"), 60),
    **dict.fromkeys(("raw_spo2", "raw_pulse"), 10),
    **dict.fromkeys(("quality", "resp", "pvi", "rmssd"), 1),
    "pi": 100,
    "ratio": 1000,
}
_LIMIT = 2**14  # which bounds the two tables below
_CODE_OF: defaultdict[int, dict[float | None, int]] = defaultdict(lambda: {None: 0})
_VALUE_OF: defaultdict[int, dict[int, float | None]] = defaultdict(lambda: {0: None})
_NEGATIVE_ZERO = msgspec.msgpack.encode(-0.0)
_MOSTLY = 2 / 3
_NOT_ZERO = re.compile(b"[^\\x00]+")
_MIDDLE = b"\x80\x80"  # added to each difference: small ones, up or down, then share a high byte

Key = TypeVar("Key")
Value = TypeVar("Value")


def of_values(column: Sequence[Any], scale: int) -> bytes | None:
    """None unless every value would come back bit for bit."""
    table = _CODE_OF[scale]
    try:
        found = looked_up(table, column)
    except KeyError:
        for value in set(column) - table.keys():
            if not 0 <= value * scale < _LIMIT or _value(code := round(value * scale) + 1, scale) != value:
                return None
            table[value] = code
        found = looked_up(table, column)
    return None if has_negative_zero(column) else from_numbers(found)


def to_values(codes: bytes, scale: int) -> list[Any]:
    return values_of(to_numbers(codes), scale)


def values_of(numbers: Sequence[int], scale: int) -> list[Any]:
    table = _VALUE_OF[scale]
    try:
        return list(looked_up(table, numbers))
    except KeyError:
        table.update({code: _value(code, scale) for code in set(numbers) - table.keys()})
        return list(looked_up(table, numbers))


def has_negative_zero(column: Sequence[Any]) -> bool:
    """Sets, dictionaries and `==` all take it for 0.0."""
    return _NEGATIVE_ZERO in msgspec.msgpack.encode(column)


def looked_up(table: Mapping[Key, Value] | Sequence[Value], keys: Sequence[Any]) -> Sequence[Value]:
    found: Sequence[Value] = itemgetter(*keys)(table) if len(keys) > 1 else [table[key] for key in keys]
    return found


def steps(numbers: Sequence[int]) -> list[int]:
    """`accumulate` undoes it."""
    return list(map(sub, numbers, [0, *numbers]))


def from_numbers(numbers: Sequence[int]) -> bytes:
    return struct.pack(f"<{len(numbers)}H", *numbers)


def to_numbers(codes: bytes) -> Sequence[int]:
    return struct.unpack(f"<{len(codes) // 2}H", codes)


def runs(pattern: re.Pattern[bytes], marks: bytes) -> list[int]:
    """Where each match begins and ends, in turn."""
    return [edge for match in pattern.finditer(marks) for edge in match.span()]


def runs_of_values(codes: bytes) -> list[int]:
    either_byte = whole(codes[::2]) | whole(codes[1::2])
    return runs(_NOT_ZERO, either_byte.to_bytes(len(codes) // 2, "little"))


def within(codes: bytes, edges: list[int]) -> bytes:
    return b"".join(
        [codes[2 * start : 2 * stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    )


def spread(codes: bytes, edges: list[int], count: int) -> bytes:
    """Undoes `within`, with nulls between the runs."""
    found, taken = bytearray(2 * count), 0
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        found[2 * start : 2 * stop] = codes[taken : (taken := taken + 2 * (stop - start))]
    return bytes(found)


def whole(codes: bytes) -> int:
    """One long integer with a code as each digit, on which a single sum adds up whole columns."""
    return int.from_bytes(codes, "little")


def digits(number: int, count: int) -> bytes:
    return (number & ((1 << 16 * count) - 1)).to_bytes(2 * count, "little")


def deflate(differences: int, count: int) -> bytes:
    """Lossless for any `count` digits, and short if each is a small number of either sign."""
    biased = digits(differences + whole(_MIDDLE * count), count)
    low, high = biased[::2], biased[1::2]
    # They are noise, in which a search for matches finds nothing but runs of zero, and those not always.
    if low.count(_MIDDLE[0]) >= _MOSTLY * count:
        return _deflated(low + high, zlib.Z_RLE, zlib.Z_FINISH)
    return _deflated(low, zlib.Z_HUFFMAN_ONLY, zlib.Z_FULL_FLUSH) + _deflated(high, zlib.Z_RLE, zlib.Z_FINISH)


def inflate(stream: bytes) -> tuple[int, int]:
    """What `deflate` was given, as far as `digits` can tell."""
    biased = interleaved(zlib.decompress(stream, wbits=-15))
    return whole(biased) - whole(_MIDDLE * (count := len(biased) // 2)), count


def interleaved(planes: bytes) -> bytes:
    """From all the low bytes, followed by all the high ones."""
    both, count = bytearray(len(planes)), len(planes) // 2
    both[::2], both[1::2] = planes[:count], planes[count:]
    return bytes(both)


def deflate_steps(codes: bytes) -> bytes:
    """The steps from zero, through each code, and back to zero."""
    number = whole(codes)
    return deflate(number - (number << 16), len(codes) // 2 + 1)


def inflate_steps(stream: bytes) -> bytes:
    """The steps are the number times 1 - 2**16, so one division adds them all up."""
    steps, count = inflate(stream)
    return digits(whole(digits(-steps, count)) // (2**16 - 1), count - 1)


def _deflated(data: bytes, strategy: int, ending: int) -> bytes:
    deflater = zlib.compressobj(wbits=-9, memLevel=7, strategy=strategy)
    return deflater.compress(data) + deflater.flush(ending)


def _value(code: int, scale: int) -> float:
    return round((code - 1) / scale * 1e6) / 1e6
