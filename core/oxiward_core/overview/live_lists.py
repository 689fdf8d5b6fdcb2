"""Many ward lists from one look at the database, in the order and with the counts of `ward_list`.

A look costs a few narrow reads of the whole site, however many lists there are. Who is on a list is read
again only when some record has changed, and a patient is worked out again only when they have.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, filterfalse, islice
from typing import NamedTuple

from sqlalchemy import func, select

from oxiward_core.base.time_units import MINUTE
from oxiward_core.care import answering
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.overview import ranking, ward_list
from oxiward_core.overview.live_members import Asked, LiveMembers, Members
from oxiward_core.overview.live_patients import LivePatient, LivePatients
from oxiward_core.overview.ranking import STATUSES, Status
from oxiward_core.tables import patients as tables
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.contacts import call_backs
from oxiward_core.tables.messages import messages

_LOW, _OK, _DISCHARGED = (STATUSES.index(each) for each in ("low", "ok", "discharged"))
_patients = tables.patients.c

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
    records: int
    """How many patients the site has, the discharged too."""


class _Site:
    """The few patients about whom there is anything to say, of every ward."""

    def __init__(self, work: UnitOfWork) -> None:
        execute = work.conn.execute
        unusual = execute(ranking.not_ok(), {"now": work.now}).all()
        self.ranks: dict[str, int] = {id: rank for id, rank, _ in unusual}
        self.paused_until = {id: until for id, _, until in unusual if until}
        waiting = defaultdict(list)
        for id, severity, ward_id in execute(_UNANSWERED).all():
            waiting[ward_id].append((id, severity))
        self.unanswered = {ward_id: ward_list.Unanswered.of(each) for ward_id, each in waiting.items()}
        self.unread = {id: (ward_id, count, oldest) for id, ward_id, count, oldest in execute(_UNREAD).all()}
        self.falls: dict[str, int] = dict(execute(_FALLS).all())
        # The wait for a call-back is shown in whole minutes, rounded up.
        self.call_backs = {id: (at, (work.now - at) // MINUTE) for id, at in execute(_CALL_BACKS).all()}


class LiveLists:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._members, self._patients = LiveMembers(), LivePatients()

    def look(self, work: UnitOfWork, lists: Collection[Asked]) -> Look:
        """`work` is the system's, and has read nothing yet. A list holds only those whom its asker sees."""
        if work.conn.dialect.name != "sqlite":  # where a read already sees one moment
            work.conn.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        self._members.look(work)
        site = _Site(work)
        listings: dict[Asked, Listing | NotFound] = {}
        drafts = {}
        for asked in lists:
            try:
                drafts[asked] = _Draft(site, self._members.of(work, asked), asked)
            except NotFound as gone:
                listings[asked] = gone
        live = self._patients.look(work, {id for draft in drafts.values() for id in draft.candidates()})
        dangers = _numbered(live, {id for draft in drafts.values() for ids in draft.unwell for id in ids})
        shown, wards_sign = {}, hash(self._members.named_wards)
        for asked, draft in drafts.items():
            listings[asked] = listing = draft.finished(dangers)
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
        return Look(listings, shown, self._members.records)

    def forget_unused(self) -> None:
        """Drop what no list has needed since the last call."""
        self._members.forget_unused()
        self._patients.forget_unused()


def _numbered(live: Mapping[str, LivePatient], ids: Iterable[str]) -> dict[str, int]:
    """Small numbers in the order of their danger, by which each list is then quick to sort."""
    places = {id: live[id].place() for id in ids}
    numbers = {place: number for number, place in enumerate(sorted(set(places.values())))}
    return {id: numbers[place] for id, place in places.items()}


class _Draft:
    """One list, all but the order among its unwell patients, for which their rule state is needed."""

    def __init__(self, site: _Site, members: Members, asked: Asked) -> None:
        self._site, self._members, self._limit = site, members, asked.limit
        only = asked.wanted.status and STATUSES.index(asked.wanted.status)
        by_rank: defaultdict[int, list[str]] = defaultdict(list)
        for id in site.ranks.keys() & members.places.keys():
            by_rank[site.ranks[id]].append(id)
        self._counts = Counter({rank: len(ids) for rank, ids in by_rank.items()})
        self._counts[_OK] = len(members.places) - self._counts.total()
        self._counts[_DISCHARGED] = members.discharged_count
        self._total = len(members.places) if only is None else self._counts[only]
        self.unwell: list[list[str]] = []
        room = asked.limit
        for rank in range(_LOW + 1):
            if room > 0 and only in (None, rank):
                self.unwell.append(by_rank[rank])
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
        return [id for ids in (*self.unwell, self._others) for id in ids]

    def finished(self, dangers: Mapping[str, int]) -> Listing:
        site, places, seen = self._site, self._members.places, self._members.ward_ids
        order: list[str] = []
        for ids in self.unwell:
            order += sorted(sorted(ids, key=places.__getitem__), key=dangers.__getitem__)
        waiting = [each for ward_id, each in site.unanswered.items() if ward_id in seen]
        urgent = sorted(chain.from_iterable(each.urgent for each in waiting))
        return Listing(
            order=order[: self._limit] + self._others,
            more=self._total > self._limit,
            counts={status: self._counts[rank] for rank, status in enumerate(STATUSES)},
            unanswered=ward_list.Unanswered(sum(each.patients for each in waiting), urgent),
            unread=sum(count for ward_id, count, _ in site.unread.values() if ward_id in seen),
        )
