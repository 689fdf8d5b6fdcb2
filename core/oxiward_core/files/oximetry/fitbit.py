"""Fitbit's SpO2 by the minute, in its own files and in those of Google Takeout."""

import re
from collections.abc import Iterator
from dataclasses import replace

from oxiward_core.files.oximetry.any_table import TableReader
from oxiward_core.files.oximetry.reader import SPO2_MARKERS, Entry, has_heading, is_named_for_spo2
from oxiward_core.files.source import Source, WrongKind

_DAILY = ("timestamp", "average", "value", "lower", "upper", "bound")
_TAKEOUT = ("timestamp", "oxygen", "saturation", "percentage", "data", "source")
_FLOOR = 50


class Fitbit(TableReader):
    kind = "a Fitbit export"
    is_watch = True
    spo2_markers = SPO2_MARKERS | {_FLOOR}

    @staticmethod
    def recognises(source: Source) -> bool:
        if has_heading(source, *_TAKEOUT) or has_heading(source, *_DAILY):
            return True
        if not has_heading(source, "timestamp", "value") or has_heading(source, "spo2"):
            return False
        # With another name, a heart rate would have no decimals and no floor of 50.
        values = re.findall(r"\d:\d\d[^,\n]*,(.*)", source.head_text)[:-1]
        fits = bool(values) and all(re.fullmatch(r"([5-9]\d|100)\.\d\s*", value) for value in values)
        return is_named_for_spo2(source) or (fits and not source.in_zip)

    def prepare(self) -> None:
        if has_heading(self.source, *_DAILY):
            raise WrongKind("This is Fitbit's file of daily means. Import its Minute SpO2 files.")
        if not self.options.spo2_column and not has_heading(self.source, *_TAKEOUT):
            self.options = replace(self.options, spo2_column="value")
        super().prepare()

    def entries(self) -> Iterator[Entry]:
        yield from super().entries()
        if _FLOOR in self.markers_seen:
            self.notes.append("Fitbit writes 50.0 when it could not measure. Those rows count as no value.")
