"""Which columns of an oximeter's export hold SpO2 and pulse: by name, or else by their values."""

# ruff: noqa: RUF001  the words of other scripts are meant

import re
from collections.abc import Iterable
from itertools import islice
from statistics import median

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, is_no_value, listed, number, quoted, words
from oxiward_core.files.options import Options, Question
from oxiward_core.files.oximetry.reader import PULSE_MARKERS, SPO2_MARKERS
from oxiward_core.files.oximetry.table_layout import Layout
from oxiward_core.files.table import find_column

POSSIBLE = {"spo2": (20, 100), "pulse": (20, 300)}  # wider than plausible: what a column of each can hold
NO_COLUMN = "none"

_SPO2 = re.compile(
    r"s[ap] ?[o0] ?2|\bo2\b|\bsats?\b|satur|ox[yi]g|blood ?ox|sauerstoff|sattigung|ossigen|zuurstof|\btlen"
    r"|natlen|kyslik|\bsyre|\bilt|oksygen|oksi[jg]en|happi|кислород|сатурац|кисн|οξυγον|血氧|酸素|산소|ออกซ|حمض|كسجين|חמצן"
)
_PULSE = re.compile(
    r"pul[sz]|heart|\b(?:pr|hr|bpm|prbpm|fc|hf|lpm|ppm)\b|beats|herz|pouls|cardia|battit|hartslag|\bpols"
    r"|tetno|\btep|syke|nabız|nabiz|nadi|nhip|пульс|чсс|σφυγμ|παλμ|[脉脈][率搏拍]|心[率拍跳]|맥박|심박|نبض|דופק"
)
_ABOUT_A_VITAL = re.compile(
    r"remind|alar[mt]|alert|status|limit|thresh|valid|qualit|confid|flag|event|erinner|rappel|recordat"
    r"|variab|\bhrv|flow|\bfi ?o2|\bl min|device|sensor|提醒|\bsat ?sec|amplit|wave|pressure"
)
_SOMETHING_ELSE = re.compile(
    r"batt?er|akku|temp|motion|move|beweg|mouv|movim|step|index|count|\bid\b|\bno\b|session|\bsys|\bdia|\bbp\b"
    r"|resp|breath|weight|\bage\b|gluc|humid|signal|score|pleth|\bpv?i\b|perfus|level|note|extra|\bmap\b"
)
_OPTIONAL = {
    "pi": re.compile(r"pi(?: %| pct)?|perfusion(?: ?index)?(?: %)?"),
    "resp": re.compile(r"resp|rrp?|resp(?:iratory|iration)? rate.*|breaths(?: per| a)? min\w*"),
}
_WHAT = {"spo2": "SpO2", "pulse": "the pulse"}
_EVIDENCE_ROWS = 5000


class VitalColumns:
    """`questions` is empty when `spo2` and `pulse` are settled; either may then be None."""

    def __init__(self, layout: Layout, taken: set[int], decimal: str, options: Options) -> None:
        self._names = names = layout.names
        self._spelled = [" ".join(words(name)) for name in names]
        self._free = [place for place in range(len(names)) if place not in taken]
        self._values = _values(layout.cells(), self._free, decimal)
        self._examples = {place: values[0] for place, values in self._values.items() if values}
        self.choices = self._choices(list(self._examples))
        self.questions: list[Question] = []
        self.notes: list[str] = []
        spo2s = self._candidates(options.spo2_column, "spo2_column", _SPO2)
        pulses = self._candidates(options.pulse_column, "pulse_column", _PULSE)
        if spo2s and pulses:  # "Pulse oximeter SpO2" names both
            if options.pulse_column and not options.spo2_column:
                spo2s = [place for place in spo2s if place not in pulses]
            else:
                pulses = [place for place in pulses if place not in spo2s]
            if options.pulse_column and not pulses:
                raise Invalid("spo2_column and pulse_column are the same column.")
        if spo2s == [] or pulses == []:
            spo2s, pulses = self._by_values(spo2s, pulses)
        if spo2s == [] or (spo2s is None and not pulses):
            raise Invalid(f"No column holds SpO2: {layout.describe()}. If one does, give it as spo2_column.")
        self.spo2 = self._only(spo2s, "spo2")
        self.pulse = self._only(pulses, "pulse")
        if self._may_have_slid(layout, taken):
            self._ask_by_number(options)
        self.spo2_is_fraction = self.spo2 is not None and _is_fraction(self._values.get(self.spo2, []))
        self.others = {
            field: found[0]
            for field, pattern in _OPTIONAL.items()
            if len(found := [place for place in self._free if pattern.fullmatch(self._spelled[place])]) == 1
        }

    def _candidates(self, choice: str, option: str, pattern: re.Pattern[str]) -> list[int] | None:
        if choice.strip().lower() == NO_COLUMN:
            return None
        if choice.strip():
            return [find_column(self._names, choice, option)]
        named = [
            place
            for place in self._free
            if pattern.search(self._spelled[place]) and not _ABOUT_A_VITAL.search(self._spelled[place])
        ]
        # A reminder's flag in a language unknown here has the vital's name, but not its values.
        return [place for place in named if self._share(place, 20, 250) > 0.5] or named[:1]

    def _by_values(
        self, spo2s: list[int] | None, pulses: list[int] | None
    ) -> tuple[list[int] | None, list[int] | None]:
        fullest = max(map(len, self._values.values()), default=0)
        unknown = [
            place
            for place in self._free
            if place not in (spo2s or []) + (pulses or [])
            and not any(kind.search(self._spelled[place]) for kind in (_SOMETHING_ELSE, _ABOUT_A_VITAL))
            and self._share(place, 30, 250) > 0.9
            and len(self._values[place]) * 2 > fullest  # movement is mostly 0
        ]
        if spo2s == []:
            spo2s = self._spo2_by_values(unknown, has_pulse=pulses != [])
        if pulses == []:
            pulses = [place for place in unknown if [place] != spo2s and self._median(place) > 40]
            self._note(pulses, "the pulse")
        return spo2s, pulses

    def _spo2_by_values(self, unknown: list[int], has_pulse: bool) -> list[int]:
        """One column only if no other reading is likely: an ill patient's pulse looks like a good SpO2."""
        possible = [at for at in unknown if self._share(at, 0, 100) > 0.99 and self._median(at) >= 50]
        possible = [at for at in possible if max(self._values[at]) <= 100] or possible
        possible = [at for at in possible if "%" in self._spelled[at]] or possible
        if not possible or max(map(self._median, possible)) < 70:
            return []
        first, *others = possible
        # Every maker that leaves its columns unnamed puts SpO2 first.
        if others and self._median(first) >= 88 and max(map(self._median, others)) < 75:
            possible = [first]
        if len(unknown) == 1 and not has_pulse and "%" not in self._spelled[first]:
            name = self._choices([first])[0]
            message = f"Column {quoted(name)} could be SpO2 or a pulse. Give it as spo2_column if it is SpO2."
            self.questions.append(Question("spo2_column", message, [name, NO_COLUMN]))
        self._note(possible, "SpO2")
        return possible

    def _may_have_slid(self, layout: Layout, taken: set[int]) -> bool:
        """Whether the cells can stand under their headings in more than one way."""
        found = {vital: at for vital, at in (("spo2", self.spo2), ("pulse", self.pulse)) if at is not None}
        if layout.is_loosely_spaced or any(self._holds_words(layout, at) for at in found.values()):
            return True
        if not layout.spare:
            return False
        # Whichever cell is the spare one, the column that is furthest along moves with it.
        vital, last = max(found.items(), key=lambda each: each[1])
        beyond = range(last + 1, last + 1 + layout.spare)
        return (
            any(
                self._fits(at, vital) and len(self._values[at]) * 2 >= len(self._values.get(last, ()))
                for at in beyond
            )
            or any(_SPO2.search(self._spelled[at]) or _PULSE.search(self._spelled[at]) for at in taken)
            or not all(self._fits(at, each) for each, at in found.items())
        )

    def _holds_words(self, layout: Layout, place: int) -> bool:
        cell = cell_at(layout.sample[0], place)
        return cell[:1].isalpha() and not is_no_value(cell) and not self._values.get(place)

    def _ask_by_number(self, options: Options) -> None:
        examples = ", ".join(f"{at + 1} has {value:g}" for at, value in list(self._examples.items())[:12])
        self.questions = [
            Question(
                f"{vital}_column",
                f"The rows do not line up with the heading: column {examples}. "
                f"Give the number of {_WHAT[vital]} as {vital}_column.",
                [*(str(at + 1) for at in self._examples), NO_COLUMN],
            )
            for vital in POSSIBLE
            if not getattr(options, f"{vital}_column").strip()
        ]

    def _fits(self, place: int, vital: str) -> bool:
        return place in self._values and self._share(place, *POSSIBLE[vital]) > 0.5

    def _note(self, places: list[int], what: str) -> None:
        if len(places) == 1:
            self.notes.append(
                f"Column {quoted(self._names[places[0]])} was taken for {what} from its values."
            )

    def _choices(self, places: list[int]) -> list[str]:
        names = [self._names[place] for place in places]
        is_plain = all(self._spelled.count(self._spelled[place]) == 1 for place in places)
        return names if is_plain else [str(place + 1) for place in places]

    def _only(self, places: list[int] | None, vital: str) -> int | None:
        if places and len(places) > 1:
            names, option = listed([self._names[place] for place in places]), f"{vital}_column"
            message = f"Several columns could be {_WHAT[vital]}: {names}. Give one as {option}."
            self.questions.append(Question(option, message, self._choices(places)))
        return places[0] if places else None

    def _share(self, place: int, low: float, high: float) -> float:
        values = self._values[place]
        return sum(low <= value <= high for value in values) / len(values) if values else 0.0

    def _median(self, place: int) -> float:
        return median(self._values[place])


def names_spo2(name: str) -> bool:
    spelled = " ".join(words(name))
    return bool(_SPO2.search(spelled)) and not _ABOUT_A_VITAL.search(spelled)


def _values(rows: Iterable[list[str]], places: list[int], decimal: str) -> dict[int, list[float]]:
    """Each column's first real values. A recording may start with hours of no finger."""
    values: dict[int, list[float]] = {place: [] for place in places}
    markers = SPO2_MARKERS | PULSE_MARKERS
    found = 0
    for cells in islice(rows, 100_000 * 8 // max(8, len(places))):
        real = [
            (place, value)
            for place in places
            if (value := number(cell_at(cells, place), decimal)) and value > 0 and value not in markers
        ]
        if len(real) > 1 or (real and len(values[real[0][0]]) < _EVIDENCE_ROWS):
            for place, value in real:
                values[place].append(value)
            found += len(real)
        if found > 2 * _EVIDENCE_ROWS:
            break
    return values


def _is_fraction(values: list[float]) -> bool:
    return bool(values) and max(values) <= 1 and median(values) > 0.4 and min(values) < 1
