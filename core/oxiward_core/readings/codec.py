"""Readings as bytes, without loss. The first byte names the format, and a released format never changes."""

from collections.abc import Iterable

import msgspec

from oxiward_core.base.reading import Readings
from oxiward_core.readings import sealed
from oxiward_core.readings.block import Block, Wanted, filled_in, gather, join
from oxiward_core.readings.draft import Draft

LOOSE = b"\x01"  # a list of `Readings` in MessagePack: quick to write, and large
RANKED = b"\x02"  # the blocks of release 0.1.0, which are only read
DRAFT = b"\x03"
SEALED = b"\x04"
MAX_READINGS = 32_000  # a rank has 16 bits

_encode = msgspec.msgpack.Encoder().encode
_decode_readings = msgspec.msgpack.Decoder(list[Readings]).decode
_decode_draft = msgspec.msgpack.Decoder(Draft).decode


def loose(parts: list[Readings]) -> bytes:
    return LOOSE + _encode(parts)


def pack(readings: Draft, *, seal: bool) -> bytes:
    if readings.size > MAX_READINGS:
        raise ValueError(f"A block holds {MAX_READINGS} readings at most.")
    return SEALED + sealed.encode(readings) if seal else DRAFT + _encode(readings)


def unpack(stored: Iterable[bytes], wanted: Wanted = None) -> Block:
    """One block from any number of one source's rows, in any formats."""
    parts: list[Readings] = []
    drafts = []
    for data in stored:
        if data[:1] == LOOSE:
            parts += _decode_readings(data[1:])
        else:
            drafts.append(as_draft(data, wanted))
    blocks = [each.block(wanted) for each in drafts]
    if not parts and len(blocks) == 1:
        return blocks[0]
    return filled_in(join([*blocks, gather(parts, wanted)] if parts else blocks))


def as_draft(data: bytes, wanted: Wanted = None) -> Draft:
    """From a block, and not from a loose row."""
    if (kind := data[:1]) == DRAFT:
        return _decode_draft(data[1:])
    if kind == SEALED:
        return sealed.decode(data[1:], wanted)
    if kind == RANKED:
        return sealed.decode_ranked(data[1:], wanted)
    raise ValueError(f"Readings are stored in format {data[0]}, which needs a newer Oxiward.")
