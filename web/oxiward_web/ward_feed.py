"""What the ward lists show. All that are open are read together, on one beat."""

import asyncio
import secrets
import threading
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import Any

from oxiward_core.database import Database
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.errors import NotFound
from oxiward_core.operations import health
from oxiward_core.overview.live_lists import Listing, LiveLists
from oxiward_core.overview.live_members import Asked
from oxiward_core.times import Clock
from oxiward_web.ward_rows import WardRows

BEAT_S = 0.4
# A beat scans every patient. Beyond so many, it slows in proportion, up to twice as many.
FULL_BEAT_UP_TO = 10_000
CORE_SHARE = 0.3  # when every patient changes at once, the beat slows and leaves the cores to alerts
SLOWEST_BEAT_S = 4  # well inside the 8 s after which a page says that it is not live
_TIDY_EVERY_S = 20
_MOST_HELD = 4


@dataclass(frozen=True)
class Snapshot:
    now: int
    health: health.Health
    listing: Listing
    rows: dict[str, str]
    """By patient, in the list's order."""

    def since(self, sent: "Snapshot | None") -> dict[str, Any]:
        """What a page that holds `sent` needs, to hold this."""
        before, listing = sent.rows if sent else {}, self.listing
        change = {
            "now": self.now,
            **asdict(self.health),
            "unanswered": listing.unanswered,
            "counts": listing.counts,
            "more": listing.more,
            "unread": listing.unread,
            "rows": {id: row for id, row in self.rows.items() if before.get(id) != row},
        }
        if sent is None or sent.listing.order != listing.order:
            change["order"] = listing.order
        return change


Snapshots = dict[Asked, Snapshot | NotFound]


class WardFeed:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock
        # One at a time: more threads are no faster, and their overlapping reads keep SQLite's log growing.
        self._reader = ThreadPoolExecutor(1, "ward-feed")
        self._lists, self._rows = LiveLists(), WardRows()
        self.rechecking = asyncio.Semaphore(2)
        """All streams wake together. Checked all at once, each would open a connection of its own."""
        self._waiting: set[Asked] = set()
        self._beat: asyncio.Task[Snapshots] | None = None
        self._beat_at = self._tidied_at = self._cost_s = 0.0
        self.beat_s = BEAT_S
        self._held: dict[str, Snapshot] = {}
        self._lock = threading.Lock()

    def now(self, asked: Asked) -> Snapshot:
        """The list as it stands. It blocks."""
        return _found(self._reader.submit(self.read, [asked]).result()[asked])

    def hold(self, snapshot: Snapshot) -> str:
        """A ticket for a page that is drawn from this, so that its stream need not send every row again."""
        ticket = secrets.token_hex(8)
        with self._lock:
            self._held[ticket] = snapshot
            if len(self._held) > _MOST_HELD:
                del self._held[next(iter(self._held))]
        return ticket

    def redeem(self, ticket: str) -> Snapshot | None:
        """Once only, since a browser that reconnects shows its ticket again but may hold anything by then."""
        with self._lock:
            return self._held.pop(ticket, None)

    async def next(self, asked: Asked) -> Snapshot:
        """The list at the next beat. Nothing is read for a stream whose browser is not keeping up."""
        if self._beat is None or self._beat.done():
            self._waiting, self._beat = set(), asyncio.create_task(self._at_next_beat())
        self._waiting.add(asked)
        return _found((await asyncio.shield(self._beat))[asked])

    async def _at_next_beat(self) -> Snapshots:
        wait_s = min(max(self.beat_s, self._cost_s / CORE_SHARE), SLOWEST_BEAT_S)
        since_s = time.monotonic() - self._beat_at
        # A first stream has just read its list. After a slow beat, the streams get a moment to join.
        await asyncio.sleep(wait_s if since_s > SLOWEST_BEAT_S else max(wait_s - since_s, BEAT_S / 10))
        self._beat, self._beat_at = None, time.monotonic()
        return await asyncio.wrap_future(self._reader.submit(self._read_timed, self._waiting))

    def _read_timed(self, lists: Collection[Asked]) -> Snapshots:
        began = time.thread_time()
        found = self.read(lists)
        self._cost_s += (time.thread_time() - began - self._cost_s) / 8
        return found

    def read(self, lists: Collection[Asked]) -> Snapshots:
        """For one thread at a time."""
        with self._database.read() as conn:
            work = UnitOfWork(conn, SYSTEM, self._clock())
            look = self._lists.look(work, lists)
            rows, system = self._rows.drawn(work, look.shown), health.check(conn, work.now)
        self.beat_s = BEAT_S * min(max(1, look.records / FULL_BEAT_UP_TO), 2)
        if time.monotonic() > self._tidied_at + _TIDY_EVERY_S:
            self._tidied_at = time.monotonic()
            self._lists.forget_unused()
            self._rows.forget_unused()
        return {
            asked: each
            if isinstance(each, NotFound)
            else Snapshot(work.now, system, each, {id: rows[id] for id in each.order})
            for asked, each in look.listings.items()
        }


def _found(snapshot: Snapshot | NotFound) -> Snapshot:
    if isinstance(snapshot, NotFound):
        raise snapshot
    return snapshot
