"""Turns records into a frame's JSON, in small parts, so that a large frame never has to fit in memory."""

import struct

from . import records
from .records import HEAD_SIZE, PAIR_SIZE, PIECE_HEAD_SIZE, ROW_SIZE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

MAX_READINGS = 180
_PART_SAMPLES = 25


def fits_in_frame(frame: "list[bytes]", record: bytes) -> bool:
    """A frame is a run of unbroken batches, or wave pieces and the one batch that they belong to."""
    if not frame or not frame[-1][0]:
        return True
    if not frame[0][0] or not record[0] or (frame[0][-1] | record[-1]) & records.SPOT:
        return False
    before = records.time_of(record) - records.time_of(frame[0])
    unbroken = records.time_of(record) - records.time_of(frame[-1]) == frame[-1][0] * 1000
    return unbroken and before // 1000 + record[0] <= MAX_READINGS


def count_readings(frame: "list[bytes]") -> int:
    return sum(record[0] for record in frame)


def encode(frame: "list[bytes]", timed: bool = True, estimated: bool = False) -> "Iterator[str]":
    batches = [record for record in frame if record[0]]
    start = records.time_of(batches[0])
    yield '{"v":1,"t":%s' % start if timed else '{"v":1'
    yield ',"dt":1000,"t_estimated":true' if estimated else ',"dt":1000'
    for name, place, width, decimals in records.FIELDS:
        lead = ',"%s":[' % name
        for batch in batches:
            yield lead + _numbers(batch, place, width, decimals)
            lead = ","
        yield "]"
    for name in ("irregular", "reason"):
        lead = ',"%s":[' % name
        for batch in batches:
            yield lead + _flags(batch, name)
            lead = ","
        yield "]"
    if batches[-1][1] != records.NO_BATTERY:
        yield ',"battery":%d' % batches[-1][1]
    if batches[0][-1] & records.SPOT:
        yield ',"spot":true'
    if not frame[0][0]:
        yield from _wave(frame[:-1], start + (batches[0][0] - 1) * 1000)
    yield "}"


def _numbers(batch: bytes, place: int, width: int, decimals: int) -> str:
    absent = (1 << 8 * width) - 1
    unit = 10**decimals
    pattern = ("", "%d.%d", "%d.%02d", "%d.%03d")[decimals]
    values = []
    for at in range(HEAD_SIZE + place, len(batch), ROW_SIZE):
        value = batch[at] | batch[at + 1] << 8 if width == 2 else batch[at]
        values.append(
            "null" if value == absent else pattern % divmod(value, unit) if decimals else str(value)
        )
    return ",".join(values)


def _flags(batch: bytes, name: str) -> str:
    values = []
    for at in range(HEAD_SIZE + records.FLAGS, len(batch), ROW_SIZE):
        if name == "irregular":
            values.append(("null", "0", "1")[batch[at] >> 4 & 3])
        else:
            reason = records.REASONS[batch[at] & 15]
            values.append('"%s"' % reason if reason else "null")
    return ",".join(values)


def _wave(pieces: "list[bytes]", end: int) -> "Iterator[str]":
    centihertz = struct.unpack_from(records.PIECE_HEAD, pieces[-1])[1]
    samples = sum((len(piece) - PIECE_HEAD_SIZE) // PAIR_SIZE for piece in pieces)
    start = end - samples * 100_000 // centihertz
    yield ',"wave":{"t":%s,"rate":%d.%02d' % (start, centihertz // 100, centihertz % 100)
    step = _PART_SAMPLES * PAIR_SIZE
    for lead, place in ((',"red":[', 0), ('],"ir":[', 3)):
        for piece in pieces:
            for first in range(PIECE_HEAD_SIZE + place, len(piece), step):
                places = range(first, min(first + step, len(piece)), PAIR_SIZE)
                yield lead + ",".join(
                    [str(piece[at] | piece[at + 1] << 8 | piece[at + 2] << 16) for at in places]
                )
                lead = ","
    yield "]}"
