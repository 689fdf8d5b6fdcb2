"""Samsung Health's table of oxygen saturation."""

import re
from collections.abc import Iterator
from dataclasses import replace

from oxiward_core.files.cells import number
from oxiward_core.files.oximetry.any_table import TableReader
from oxiward_core.files.oximetry.reader import Entry
from oxiward_core.files.source import Source, WrongKind

_PREFIX = "com.samsung.health.oxygen_saturation."
_SHOWN = ("start_time", "time_offset", "spo2", "min", "heart_rate")


class SamsungHealth(TableReader):
    kind = "a Samsung Health export"
    is_watch = True

    @staticmethod
    def recognises(source: Source) -> bool:
        text = source.head_text.lower()
        return TableReader.recognises(source) and bool(
            re.match(r"\W*com\.samsung\.", text) or _PREFIX in text
        )

    def prepare(self) -> None:
        text = self.source.head_text.lower()
        prefix = _PREFIX if _PREFIX in text else ""
        if "oxygen_saturation" not in text[:4000] or not re.search(rf"\b{prefix}spo2\b", text):
            raise WrongKind("This is a Samsung Health table, but not that of oxygen saturation.")
        if not re.search(r"\d:\d\d", text):
            raise WrongKind(self.no_values(0))
        pulse = f"{prefix}heart_rate"
        self.options = replace(
            self.options,
            time_column=f"{prefix}start_time",
            spo2_column=f"{prefix}spo2",
            pulse_column=pulse if pulse in text else "none",
        )
        super().prepare()
        self.columns = {what: name.removeprefix(prefix) for what, name in self.columns.items()}
        # Of its two dozen columns, a preview shows these.
        names = [name.lower().removeprefix(prefix) for name in self.names]
        self._shown = {name: names.index(name) for name in _SHOWN if name in names}
        self.heading = self.separator.join(self._shown)

    def entries(self) -> Iterator[Entry]:
        nights, lowest = 0, (101.0, 0)
        for wall, offset, (line, spo2, pulse, more, cells) in super().entries():
            shown = {name: str(cells[at]) if at < len(cells) else "" for name, at in self._shown.items()}
            if least := number(shown.get("min", "")):
                nights, lowest = nights + 1, min(lowest, (least, line))
            # The times are UTC with no mark: time_offset is only the wearer's zone.
            yield wall, offset or 0, (line, spo2, pulse, more, list(shown.values()))
        self.states_zone = True
        if nights:
            self.notes.append(
                f"{nights:,} rows sum up a whole night, and their mean is stored at the night's start. "
                f"Dips within them raise no alert: the lowest was {lowest[0]:g}%, on line {lowest[1]}."
            )
