"""Stores what the lines bring, and acks it only once it is committed."""

import logging
from collections.abc import Sequence

from sqlalchemy import Connection

from oxiward_core import intake, leases, shards
from oxiward_core.database import Database, cause_of, is_outage
from oxiward_core.times import system_clock
from oxiward_ingest.line import Delivery
from oxiward_ingest.trouble import Trouble

log = logging.getLogger(__name__)

MAX_BATCH = 8192
MAX_WAITING_BYTES = 32 * 2**20
_OVERHEAD_BYTES = 400  # what Python spends on a waiting frame beside its payload
_TRIES_ALONE = 2  # the first failure may be a race with a clinician's change


class Writer:
    def __init__(self, database: Database, worker: str) -> None:
        self._database = database
        self._worker = worker
        self._waiting: list[Delivery] = []
        self._batch_size = MAX_BATCH
        self._failed_alone = 0
        self._trouble = Trouble(log, "Frames wait in the broker, unstored", "Frames are stored again.")
        self.failing = False

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    @property
    def full(self) -> bool:
        held = sum(len(delivery.message.payload) + _OVERHEAD_BYTES for delivery in self._waiting)
        return held > MAX_WAITING_BYTES

    def add(self, arrived: Sequence[Delivery]) -> None:
        self._waiting += arrived

    def write(self) -> None:
        """Try one batch. Each failure halves the next, which in the end finds a frame that is to blame."""
        # What came on a line that is now closed comes again, in its place, on the next.
        self._waiting = [one for one in self._waiting if not (one.line.closed and one.packet_id)]
        batch = self._waiting[: self._batch_size]
        if not batch:
            self.failing = False
            return
        try:
            with self._database.write() as conn:
                stored = self._store(conn, batch, system_clock())
        except Exception as error:
            self._note_failure(error, len(batch))
            return
        for delivery in stored:
            delivery.line.ack(delivery.packet_id)
        del self._waiting[: len(batch)]
        self._batch_size = min(2 * self._batch_size, MAX_BATCH) if self._waiting else MAX_BATCH
        self._failed_alone = 0
        self.failing = False
        self._trouble.ended()

    def _note_failure(self, error: Exception, size: int) -> None:
        self._batch_size = max(1, size // 2)
        self.failing = is_outage(error) or self._failed_alone >= _TRIES_ALONE
        if self.failing:
            self._trouble.began(cause_of(error))
        elif size == 1:
            self._failed_alone += 1
            if self._failed_alone == _TRIES_ALONE:
                topic = self._waiting[0].message.topic
                log.error("A frame on %s cannot be stored, and is set aside.", topic, exc_info=error)

    def _store(self, conn: Connection, batch: list[Delivery], now: int) -> list[Delivery]:
        # A worker that was frozen past its lease learns it here, before it can write anything.
        held = leases.hold(conn, self._worker, {delivery.line.shard for delivery in batch}, now)
        batch = [delivery for delivery in batch if delivery.line.shard in held]
        messages = []
        heard = {}
        for line, _, message in batch:
            if message.topic == line.probe_topic:
                if (sent := line.probed_at(message.payload)) is not None:
                    heard[line.shard] = sent
            elif self._failed_alone >= _TRIES_ALONE:
                intake.set_aside(conn, message, "Oxiward failed while storing this frame: see its log.")
            else:
                messages.append(message)
        if messages:
            intake.take(conn, messages, now)
        for shard, until in heard.items():
            shards.heard(conn, shard, until)
        if heard:
            leases.mark_connected(conn, self._worker, heard, now)
        return batch
