"""A list of patients in a spreadsheet: its rows, by field, with what is wrong in each."""

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from pathlib import Path
from typing import IO, Any

from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files.cells import cell_at, listed, quoted, words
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

_HEADINGS = {
    "name": r"(patients?|full)?name|patient|nombre(completo)?|nomcomplet|nome|naam|姓名|氏名|фио",
    "given_name": r"(first|given|fore)names?|vorname|prenom|voornaam",
    "family_name": r"(last|family|sur)name|nachname|familienname|nom|apellidos?|cognome|achternaam",
    "record_number": r"mrn|(medical)?record(number|no|id)?|(nhs|hospital|patient|chart)(number|no|id)|id",
    "birth_date": r"dob|born|birth(date|day)|dateofbirth|geburtsdatum|datedenaissance|fechadenacimiento",
    "phone": r"(tele|mobile|cell|contact)?(phone|mobile|tel)(number|no)?|telefono?",
    "timezone": r"(time)?zone|tz",
    "ward": r"ward(name|id)?|station",
    "profile": r"(alert)?profile",
    "on_oxygen": r"(on|home)?(oxygen|o2)",
    "hypercapnic": r"hypercapni[ca]|(spo2)?scale2",
    "spot_check_times": r"spotchecks?(times)?",
    "notes": r"notes?|comments?|remarks?",
}
_YES_NO = dict.fromkeys(("yes", "y", "true", "1", "x", "ja", "oui", "si", "wahr"), True)
_YES_NO |= dict.fromkeys(("no", "n", "false", "0", "nein", "non", "falsch"), False)


@dataclass
class ListedPatient:
    line: int
    fields: dict[str, Any]  # only those that have a value
    faults: list[str] = field(default_factory=list)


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
        births = (self._birth_text(cell_at(cells, self._places.get("birth_date"))) for _, cells in rows)
        self._order: Order = self._given_order or settle_order(
            (Stamp(day, None, None) for day in births), today
        )
        self.patients = [self._patient(line, cells, len(names)) for line, cells in rows]

    def _find_heading(self, table: Table) -> tuple[int, list[str]]:
        found = [(line, cells, _places(cells)) for line, cells in table.sample[:30]]
        named = [each for each in found if {"name", "family_name"} & each[2].keys()]
        if not named:
            raise Invalid("No column is headed name. The list needs one, or first name and last name.")
        line, names, self._places = max(named, key=lambda each: len(each[2]))
        return line, names

    def _patient(self, line: int, cells: list[str], width: int) -> ListedPatient:
        texts = {name: _plain(cell_at(cells, place)) for name, place in self._places.items()}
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
        for key, text in texts.items():
            try:
                if text:
                    patient.fields[key] = self._value(key, text)
            except Invalid as fault:
                patient.faults.append(f"{self.columns.get(key, key)}: {quoted(text)} {fault}.")
        return patient

    def _value(self, key: str, text: str) -> Any:
        if "\ufffd" in text:
            raise Invalid("has letters that are not in the file's encoding")
        if key in ("record_number", "phone") and re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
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
        if key == "profile":
            return "_".join(words(text))
        return self._birth_date(text) if key == "birth_date" else text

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


def _places(cells: list[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, cell in enumerate(cells[:256]):
        spelled = "".join(words(re.sub(r"\(.*", "", cell[:80])))
        key = next((key for key, form in _HEADINGS.items() if spelled and re.fullmatch(form, spelled)), None)
        # "ID" and "Patient" give way to a column that says more.
        if key and (key not in places or cells[places[key]].lower() in ("id", "patient")):
            places[key] = place
    return places


def _plain(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return unicodedata.normalize("NFC", re.sub(r"^'(?=[-+=@])", "", text))
