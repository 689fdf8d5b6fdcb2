"""What a Masimo Rad monitor prints on its serial port: a line a second, of NAME=value words."""

import re
from collections.abc import Iterator

from oxiward_core.errors import Invalid
from oxiward_core.files.date_order import settle_order
from oxiward_core.files.options import Ambiguous, parse_order
from oxiward_core.files.oximetry.reader import PULSE_MARKERS, SPO2_MARKERS, Entry, Reader
from oxiward_core.files.source import Source
from oxiward_core.files.time_spellings import Stamp

# A terminal program may put its own stamp first, and a logger may put quotation marks around the line.
_LINE = re.compile(
    r"(?<![\d/])(\d\d?/\d\d?/\d\d(?:\d\d)?) +(\d\d?:\d\d:\d\d) +(?:SN=\S* +)?"
    r"SPO2=([^\s%]*)% +BPM=(\S{3})(?!\d)(?: +PI=([\d.]+)%)?"
)


class MasimoSerial(Reader):
    kind = "a Masimo monitor's serial text"

    @staticmethod
    def recognises(source: Source) -> bool:
        return re.search(r"SPO2=[-\d]{3}% +BPM=", source.head_text) is not None

    def prepare(self) -> None:
        self.columns = {"time": "the monitor's clock", "spo2": "SPO2", "pulse": "BPM", "pi": "PI"}
        self.encoding = self.source.encoding
        days = (Stamp(found[1], None, None) for line in self.source.lines() if (found := _LINE.search(line)))
        try:
            self.date_order = parse_order(self.options.date_order) or settle_order(days, self.setting.today)
        except Ambiguous as doubt:
            if "mdy" not in doubt.questions[0].choices:
                raise
            self.date_order = "mdy"
            self.notes.append("Dates were read month first, as Masimo writes them. If not, give date_order.")

    def entries(self) -> Iterator[Entry]:
        first_torn = read = 0
        for line, text in enumerate(self.source.lines(), 1):
            # Two lines run together where a line end was lost.
            whole = list(_LINE.finditer(text))
            if len(whole) < max(text.count("SPO2="), "=" in text and not text.startswith(("=", "#"))):
                self.skipped += 1
                first_torn = first_torn or line
            read += len(whole)
            for found in whole:
                spo2, pulse = (
                    self.value(line, found[3], SPO2_MARKERS),
                    self.value(line, found[4], PULSE_MARKERS),
                )
                pi = self.value(line, found[5] or "", frozenset())
                wall, _ = self.moment(line, f"{found[1]} {found[2]}", self.date_order)
                yield wall, None, (line, spo2, pulse, {"pi": pi} if pi else None, (text,))
        if not read:
            raise Invalid(f"This is {self.kind}, but no line has a date, a time, SPO2 and BPM.")
        if first_torn:
            self.notes.append(
                f"{self.skipped:,} lines were torn on the wire and left out; the first is line {first_torn}."
            )
