"""Any table with a time and SpO2: an oximeter's CSV, a diary in a spreadsheet, or Oxiward's own export."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from oxiward_core.base.reading import EXTRAS
from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, number, quoted
from oxiward_core.files.options import Ambiguous, Options
from oxiward_core.files.oximetry import reader, row_times
from oxiward_core.files.oximetry.reader import MAX_VALUE, PULSE_MARKERS, SPO2_MARKERS, Entry, Reader
from oxiward_core.files.oximetry.table_layout import MAX_COLUMNS, Layout
from oxiward_core.files.oximetry.time_columns import TimeColumns
from oxiward_core.files.oximetry.vital_columns import VitalColumns, names_spo2
from oxiward_core.files.source import Source, WrongKind
from oxiward_core.files.table import Row, Table
from oxiward_core.files.time_spellings import kind_of

# The columns of Oxiward's own export that are read back, beside the time and the two raw values.
OWN_WORDS = ("reason", "origin", "source")
OWN_NUMBERS = tuple(name for name in (*EXTRAS, "spot") if name not in OWN_WORDS)
_OWN_MARK = {"time", "raw_spo2", "raw_pulse", "spo2_status", "pulse_status"}
_OTHER_EXPORTS = {"opened_at": "alerts", "struck_at": "observations"}
_MARKUP = re.compile(r"""\s*(?:<[?!]|<\w+[^<>]*>\s*<|[\s\[]*\{\s*["}]|[\s\[]+\])""")


class TableReader(Reader):
    kind = "a table"
    spo2_markers = SPO2_MARKERS

    @staticmethod
    def recognises(source: Source) -> bool:
        return not _MARKUP.match(source.head_text)

    def prepare(self) -> None:
        if self.source.in_zip and not self._may_name_spo2():
            self.source.require_text()
            raise _unnamed()
        self._table = table = Table(self.source)
        self._layout = layout = Layout(table)
        self.names, options = layout.names, self.options
        if kind := next((kind for mark, kind in _OTHER_EXPORTS.items() if mark in self.names), None):
            raise WrongKind(
                f"This is an export of {kind}. Import the export of readings, which they come from."
            )
        options = self._with_spo2_named(options)
        if self.source.count_lines() > reader.MAX_ROWS:
            raise reader.too_many_rows()
        self._times = TimeColumns(layout, table.decimal, options)
        names = {name.lower() for name in self.names}
        self.is_own_export = names >= _OWN_MARK and not options.spo2_column
        if self.is_own_export:
            options = Options(spo2_column="raw_spo2", pulse_column="raw_pulse")
        self._vitals = VitalColumns(layout, self._times.taken, table.decimal, options)
        self._times.settle_dates(self.setting.today)
        if questions := self._times.questions + self._vitals.questions:
            raise Ambiguous(questions, for_one_file=any(each.option == "date" for each in questions))
        self._more = self._vitals.others
        if self.is_own_export:
            own = OWN_NUMBERS + OWN_WORDS
            self._more = {name.lower(): at for at, name in enumerate(self.names) if name.lower() in own}
        self._vital_places = [at for at in (self._vitals.spo2, self._vitals.pulse) if at is not None]
        self._summaries: list[int] = []
        self.markers_seen: set[float] = set()
        self._describe()

    def entries(self) -> Iterator[Entry]:
        wall_of = row_times.reader(self._times, self.newest_first)
        spo2_of = self._value_reader(self._vitals.spo2, self.spo2_markers, self._vitals.spo2_is_fraction)
        pulse_of = self._value_reader(self._vitals.pulse, PULSE_MARKERS, False)
        cut: Row | None = None  # a short row, which is forgiven if it is the last
        last, in_a_minute, has_seconds = 0, 0, self._times.is_elapsed
        start_offset: int | None = None
        for line, cells in self._layout.rows():
            time = wall_of(cells)
            if time is None:
                self._check_untimed(line, cells)
                continue
            if cut:
                raise self._misshapen(*cut)
            spo2, pulse = spo2_of(line, cells), pulse_of(line, cells)
            if len(cells) != self._layout.width:
                if len(cells) < self._layout.width and self._layout.is_regular and (spo2 or pulse):
                    cut = line, cells
                    continue
                if self._layout.has_slid(cells, self._vital_places):
                    raise self._misshapen(line, cells)
            wall, offset = time
            if not has_seconds:
                has_seconds = wall % 60_000 != 0
                in_a_minute, last = in_a_minute + 1 if wall == last else 1, wall
                if in_a_minute > 3 and self._times.text(cells).count(":") < 2:
                    raise Invalid(
                        f"The times have no seconds, and several rows share each minute (line {line}). "
                        "A spreadsheet drops them on saving: use the file that the device's program wrote."
                    )
            self.states_zone = offset is not None
            if self._times.is_elapsed:
                offset = start_offset = self.start_at(wall)[1] if start_offset is None else start_offset
            yield wall, offset, (line, spo2, pulse, self._more_of(cells) if self._more else None, cells)
        if lines := self._summaries:
            shown = ", ".join(map(str, lines[:12])) + " and more" * (len(lines) > 12)
            self.notes.append(f"A row with a word for its time was left out as a summary: line {shown}.")
        if cut:
            self.skipped += 1
            self.notes.append(f"The last row, line {cut[0]}, is cut short and was left out.")

    def no_values(self, rows: int) -> str:
        return f"None of the file's {rows:,} rows has a value for SpO2 or pulse."

    def _may_name_spo2(self) -> bool:
        """A quick look, since a phone's export has thousands of files."""
        source = self.source
        if source.is_zip or self.options.spo2_column.strip() or reader.is_named_for_spo2(source):
            return True
        return any(map(names_spo2, set(re.findall(r"[^\W\d][\w ]*", source.head_text))))

    def _with_spo2_named(self, options: Options) -> Options:
        """A zip may hold a hundred tables of other things, whose values could pass for SpO2."""
        if options.spo2_column.strip() or any(map(names_spo2, self.names)):
            return options
        if reader.is_named_for_spo2(self.source) and "value" in map(str.lower, self.names):
            self.notes.append("Column 'value' was taken for SpO2 from the file's name.")
            return replace(options, spo2_column="value")
        if self.source.in_zip:
            raise _unnamed()
        return options

    def _describe(self) -> None:
        table, times, vitals = self._table, self._times, self._vitals
        self.notes += table.notes + times.notes + vitals.notes
        places = {"spo2": vitals.spo2, "pulse": vitals.pulse, **self._more}
        self.columns = {"time": times.text(self.names)}
        self.columns |= {field: self.names[place] for field, place in places.items() if place is not None}
        self.choices = vitals.choices
        self.separator = table.separator or ", "
        self.heading = self.separator.join(self._layout.heading)
        self.encoding = "xlsx" if table.is_workbook else self.source.encoding
        self.date_order, self.used_date = times.order, not times.is_dated
        self.newest_first = times.is_newest_first()

    def _check_untimed(self, line: int, cells: list[str]) -> None:
        """Text, a repeated heading and a summary are passed over; a reading with no usable time is not."""
        values = (
            number(cell_at(cells, p), self._table.decimal) for p in (self._vitals.spo2, self._vitals.pulse)
        )
        text = self._times.text(cells)
        # Where every row starts with a word, such as a name, one there does not make it a summary.
        label = "" if cells[0] == self._layout.sample[0][0] else cells[0]
        if len(cells) != self._layout.width and len(cells) >= len(self._layout.heading):
            kinds = [kind_of(cell, self._table.decimal) for cell in cells[:MAX_COLUMNS]]
            if "count" in kinds and {"moment", "clock", "unix"} & set(kinds) and len(cells) > 2:
                raise self._misshapen(line, cells)  # a reading whose time has slid to another column
        if not any(values):
            if re.match(r"\d", text):
                self.skipped += 1
                if not any("no readable time" in note for note in self.notes):
                    self.notes.append(f"Line {line} has no readable time and no values, and was left out.")
        elif not re.search(r"\d", text) and (_is_label(text) or _is_label(label)):
            self._summaries = [*self._summaries[:12], line]
        else:
            order = f" as {self.date_order}" if self.date_order else ""
            raise Invalid(
                f"Line {line}: the time {quoted(text)} cannot be read{order}. Mend or remove that line."
            )

    def _misshapen(self, line: int, cells: list[str]) -> Invalid:
        return Invalid(
            f"Line {line} has {len(cells)} cells, and the others {self._layout.width}. Mend or remove it."
        )

    def _value_reader(
        self, place: int | None, markers: frozenset[float], is_fraction: bool
    ) -> Callable[[int, list[str]], float | None]:
        known: dict[str, float | None] = {}

        def value_of(line: int, cells: list[str]) -> float | None:
            cell = cell_at(cells, place)
            if cell in known:
                return known[cell]
            value = number(cell.rstrip("*"), self._table.decimal)  # a star marks an alarm on some monitors
            is_garbled = value is None and re.search(r"\d", cell) and not cell.startswith("#")
            if is_garbled or (abs(value or 0) > MAX_VALUE and not self.is_own_export):
                name = quoted(cell_at(self.names, place))
                raise Invalid(
                    f"Line {line}: {quoted(cell)} in column {name} is not a reading. Mend or remove it."
                )
            if value is not None and not self.is_own_export:
                self.markers_seen |= markers & {value}
                value = reader.measured(value, markers)
                value = round(value * 100, 2) if value and is_fraction and value <= 1 else value
            if len(known) < 4096:
                known[cell] = value
            return value

        return value_of

    def _more_of(self, cells: list[str]) -> dict[str, Any] | None:
        more: dict[str, Any] = {}
        for field, place in self._more.items():
            if cell := cell_at(cells, place):
                value = cell[:32] if field in OWN_WORDS else number(cell, self._table.decimal)
                if isinstance(value, str) or (value is not None and (self.is_own_export or 0 < value <= 100)):
                    more[field] = value
        return more or None


def _unnamed() -> WrongKind:
    return WrongKind("No column is named for SpO2.")


def _is_label(text: str) -> bool:
    return re.search(r"[^\W\d_]{3}|[\u3040-\ud7ff]", text) is not None
