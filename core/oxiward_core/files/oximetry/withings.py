"""Withings' raw files: a row has a start, a list of durations in seconds, and a list of values."""

import re
from collections.abc import Iterator
from itertools import accumulate, dropwhile

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at
from oxiward_core.files.options import Ambiguous, Question
from oxiward_core.files.oximetry.reader import (
    SPO2_MARKERS,
    Entry,
    Reader,
    has_heading,
    is_named_for_spo2,
)
from oxiward_core.files.source import Source, WrongKind
from oxiward_core.files.table import Table

_NAMES = ("start", "duration", "value")


class Withings(Reader):
    kind = "a Withings export"
    is_watch = True

    @staticmethod
    def recognises(source: Source) -> bool:
        return has_heading(source, *_NAMES) and bool(re.search(r"\[-?\d", source.head_text))

    def prepare(self) -> None:
        answer = "" if self.source.in_zip else self.options.spo2_column.strip().lower()
        if not is_named_for_spo2(self.source) and answer not in ("value", "3"):
            if self.source.in_zip or answer or re.search(r"\braw_", self.source.name):
                raise WrongKind("This is a Withings file, but not its SpO2: that is raw_spo2_auto_spo2.csv.")
            message = (
                "This is a Withings file, whose values could be SpO2, heart rate or a score: "
                "all have one heading, and its name does not say. Give spo2_column as value if they are SpO2."
            )
            raise Ambiguous([Question("spo2_column", message, ["value", "none"])])
        self._table = Table(self.source)
        self.columns = {"time": "start", "spo2": "value"}
        self.encoding, self.separator, self.states_zone = self.source.encoding, self._table.separator, True
        heading = next((cells for _, cells in self._table.sample if _is_heading(cells)), None)
        if heading is None:
            raise self.damaged("its heading is not start, duration and value")
        self.heading = self.separator.join(heading)

    def entries(self) -> Iterator[Entry]:
        places: list[int] = []
        for line, split in dropwhile(lambda row: not _is_heading(row[1]), self._table.rows()):
            if _is_heading(split):
                places = [[cell.lower() for cell in split].index(name) for name in _NAMES]
                continue
            if not any("[" in cell or re.search(r"\d:\d", cell) for cell in split):
                continue  # closing text
            # A list that is not in quotation marks was split at its commas.
            cells = re.split(r"\0(?![^\[]*\])", "\0".join(split))
            start, *lists = (cell_at(cells, place) for place in places)
            durations, values = (re.findall(r"[^\0,;\s\[\]]+", each) for each in lists)
            if len(durations) != len(values) or not all(each.endswith("]") for each in lists):
                raise Invalid(f"Line {line} does not have a duration for each value. Mend or remove it.")
            wall, offset = self.moment(line, start)
            seconds = (self.value(line, each, frozenset()) or 0 for each in durations)
            for elapsed, value in zip(accumulate(seconds, initial=0.0), values, strict=False):
                spo2 = self.value(line, value, SPO2_MARKERS)
                yield wall + round(elapsed * 1000), offset, (line, spo2, None, None, split)


def _is_heading(cells: list[str]) -> bool:
    return {cell.lower() for cell in cells} >= set(_NAMES)
