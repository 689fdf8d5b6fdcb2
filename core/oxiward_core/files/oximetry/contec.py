"""The .SpO2 files of Contec's SpO2 Assistant."""

import struct
from collections.abc import Iterator

from oxiward_core.files.oximetry.reader import Entry, Reader, wall_of
from oxiward_core.files.source import Source

_USUAL_OFFSET = 856  # a file starts with the offset of its recording
_START = struct.Struct("<200x7I")  # year to second, and the number of records
_WIDEST_RECORD = 16


class Contec(Reader):
    kind = "a Contec SpO2 Assistant file"
    max_bytes = 64 << 20
    row_name = "Record"

    @staticmethod
    def recognises(source: Source) -> bool:
        offset = _offset(source)
        if offset + _START.size > len(source.head):
            return offset == _USUAL_OFFSET
        return offset == _USUAL_OFFSET or wall_of(*_START.unpack_from(source.head, offset)[:6]) is not None

    def prepare(self) -> None:
        self.columns = {"time": "start and step", "spo2": "byte 1", "pulse": "byte 2"}
        self._first = _offset(self.source) + _START.size
        if self._first > len(self.source.head):
            raise self.damaged("it ends inside its header")
        *start, count = _START.unpack_from(self.source.head, _offset(self.source))
        self._start = wall_of(*start)
        if self._start is None and start[0]:  # a model with no calendar writes the year 0
            raise self.damaged("its start is not a date")
        size = sum(map(len, self.source.blocks(start=self._first)))
        self._width = size // count if count else 2
        if size != self._width * count or not 2 <= self._width <= _WIDEST_RECORD:
            raise self.damaged(f"{size:,} bytes are not the {count:,} records that its header states")

    def entries(self) -> Iterator[Entry]:
        # Models that keep more than SpO2 and pulse put those two last.
        records = (record[-2:] for record in self.source.records(self._width, self._first))
        return self.evenly_spaced(self._start, 1, records)


def _offset(source: Source) -> int:
    return int.from_bytes(source.head[:2], "little")
