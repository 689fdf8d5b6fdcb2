"""Stores what the connections bring, and acks it only once it is committed."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from oxiward_core import intake
from oxiward_core.database import Database, cause_of, is_outage, shards
from oxiward_core.intake import Message, backlog_queue
from oxiward_core.intake.flood import WATCHED_FROM, FloodLimit
from oxiward_core.operations import leases, metrics
from oxiward_core.times import Clock, system_clock
from oxiward_ingest.fault_log import FaultLog
from oxiward_ingest.shard_connection import Delivery

log = logging.getLogger(__name__)

MAX_BATCH = 8192
MAX_WAITING_BYTES = 32 * 2**20
FLOODING = "The device is flooding the ward. This frame and others like it were dropped."
_RUSH_FRAMES = 200
_OVERRUN_FRAMES = 800  # most of all that the broker hands over at once: more is queued behind it
_OVERRUN_BYTES = 2 * 2**20
_OVERHEAD_BYTES = 400  # what Python spends on a waiting frame beside its payload


@dataclass
class _Outcome:
    stored: list[Delivery]
    counts: Counter[str] = field(default_factory=Counter)
    crowded: set[int] = field(default_factory=set)
    overrunning: set[str] = field(default_factory=set)
    more: bool = False
    backlog: int = 0


class Writer:
    def __init__(self, database: Database, worker: str, clock: Clock = system_clock) -> None:
        self._database = database
        self._worker = worker
        self._clock = clock
        self._waiting: list[Delivery] = []
        self._batch_size = MAX_BATCH
        self._careful = False
        self._turns_wait = False
        self._flood = FloodLimit()
        self._trouble = FaultLog(log, "Frames wait in the broker, unstored", "Frames are stored again.")
        self.failing = False
        self.counts: Counter[str] = Counter()
        """For the metrics. Whoever records them clears them."""
        self.forfeited: set[int] = set()
        """The shards whose frames were let go unstored, for want of a lease. Close their connections."""
        self.crowded: set[int] = set()
        """The shards on which one device sent much of the last batch."""
        self.catching_up = False
        """The last batch was large, and mostly backlog."""
        self.overrunning: set[str] = set()
        """The pairings whose flood, in the last batch, came faster than it could be dropped."""

    @property
    def busy(self) -> bool:
        return bool(self._waiting) or self._turns_wait

    @property
    def full(self) -> bool:
        held = sum(len(delivery.message.payload) + _OVERHEAD_BYTES for delivery in self._waiting)
        return held > MAX_WAITING_BYTES

    def add(self, arrived: Sequence[Delivery]) -> None:
        self._waiting += arrived

    def write(self, held: Collection[int]) -> None:
        """Try one batch. If it fails, nothing is acked and nothing forgotten."""
        # What came on a connection that is now closed comes again, in its place, on the next.
        self._waiting = [one for one in self._waiting if not (one.connection.closed and one.packet_id)]
        if not self.busy:
            self.failing = False
            return
        batch = self._waiting[: self._batch_size]
        try:
            with self._database.write() as conn:
                outcome = self._store(conn, batch, held, self._clock())
        except Exception as error:
            self.failing = self._careful or is_outage(error)
            self._careful |= not is_outage(error)
            if self.failing:
                self._batch_size = max(1, len(batch) // 2)  # a smaller one may fit, or finish in time
                self._trouble.began(cause_of(error))
            return

        self._flood.committed()
        for delivery in outcome.stored:
            delivery.connection.ack(delivery.packet_id)
        if len(outcome.stored) < len(batch):
            self.forfeited |= {one.connection.shard for one in batch} - {
                one.connection.shard for one in outcome.stored
            }
        del self._waiting[: len(batch)]
        self._batch_size = min(8 * self._batch_size, MAX_BATCH) if self._waiting else MAX_BATCH
        self._careful = self.failing = False
        self._turns_wait, self.crowded = outcome.more, outcome.crowded
        self.overrunning = outcome.overrunning
        self.catching_up = outcome.backlog > max(_RUSH_FRAMES, len(batch) // 2)
        self.counts.update(outcome.counts)
        self._trouble.ended()

    def _store(self, conn: Connection, batch: list[Delivery], held: Collection[int], now: int) -> _Outcome:
        # A worker that was frozen past its lease learns it here, before it can write anything.
        held = leases.hold(conn, self._worker, held, now)
        outcome = _Outcome([delivery for delivery in batch if delivery.connection.shard in held])
        by_topic: dict[str, list[Message]] = defaultdict(list)
        heard = {}
        for connection, _, message in outcome.stored:
            if message.topic != connection.probe_topic:
                by_topic[message.topic].append(message)
            elif (sent := connection.probed_at(message.payload)) is not None:
                heard[connection.shard] = sent

        self._flood.begin(now)
        dropped: list[Message] = []
        for topic, messages in list(by_topic.items()):
            if len(messages) >= WATCHED_FROM or len(messages[0].payload) > backlog_queue.SHARE_BYTES // 8:
                if sum(len(message.payload) for message in messages) > backlog_queue.SHARE_BYTES // 2:
                    outcome.crowded.add(shards.of_topic(topic))
                by_topic[topic], surplus = self._flood.sift(messages)
                dropped += surplus
                if not by_topic[topic]:
                    del by_topic[topic]

        turn = backlog_queue.take_turns(conn, by_topic, held, now)
        outcome.more = turn.more
        if dropped := dropped + turn.refused:
            _note_dropped(conn, dropped, outcome, now)
        if turn.due:
            tallies = (
                intake.take_apart(conn, turn.due, now)
                if self._careful
                else [intake.take(conn, turn.due, now)]
            )
            for tally in tallies:
                outcome.counts.update(metrics.counts_of(tally))
                outcome.backlog += tally.backlog
        if heard:
            shards.heard(conn, heard)
            leases.mark_connected(conn, self._worker, heard, now)
        return outcome


def _note_dropped(conn: Connection, dropped: list[Message], outcome: _Outcome, now: int) -> None:
    outcome.counts[metrics.DROPPED] = len(dropped)
    by_pairing = defaultdict(list)
    for message in dropped:
        by_pairing[message.pairing_id].append(message)
    for pairing_id, own in by_pairing.items():
        intake.set_aside(conn, own[-1], FLOODING)
        if len(own) >= _OVERRUN_FRAMES or sum(len(message.payload) for message in own) >= _OVERRUN_BYTES:
            outcome.overrunning.add(pairing_id)
            backlog_queue.bar(conn, pairing_id, now)
