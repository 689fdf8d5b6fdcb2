"""Records that the broker has not acknowledged, oldest first: on flash, then in memory.

While frames are acknowledged in time, nothing is written. Files are only ever appended to, and never
after a restart, so a power cut can tear only the end of one.

Acknowledged records are kept until they are released, so that `rewind` can give them out again.
"""

import binascii
import os

from ..frames import encoding, records
from ..runtime import log
from . import json_files, segments

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

CAPACITY = 1152 * 1024
_BLOCK = 4096
_SEGMENT_FULL = 15_700  # with one more write, four blocks
_HOLD_READINGS = 30
_HOLD_BYTES = 8192
_MAX_HELD_READINGS = 180  # reached only when flash cannot be written
_MAX_KEPT_BATCHES = 16
_ENOSPC = 28
# The server places a frame by its arrival if it is dated before 2020, or this far ahead.
_EARLIEST_MS = 1_577_836_800_000
_MAX_AHEAD_MS = 120_000


class Spool:
    """`owner` names the pairing: whatever another pairing left in the folder is deleted."""

    def __init__(self, folder: str, owner: str, capacity: int = CAPACITY) -> None:
        self._folder = folder
        self._owner = binascii.crc32(owner.encode())
        self._capacity = capacity
        self._held: list[bytes] = []
        self._clock_offset: int | None = None
        self._boot = 0
        self._open_size = 0  # of the segment that is being appended to; 0 for none
        self._failing = False
        # What `peek` gave out: some held records, or flash up to a place.
        self._out_held = self._out_readings = 0
        self._out_until: tuple[int, int] | None = None
        self.estimated = self._repeatable = False
        self._first = self._position = 0  # the segment that is being sent, and how much was acknowledged
        # Each starts with the second of its ack. A run, on flash, then has segment, position and readings.
        self._kept_runs: list[list[int]] = []
        self._kept_batches: list[tuple[int, bytes]] = []
        self._now_ms: int | None = None
        self._load()

    @property
    def waiting(self) -> int:
        return self._stored + encoding.count_readings(self._held)

    def add(self, frame: "list[bytes]") -> None:
        """Takes a batch, after any wave pieces. Its time is the device's uptime."""
        for record in frame:
            self._held.append(records.shifted(record, self._clock_offset) if self._clock_offset else record)
        if self._clock_offset is not None:
            self._now_ms = records.time_of(self._held[-1])
        if encoding.count_readings(self._held) >= _HOLD_READINGS or sum(map(len, self._held)) > _HOLD_BYTES:
            self.store()

    def set_clock(self, offset: int) -> None:
        """`offset` turns uptime into Unix time. Until the first call, nothing untimed is given out."""
        if self._clock_offset is None:
            self._held = [records.shifted(record, offset) for record in self._held]
            self._open_size = 0
            if self._boot:
                self._anchors[str(self._boot)] = [offset, False]
            # An earlier run that never learned the time is taken to have ended just before the next began.
            start = offset
            for boot in sorted(self._unplaced, reverse=True):
                start -= self._unplaced[boot]
                self._anchors[str(boot)] = [start, True]
            if self._boot or self._unplaced:
                self._save()
        elif offset < self._clock_offset - _MAX_AHEAD_MS:
            self.release()
            self._now_ms = self._now_ms and self._now_ms + offset - self._clock_offset
        self._clock_offset = offset

    def peek(self) -> "list[bytes]":
        """The oldest frame, or nothing. It stays until `ack`. `estimated` says if its time is a guess."""
        self._out_held, self._out_until, self.estimated = 0, None, False
        frame: list[bytes] = []
        while self._first <= self._last:
            if not self._read(frame):
                return []
            if frame:
                break
            self._next_segment()
        if not frame and self._clock_offset is not None:
            for record in self._held:
                if not encoding.fits_in_frame(frame, record):
                    break
                frame.append(record)
            self._out_held = len(frame)
        self._out_readings = encoding.count_readings(frame)
        self._repeatable = bool(frame) and self._is_usable(frame)
        return frame

    def ack(self, second: "int | None" = None) -> None:
        """Given the `second` in which it came, the frame is kept: in memory, without its raw signal."""
        self._kept_batches += [(second or 0, record) for record in self._held[: self._out_held] if record[0]]
        del self._kept_batches[:-_MAX_KEPT_BATCHES]
        del self._held[: self._out_held]
        if self._out_until:
            self._keep_run(second or 0, self._out_readings, self._out_until)
            self._stored -= self._out_readings
        self._out_held, self._out_until = 0, None
        if second is None or not self._repeatable:
            self.release()

    def release(self, before: "int | None" = None) -> None:
        """Forgets what was acknowledged before that second, or all of it."""
        runs = len(self._kept_runs)
        for kept in self._kept_runs, self._kept_batches:
            while kept and (before is None or kept[0][0] < before):
                kept.pop(0)
        if len(self._kept_runs) < runs:
            self._remove_sent()
            self._save()

    def rewind(self) -> int:
        """Puts what is kept back at the front, its times unchanged. Returns how many readings that is."""
        waiting = self.waiting
        self._first, self._position = self._kept_from()
        self._stored += sum(run[3] for run in self._kept_runs)
        self._held = [batch for _, batch in self._kept_batches] + self._held
        self._kept_runs, self._kept_batches, self._out_held, self._out_until = [], [], 0, None
        return self.waiting - waiting

    def store(self) -> None:
        """Moves what is held in memory to flash."""
        if not self._held:
            return
        try:
            self._append()
        except OSError as error:
            if not self._failing:
                log("the spool cannot be written: %s" % error)
            self._failing, self._open_size = True, 0
            if error.args and error.args[0] == _ENOSPC and self._oldest < self._last:
                self._evict()
            self._trim_memory()
        else:
            self._failing = False

    def erase(self) -> None:
        self._held, self._kept_runs, self._kept_batches = [], [], []
        for name in os.listdir(self._folder):
            _remove(self._folder + "/" + name)

    def _load(self) -> None:
        try:
            os.mkdir(self._folder)
        except OSError:
            pass
        try:
            state = json_files.load(self._folder + "/state.json", segments.VERSION)
        except ValueError:
            state = {}  # without it, frames are sent again, which changes nothing on the server
        if state.get("owner") != self._owner:
            state = {}
        self.dropped: int = state.get("dropped", 0)
        self._first = state.get("first", 0)
        self._position = state.get("position", 0)
        self._last: int = max(state.get("last", 0), self._first - 1)
        self._anchors: dict[str, list[int]] = {}
        self._unplaced: dict[int, int] = {}  # how long each run without a time lasted
        self._stored = self._used = 0
        kept = []
        for number in sorted(int(name[:-4]) for name in os.listdir(self._folder) if _is_segment(name)):
            self._last = max(self._last, number)
            if number >= self._first and self._index_segment(number, state.get("anchors", {})):
                kept.append(number)
                self._used += self._size(number)
            else:
                _remove(self._path(number))
        if not kept or kept[0] != self._first:
            self._first, self._position = kept[0] if kept else self._last + 1, 0
        self._oldest = self._first

    def _is_usable(self, frame: "list[bytes]") -> bool:
        """Whether the server goes by the frame's times. If not, it would store a repeat as new readings."""
        end = records.time_of(frame[-1]) + frame[-1][0] * 1000
        start = end - self._out_readings * 1000
        return start >= _EARLIEST_MS and end <= (self._now_ms or end) + _MAX_AHEAD_MS

    def _keep_run(self, second: int, readings: int, until: "tuple[int, int]") -> None:
        runs = self._kept_runs
        if not runs or runs[-1][0] != second:
            runs.append([second, self._first, self._position, 0])
        runs[-1][3] += readings
        self._first, self._position = until

    def _kept_from(self) -> "tuple[int, int]":
        runs = self._kept_runs
        return (runs[0][1], runs[0][2]) if runs else (self._first, self._position)

    def _index_segment(self, number: int, anchors: "dict[str, list[int]]") -> bool:
        before = self._stored
        for boot, record, _ in self._records(number):
            self._stored += record[0]
            if str(boot) in anchors:
                self._anchors[str(boot)] = anchors[str(boot)]
            elif boot and record[0]:
                self._unplaced[boot] = records.time_of(record) + record[0] * 1000
        return self._stored > before

    def _records(self, number: int) -> "Generator[tuple[int, bytes, int], None, None]":
        """A segment's unsent records, each with its boot and the place where it ends."""
        try:
            with open(self._path(number), "rb") as file:
                boot = segments.read_header(file, self._owner)
                if number == self._first and self._position:
                    file.seek(self._position)
                while boot is not None and (record := segments.read_record(file)):
                    yield boot, record, file.tell()
        except OSError:
            return

    def _read(self, frame: "list[bytes]") -> bool:
        """Fills `frame` from the oldest segment. False if that must wait for the time."""
        found = self._records(self._first)
        try:
            for boot, record, end in found:
                if boot:
                    if str(boot) not in self._anchors:
                        return False
                    offset, estimated = self._anchors[str(boot)]
                    record, self.estimated = records.shifted(record, offset), bool(estimated)
                if not encoding.fits_in_frame(frame, record):
                    break
                frame.append(record)
                if record[0]:
                    self._out_until = (self._first, end)
        finally:
            found.close()  # MicroPython would leave the file open until it is collected
        if not self._out_until:
            frame.clear()  # wave pieces whose batch was torn off
        return True

    def _append(self) -> None:
        if self._open_size >= _SEGMENT_FULL:
            self._open_size = 0
        if not self._open_size:
            while self._used + 4 * _BLOCK > self._capacity and self._oldest <= self._last:
                self._evict()
            self._last += 1
            if self._clock_offset is None and not self._boot:
                self._boot = self._last
        size, until = self._open_size, None
        with open(self._path(self._last), "ab") as file:
            if not size:
                segments.write_header(file, self._owner, self._boot if self._clock_offset is None else 0)
                size = segments.HEADER_SIZE
            for _, record in self._kept_batches:
                size += segments.write_record(file, record)
            kept_until = (self._last, size)
            for index, record in enumerate(self._held):
                size += segments.write_record(file, record)
                if index + 1 == self._out_held:
                    until = (self._last, size)
        self._used += _blocks(size) - _blocks(self._open_size)
        self._open_size = size
        self._stored += encoding.count_readings(self._held)
        self._held.clear()
        if kept := self._kept_batches:
            self._keep_run(kept[-1][0], sum(batch[0] for _, batch in kept), kept_until)
            kept.clear()
        if until:
            self._out_held, self._out_until = 0, until

    def _evict(self) -> None:
        if self._kept_runs:
            self.release(self._kept_runs[-1][0] + 1)
            return
        lost = sum(record[0] for _, record, _ in self._records(self._first))
        self.dropped += lost
        self._stored -= lost
        if self._out_until and self._out_until[0] == self._first:
            self._out_until = None
        self._next_segment()
        self._save()
        log("the spool is full: its oldest %d readings were dropped" % lost)

    def _trim_memory(self) -> None:
        """With no flash to go to, memory keeps the newest readings and the newest wave."""
        self._out_held = 0
        while encoding.count_readings(self._held) > _MAX_HELD_READINGS:
            self.dropped += self._held.pop(0)[0]
        if sum(map(len, self._held)) > _HOLD_BYTES:
            self._held = [record for record in self._held if record[0]]

    def _next_segment(self) -> None:
        self._first, self._position = self._first + 1, 0
        if self._first > self._last:
            # What is still counted was damaged on flash.
            self.dropped += max(self._stored, 0)
            self._stored = self._open_size = 0
        self._remove_sent()

    def _remove_sent(self) -> None:
        while self._oldest < self._kept_from()[0]:
            self._used -= self._size(self._oldest)
            _remove(self._path(self._oldest))
            self._oldest += 1
        if self._oldest > self._last:
            self._used = 0

    def _save(self) -> None:
        first, position = self._kept_from()
        state = {
            "owner": self._owner,
            "first": first,
            "position": position,
            "last": self._last,
            "anchors": self._anchors,
            "dropped": self.dropped,
        }
        try:
            json_files.save(self._folder + "/state.json", segments.VERSION, state)
        except OSError as error:
            log("the spool's place cannot be saved: %s" % error)

    def _size(self, number: int) -> int:
        try:
            return _blocks(os.stat(self._path(number))[6])
        except OSError:
            return 0

    def _path(self, number: int) -> str:
        return "%s/%08d.seg" % (self._folder, number)


def _is_segment(name: str) -> bool:
    return name.endswith(".seg") and name[:-4].isdigit()


def _blocks(size: int) -> int:
    return (size + _BLOCK - 1) // _BLOCK * _BLOCK


def _remove(path: str) -> None:
    try:
        os.remove(path)
    except OSError:
        pass
