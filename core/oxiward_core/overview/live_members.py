"""Who is on each live list, in order of name. It is read again only when a record or a ward has changed."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

from sqlalchemy import func, select

from oxiward_core.care import wards
from oxiward_core.database.unit_of_work import Caller, Role, UnitOfWork
from oxiward_core.overview import ranking, ward_list
from oxiward_core.tables import patients as tables

_patients = tables.patients.c
_HAS_LEFT = _patients.discharged_at.is_not(None)

# Writing, adding or erasing any record changes one of the two, in whatever order transactions commit.
_RECORDS = select(func.count(), func.sum(_patients.revision))
_WARDS = select(*tables.wards.c["id", "name"]).order_by(tables.wards.c.id)
_ADMITTED = select(_patients.id, _patients.ward_id).where(~_HAS_LEFT).order_by(*ranking.BY_NAME)
_DISCHARGED = select(_patients.ward_id, func.count()).where(_HAS_LEFT).group_by(_patients.ward_id)


class Asked(NamedTuple):
    """A member of staff's list. Those who ask for the same share it."""

    role: Role
    ward_ids: frozenset[str]
    wanted: ward_list.Filter
    limit: int

    @classmethod
    def by(cls, caller: Caller, wanted: ward_list.Filter, limit: int) -> "Asked":
        return cls(caller.role, caller.ward_ids, wanted, limit)


@dataclass(frozen=True)
class Members:
    places: dict[str, int]
    """The admitted who match, in order of name."""
    discharged: dict[str, int]
    """The same for the discharged, if they are to be listed."""
    discharged_count: int
    ward_ids: frozenset[str | None]
    """Of all the patients whom the asker sees, whatever the filter. Staff see a ward whole or not at all."""


class LiveMembers:
    def __init__(self) -> None:
        self.records = 0
        self.named_wards: Hashable = None
        self._revisions: object = None
        self._admitted: list[tuple[str, int, str | None]] = []
        self._discharged: dict[str | None, int] = {}
        self._known: dict[Hashable, Members] = {}
        self._used: set[Hashable] = set()

    def look(self, work: UnitOfWork) -> None:
        execute = work.conn.execute
        found = (*execute(_RECORDS).one(), tuple(map(tuple, execute(_WARDS))))
        if found == (self.records, self._revisions, self.named_wards):
            return
        one_of_each: dict[str | None, str | None] = {}
        self._admitted = [
            (id, place, one_of_each.setdefault(ward_id, ward_id))
            for place, (id, ward_id) in enumerate(execute(_ADMITTED).all())
        ]
        self._discharged, self._known = dict(execute(_DISCHARGED).all()), {}
        self.records, self._revisions, self.named_wards = found

    def of(self, work: UnitOfWork, asked: Asked) -> Members:
        """As of the last look, which was in the same transaction."""
        wanted = asked.wanted
        key = (asked.role, asked.ward_ids, wanted.search, wanted.ward_id, wanted.status == "discharged")
        if key not in self._known:
            self._known[key] = self._read(
                replace(work, caller=Caller("", "", asked.role, asked.ward_ids)), wanted
            )
        self._used.add(key)
        return self._known[key]

    def forget_unused(self) -> None:
        self._known, self._used = {key: each for key, each in self._known.items() if key in self._used}, set()

    def _read(self, work: UnitOfWork, wanted: ward_list.Filter) -> Members:
        if wanted.ward_id:
            wards.get(
                work, wanted.ward_id
            )  # one that is gone, or no longer the caller's, must not look empty
        seen = frozenset(work.conn.scalars(select(_patients.ward_id).where(work.caller.sees()).distinct()))
        if not wanted.search and wanted.status != "discharged":
            chosen = seen & {wanted.ward_id} if wanted.ward_id else seen
            places = {id: place for id, place, ward_id in self._admitted if ward_id in chosen}
            return Members(places, {}, sum(self._discharged.get(each, 0) for each in chosen), seen)
        matching = select(_patients.id, _HAS_LEFT).where(work.caller.sees(), ward_list.matches(wanted))
        places = {}
        left: dict[str, int] = {}
        for place, (id, has_left) in enumerate(work.conn.execute(matching.order_by(*ranking.BY_NAME)).all()):
            (left if has_left else places)[id] = place
        return Members(places, left if wanted.status == "discharged" else {}, len(left), seen)
