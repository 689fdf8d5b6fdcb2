"""EDF and EDF+, from sleep studies and ResMed machines.

edfio is handed the header and a few records at a time, so that a study of any size takes flat memory.
"""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from oxiward_core.files.cells import listed, words
from oxiward_core.files.options import Ambiguous, Question
from oxiward_core.files.oximetry.reader import (
    MAX_VALUE,
    PULSE_MARKERS,
    SPO2_MARKERS,
    Entry,
    Reader,
    measured,
    wall_of,
)
from oxiward_core.files.oximetry.vital_columns import NO_COLUMN
from oxiward_core.files.source import Source, WrongKind
from oxiward_core.files.table import find_column

if TYPE_CHECKING:
    import edfio
    import numpy as np
    from numpy.typing import NDArray

MAX_RECORD_BYTES = 4 << 20
_BATCH_BYTES = 1 << 18
_LONGEST_STEP_S = 600
_ONSETS = "Record onsets"  # under any other label than its own, edfio gives the annotations as they are
_ONSET = re.compile(rb"[-+]\d{1,9}(?:\.\d+)?(?=[\x14\x15])")
# Best first. O2 alone is an electrode of the EEG, and a heart rate may come from the ECG.
_LABELS = {
    "spo2": (r"(?:s[ap]?[o0]2|osat)(?:1s|%)?", r".*(?:s[ap][o0]2|osat|o2sat|saturat|oxygen).*|sat"),
    "pulse": (
        r"(?:pulse?|pr|pulserate)(?:1s|bpm)?",
        r".*(?:puls|pouls|pols).*",
        r"hr|bpm|.*heartrate.*|hr[a-z]+",
    ),
}
_NOT_A_VITAL = re.compile(r"stat|qual|wave|pleth|ppg|amp|transit|flow|press|hrv")


class Edf(Reader):
    kind = "an EDF file"
    max_bytes = 4 << 30
    row_name = "Record"

    @staticmethod
    def recognises(source: Source) -> bool:
        head = source.head
        return head.startswith(b"0       ") and not re.search(rb"[\r\n]", head[168:256] or head)

    def prepare(self) -> None:
        head = self.source.head
        try:
            self._stated, self._record_s = int(head[236:244]), float(head[244:252])
            size = 256 * (1 + int(head[252:256]))
            if not (256 < size <= len(head) and 0 <= self._record_s <= 86_400):
                raise ValueError
            if self._record_s == 0:
                raise WrongKind("This is an EDF file of events, with no oximeter values in it.")
            self._has_gaps = head[192:197] == b"EDF+D"
            # The fields that name the patient and the study go no further than here.
            self._header = head[:8].ljust(168) + head[168:size].replace(
                b"EDF Annotations", _ONSETS.ljust(15).encode()
            )
            signals = self._parsed(b"", 0).signals
            widths = [signal.samples_per_data_record for signal in signals]
            self._record_bytes = 2 * sum(widths)
            if min(widths) < 0 or not 0 < self._record_bytes <= MAX_RECORD_BYTES:
                raise ValueError
            day, month, year, *clock = (int(head[at : at + 2]) for at in (168, 171, 174, 176, 179, 182))
        except (ValueError, IndexError, ZeroDivisionError) as error:
            raise self.damaged("its header cannot be read") from error
        self._start = wall_of(year + (1900 if year >= 85 else 2000), month, day, *clock)
        self._choose_signals(signals)

    def entries(self) -> Iterator[Entry]:
        """A reading a second at most, where the signal is sampled faster."""
        import numpy as np

        start: tuple[int, int] | None = None
        lead = next(iter(self._places.values()))
        last_second = -np.inf
        for done, signals, count in self._batches():
            width = signals[lead].samples_per_data_record
            within = np.arange(width) * self._record_s / width
            ms = np.rint(1000 * (self._onsets(signals, done, count)[:, None] + within)).ravel()
            kept = np.flatnonzero(np.diff(ms // 1000, prepend=last_second))
            last_second = ms[-1] // 1000
            spo2s, pulses = (self._values(signals, vital, kept, width) for vital in _LABELS)
            rows = zip(kept.tolist(), ms[kept].tolist(), spo2s, pulses, strict=True)
            for at, elapsed, (spo2, raw_spo2), (pulse, raw_pulse) in rows:
                # A machine with no oximeter on it needs no question about its clock.
                if start is None and (spo2 or pulse):
                    start = self.start_at(self._start)
                wall, offset = start or (self._start or 0, 0)
                raw = (f"+{elapsed / 1000:.10g} s", raw_spo2, raw_pulse)
                yield wall + int(elapsed), offset, (done + at // width + 1, spo2, pulse, None, raw)

    def _choose_signals(self, signals: "tuple[edfio.EdfSignal, ...]") -> None:
        labels = [signal.label.strip() for signal in signals]
        self.choices = [label for label in labels if label != _ONSETS]
        self._places: dict[str, int] = {}
        questions = []
        for vital, given in (("spo2", self.options.spo2_column), ("pulse", self.options.pulse_column)):
            if given.strip().lower() == NO_COLUMN:
                continue
            found = (
                [find_column(labels, given, f"{vital}_column")] if given.strip() else _named(labels, vital)
            )
            # ResMed's STR.edf has a day's percentiles under names like SpO2.95.
            found = [
                at for at in found if signals[at].samples_per_data_record * _LONGEST_STEP_S >= self._record_s
            ]
            if len(found) > 1:
                names = [labels[place] for place in found]
                what = "SpO2" if vital == "spo2" else "the pulse"
                message = f"Several signals could be {what}: {listed(names)}. Give one as {vital}_column."
                choices = names if len(set(names)) == len(names) else [str(place + 1) for place in found]
                questions.append(Question(f"{vital}_column", message, choices))
            if found:
                self._places[vital] = found[0]
        if "spo2" not in self._places and not (self.options.spo2_column and self._places):
            raise WrongKind(
                f"This is an EDF file with no oximeter values in it: its signals are {listed(self.choices)}. "
                "If one is SpO2, give it as spo2_column."
            )
        if questions:
            raise Ambiguous(questions)
        self._onset_place = labels.index(_ONSETS) if _ONSETS in labels else None
        if self._has_gaps and self._onset_place is None:
            raise self.damaged("it has gaps, and no annotations to say where")
        self.columns = {"time": "start and step"} | {vital: labels[at] for vital, at in self._places.items()}
        self.separator = ", "
        self.heading = self.separator.join(["Time", *(self.columns.get(vital, "") for vital in _LABELS)])

    def _parsed(self, records: bytes, count: int) -> "edfio.Edf":
        import edfio  # with NumPy: slow to import, and seldom needed

        header = bytearray(self._header)
        header[184:192], header[236:244] = b"%-8d" % len(header), b"%-8d" % count
        return edfio.read_edf(bytes(header) + records, header_encoding="latin-1")

    def _batches(self) -> "Iterator[tuple[int, tuple[edfio.EdfSignal, ...], int]]":
        """The number of records before each batch, its signals, and its number of records."""
        size, done, spare = self._record_bytes, 0, 0
        for block in self.source.blocks(size * max(1, _BATCH_BYTES // size), len(self._header)):
            count, spare = divmod(len(block), size)
            if count:
                yield done, self._parsed(block[: count * size], count).signals, count
            done += count
        # A recorder that is still writing states 0 or -1.
        if done < self._stated:
            raise self.damaged(f"it has {done:,} of its {self._stated:,} records")
        if spare:
            self.notes.append("The last record is cut short and was left out.")

    def _onsets(self, signals: "tuple[edfio.EdfSignal, ...]", done: int, count: int) -> "NDArray[np.float64]":
        """Seconds from the start. In EDF+ each record states its own, which is how gaps show."""
        import numpy as np

        if self._onset_place is not None and signals[self._onset_place].samples_per_data_record:
            notes = signals[self._onset_place].digital.reshape(count, -1)
            stated = [float(found[0]) for note in notes if (found := _ONSET.match(note.tobytes()))]
            if len(stated) == count:
                return np.array(stated)
        if self._has_gaps:
            raise self.damaged("a record does not say when it starts")
        return (done + np.arange(count, dtype=np.float64)) * self._record_s

    def _values(
        self, signals: "tuple[edfio.EdfSignal, ...]", vital: str, kept: "NDArray[np.intp]", width: int
    ) -> list[tuple[float | None, object]]:
        """The value at each kept moment, and the number that the file has for it."""
        if vital not in self._places:
            return [(None, "")] * len(kept)
        signal, markers = signals[self._places[vital]], SPO2_MARKERS if vital == "spo2" else PULSE_MARKERS
        try:
            low, high, top = signal.digital_min, signal.digital_max, signal.physical_max
            if not (low < high and 0 < abs(top - signal.physical_min) <= MAX_VALUE):
                raise ValueError
        except ValueError as error:
            raise self.damaged(f"the range of {listed([signal.label])} cannot be read") from error
        places = kept * signal.samples_per_data_record // width
        scale = 100 if vital == "spo2" and 0 < top <= 1.3 else 1
        # Scaling from 16 bits leaves 97 as 96.9986, and a recorder's 0 as a little more.
        physical = (signal.data[places] * scale).round(1).tolist()
        return [
            (measured(value, markers) if low <= digital <= high and value >= 1 else None, digital)
            for value, digital in zip(physical, signal.digital[places].tolist(), strict=True)
        ]


def _named(labels: list[str], vital: str) -> list[int]:
    spelled = {place: "".join(words(label)) for place, label in enumerate(labels)}
    names = {place: name for place, name in spelled.items() if not _NOT_A_VITAL.search(name)}
    if vital == "spo2":  # "SpO2 pulse" is the oximeter's pulse
        names = {place: name for place, name in names.items() if not re.search(r"(?:puls|hr|pr)e?$", name)}
    ranks = ([at for at, name in names.items() if re.fullmatch(form, name)] for form in _LABELS[vital])
    return next(filter(None, ranks), [])
