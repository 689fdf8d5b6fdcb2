"""Patients who may be the same person as one who is about to be enrolled. It warns, and never refuses."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from difflib import SequenceMatcher
from itertools import islice

from pydantic import BaseModel, Field
from sqlalchemy import select

from oxiward_core.base.fields import Input, Line
from oxiward_core.base.folding import spellings, squeezed
from oxiward_core.care import patient_search
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.tables.patients import patients

MOST_MATCHES = 5
_MOST_COMPARED = 50  # of those who share one thing, such as a care home's phone
_ALIKE = 0.8
_PHONE_ENDING = 8  # digits, which leaves out the country's code and the leading zero


class Identity(Input):
    name: Line = ""
    record_number: Line | None = None
    birth_date: date | None = None
    phone: Line = ""


class Match(BaseModel):
    patient_id: str
    name: str
    record_number: str | None
    birth_date: date | None
    discharged: bool
    why: str = Field(description="Such as `the same date of birth and a similar name`.")


@dataclass(frozen=True)
class _Traits:
    names: list[str]
    """Each spelling, folded."""
    number: str
    born: date | None
    phone: str

    @classmethod
    def of(cls, person: Identity) -> "_Traits":
        number, phone = squeezed(person.record_number or ""), _ending(person.phone)
        return cls(spellings(person.name), number, person.birth_date, phone)

    def name_keys(self) -> set[str]:
        """The same whatever the spacing, or the order of the words."""
        parts = [name.split() for name in self.names if name]
        return {"".join(order) for words in parts for order in (words, sorted(words))}

    def handles(self) -> list[object]:
        return [key for key in (self.number, self.born, self.phone, *sorted(self.name_keys())) if key]


class Register:
    """The caller's patients, discharged or not, read once so that a long list is quick to check."""

    def __init__(self, work: UnitOfWork) -> None:
        self._index: defaultdict[object, dict[str, _Traits]] = defaultdict(dict)
        wanted = (
            "id",
            "name",
            "record_number",
            "birth_date",
            "discharged_at",
            "search_text",
            "search_number",
            "phone",
        )
        query = select(*(patients.c[name] for name in wanted)).where(work.caller.sees())
        newest_first = query.order_by(patients.c.admitted_at.desc())
        self._rows = {row.id: row for row in work.conn.execute(newest_first)}
        for row in self._rows.values():
            names = row.search_text.split(patient_search.BETWEEN_SPELLINGS)
            self._add(row.id, _Traits(names, row.search_number, row.birth_date, _ending(row.phone)))

    def matches(self, person: Identity) -> list[Match]:
        found = [(self._rows[key], why) for key, why in self._like(person) if key in self._rows]
        return [
            Match(patient_id=row.id, discharged=row.discharged_at is not None, why=why, **row._mapping)
            for row, why in found[:MOST_MATCHES]
        ]

    def meet(self, person: Identity, label: str) -> list[tuple[str, str]]:
        """Adds someone who is not enrolled yet. Gives the labels of those like them met before, and why."""
        earlier = [(key, why) for key, why in self._like(person) if key not in self._rows]
        self._add(label, _Traits.of(person))
        return earlier[:MOST_MATCHES]

    def _add(self, label: str, traits: _Traits) -> None:
        for key in traits.handles():
            self._index[key][label] = traits

    def _like(self, person: Identity) -> Iterator[tuple[str, str]]:
        mine = _Traits.of(person)
        near = {
            label: each
            for key in mine.handles()
            for label, each in islice(self._index.get(key, {}).items(), _MOST_COMPARED)
        }
        return ((label, why) for label, theirs in near.items() if (why := _why(mine, theirs)))


def _why(one: _Traits, other: _Traits) -> str:
    if one.number and one.number == other.number:
        return "the same record number"
    same_name = bool(one.name_keys() & other.name_keys())
    if one.born and one.born == other.born:
        if same_name:
            return "the same name and date of birth"
        if _alike(one, other) or _share_a_name(one, other):
            return "the same date of birth and a similar name"
        return "the same date of birth and phone number" if one.phone and one.phone == other.phone else ""
    if one.phone and one.phone == other.phone and (same_name or _alike(one, other)):
        return "the same phone number and a similar name"
    if same_name and not (one.born and other.born):
        return "the same name"
    if same_name and one.born and other.born and _one_slip_apart(one.born, other.born):
        return "the same name and nearly the same date of birth"
    return ""


def _alike(one: _Traits, other: _Traits) -> bool:
    pairs = ((mine, theirs) for mine in one.name_keys() for theirs in other.name_keys())
    compared = (SequenceMatcher(None, *pair) for pair in pairs)
    return any(each.quick_ratio() >= _ALIKE and each.ratio() >= _ALIKE for each in compared)


def _share_a_name(one: _Traits, other: _Traits) -> bool:
    """As after a marriage, or with Peggy for Margaret."""
    mine, theirs = ({word for name in each.names for word in name.split()} for each in (one, other))
    return any(len(word) > 2 for word in mine & theirs)


def _one_slip_apart(one: date, other: date) -> bool:
    swapped = (one.year, one.month, one.day) == (other.year, other.day, other.month)
    return swapped or sum(a != b for a, b in zip(one.isoformat(), other.isoformat(), strict=True)) == 1


def _ending(phone: str) -> str:
    digits = patient_search.digits_of(phone)
    return digits[-_PHONE_ENDING:] if len(digits) >= _PHONE_ENDING - 1 else ""
