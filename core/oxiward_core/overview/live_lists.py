"""Many ward lists from one look at the database, in the order and with the counts of `ward_list`.

A look costs a few narrow reads of the whole site, however many lists there are. Who is on a list is read
again only when some record has changed, and a patient is worked out again only when they have.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import filterfalse, islice
from sys import intern
from typing import NamedTuple

from sqlalchemy import func, select

from oxiward_core.base.time_units import MINUTE
from oxiward_core.care import answering, wards
from oxiward_core.database.unit_of_work import Caller, Role, UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.overview import ranking, ward_list
from oxiward_core.overview.live_patients import LivePatient, LivePatients
from oxiward_core.overview.ranking import STATUSES, Status
from oxiward_core.tables import patients as tables
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.contacts import call_backs
from oxiward_core.tables.messages import messages

_LOW, _OK, _DISCHARGED = (STATUSES.index(each) for each in ("low", "ok", "discharged"))
_patients = tables.patients.c

_RECORDS = select(func.count(), func.sum(_patients.revision))
_WARDS = select(*tables.wards.c["id", "name"]).order_by(tables.wards.c.id)
_UNANSWERED = (
    select(alerts.c.patient_id, alerts.c.severity, _patients.ward_id)
    .join_from(alerts, tables.patients)
    .where(answering.UNANSWERED)
)
_UNREAD = (
    select(messages.c.patient_id, _patients.ward_id, func.count(), func.min(messages.c.key))
    .join_from(messages, tables.patients)
    .where(messages.c.from_home, messages.c.read_at.is_(None))
    .group_by(messages.c.patient_id, _patients.ward_id)
)
_FALLS = (
    select(alerts.c.patient_id, func.count()).where(answering.UNREVIEWED_FALL).group_by(alerts.c.patient_id)
)
_CALL_BACKS = select(call_backs.c.patient_id, func.min(call_backs.c.due_at)).group_by(call_backs.c.patient_id)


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
class Listing:
    order: list[str]
    more: bool
    counts: dict[Status, int]
    unanswered: ward_list.Unanswered
    unread: int


class Look(NamedTuple):
    listings: dict[Asked, Listing | NotFound]
    shown: Mapping[str, tuple[LivePatient, Hashable]]
    """Each listed patient, and a sign that changes with all else that `ward_list` says of them."""


@dataclass
class _Members:
    places: dict[str, int]
    """The admitted who match, in order of name."""
    discharged: dict[str, int]
    """The same for the discharged, if they are to be listed."""
    discharged_count: int
    ward_ids: frozenset[str | None]
    """Of all the patients whom the caller sees, whatever the filter."""
    used_at: int = 0


class _Site:
    """The few patients about whom there is anything to say, of every ward."""

    def __init__(self, work: UnitOfWork) -> None:
        execute = work.conn.execute
        unusual = execute(ranking.not_ok(work)).all()
        self.ranks: dict[str, int] = {id: rank for id, rank, _ in unusual}
        self.paused_until = {id: until for id, _, until in unusual if until}
        self.unanswered = [tuple(row) for row in execute(_UNANSWERED).all()]
        self.unread = {id: (ward_id, count, oldest) for id, ward_id, count, oldest in execute(_UNREAD).all()}
        self.falls: dict[str, int] = dict(execute(_FALLS).all())
        # The wait for a call-back is shown in whole minutes, rounded up.
        self.call_backs = {id: (at, (work.now - at) // MINUTE) for id, at in execute(_CALL_BACKS).all()}


class LiveLists:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._records: object = None
        self._members: dict[Hashable, _Members] = {}
        self._patients = LivePatients()

    def look(self, work: UnitOfWork, lists: Collection[Asked]) -> Look:
        """`work` is the system's, and has read nothing yet. A list holds only those whom its asker sees."""
        if work.conn.dialect.name != "sqlite":  # where a read already sees one moment
            work.conn.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        named_wards = tuple(map(tuple, work.conn.execute(_WARDS)))
        if (records := (*work.conn.execute(_RECORDS).one(), named_wards)) != self._records:
            self._records, self._members = records, {}
        site = _Site(work)
        listings: dict[Asked, Listing | NotFound] = {}
        drafts = {}
        for asked in lists:
            try:
                drafts[asked] = _Draft(site, self._members_of(work, asked), asked)
            except NotFound as gone:
                listings[asked] = gone
        live = self._patients.look(work, {id for draft in drafts.values() for id in draft.candidates()})
        shown, wards_sign = {}, hash(named_wards)
        for asked, draft in drafts.items():
            listings[asked] = listing = draft.finished(live)
            for id in listing.order:
                if id not in shown:
                    sign = (
                        live[id].context.revision,
                        site.ranks.get(id),
                        site.paused_until.get(id),
                        site.unread.get(id),
                        site.falls.get(id),
                        site.call_backs.get(id),
                        wards_sign,
                    )
                    shown[id] = live[id], sign
        return Look(listings, shown)

    def forget(self, now: int) -> None:
        """Drop what no list has used lately."""
        self._members = {key: each for key, each in self._members.items() if 0 <= now - each.used_at < 10_000}
        self._patients.forget(now)

    def _members_of(self, work: UnitOfWork, asked: Asked) -> _Members:
        wanted = asked.wanted
        key = (asked.role, asked.ward_ids, wanted.search, wanted.ward_id, wanted.status == "discharged")
        if key not in self._members:
            caller = Caller("", "", asked.role, asked.ward_ids)
            self._members[key] = _read_members(UnitOfWork(work.conn, caller, work.now), wanted)
        self._members[key].used_at = work.now
        return self._members[key]


def _read_members(work: UnitOfWork, wanted: ward_list.Filter) -> _Members:
    if wanted.ward_id:
        wards.get(work, wanted.ward_id)  # one that is gone, or no longer the caller's, must not look empty
    theirs, scalars = work.caller.sees() & ward_list.matches(wanted), work.conn.scalars
    by_name, has_left = select(_patients.id).where(theirs).order_by(*ranking.BY_NAME), _patients.discharged_at

    def places(ids: Iterable[str]) -> dict[str, int]:
        return {intern(id): place for place, id in enumerate(ids)}

    left = scalars(by_name.where(has_left.is_not(None))).all() if wanted.status == "discharged" else ()
    return _Members(
        places=places(scalars(by_name.where(has_left.is_(None))).all()),
        discharged=places(left),
        discharged_count=scalars(select(func.count(has_left)).where(theirs)).one(),
        ward_ids=frozenset(scalars(select(_patients.ward_id).where(work.caller.sees()).distinct())),
    )


class _Draft:
    """One list, all but the order among its unwell patients, for which their rule state is needed."""

    def __init__(self, site: _Site, members: _Members, asked: Asked) -> None:
        self._site, self._members, self._limit = site, members, asked.limit
        only = asked.wanted.status and STATUSES.index(asked.wanted.status)
        by_rank: defaultdict[int, list[str]] = defaultdict(list)
        for id in site.ranks.keys() & members.places.keys():
            by_rank[site.ranks[id]].append(id)
        self._counts = Counter({rank: len(ids) for rank, ids in by_rank.items()})
        self._counts[_OK] = len(members.places) - self._counts.total()
        self._counts[_DISCHARGED] = members.discharged_count
        self._total = len(members.places) if only is None else self._counts[only]
        self._unwell: list[list[str]] = []
        room = asked.limit
        for rank in range(_LOW + 1):
            if room > 0 and only in (None, rank):
                self._unwell.append(by_rank[rank])
                room -= len(by_rank[rank])
        self._others = self._first_others(by_rank, only, room) if room > 0 else []

    def _first_others(self, by_rank: dict[int, list[str]], only: int | None, room: int) -> list[str]:
        ranks, unread, falls = self._site.ranks, self._site.unread, self._site.falls
        usual = _DISCHARGED if only == _DISCHARGED else _OK
        places = self._members.discharged if only == _DISCHARGED else self._members.places
        ids = {id for rank, ids in by_rank.items() if rank > _LOW and only in (None, rank) for id in ids}
        if only in (None, usual):
            marked = (unread.keys() & places.keys()) | (falls.keys() & places.keys())
            ids.update(filterfalse(ranks.__contains__, marked))
            ids.update(islice(filterfalse(ranks.__contains__, places), room))
        return sorted(
            ids, key=lambda id: (id not in unread, ranks.get(id, usual), id not in falls, places[id])
        )[:room]

    def candidates(self) -> list[str]:
        return [id for ids in (*self._unwell, self._others) for id in ids]

    def finished(self, live: dict[str, LivePatient]) -> Listing:
        site, places, seen = self._site, self._members.places, self._members.ward_ids
        order = [
            id for ids in self._unwell for id in sorted(ids, key=lambda id: (live[id].place(), places[id]))
        ]
        waiting = [(id, severity) for id, severity, ward_id in site.unanswered if ward_id in seen]
        return Listing(
            order=order[: self._limit] + self._others,
            more=self._total > self._limit,
            counts={status: self._counts[rank] for rank, status in enumerate(STATUSES)},
            unanswered=ward_list.Unanswered.of(waiting),
            unread=sum(count for ward_id, count, _ in site.unread.values() if ward_id in seen),
        )
