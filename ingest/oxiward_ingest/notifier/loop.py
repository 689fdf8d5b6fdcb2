"""One thread talks to the database, and each send has a thread of its own."""

import importlib
import logging
import threading
import time
from collections import Counter
from contextlib import suppress
from queue import Empty, SimpleQueue
from types import ModuleType

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from oxiward_core.base.ids import new_id
from oxiward_core.base.settings import Settings
from oxiward_core.base.wakeup import Wakeup
from oxiward_core.database import Database, cause_of
from oxiward_core.notify import dispatch, push_key
from oxiward_core.notify.addresses import Policy
from oxiward_core.notify.dispatch import Answer, Outcome
from oxiward_core.notify.parcels import ClaimedDelivery, Lane
from oxiward_core.times import Clock, system_clock
from oxiward_ingest.fault_log import FaultLog
from oxiward_ingest.notifier import mail, responses, webhook
from oxiward_ingest.notifier.heartbeat import Heartbeat
from oxiward_ingest.notifier.socket_guard import SocketGuard

log = logging.getLogger(__name__)

LOOK_EVERY_S = 0.1  # for what other machines queue: on this one, whoever queues wakes the notifier
LOOK_EVERY_ALONE_S = 0.5  # for retries, and for what a command queues
AT_ONCE_IN_A_LANE = 12
AT_ONCE_THAT_CAN_WAIT = 48
DEADLINES_S = {"webhook": 10.0, "push": 10.0, "apprise": 30.0, "email": 30.0, "sms": 30.0}
# Their libraries are slow to load and large, so each is loaded once some endpoint needs it.
_SENDERS = {"apprise": "services", "sms": "services", "push": "push"}
LAST_ANSWERS_S = 2
STRAGGLERS_S = 0.005  # answers that come close together share one transaction


def run(
    settings: Settings,
    database: Database,
    stop: threading.Event,
    clock: Clock = system_clock,
    *,
    queued: Wakeup | None = None,
    is_alone: bool = False,
) -> None:
    """Deliver until `stop` is set."""
    notifier = Notifier(settings, database, clock, queued, is_alone=is_alone)
    for entry in notifier.policy.unreadable:
        log.warning("OXIWARD_WEBHOOK_ALLOW: %r is neither a host nor a CIDR range, and is ignored", entry)
    if settings.heartbeat_url:
        heartbeat = Heartbeat(settings.heartbeat_url, database, clock)
        threading.Thread(target=heartbeat.run, args=[stop], name="heartbeat", daemon=True).start()
    webhook.trusted()
    trouble = FaultLog(
        log, "The notifier cannot use the database", "The notifier can use the database again."
    )
    while not stop.is_set():
        try:
            notifier.turn()
        except SQLAlchemyError as error:
            trouble.began(cause_of(error))
            stop.wait(0.5)
        else:
            trouble.ended()
        notifier.collect(LOOK_EVERY_ALONE_S if is_alone else LOOK_EVERY_S)
    with suppress(SQLAlchemyError):
        notifier.close()


def _sender(kind: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{_SENDERS[kind]}")


class Notifier:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        clock: Clock,
        queued: Wakeup | None = None,
        *,
        is_alone: bool = False,
    ) -> None:
        """One that `is_alone` on its database sends before it claims, and so waits for no write lock."""
        self._wakeup = queued or Wakeup()
        self._is_alone = is_alone
        self._unclaimed: set[int] = set()
        self.database, self.clock = database, clock
        self.id = new_id()
        self.site = settings.url
        self.policy = Policy(settings.webhook_allow)
        self.sending: dict[int, Lane] = {}
        self._arriving: SimpleQueue[Outcome] = SimpleQueue()
        self._unrecorded: list[Outcome] = []
        self._checked_in_at = 0
        self._failing: set[str] = set()
        self._unloaded = set(_SENDERS)

    def turn(self) -> None:
        """Record the answers collected and start what is due. Nothing is forgotten if the database fails."""
        now = self.clock()
        check_in = not 0 <= now - self._checked_in_at < dispatch.CHECK_IN_EVERY
        if self._is_alone:
            self._send_unclaimed(now)
            if not (check_in or self._unrecorded or self._unclaimed):
                return
        elif not (check_in or self._unrecorded):
            with self.database.read() as conn:
                if not self._room(conn, now):
                    return
        with self.database.write() as conn:
            now = self.clock()  # the wait for the lock may have been long
            if check_in := not 0 <= now - self._checked_in_at < dispatch.CHECK_IN_EVERY:
                dispatch.check_in(conn, self.id, now)
                dispatch.hasten(conn, now, 0 if now < self._checked_in_at else 2 * dispatch.LONGEST_WAIT)
                self._load_senders(conn)
                if not self._checked_in_at:
                    push_key.ensure(conn)
            dispatch.mark_claimed(conn, self.id, self._unclaimed)
            dispatch.record(conn, self.id, self._unrecorded)
            if check_in:
                dispatch.release(conn, self.id, list(self.sending))
            parcels = [
                parcel
                for lane, room in self._room(conn, now).items()
                for parcel in dispatch.claim(conn, self.id, lane, room, now)
            ]
        self._unrecorded.clear()
        self._unclaimed.clear()
        if check_in:
            self._checked_in_at = now
        for parcel in parcels:
            # After a long stall its own claim can lapse and come back while the send is still under way.
            if parcel.key not in self.sending:
                self._start(parcel)

    def collect(self, wait_s: float) -> None:
        """Take in the answers that have come, waiting so long for the first or for something new to send."""
        if self._arriving.empty():
            self._wakeup.wait(wait_s)
        wait_s = 0
        with suppress(Empty):
            while True:
                outcome = self._arriving.get(timeout=wait_s)
                del self.sending[outcome.parcel.key]
                self._unrecorded.append(outcome)
                self._log(outcome)
                wait_s = STRAGGLERS_S if self.sending else 0

    def close(self) -> None:
        """What is still unanswered after a moment is left for the next notifier."""
        until = time.monotonic() + LAST_ANSWERS_S
        while self.sending and time.monotonic() < until:
            self.collect(LOOK_EVERY_S)
        with self.database.write() as conn:
            dispatch.mark_claimed(conn, self.id, self._unclaimed)
            dispatch.record(conn, self.id, self._unrecorded)
            dispatch.check_out(conn, self.id)

    def _send_unclaimed(self, now: int) -> None:
        with self.database.read() as conn:
            rooms = self._room(conn, now).items()
            parcels = [parcel for lane, room in rooms for parcel in dispatch.next_in(conn, lane, room, now)]
        answered = {outcome.parcel.key for outcome in self._unrecorded}
        for parcel in parcels:
            if parcel.key not in self.sending and parcel.key not in answered:
                self._unclaimed.add(parcel.key)
                self._start(parcel)

    def _start(self, parcel: ClaimedDelivery) -> None:
        self.sending[parcel.key] = parcel.lane
        threading.Thread(target=self._send, args=[parcel], name="send", daemon=True).start()

    def _room(self, conn: Connection, now: int) -> dict[Lane, int]:
        busy = Counter(lane[:2] for lane in self.sending.values())
        spare = AT_ONCE_THAT_CAN_WAIT - sum(lane.can_wait for lane in self.sending.values())
        rooms = {}
        for lane in dispatch.due(conn, now):
            room = AT_ONCE_IN_A_LANE - busy[lane[:2]]
            if room > 0 and (spare > 0 or not lane.can_wait):
                rooms[lane] = room
                spare -= lane.can_wait
        return rooms

    def _send(self, parcel: ClaimedDelivery) -> None:
        began = self.clock()
        guard = SocketGuard(self.policy, DEADLINES_S[parcel.kind])
        try:
            with guard:
                answer = self._answer(parcel, began)
        except Exception as error:
            answer = responses.from_error(error)
        if answer.error and guard.cause:
            answer = Answer(guard.cause)
        self._arriving.put(Outcome(parcel, answer, began, self.clock()))
        self._wakeup.ring()

    def _answer(self, parcel: ClaimedDelivery, now: int) -> Answer:
        if cause := parcel.withdrawn or parcel.fault:
            return Answer(cause)
        sender = {"webhook": webhook, "email": mail}.get(parcel.kind) or _sender(parcel.kind)
        answer: Answer = sender.send(parcel, self.site, now)
        return answer

    def _load_senders(self, conn: Connection) -> None:
        for kind in dispatch.kinds_in_use(conn, self._unloaded) if self._unloaded else ():
            self._unloaded.remove(kind)
            threading.Thread(target=_sender, args=[kind], name=f"load-{kind}", daemon=True).start()

    def _log(self, outcome: Outcome) -> None:
        endpoint_id, error = outcome.parcel.lane.endpoint_id, outcome.answer.error
        if outcome.parcel.withdrawn:
            return
        if error and endpoint_id not in self._failing:
            self._failing.add(endpoint_id)
            log.warning("endpoint %s did not take a delivery: %s", endpoint_id, error)
        elif not error and endpoint_id in self._failing:
            self._failing.remove(endpoint_id)
            log.info("endpoint %s takes deliveries again", endpoint_id)
