"""Readings and raw signal in packed form: the same bytes in memory and on flash.

A batch is a count, a battery level and a time, then a row for each second.
A wave piece is a zero, a rate, and up to a second of samples. Pieces come just before their batch.
"""

import struct

from ..signal.reading import Reading

HEAD = "<BBq"
HEAD_SIZE = 10
ROW_SIZE = 14
PIECE_HEAD = "<BH"  # the rate is in hundredths of a hertz
PIECE_HEAD_SIZE = 3
PAIR = "<HBHB"  # red and infrared, 24 bits each
PAIR_SIZE = 6

# A field's name, place in the row, width in bytes and decimals. All bits set means no value.
FIELDS = (
    ("spo2", 0, 2, 1),
    ("pulse", 2, 2, 1),
    ("ratio", 4, 2, 3),
    ("pi", 6, 2, 2),
    ("rmssd", 8, 2, 0),
    ("quality", 10, 1, 0),
    ("resp", 11, 1, 0),
    ("pvi", 12, 1, 0),
)
FLAGS = 13  # low four bits: the reason; next two, 0 unknown, 1 regular, 2 irregular
SPOT = 0x80  # in the flags: the result of a spot check, which is a batch and a frame by itself
# Spools hold these by number: only ever add to the end.
REASONS = (
    None,
    "no_finger",
    "moving",
    "weak",
    "saturated",
    "settling",
    "no_sensor",
    "no_link",
    "no_bluetooth",
    "not_live",
    "fault",
)
NO_BATTERY = 255


def pack_row(batch: bytearray, index: int, reading: "Reading | None", reason: "str | None") -> None:
    row = HEAD_SIZE + index * ROW_SIZE
    for name, place, width, _ in FIELDS:
        absent = (1 << 8 * width) - 1
        value = getattr(reading, name) if reading else None
        value = absent if value is None else min(max(value, 0), absent - 1)
        struct.pack_into("<H" if width == 2 else "B", batch, row + place, value)
    rhythm = 0 if not reading or reading.irregular is None else 1 + reading.irregular
    batch[row + FLAGS] = rhythm << 4 | REASONS.index(reason)


def time_of(batch: bytes) -> int:
    return int(struct.unpack_from(HEAD, batch)[2])


def shifted(record: bytes, by_ms: int) -> bytes:
    if not record[0]:
        return record
    return struct.pack(HEAD, record[0], record[1], time_of(record) + by_ms) + record[HEAD_SIZE:]
