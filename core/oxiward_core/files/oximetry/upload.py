"""The files of one import, with those inside zips, become one series of readings in order of time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import IO, Self

from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files.cells import quoted
from oxiward_core.files.disk_sort import DiskSort, Sorted
from oxiward_core.files.local_time import wall_time
from oxiward_core.files.options import Ambiguous, Options, Question, parse_zone
from oxiward_core.files.oximetry.checks import CheckedFile, RawRow
from oxiward_core.files.oximetry.formats import reader_for
from oxiward_core.files.oximetry.reader import Setting
from oxiward_core.files.oximetry.streams import FileReading, Origin, Streams
from oxiward_core.files.source import Source, WrongKind, ZipMember, size_in_words
from oxiward_core.files.workbook import is_workbook
from oxiward_core.files.zips import members, open_zip

MAX_SENT_BYTES = 2 << 30
MAX_UNPACKED_BYTES = 8 << 30
MAX_FILES = 1000
_MAX_NOTES = 30
_MAX_RAW_ROWS = 8
_SUSPECT = ("needs its time", "binary", "empty", "None of")

Named = tuple[str, Path | IO[bytes]]


class Upload:
    """Reads every file to its end at once, so that any fault is raised before a reading is given out."""

    def __init__(self, files: Sequence[Named], options: Options, zone: tzinfo, now_ms: int) -> None:
        if len(files) > MAX_FILES:
            raise TooLarge(f"That is over the limit of {MAX_FILES:,} files. Send them as a zip.")
        self.zone = parse_zone(options.timezone) if options.timezone.strip() else zone
        self._setting, self._now_ms = Setting(options, self.zone, wall_time(now_ms).date()), now_ms
        self._is_several = len(files) > 1
        self._disk = DiskSort()
        self._parts: list[tuple[Sorted, Origin]] = []
        self._notes: defaultdict[str, list[str]] = defaultdict(list)  # each, and the files that it is about
        self._passed_over: list[tuple[str, str]] = []
        self._bytes: defaultdict[str, int] = defaultdict(int)  # by kind
        self._rows = self._dated = self.skipped = 0
        self.kinds: dict[str, int] = {}
        self.raw_rows: list[RawRow] = []
        self.states_zone = True
        try:
            for name, file in files:
                self._take(name, file)
            if not self._parts:
                raise Invalid(f"No file in the zip holds SpO2 readings. {self._examples()}".strip())
        except BaseException:
            self._disk.close()
            raise
        self.streams = Streams(self._disk, self._parts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._disk.close()

    def readings(self) -> Iterator[FileReading]:
        return self.streams.readings()

    @property
    def notes(self) -> list[str]:
        notes = [self._about(names) + note for note, names in self._notes.items()]
        if len(notes) > _MAX_NOTES:
            notes[_MAX_NOTES:] = [
                f"There are {len(notes) - _MAX_NOTES:,} more notes. Send fewer files to see them."
            ]
        if self._passed_over:
            notes.append(
                f"Files in the zip that gave no readings: {len(self._passed_over):,}. {self._examples()}"
            )
        return notes

    def _take(self, name: str, file: Path | IO[bytes] | ZipMember) -> None:
        try:
            source = Source(file, MAX_UNPACKED_BYTES, self._setting.options.encoding, name)
            if source.in_zip or not source.is_zip or is_workbook(source):
                self._read(source)
                return
        except WrongKind as error:
            if not isinstance(file, ZipMember):
                raise self._naming(name, error) from error
            self._passed_over.append((name, str(error)))
            return
        except Invalid as error:
            raise self._naming(name, error) from error
        with open_zip(source) as archive:
            inside = members(archive, MAX_UNPACKED_BYTES)
            self._is_several |= len(inside) > 1
            for inner_name, member in inside:
                self._take(inner_name, member)

    def _read(self, source: Source) -> None:
        try:
            file = CheckedFile(reader_for(source, self._setting), self._now_ms, self._rows)
            part = self._disk.add(file.records())
        finally:
            self._spend("", source.size, MAX_UNPACKED_BYTES)
        reader = file.reader
        self._spend(reader.kind, source.size, reader.max_bytes)
        self._dated += reader.used_date
        if self._dated > 1:
            raise Invalid("Several of the files have no date of their own. Import them one at a time.")
        if not self._parts:
            self.first_reader = reader
        self._parts.append((part, Origin(reader.is_own_export, reader.is_watch)))
        self._rows, self.skipped = file.rows, self.skipped + file.skipped
        self.states_zone &= reader.states_zone
        self.kinds[reader.kind] = self.kinds.get(reader.kind, 0) + 1
        self.raw_rows = _worth_showing(self.raw_rows, file.raw_rows())
        for note in reader.notes:
            self._notes[note].append(source.name)

    def _spend(self, kind: str, size: int, limit: int) -> None:
        """A limit holds for the files together, or many small ones would get round it."""
        self._bytes[kind] += size
        if self._bytes[kind] > limit:
            raise TooLarge(f"Together the files are over the limit of {size_in_words(limit)}. Send fewer.")

    def _naming(self, name: str, error: Invalid) -> Invalid:
        """The same fault, with the name of the file that has it."""
        if not self._is_several:
            return error
        where = self._about([name])
        if not isinstance(error, Ambiguous):
            return (TooLarge if isinstance(error, TooLarge) else Invalid)(where + str(error))
        if error.for_one_file:
            return Invalid(f"{where}{str(error).partition(' Give ')[0]} Import that file on its own.")
        return Ambiguous(
            Question(each.option, where + each.message, each.choices) for each in error.questions
        )

    def _about(self, names: list[str]) -> str:
        if not self._is_several:
            return ""
        more = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
        return f"{quoted(names[0].rpartition('/')[2])}{more}: "

    def _examples(self) -> str:
        """Those that look most like a recording come first."""
        ranked = sorted(self._passed_over, key=lambda each: not any(mark in each[1] for mark in _SUSPECT))
        return " ".join(f"{quoted(name.rpartition('/')[2])}: {cause}" for name, cause in ranked[:3])


def _worth_showing(kept: list[RawRow], new: list[RawRow]) -> list[RawRow]:
    """The first files' rows, and always the lowest of all."""
    rows = kept + new
    lowest = min(rows, key=lambda row: row.spo2 or 101)
    return rows[:_MAX_RAW_ROWS] if lowest in rows[:_MAX_RAW_ROWS] else [*rows[: _MAX_RAW_ROWS - 1], lowest]
