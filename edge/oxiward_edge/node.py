"""A whole node with a wired sensor, but for its board: samples to detector to spool to broker."""

import json

from .clock import Clock
from .net.api_client import ApiClient
from .reporter import Reporter
from .runtime import first_of, log
from .sampler import Sampler
from .sensors import Sensor
from .settings import Settings
from .signal.calibration import MAXIM, Calibration

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_OFFLINE_WAVE_EVERY_MS = 30 * 60_000  # more would crowd readings out of the spool


class Node(Reporter):
    def __init__(self, sensor: Sensor, clock: Clock, settings: Settings, api: "ApiClient | None") -> None:
        self.sampler = Sampler(sensor, clock, self._second)
        self.sampler.print_raw = settings.get("print_raw", False)
        self._offline_wave_at = -_OFFLINE_WAVE_EVERY_MS
        super().__init__(clock, settings, api)

    async def run(self) -> None:
        try:
            await first_of(self.sampler.run(), self._run_network())
        finally:
            self.store()

    def _restart(self) -> None:
        self.sampler.restart()
        self.sampler.lost = self.settings.get("lost_samples", 0)
        self._stream_wave = self.settings.get("stream_wave", False)
        self._calibrate(self.settings.get("server_calibration"))

    def _report(self) -> "dict[str, Any]":
        return {"sensor": self.sampler.sensor.name, "lost_samples": self.sampler.lost}

    def _calibrate(self, from_server: "str | None") -> None:
        """Curves are kept as JSON text: a table takes ten times the memory once it is parsed."""
        text = from_server or self.settings.get("calibration")
        calibration = Calibration(json.loads(text) if text else self.sampler.sensor.calibration or MAXIM)
        calibration.spec = {}
        self.sampler.calibrate(calibration)

    def _apply_reply(self, reply: "dict[str, Any]") -> None:
        super()._apply_reply(reply)
        self._stream_wave = reply.get("stream_wave") or self.settings.get("stream_wave", False)
        curve = reply.pop("calibration", None)
        curve = json.dumps(curve) if curve else None
        try:
            if curve != self.settings.get("server_calibration"):
                self._calibrate(curve)
                self._save_settings(server_calibration=curve)
        except ValueError as error:
            log("the server's answer cannot be used: %s" % error)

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
        self._spool(uplink, pieces + [batch], low, falling)
