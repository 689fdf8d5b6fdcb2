"""Garmin Connect's JSON: a list of readings, alone or inside a night's sleep or a day's summary."""

import re
from collections.abc import Iterator
from typing import Any

import ijson

from oxiward_core.files.local_time import wall_time
from oxiward_core.files.options import Ambiguous, Question
from oxiward_core.files.oximetry.reader import SPO2_MARKERS, Entry, Reader
from oxiward_core.files.source import Source, WrongKind

_MAX_DEPTH = 32
_MAX_TEXT = 1 << 20
_TIME, _VALUE = "epochTimestamp", "spo2Reading"
_PAIRS = "spO2SingleValues"  # [Unix milliseconds, SpO2]
_MARK = re.compile(rf'"(?:{_VALUE}|{_PAIRS}|spO2HourlyAverages)"\s*:')


class Garmin(Reader):
    kind = "a Garmin Connect file"
    is_watch = True
    max_bytes = 128 << 20
    row_name = "Reading"

    @staticmethod
    def recognises(source: Source) -> bool:
        return bool(_MARK.search(source.head_text) or _MARK.search(source.head.decode("latin-1")))

    def prepare(self) -> None:
        self.columns, self.encoding = {"time": _TIME, "spo2": _VALUE}, self.source.encoding
        # Garmin sends UTC with no mark. A bare list was cut out by a script, which may have moved its times.
        self.states_zone = b'GMT"' in self.source.head

    def entries(self) -> Iterator[Entry]:
        row = 0
        for row, (time, value) in enumerate(self._readings(), 1):
            spo2 = None if value is None else self.value(row, str(value), SPO2_MARKERS)
            offset: int | None
            if isinstance(time, int) and 0 <= time < 4e12:
                wall, offset = time, 0
            else:
                wall, offset = self._moment(row, str(time))
            yield wall, offset, (row, spo2, None, None, (time, value))
        if not row:
            raise WrongKind(
                "This is a Garmin Connect file with no single SpO2 readings in it. "
                "Hourly means are not imported: use the night's sleep data."
            )

    def _moment(self, row: int, text: str) -> tuple[int, int | None]:
        wall, offset = self.moment(row, text)
        if offset is not None or self.states_zone:
            return wall, offset or 0
        zone = self.setting.zone
        if not zone.utcoffset(wall_time(wall)):
            return wall, None
        if not self.options.timezone.strip():
            message = (
                f"The times in this Garmin file state no zone. They could be UTC, as Garmin sends them, "
                f"or {zone}. Give timezone as UTC or {zone}."
            )
            raise Ambiguous([Question("timezone", message, ["UTC", str(zone)])])
        if not self.notes:
            self.notes.append(f"The times were read in {zone}, as given. Garmin itself sends them in UTC.")
        return wall, None

    def _readings(self) -> Iterator[tuple[Any, Any]]:
        opened: list[tuple[Any, dict[Any, Any]]] = []  # each list or object's own key, and its scalars so far
        key: Any = None
        for event, value in self._events():
            if event == "map_key":
                key = value
            elif event in ("start_map", "start_array"):
                if len(opened) == _MAX_DEPTH:
                    raise self.damaged(f"it is nested over {_MAX_DEPTH} deep")
                opened.append((key, {}))
                key = None
            elif event in ("end_map", "end_array"):
                found, key = opened.pop()[1], None
                if _VALUE in found:
                    yield found.get(_TIME), found[_VALUE]
                elif 1 in found and opened and opened[-1][0] == _PAIRS:
                    yield found[0], found[1]
            elif opened and (key in (_TIME, _VALUE) or (key is None and len(opened[-1][1]) < 2)):
                opened[-1][1][key or len(opened[-1][1])] = value

    def _events(self) -> Iterator[tuple[str, Any]]:
        events, held = ijson.sendable_list(), 0
        parser = ijson.basic_parse_coro(events, multiple_values=True, use_float=True)
        try:
            for text in filter(None, self.source.texts()):
                held = 0 if events else held + len(text)
                if held > _MAX_TEXT:
                    raise self.damaged("a text in it never ends")
                events.clear()
                # Python writes NaN for a missing number, though JSON has no such word.
                parser.send(text.replace("NaN", "null").encode(errors="replace"))
                yield from events
            events.clear()
            parser.close()
        except (ijson.JSONError, UnicodeError) as error:
            raise self.damaged("it is not valid JSON") from error
        yield from events
