"""The frame consumer: one loop over the shards' connections, one transaction a batch, acks after commit."""

import logging
import selectors
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import nats
from sqlalchemy.exc import SQLAlchemyError

from oxiward_core.base.time_units import SECOND
from oxiward_core.database import Database, cause_of
from oxiward_core.intake.backlog_queue import may_be_low
from oxiward_core.operations import leases, liveness, metrics
from oxiward_core.times import system_clock
from oxiward_ingest.broker.access import BrokerAccess
from oxiward_ingest.fault_log import FaultLog
from oxiward_ingest.shard_connection import Delivery, Mute, ShardConnection, cut_off, open_connections
from oxiward_ingest.writer import Writer

log = logging.getLogger(__name__)

TICK_S = 2  # leases are renewed and probes sent this often
LINGER_S = 0.1  # frames gather this long between commits, unless they come faster than they are stored
CALM_LINGER_S = 0.5  # likewise on a quiet ward with no bad news, where commits cost more than frames do
RUSH_LINGER_S = 0.3  # likewise while many devices catch up, so that a commit takes several frames of each
_FEW = 8  # frames in a round
_RETRY_S = 0.2


class Consumer:
    def __init__(self, database: Database, access: BrokerAccess, worker: str) -> None:
        self._database = database
        self._access = access
        self._worker = worker
        self._writer = Writer(database, worker)
        self._selector = selectors.DefaultSelector()
        self._connections: dict[int, ShardConnection] = {}
        self._held: set[int] = set()
        self._lost: set[int] = set()
        self._mute: set[int] = set()
        self._renewed_at = self._tick_at = self._connect_at = self._write_at = float("-inf")
        self._connector = ThreadPoolExecutor(2, "connector")
        self._connecting: Future[list[ShardConnection]] | None = None
        self._cutting: Future[None] | None = None
        self._broker = FaultLog(log, "The broker cannot be reached", "The broker is reached again.")
        self._leases = FaultLog(log, "Leases cannot be renewed", "Leases are renewed again.")

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                began = time.monotonic()
                if began >= self._tick_at:
                    self._tick()
                self._connect()
                has_more, is_pressing = self._read()
                if is_pressing or began >= self._write_at:
                    self._write(began)
                self._flush()
                self._close_forfeited()
                self._cut_off_floods()
                if self._writer.failing:
                    stop.wait(_RETRY_S)
                elif not has_more and not (self._writer.busy and began >= self._write_at):
                    linger_s = RUSH_LINGER_S if self._writer.catching_up else LINGER_S
                    stop.wait(began + linger_s - time.monotonic())
            self._writer.write(self._held)  # what was sent at QoS 0 would not come again
        finally:
            self._leave()

    def _tick(self) -> None:
        self._renew()
        self._tick_at = time.monotonic() + TICK_S
        now = system_clock()
        for connection in self._connections.values():
            connection.probe(now)
        self._flush()

    def _renew(self) -> None:
        asked_at = time.monotonic()
        try:
            with self._database.write() as conn:
                now = system_clock()
                held = leases.renew(conn, self._worker, now)
                surplus = sorted(held)[leases.share(conn, now) :]
                leases.release(conn, self._worker, surplus)
                leases.mark_connected(conn, self._worker, held - self._connections.keys() | self._lost, None)
                metrics.add(conn, self._writer.counts)
        except SQLAlchemyError as error:
            self._leases.began(cause_of(error))
            return
        self._leases.ended()
        self._lost.clear()
        self._writer.counts.clear()
        self._renewed_at = asked_at
        if (held := held.difference(surplus)) != self._held:
            log.info("Holding %d shards.", len(held), extra={"shards": sorted(held)})
        self._held = held
        for shard in self._connections.keys() - held:
            self._close(self._connections[shard])

    def _connect(self) -> None:
        """Connections are opened on another thread, so that a node that does not answer holds up no frame."""
        if self._connecting and self._connecting.done():
            try:
                opened = self._connecting.result()
            except (OSError, nats.errors.Error) as error:
                opened = []
                self._broker.began(cause_of(error))
            self._connecting = None
            self._connect_at = time.monotonic() + (0 if opened else _RETRY_S)
            for connection in opened:
                self._connections[connection.shard] = connection
                self._mute.discard(connection.shard)
                self._selector.register(connection, selectors.EVENT_READ, connection)
                if connection.shard not in self._held:
                    self._close(connection)

        # On a stale lease, connecting would throw the shard's new owner off.
        is_leased = time.monotonic() - self._renewed_at < leases.LENGTH / SECOND / 2
        wanted = self._held - self._connections.keys()
        if wanted and is_leased and not self._connecting and time.monotonic() >= self._connect_at:
            self._connecting = self._connector.submit(open_connections, wanted, set(self._mute), self._access)

    def _cut_off_floods(self) -> None:
        """Their frames would queue in the broker, ahead of others. They send again what was not acked."""
        flooding, self._writer.overrunning = self._writer.overrunning, set()
        if flooding and (self._cutting is None or self._cutting.done()):
            self._cutting = self._connector.submit(cut_off, flooding, self._access)

    def _read(self) -> tuple[bool, bool]:
        """Pass on what has come. Tell whether more is likely to follow, and whether it is pressing."""
        is_full = self._writer.full
        if is_full or self._writer.failing:  # the broker sends no more until what it has sent is acked
            for connection in self._connections.values():
                connection.excuse_silence()
        if is_full:
            return False, True
        arrived: list[Delivery] = []
        ready: list[ShardConnection] = [key.data for key, _ in self._selector.select(0)]
        crowded = self._writer.crowded
        self._each(ready, lambda one: arrived.extend(one.read(system_clock(), crowded=one.shard in crowded)))
        self._writer.add(arrived)
        if arrived and len(self._connections) == len(self._held):
            self._broker.ended()
        self._each(self._connections.values(), ShardConnection.check)
        is_pressing = len(arrived) > _FEW or any(map(_is_pressing, arrived))
        return any(connection.has_more for connection in ready), is_pressing

    def _write(self, now: float) -> None:
        had_frames = self._writer.busy
        self._writer.write(self._held)
        if had_frames:
            self._write_at = now if self._writer.busy else now + CALM_LINGER_S

    def _flush(self) -> None:
        self._each(self._connections.values(), ShardConnection.flush)

    def _each(self, connections: Iterable[ShardConnection], step: Callable[[ShardConnection], None]) -> None:
        for connection in list(connections):
            try:
                step(connection)
            except OSError as error:
                self._broker.began(cause_of(error))
                self._close(connection)
                self._lost.add(connection.shard)
                if isinstance(error, Mute):
                    self._mute.add(connection.shard)
                self._tick_at = 0  # so that /readyz knows at once

    def _close_forfeited(self) -> None:
        """Even if the lease comes back: it would take those frames, sent again, for ones it has."""
        for shard in self._writer.forfeited & self._connections.keys():
            self._close(self._connections[shard])
            self._lost.add(shard)
            self._tick_at = 0
        self._held -= self._writer.forfeited
        self._writer.forfeited.clear()

    def _close(self, connection: ShardConnection) -> None:
        self._selector.unregister(connection)
        del self._connections[connection.shard]
        connection.close()

    def _leave(self) -> None:
        for connection in list(self._connections.values()):
            self._close(connection)
        self._connector.shutdown(wait=False)
        with suppress(SQLAlchemyError), self._database.write() as conn:  # else the leases run out
            liveness.leave(conn, "ingest", self._worker)
            leases.release(conn, self._worker)
            metrics.add(conn, self._writer.counts)


def _is_pressing(delivery: Delivery) -> bool:
    """Readiness and silence are judged by probes."""
    return delivery.message.topic == delivery.connection.probe_topic or may_be_low(delivery.message)
