"""The spool's files. Each is a header, then records that carry their length and a checksum."""

import binascii
import struct

from ..frames.records import HEAD_SIZE, ROW_SIZE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import BinaryIO

VERSION = 1
HEADER_SIZE = 13
_MAGIC = b"OXSP"
_HEADER = "<4sBII"  # magic, version, the pairing's checksum, boot
_PREFIX = "<HI"
_PREFIX_SIZE = 6
_MAX_RECORD = 1024


def write_header(file: "BinaryIO", owner: int, boot: int) -> None:
    """`boot` is 0 when the times are Unix times. Otherwise they count from the start that it names."""
    file.write(struct.pack(_HEADER, _MAGIC, VERSION, owner, boot))


def read_header(file: "BinaryIO", owner: int) -> "int | None":
    """The segment's boot, or None if it is torn or belongs to another pairing."""
    header = file.read(HEADER_SIZE)
    if len(header) < HEADER_SIZE:
        return None
    fields = struct.unpack(_HEADER, header)
    return int(fields[3]) if fields[:3] == (_MAGIC, VERSION, owner) else None


def write_record(file: "BinaryIO", record: bytes) -> int:
    file.write(struct.pack(_PREFIX, len(record), binascii.crc32(record)))
    file.write(record)
    return _PREFIX_SIZE + len(record)


def read_record(file: "BinaryIO") -> "bytes | None":
    """The next sound record, passing over damaged ones. None at the end."""
    while True:
        prefix = file.read(_PREFIX_SIZE)
        if len(prefix) < _PREFIX_SIZE:
            return None
        length, checksum = struct.unpack(_PREFIX, prefix)
        if not 0 < length <= _MAX_RECORD:
            return None
        record = file.read(length)
        sound = len(record) == length and binascii.crc32(record) == checksum
        if sound and (not record[0] or length == HEAD_SIZE + record[0] * ROW_SIZE):
            return record
