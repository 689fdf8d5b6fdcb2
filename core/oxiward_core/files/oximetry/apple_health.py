"""Apple Health's export.xml, which holds all of a phone's health data and may be gigabytes long.

It is searched for its SpO2 records, not parsed. Several versions of iOS write XML that a parser
refuses (a broken DTD, an attribute given twice, control characters), and a search expands no entity.
"""

import re
from collections.abc import Iterator

from oxiward_core.errors import Invalid
from oxiward_core.files.oximetry.reader import SPO2_MARKERS, Entry, Reader
from oxiward_core.files.source import MAX_LINE, Source

_SPO2 = "HKQuantityTypeIdentifierOxygenSaturation"
_HEART_RATE = '"HKQuantityTypeIdentifierHeartRate"'
_OPENING = "<Record"
_RECORD = re.compile(r"""<Record\s(?:[^<>"']++|"[^"]*+"|'[^']*+')*+>""")
_ATTRIBUTE = re.compile(r"""\s(\w++)\s*+=\s*+("[^"]*+"|'[^']*+')""")


class AppleHealth(Reader):
    kind = "an Apple Health export"
    is_watch = True
    max_bytes = 8 << 30

    @staticmethod
    def recognises(source: Source) -> bool:
        text = source.head_text
        return text.lstrip().startswith("<") and bool(re.search(r"<(?:!DOCTYPE )?HealthData\b", text))

    def prepare(self) -> None:
        self.columns = {"time": "startDate", "spo2": "OxygenSaturation"}
        self.encoding, self.states_zone = self.source.encoding, True

    def entries(self) -> Iterator[Entry]:
        line, heart_rates, is_whole = 1, 0, False
        for text in self._whole_records():
            if "<!ENTITY" in text:
                raise Invalid("This Apple Health export defines XML entities, which a phone's never does.")
            if "\0" in text:
                raise self.damaged(f"there are empty bytes after line {line}")
            heart_rates += text.count(_HEART_RATE)
            is_whole = "</HealthData>" in text or (is_whole and _OPENING not in text)
            counted = end = 0
            while (found := text.find(_SPO2, end)) >= 0:
                line, counted = line + text.count("\n", counted, found), found
                record = _RECORD.match(text, max(0, text.rfind(_OPENING, end, found)))
                if record is None and text.startswith(_OPENING, text.rfind("<", end, found)):
                    raise self.damaged(f"the record on line {line} cannot be read")
                end = max(found + len(_SPO2), record.end() if record else 0)
                if record and record.end() > found and (entry := self._entry(line, record[0])):
                    yield entry
            line += text.count("\n", counted)
        if not is_whole:
            raise self.damaged("it has no closing tag")
        if heart_rates:
            self.notes.append(
                f"{heart_rates:,} heart-rate records were left out: they are measured apart from SpO2."
            )

    def _entry(self, line: int, record: str) -> Entry | None:
        # Reversed, since iOS 16 writes the end as a second startDate.
        given = {name: text[1:-1] for name, text in reversed(_ATTRIBUTE.findall(record))}
        if given.get("type", _SPO2) != _SPO2:
            return None
        start, value = given.get("startDate", ""), given.get("value", "")
        spo2 = self.value(line, value, SPO2_MARKERS)
        if spo2 and spo2 <= 1:  # as Apple writes it; some other makers' apps write 97
            spo2 = round(spo2 * 100, 2)
        return *self.moment(line, start), (line, spo2, None, None, (f'startDate="{start}" value="{value}"',))

    def _whole_records(self) -> Iterator[str]:
        """The text, in pieces that are cut between tags."""
        rest = ""
        for piece in self.source.texts():
            text = rest + piece
            cut = text.rfind(_OPENING)
            if cut < 0 or len(text) - cut > MAX_LINE:
                cut = text.rfind("<")
            if cut < 0 or len(text) - cut > MAX_LINE:
                cut = len(text)
            yield text[:cut]
            rest = text[cut:]
        yield rest
