"""Drains the spool to the broker. This one task owns the connection."""

import asyncio
import random

from . import frames
from .mqtt import KEEP_ALIVE_S, Publisher, Refused
from .runtime import NETWORK_ERRORS, describe, first_of, log, sleep_ms
from .spool import Spool

_FIRST_RETRY_MS = 1000
_LAST_RETRY_MS = 30_000


def back_off(failures: int) -> int:
    """Doubles with each failure. The random half spreads a ward's devices out after an outage."""
    half = min(_FIRST_RETRY_MS << min(failures - 1, 8), _LAST_RETRY_MS) // 2
    return half + random.randint(0, half)


class Uplink:
    def __init__(self, publisher: Publisher, spool: Spool) -> None:
        self.spool = spool
        self.online = False
        self.trouble: str | None = None
        self.acked = 0
        self.wake = asyncio.Event()
        self.refused = asyncio.Event()
        # A low batch to send for the server to date, while this device does not know the time.
        self.undated: bytes | None = None
        self._publisher = publisher
        self._failures = 0
        self._quiet = self._ping_due = False

    async def run(self) -> None:
        while True:
            try:
                await self._publisher.connect()
                self.online = True
                await first_of(self._send(), self._keep_alive())
            except NETWORK_ERRORS as error:
                if isinstance(error, Refused):
                    self.refused.set()
                if not self.trouble:
                    log("no link to the broker: " + describe(error))
                self.trouble = describe(error)
            finally:
                self.online = False
                self._publisher.close()
            self._failures += 1
            await sleep_ms(back_off(self._failures))

    async def _send(self) -> None:
        while True:
            self.wake.clear()
            if await self._send_next():
                continue
            await self.wake.wait()
            if self._ping_due:
                self._ping_due = False
                await self._publisher.ping()
                self._heard()

    async def _send_next(self) -> bool:
        spool, undated = self.spool, self.undated
        if undated:
            await self._publisher.publish(lambda: frames.encode([undated], timed=False))
            if self.undated is undated:
                self.undated = None
        elif frame := spool.peek():
            await self._publisher.publish(lambda: frames.encode(frame, estimated=spool.estimated))
            spool.ack()
            self.acked += frames.count(frame)
        else:
            return False
        self._heard()
        return True

    def _heard(self) -> None:
        self._failures, self._quiet = 0, False
        if self.trouble:
            log("the link to the broker is back")
            self.trouble = None

    async def _keep_alive(self) -> None:
        while True:
            self._quiet = True
            await sleep_ms(KEEP_ALIVE_S * 1000 // 3)
            if self._quiet:
                self._ping_due = True
                self.wake.set()
