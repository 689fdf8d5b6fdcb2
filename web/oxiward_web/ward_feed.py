"""What a ward list shows at one moment. Lists that ask for the same thing share one reading of it."""

import asyncio
import threading
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from markupsafe import Markup

from oxiward_api.access import Access
from oxiward_core.base.time_units import MINUTE
from oxiward_core.care import messages
from oxiward_core.database.paging import Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.operations import health
from oxiward_core.overview import ward_list
from oxiward_web import sparkline
from oxiward_web.rendering import templates

SHARED_FOR_S = 0.4
CORE_SHARE = 0.3  # many different lists are each read less often, and leave the cores to alerts
LONGEST_SHARED_S = 5
SPARKLINE_LIFE = MINUTE


@dataclass(frozen=True)
class Snapshot:
    now: int
    health: health.Health
    counts: dict[ward_list.Status, int]
    unanswered: ward_list.Unanswered
    rows: dict[str, Markup]
    """By patient, in the list's order."""
    more: bool
    unread: int


@dataclass
class _Shared:
    snapshot: Snapshot | None = None
    until: float = 0
    cost_s: float = 0


class WardFeed:
    def __init__(self) -> None:
        # One at a time: more threads are no faster, and their overlapping reads keep SQLite's log growing.
        self._reader = ThreadPoolExecutor(1, "ward-feed")
        self._shared: dict[Hashable, _Shared] = {}
        self._lock = threading.Lock()
        self._sparklines: dict[Hashable, tuple[int, Markup]] = {}

    async def shared(self, access: Access, wanted: ward_list.Filter, limit: int) -> Snapshot:
        return await asyncio.wrap_future(self._reader.submit(self._read_shared, access, wanted, limit))

    def _read_shared(self, access: Access, wanted: ward_list.Filter, limit: int) -> Snapshot:
        unused = time.monotonic() - 60
        self._shared = {key: each for key, each in self._shared.items() if each.until > unused}
        entry = self._shared.setdefault(
            (access.caller.role, access.caller.ward_ids, wanted, limit), _Shared()
        )
        if entry.snapshot is None or time.monotonic() > entry.until:
            began = time.thread_time()
            entry.snapshot = self.fresh(access, wanted, limit)
            entry.cost_s += (time.thread_time() - began - entry.cost_s) / 8
            entry.until = time.monotonic() + self._shared_for_s()
        return entry.snapshot

    def _shared_for_s(self) -> float:
        open_since = time.monotonic() - 2
        round_s = sum(each.cost_s for each in self._shared.values() if each.until > open_since)
        return min(max(SHARED_FOR_S, round_s / CORE_SHARE), LONGEST_SHARED_S)

    def fresh(self, access: Access, wanted: ward_list.Filter, limit: int) -> Snapshot:
        row = templates.get_template("ward/row.html").module.row  # type: ignore[attr-defined]
        with access.read() as work:
            page = ward_list.listed(work, Paging(limit), wanted)
            lines = self._lines(work, page.items)
            return Snapshot(
                now=work.now,
                health=health.check(work.conn, work.now),
                counts=ward_list.counts(work, wanted),
                unanswered=ward_list.unanswered(work),
                rows={patient.id: row(patient, lines[patient.id], work.now) for patient in page.items},
                more=page.next is not None,
                unread=messages.count_unread(work),
            )

    def _lines(self, work: UnitOfWork, patients: Sequence[ward_list.PatientState]) -> dict[str, Markup]:
        # A spot check is drawn at once, since the next may be hours away.
        keys = {
            each.id: (
                each.id,
                each.monitoring,
                each.monitoring == "spot_checks" and each.latest and each.latest.time,
            )
            for each in patients
        }
        with self._lock:
            self._sparklines = {
                key: line
                for key, line in self._sparklines.items()
                if 0 <= work.now - line[0] < SPARKLINE_LIFE
            }
            known = dict(self._sparklines)
        if missing := [each for each in patients if keys[each.id] not in known]:
            drawn = {keys[id]: (work.now, line) for id, line in sparkline.trends(work, missing).items()}
            known.update(drawn.items())
            with self._lock:
                self._sparklines.update(drawn.items())
        return {id: known[key][1] for id, key in keys.items()}
