"""A whole node but for its board: sensor to detector to spool to broker, and the check-in."""

import asyncio
import json

from . import VERSION
from .clock import Clock
from .frames.framer import Framer
from .limits import STANDARD, Limits
from .net.api_client import ApiClient, HttpError
from .net.mqtt import Publisher
from .net.uplink import Uplink, back_off
from .runtime import NETWORK_ERRORS, describe, first_of, is_out_of_memory, log, sleep_ms
from .sampler import Sampler
from .sensors import Sensor
from .settings import Settings
from .signal.calibration import MAXIM, Calibration
from .signal.reading import Reading
from .storage.spool import Spool

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_OFFLINE_WAVE_EVERY_MS = 30 * 60_000  # more would crowd readings out of the spool
_CHECK_IN_APART_MS = 10_000
_ONE_CONNECTION_AFTER = 3
_RETRY_ALONE_MS = 60_000
_SAVE_TIME_EVERY_MS = 86_400_000


class Node:
    """With no `api` it never checks in, and its owner sets the clock."""

    def __init__(self, sensor: Sensor, clock: Clock, settings: Settings, api: "ApiClient | None") -> None:
        self.clock = clock
        self.settings = settings
        self.api = api
        self.framer = Framer(self._deliver)
        self.sampler = Sampler(sensor, clock, self._second)
        self.sampler.print_raw = settings.get("print_raw", False)
        self.uplink: Uplink | None = None
        self.on_second: Callable[[Reading | None, str | None], None] | None = None
        self.on_time: Callable[[int], None] | None = None
        self._changed = asyncio.Event()
        self._stream_wave = self._one_connection = self._just_paired = False
        self._failed_check_ins = 0
        self._offline_wave_at = -_OFFLINE_WAVE_EVERY_MS
        self._start_pairing()

    async def run(self) -> None:
        try:
            await first_of(self.sampler.run(), self._run_network())
        finally:
            self.store()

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
        report = {
            "firmware": VERSION,
            "sensor": self.sampler.sensor.name,
            "spooled": uplink.spool.waiting,
            "dropped_readings": uplink.spool.dropped,
            "lost_samples": self.sampler.lost,
        }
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
        self.sampler.restart()
        self.sampler.lost = self.settings.get("lost_samples", 0)
        self._stream_wave = self.settings.get("stream_wave", False)
        self.framer.limits = Limits(self.settings.get("limits", STANDARD))
        self._calibrate(self.settings.get("server_calibration"))
        if access:
            spool = Spool(self.settings.folder + "/spool", access["client_id"] + " " + access["topic"])
            if self.clock.offset is not None:
                spool.set_clock(self.clock.offset)
            self.uplink = Uplink(Publisher(access, self.api.context if self.api else None), spool)
        self._changed.set()

    def _calibrate(self, from_server: "str | None") -> None:
        """Curves are kept as JSON text: a table takes ten times the memory once it is parsed."""
        text = from_server or self.settings.get("calibration")
        calibration = Calibration(json.loads(text) if text else self.sampler.sensor.calibration or MAXIM)
        calibration.spec = {}
        self.sampler.calibrate(calibration)

    def _apply_reply(self, reply: "dict[str, Any]") -> None:
        now = reply.get("server_time_ms")
        if isinstance(now, int):
            self.set_time(now)
            if abs(now - self.settings.get("time_ms", 0)) > _SAVE_TIME_EVERY_MS:
                self._save_settings(time_ms=now, lost_samples=self.sampler.lost)
        self._stream_wave = reply.get("stream_wave") or self.settings.get("stream_wave", False)
        limits, curve = reply.get("limits"), reply.pop("calibration", None)
        curve = json.dumps(curve) if curve else None
        try:
            self.framer.limits = Limits(limits or STANDARD)
            self._save_settings(limits=limits)
            if curve != self.settings.get("server_calibration"):
                self._calibrate(curve)
                self._save_settings(server_calibration=curve)
        except ValueError as error:
            log("the server's limits or calibration cannot be used: %s" % error)

    def _save_settings(self, **values: object) -> None:
        try:
            self.settings.update(**values)
        except OSError as error:
            log("settings cannot be saved: %s" % error)

    def _second(self, at: int, reading: "Reading | None", reason: "str | None") -> None:
        if self.on_second:
            self.on_second(reading, reason)
        self.framer.add(at, reading, reason)

    def _deliver(self, batch: bytes, low: bool, falling: bool) -> None:
        uplink = self.uplink
        if not uplink:
            return
        sending = uplink.online and self.clock.offset is not None
        pieces = self.sampler.wave.pieces
        if not falling:
            # A backlog goes first: streaming must never hold readings up.
            pieces = pieces[-batch[0] :] if self._stream_wave and sending and not uplink.spool.waiting else []
        elif uplink.trouble or self.clock.offset is None:
            if self.clock.uptime() - self._offline_wave_at < _OFFLINE_WAVE_EVERY_MS:
                pieces = []
            else:
                self._offline_wave_at = self.clock.uptime()
        uplink.spool.add(pieces + [batch])
        if falling and not sending:
            uplink.spool.store()
        if low and uplink.online and self.clock.offset is None:
            uplink.undated = batch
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
