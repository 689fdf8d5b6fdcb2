"""What every node does with its readings, wherever they come from: spool, broker and check-in."""

import asyncio

from . import VERSION
from .clock import Clock
from .frames.framer import Framer
from .limits import STANDARD, Limits
from .net.api_client import ApiClient, HttpError
from .net.mqtt import Publisher
from .net.uplink import Uplink, back_off
from .runtime import NETWORK_ERRORS, describe, first_of, is_out_of_memory, log, sleep_ms
from .settings import Settings
from .signal.reading import Reading
from .storage.spool import Spool

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_CHECK_IN_APART_MS = 10_000
_ONE_CONNECTION_AFTER = 3
_RETRY_ALONE_MS = 60_000
_SAVE_TIME_EVERY_MS = 86_400_000


class Reporter:
    """With no `api` it never checks in, and its owner sets the clock."""

    if TYPE_CHECKING:  # each kind of node has these

        def _restart(self) -> None:
            """Forgets what was measured so far: it may be another person's."""

        def _report(self) -> "dict[str, Any]":
            """Its own part of a check-in."""

        def _deliver(self, batch: bytes, low: bool, falling: bool) -> None:
            """Hands the framer's batch to `_spool`."""

    def __init__(self, clock: Clock, settings: Settings, api: "ApiClient | None") -> None:
        self.clock = clock
        self.settings = settings
        self.api = api
        self.framer = Framer(self._deliver)
        self.uplink: Uplink | None = None
        self.on_second: Callable[[Reading | None, str | None], None] | None = None
        self.on_time: Callable[[int], None] | None = None
        self._changed = asyncio.Event()
        self._one_connection = self._just_paired = False
        self._failed_check_ins = 0
        self._start_pairing()

    def store(self) -> None:
        """Puts every unacknowledged reading on flash."""
        self.framer.flush()
        if self.uplink:
            self.uplink.spool.store()

    def paired(self, reply: "dict[str, Any]") -> None:
        """Takes the server's answer to a pairing request."""
        self.store()
        self.settings.update(mqtt=reply["mqtt"], limits=None, server_calibration=None, lost_samples=None)
        self._start_pairing()
        self._apply_reply(reply)
        self._just_paired = self.clock.offset is not None

    def set_time(self, unix_ms: int) -> None:
        self.clock.set(unix_ms)
        if self.uplink and self.clock.offset is not None:
            self.uplink.spool.set_clock(self.clock.offset)
            self.uplink.wake.set()
        if self.on_time:
            self.on_time(unix_ms)

    async def check_in(self) -> None:
        """Reports, and takes the time, limits and calibration. Ends the pairing if the server has."""
        if not self.api or not self.uplink:
            return
        uplink = self.uplink
        report = self._report()
        report.update(firmware=VERSION, spooled=uplink.spool.waiting, dropped_readings=uplink.spool.dropped)
        if self.framer.battery is not None:
            report["battery"] = self.framer.battery
        try:
            reply = await self.api.check_in(self.settings.get("mqtt"), report)
        except HttpError as error:
            # Only 410 is final. A 401 may come from a server that is being restored: keep the readings.
            if error.status != 410:
                raise
            reply = None
        if self.uplink is not uplink:
            return  # paired anew while it waited
        if reply is not None:
            self._apply_reply(reply)
        else:
            log("this device was unpaired")
            uplink.spool.erase()
            self._save_settings(mqtt=None, limits=None, server_calibration=None, lost_samples=None)
            self._start_pairing()

    def _start_pairing(self) -> None:
        """Starts afresh with the pairing in the settings. Nothing measured so far carries over."""
        access = self.settings.get("mqtt")
        self.uplink = None
        self.framer.reset()
        self._restart()
        self.framer.limits = Limits(self.settings.get("limits", STANDARD))
        if access:
            spool = Spool(self.settings.folder + "/spool", access["client_id"] + " " + access["topic"])
            if self.clock.offset is not None:
                spool.set_clock(self.clock.offset)
            self.uplink = Uplink(Publisher(access, self.api.context if self.api else None), spool)
        self._changed.set()

    def _apply_reply(self, reply: "dict[str, Any]") -> None:
        now = reply.get("server_time_ms")
        if isinstance(now, int):
            self.set_time(now)
            if abs(now - self.settings.get("time_ms", 0)) > _SAVE_TIME_EVERY_MS:
                self._save_settings(time_ms=now, lost_samples=self._report().get("lost_samples"))
        limits = reply.get("limits")
        try:
            self.framer.limits = Limits(limits or STANDARD)
            self._save_settings(limits=limits)
        except ValueError as error:
            log("the server's answer cannot be used: %s" % error)

    def _save_settings(self, **values: object) -> None:
        try:
            self.settings.update(**values)
        except OSError as error:
            log("settings cannot be saved: %s" % error)

    def _second(self, at: int, reading: "Reading | None", reason: "str | None") -> None:
        if self.on_second:
            self.on_second(reading, reason)
        self.framer.add(at, reading, reason)

    def _spool(self, uplink: Uplink, frame: "list[bytes]", low: bool, falling: bool) -> None:
        uplink.spool.add(frame)
        if falling and not (uplink.online and self.clock.offset is not None):
            uplink.spool.store()
        if low and uplink.online and self.clock.offset is None:
            uplink.undated = frame[-1]
        uplink.wake.set()

    async def _run_network(self) -> None:
        while True:
            self._changed.clear()
            uplink = self.uplink
            if not uplink:
                await self._changed.wait()
            elif not self._one_connection:
                await first_of(self._changed.wait(), uplink.run(), self._check_ins(uplink))
            else:
                await self._try_check_in(uplink)
                await first_of(
                    self._changed.wait(), uplink.run(), self._until_check_in(uplink, _RETRY_ALONE_MS)
                )

    async def _check_ins(self, uplink: Uplink) -> None:
        if self._just_paired:
            # Pairing brought all that a check-in would, and the set-up page still needs the memory.
            self._just_paired = False
            await sleep_ms(_CHECK_IN_APART_MS)
        while await self._try_check_in(uplink):
            await self._until_check_in(uplink, back_off(max(self._failed_check_ins, 1)))
        log("no room for two connections: the broker's will close for each check-in")
        self._one_connection = True

    async def _try_check_in(self, uplink: Uplink) -> bool:
        """False if it keeps failing, and for want of memory."""
        uplink.refused = False
        try:
            await self.check_in()
        except NETWORK_ERRORS as error:
            if not self._failed_check_ins:
                log("cannot check in: " + describe(error))
            self._failed_check_ins += 1
            return self._failed_check_ins < _ONE_CONNECTION_AFTER or not is_out_of_memory(error)
        self._failed_check_ins = 0
        return True

    async def _until_check_in(self, uplink: Uplink, retry_ms: int) -> None:
        await sleep_ms(retry_ms if self._failed_check_ins else _CHECK_IN_APART_MS)
        due = self.clock.uptime() + self.settings.get("check_in_s", 300) * 1000 - _CHECK_IN_APART_MS
        while not self._failed_check_ins and not uplink.refused and self.clock.uptime() < due:
            await sleep_ms(1000)
