"""An hour's tallies as bytes. The first byte names the format, and a released format never changes."""

import math
import zlib
from typing import Any

import msgspec

from oxiward_core.statistics.tally import Tally

_DENSE = b"\x01"  # release 0.1.0's begin with zlib's own mark instead

_decode_tallies = msgspec.msgpack.Decoder(list[Tally]).decode


def pack(quarters: list[Tally]) -> bytes:
    small = [(_small(each.spo2), _small(each.pulse), *msgspec.structs.astuple(each)[2:]) for each in quarters]
    return _DENSE + zlib.compress(msgspec.msgpack.encode(small))


def unpack(data: bytes) -> list[Tally]:
    if not data.startswith(_DENSE):
        return _decode_tallies(zlib.decompress(data))
    small = msgspec.msgpack.decode(zlib.decompress(data[1:]))
    return [Tally(_restored(*spo2), _restored(*pulse), *rest) for spo2, pulse, *rest in small]


def _small(durations: dict[int, int]) -> tuple[Any, ...]:
    """The lowest value, and from there up the time at each, in units that are usually seconds."""
    lowest, unit = min(durations, default=0), math.gcd(*durations.values()) or 1
    values = range(lowest, max(durations, default=-1) + 1)
    return lowest, unit, [durations.get(value, 0) // unit for value in values]


def _restored(lowest: int, unit: int, durations: list[int]) -> dict[int, int]:
    return {value: duration * unit for value, duration in enumerate(durations, lowest) if duration}
