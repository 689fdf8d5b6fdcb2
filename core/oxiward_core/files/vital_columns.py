"""Which columns of an oximeter's export hold SpO2 and pulse: by name, or else by their values."""

# ruff: noqa: RUF001  the words of other scripts are meant

import re
from collections.abc import Iterable
from itertools import islice
from statistics import median

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, listed, number, quoted, words
from oxiward_core.files.options import Options, Question
from oxiward_core.files.table import find_column

# What makers write for no value, beside 0 and anything negative. 65.535 is 65535 with a thousands mark.
SPO2_MARKERS = frozenset({127, 255, 500, 511, 999, 32767, 65535, 65.535})
PULSE_MARKERS = frozenset({255, 500, 511, 999, 32767, 65535, 65.535})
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
_EVIDENCE_ROWS = 5000


class VitalColumns:
    """`questions` is empty when `spo2` and `pulse` are settled; either may then be None."""

    def __init__(
        self, names: list[str], rows: Iterable[list[str]], taken: set[int], decimal: str, options: Options
    ) -> None:
        self._names = names
        self._spelled = [" ".join(words(name)) for name in names]
        self._free = [place for place in range(len(names)) if place not in taken]
        self._values = _values(rows, self._free, decimal)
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
            raise Invalid(
                f"No column holds SpO2: the file has {listed(names)}. If one does, give it as spo2_column."
            )
        self.spo2 = self._only(spo2s, "SpO2", "spo2_column")
        self.pulse = self._only(pulses, "the pulse", "pulse_column")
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
            spo2s = [
                place for place in unknown if self._share(place, 0, 100) > 0.99 and self._median(place) >= 70
            ]
            spo2s = [place for place in spo2s if "%" in self._spelled[place]] or spo2s
            if len(spo2s) == 2 and self._median(spo2s[0]) >= 88 and self._median(spo2s[1]) < 85:
                del spo2s[1]  # the values and every maker's order of columns agree
            if len(spo2s) == 1 and self._median(spo2s[0]) < 88 and len(unknown) == 1 and not pulses:
                spo2s = []  # alone, it is as likely a pulse
            self._note(spo2s, "SpO2")
        if pulses == []:
            pulses = [place for place in unknown if [place] != spo2s and self._median(place) > 40]
            self._note(pulses, "the pulse")
        return spo2s, pulses

    def _note(self, places: list[int], what: str) -> None:
        if len(places) == 1:
            self.notes.append(
                f"Column {quoted(self._names[places[0]])} was taken for {what} from its values."
            )

    def _only(self, places: list[int] | None, what: str, option: str) -> int | None:
        if places and len(places) > 1:
            names = [self._names[place] for place in places]
            choices = names if len(set(names)) == len(names) else [str(place + 1) for place in places]
            message = f"Several columns could be {what}: {listed(names)}. Give one as {option}."
            self.questions.append(Question(option, message, choices))
        return places[0] if places else None

    def _share(self, place: int, low: float, high: float) -> float:
        values = self._values[place]
        return sum(low <= value <= high for value in values) / len(values) if values else 0.0

    def _median(self, place: int) -> float:
        return median(self._values[place])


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
