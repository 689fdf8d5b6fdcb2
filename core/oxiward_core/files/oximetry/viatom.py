"""The files that Wellue and Viatom oximeters keep: O2Ring, Checkme O2, SleepU and their kin."""

import re
import struct
from collections.abc import Iterator

from oxiward_core.files.oximetry.reader import EARLIEST_MS, Entry, Reader, wall_of
from oxiward_core.files.source import Source

_HEADER = struct.Struct("<HH5BIHH23x")  # version, start, the file's size, and its length in two halves
_RECORD_BYTES = {3: 5, 5: 5, 6: 3}  # by version
_COLUMNS = {"time": "start and step", "spo2": "byte 1", "pulse": "byte 2"}
_NO_VALUE = b"\xff\xff"


class Viatom(Reader):
    kind = "a Wellue or Viatom recording"
    max_bytes = 64 << 20
    row_name = "Record"

    @staticmethod
    def recognises(source: Source) -> bool:
        if len(source.head) < 9:
            return False
        version, *start = struct.unpack_from("<HH5B", source.head)
        return version in _RECORD_BYTES and wall_of(*start) is not None

    def prepare(self) -> None:
        self.columns, data = _COLUMNS, self.source.head
        if len(data) < _HEADER.size:
            raise self.damaged("it ends inside its header")
        version, *start, stated, seconds, upper = _HEADER.unpack_from(data)
        self._start, self._width = wall_of(*start), _RECORD_BYTES[version]
        size = sum(map(len, self.source.blocks()))
        count = (size - _HEADER.size) // self._width
        # Older models write each record twice, and state the size of the file without the copies.
        if size < stated or (stated + self._width <= size < 2 * stated - _HEADER.size):
            raise self.damaged(f"it has {size:,} bytes, and its header says {stated:,}")
        # Some models keep the time asleep in the upper half of the length.
        lengths = (seconds, seconds + (upper << 16))
        steps = [step for step in (4, 2, 1) for each in lengths if abs(each - step * count) <= 2 * step]
        if count and not steps:
            raise self.damaged(f"its {count:,} records do not fit its length of {seconds:,} seconds")
        self._step_s = steps[0] if count else 1

    def entries(self) -> Iterator[Entry]:
        return self.evenly_spaced(self._start, self._step_s, self._records())

    def _records(self) -> Iterator[bytes]:
        for record in self.source.records(self._width, _HEADER.size):
            is_flagged = self._width == 5 and record[2]
            yield _NO_VALUE + record[2:] if is_flagged else record


class O2RingS(Reader):
    """Ten bytes, three a reading, and a summary of 48 that the ring adds when the recording is over."""

    kind = "a Wellue O2Ring S recording"
    max_bytes = 64 << 20
    row_name = "Record"

    @staticmethod
    def recognises(source: Source) -> bool:
        return source.head.startswith(b"\x01\x03\0\0\0\0\0\0")

    def prepare(self) -> None:
        self.columns, data = _COLUMNS, self.source.head  # ten hours, the most that it keeps, are 108 kB
        self._records = [data[at : at + 3] for at in range(10, len(data) - 48, 3)]
        if len(data) < 58 or (len(data) - 58) % 3 or data[-44:-40] != b"\x48\x12\x5a\xda":
            raise self.damaged("its closing summary is missing")
        started, count, step_s = struct.unpack_from("<IH2xB", data, len(data) - 40)
        if count != len(self._records) % 65_536:
            raise self.damaged(f"it has {len(self._records):,} records, and its summary says {count:,}")
        self._step_s = step_s or 1
        # The ring names a file by its start, which not every firmware writes inside it too.
        digits = re.search(r"(20\d\d)" + r"(\d\d)" * 5, self.source.name.rpartition("/")[2])
        named = wall_of(*map(int, digits.groups())) if digits else None
        self._start = started * 1000 if started * 1000 >= EARLIEST_MS else named

    def entries(self) -> Iterator[Entry]:
        return self.evenly_spaced(self._start, self._step_s, self._records)
