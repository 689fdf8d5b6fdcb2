"""Tells an outside service that all is well, so that it can raise the alarm when the telling stops."""

import logging
import threading

from oxiward_core.base.time_units import MINUTE
from oxiward_core.database import Database
from oxiward_core.notify.addresses import Policy
from oxiward_core.operations import health
from oxiward_core.times import Clock
from oxiward_ingest.notifier import responses, webhook
from oxiward_ingest.notifier.socket_guard import SocketGuard

log = logging.getLogger(__name__)

EVERY = MINUTE
LOOK_EVERY_S = 5
DEADLINE_S = 10
_ANYWHERE = Policy("0.0.0.0/0, ::/0")  # whoever sets this URL also sets the list of what is allowed


class Heartbeat:
    def __init__(self, url: str, database: Database, clock: Clock) -> None:
        self.url, self.database, self.clock = url, database, clock
        self.sent_at: int | None = None
        self.trouble: str | None = None

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(LOOK_EVERY_S):
            self.beat()

    def beat(self) -> None:
        now = self.clock()
        if self.sent_at is not None and 0 <= now - self.sent_at < EVERY:
            return
        guard = SocketGuard(_ANYWHERE, DEADLINE_S)
        try:
            if not self._well(now):
                return
            with guard:
                trouble = webhook.request("GET", self.url, now).error
        except Exception as error:
            trouble = guard.cause or responses.from_error(error).error
        if trouble is None:
            self.sent_at = now
        if trouble and not self.trouble:
            log.warning("the heartbeat was not sent: %s", trouble)
        elif self.trouble and not trouble:
            log.info("the heartbeat is being sent again")
        self.trouble = trouble

    def _well(self, now: int) -> bool:
        with self.database.read() as conn:
            found = health.check(conn, now)
        return found.ready and not found.faults
