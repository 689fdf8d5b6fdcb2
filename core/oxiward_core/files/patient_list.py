"""A list of patients in a spreadsheet: its rows, by field, with what is wrong in each."""

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Any

from oxiward_core.base import language_tags
from oxiward_core.base.folding import plain_digits
from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files import patient_headings
from oxiward_core.files.cells import cell_at, is_no_value, listed, quoted, words
from oxiward_core.files.date_order import settle_order
from oxiward_core.files.encodings import CODE_PAGES
from oxiward_core.files.options import Ambiguous, Options, Question, parse_order
from oxiward_core.files.source import Source
from oxiward_core.files.table import Row, Table
from oxiward_core.files.time_spellings import (
    Order,
    Stamp,
    doubt_about_month,
    readings_of_day,
    serial_day,
    split_stamp,
)

MAX_BYTES = 2 << 20
MAX_PATIENTS = 500  # they are enrolled in one transaction, which live readings wait for
_OLDEST_YEARS = 110

# Release 0.1.0 passed over these columns, so a cell in one that cannot be read must not stop a list.
OPTIONAL = (
    "address", "way_in", "next_of_kin", "next_of_kin_phone", "carer", "carer_phone", "gp", "gp_phone",
    "language", "conditions", "allergies", "oxygen_details", "illness_began_on", "day_of_illness",
    "escalation_plan",
)  # fmt: skip
_FLOW = re.compile(r"(\d+(?:[.,]\d+)?) ?(?:l|lpm|lit(?:re|er)s?)\b.*", re.IGNORECASE)
_YES_NO = dict.fromkeys(("yes", "y", "true", "1", "x", "ja", "oui", "si", "wahr"), True)
_YES_NO |= dict.fromkeys(("no", "n", "false", "0", "nein", "non", "falsch", "air", "roomair", "onair"), False)


@dataclass
class ListedPatient:
    line: int
    fields: dict[str, Any]  # only those that have a value
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refuse(self, key: str, why: str) -> None:
        if key in OPTIONAL:
            self.fields.pop(key, None)
            self.warnings.append(f"{why} It is left out.")
        else:
            self.faults.append(why)


class PatientList:
    def __init__(self, file: Path | IO[bytes], options: Options, today: date) -> None:
        table = Table(Source(file, MAX_BYTES, options.encoding), spaces=False)
        self.notes = list(table.notes)
        if table.source.encoding_is_guessed and table.source.encoding != "cp1252":
            message = f"The names are in an old encoding, perhaps {table.source.encoding}. Give encoding."
            raise Ambiguous([Question("encoding", message, CODE_PAGES)])
        if table.source.encoding_is_guessed:
            self.notes.append(
                f"The file does not state its encoding, and was read as {table.source.encoding}. "
                "If names look wrong, give encoding, or save it as CSV UTF-8."
            )
        start, names = self._find_heading(table)
        self.columns = {name: names[place] for name, place in self._places.items()}
        if unread := [
            name for place, name in enumerate(names) if name and place not in self._places.values()
        ]:
            self.notes.append(f"These columns were not read: {listed(unread)}.")
        rows = list(
            islice((row for row in table.rows() if row[0] > start and row[1] != names), MAX_PATIENTS + 1)
        )
        if len(rows) > MAX_PATIENTS:
            raise TooLarge(f"The list is over the limit of {MAX_PATIENTS:,} patients. Split it.")
        while len(rows) > 1 and _is_closing_text(rows[-1], rows[-2], len(names)):
            self.notes.append(f"Line {rows.pop()[0]} was taken for closing text, and left out.")
        if not rows:
            raise Invalid("The list has a heading but no patients.")
        self._today = today
        self._given_order = parse_order(options.date_order)
        births = [self._birth_text(cell_at(cells, self._places.get("birth_date"))) for _, cells in rows]
        self._order: Order = self._given_order or settle_order(
            (Stamp(day, None, None) for day in births), today
        )
        # Births such as 1948-03-14 can be read in any order, and so say nothing of other dates.
        is_shown = any(0 < len(days := readings_of_day(day)) < 3 and self._order in days for day in births)
        self._shown_order = self._order if self._given_order or is_shown else None
        if "day_of_illness" in self._places:
            self.notes.append(
                f"{quoted(self.columns['day_of_illness'])} was taken to be as of {today:%-d %B %Y}."
            )
        self.patients = [self._patient(line, cells, len(names)) for line, cells in rows]

    def _find_heading(self, table: Table) -> tuple[int, list[str]]:
        found = [(line, cells, patient_headings.places(cells)) for line, cells in table.sample[:30]]
        named = [each for each in found if {"name", "family_name"} & each[2].keys()]
        if not named:
            raise Invalid("No column is headed name. The list needs one, or first name and last name.")
        line, names, self._places = max(named, key=lambda each: len(each[2]))
        return line, names

    def _patient(self, line: int, cells: list[str], width: int) -> ListedPatient:
        texts = _joined({name: _plain(cell_at(cells, place)) for name, place in self._places.items()})
        parts = texts.pop("given_name", ""), texts.pop("family_name", "")
        name = texts.get("name", "")
        if not name or (any(parts) and not all(parts) and max(parts) not in name):
            name = f"{parts[0]} {name} {parts[1]}"  # beside "Vorname", "Name" is the family's
        texts["name"] = " ".join(name.split())
        patient = ListedPatient(line, {})
        if any(cells[width:]):
            patient.faults.append(f"It has {len(cells)} cells, and the heading {width}.")
        if not texts["name"]:
            patient.faults.append("It has no name.")
        if (flow := _FLOW.fullmatch(texts.get("on_oxygen", ""))) and float(flow[1].replace(",", ".")):
            texts |= {"on_oxygen": "yes", "oxygen_details": texts.get("oxygen_details") or flow[0]}
        for key, text in texts.items():
            # "None" says something of allergies or conditions, and nothing of a carer's phone.
            if not text or (key in OPTIONAL and key not in ("allergies", "conditions") and is_no_value(text)):
                continue
            try:
                patient.fields[key] = self._value(key, text)
            except Invalid as fault:
                patient.refuse(key, f"{self.columns.get(key, key)}: {quoted(text)} {fault}.")
        if began := patient.fields.pop("day_of_illness", None):
            patient.fields.setdefault("illness_began_on", began)
        if "oxygen_details" in patient.fields and not patient.fields.get("on_oxygen"):
            patient.warnings.append("It has details of oxygen, but is not marked as on oxygen.")
        return patient

    def _value(self, key: str, text: str) -> Any:
        if "\ufffd" in text:
            raise Invalid("has letters that are not in the file's encoding")
        if key.endswith(("record_number", "phone")) and re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
            raise Invalid("was rounded by a spreadsheet; format the column as text and type it again")
        if key in ("on_oxygen", "hypercapnic"):
            if (answer := _YES_NO.get("".join(words(text)))) is None:
                raise Invalid("is neither yes nor no")
            return answer
        if key == "spot_check_times":
            stamps = [split_stamp(each) for each in re.split(r"\s*[,;|/]\s*|\s+(?=\d)", text) if each]
            times = [stamp.ms // 60_000 for stamp in stamps if stamp and stamp.ms is not None]
            if len(times) < len(stamps):
                raise Invalid("is not a list of times like 08:00 20:00")
            return [f"{minute // 60:02}:{minute % 60:02}" for minute in times]
        if key in ("way_in", "next_of_kin", "carer", "gp", "oxygen_details") or key.endswith("_phone"):
            return re.sub(r"\s*[\r\n]\s*", ", ", text)
        if key == "language":
            try:
                return language_tags.tag_of(text)
            except ValueError as error:
                raise Invalid(str(error)) from None
        if key == "day_of_illness":
            if not (day := re.fullmatch(r"(?:day ?)?([1-9]\d{0,2})(?:[.,]0+)?", plain_digits(text).lower())):
                raise Invalid("is not a day of illness, such as 5")
            return self._today - timedelta(days=int(day[1]) - 1)
        if key == "illness_began_on":
            return self._onset(text)
        if key == "profile":
            return "_".join(words(text))
        return self._birth_date(text) if key == "birth_date" else text

    def _onset(self, text: str) -> date:
        """An illness began in the last year, which leaves few dates in doubt."""
        if doubt := doubt_about_month(text):
            raise Invalid(doubt)
        if re.fullmatch(r"\d{5}", text):
            text = serial_day(int(text)).isoformat()
        days = readings_of_day(stamp.day if (stamp := split_stamp(text)) else text)
        recent = {
            day
            for order, day in days.items()
            if -1 <= (self._today - day).days <= 366 and self._shown_order in (None, order)
        }
        if len(recent) > 1:
            raise Invalid("could have its day or its month first; give date_order")
        if not recent:
            raise Invalid("is not a date in the last year; write it like 2026-03-14")
        return recent.pop()

    def _birth_text(self, text: str) -> str:
        """The date alone, with its century where only one is possible."""
        if re.fullmatch(r"\d{5}", text):
            return serial_day(int(text)).isoformat()
        day = stamp.day if (stamp := split_stamp(text)) else text
        short = re.fullmatch(r"(?!\d{4})(.*\D)(\d\d)", day)
        if short and self._given_order != "ymd":
            year = 2000 + int(short[2])
            possible = [each for each in (year, year - 100) if 0 <= self._today.year - each <= _OLDEST_YEARS]
            return f"{short[1]}{possible[0]}" if len(possible) == 1 else ""
        return day

    def _birth_date(self, text: str) -> date:
        if doubt := doubt_about_month(text):
            raise Invalid(doubt)
        day = readings_of_day(self._birth_text(text)).get(self._order)
        if day is None or not date(1890, 1, 1) <= day <= self._today:
            raise Invalid("is not a date of birth; write it like 1948-03-14")
        return day


def _is_closing_text(row: Row, above: Row, width: int) -> bool:
    line, cells = row
    if re.fullmatch(r"\W*|totals?\W*\d*", cells[0], re.IGNORECASE) and cells[0]:
        return True
    stands_apart = line > above[0] + 1 or len(cells) < len(above[1])
    return width > 1 and bool(cells[0]) and not any(cells[1:]) and stands_apart


def _joined(texts: dict[str, str]) -> dict[str, str]:
    """With the further parts of a field, such as an address's town, put after it."""
    whole = {key: text for key, text in texts.items() if "+" not in key}
    for key in sorted(texts.keys() - whole.keys()):
        name = key.partition("+")[0]
        whole[name] = ", ".join(filter(None, (whole.get(name), texts[key])))
    return whole


def _plain(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return unicodedata.normalize("NFC", re.sub(r"^'(?=[-+=@])", "", text))
