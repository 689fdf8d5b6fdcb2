"""Drains the spool to the broker. This one task owns the connection."""

import asyncio
import random

from ..clock import Clock
from ..frames import encoding
from ..runtime import NETWORK_ERRORS, describe, is_out_of_memory, log, sleep_ms, ticks_diff, ticks_ms
from ..storage.spool import Spool
from .mqtt import KEEP_ALIVE_S, CredentialRefused, Publisher

_PING_AFTER_MS = KEEP_ALIVE_S * 1000 // 3
_FIRST_RETRY_MS = 1000
_LAST_RETRY_MS = 30_000
_MAX_MEMORY_FAILURES = 5
_RESEND_S = 15  # a broker acknowledges before it syncs, so a power cut there loses the last frames
_MAX_REWINDS = 3


def back_off(failures: int) -> int:
    """Doubles with each failure. The random half spreads a ward's devices out after an outage."""
    half = min(_FIRST_RETRY_MS << min(failures - 1, 8), _LAST_RETRY_MS) // 2
    return half + random.randint(0, half)


class Uplink:
    """Set `wake` when the spool has more, and every few seconds: it pings only when woken."""

    def __init__(self, publisher: Publisher, spool: Spool) -> None:
        self.spool = spool
        self.online = False
        self.trouble: str | None = None
        self.acked = 0
        self.wake = asyncio.Event()
        self.refused = False
        # A low batch to send for the server to date, while this device does not know the time.
        self.undated: bytes | None = None
        self._publisher = publisher
        self._failures = self._memory_failures = self._rewinds = 0
        self._connected = Clock()  # its uptime is the connection's age

    async def run(self) -> None:
        while True:
            try:
                await self._publisher.connect()
                self.online = True
                self._rewind()
                await self._send()
            except NETWORK_ERRORS as error:
                self._memory_failures = self._memory_failures + 1 if is_out_of_memory(error) else 0
                if self._memory_failures > _MAX_MEMORY_FAILURES:
                    raise  # only a restart mends a heap that is in pieces
                if isinstance(error, CredentialRefused):
                    self.refused = True
                if not self.trouble:
                    log("no link to the broker: " + describe(error))
                self.trouble = describe(error)
            finally:
                self.online = False
                self._publisher.close()
            self._failures += 1
            await sleep_ms(back_off(self._failures))

    def _rewind(self) -> None:
        self._rewinds += 1
        if self._rewinds > _MAX_REWINDS:
            # A link that keeps dropping would carry nothing but repeats.
            self.spool.release()
            self._rewinds = 0
        self.acked -= self.spool.rewind()
        self._connected = Clock()

    async def _send(self) -> None:
        heard_at = ticks_ms()
        while True:
            self.wake.clear()
            if not await self._send_next():
                if ticks_diff(ticks_ms(), heard_at) < _PING_AFTER_MS:
                    await self.wake.wait()
                    continue
                await self._publisher.ping()
            heard_at, self._failures, self._memory_failures = ticks_ms(), 0, 0
            if self.trouble:
                log("the link to the broker is back")
                self.trouble = None

    async def _send_next(self) -> bool:
        spool, undated = self.spool, self.undated
        if undated:
            await self._publisher.publish(lambda: encoding.encode([undated], timed=False))
            if self.undated is undated:
                self.undated = None
        elif frame := spool.peek():
            await self._publisher.publish(lambda: encoding.encode(frame, estimated=spool.estimated))
            second = self._connected.uptime() // 1000
            spool.ack(second)
            spool.release(second - _RESEND_S)
            if second > _RESEND_S:
                self._rewinds = 0
            self.acked += encoding.count_readings(frame)
        else:
            return False
        return True
