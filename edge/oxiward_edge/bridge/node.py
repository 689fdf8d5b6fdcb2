"""A whole node with a Bluetooth oximeter. It accounts for every second: with a reading, or with a reason."""

import asyncio

from ..clock import Clock
from ..frames import records
from ..net.api_client import ApiClient
from ..net.uplink import Uplink
from ..oximeters.measurement import Measurement
from ..oximeters.stream import Stream
from ..reporter import Reporter
from ..runtime import first_of, sleep_ms
from ..settings import Settings
from ..signal.reading import Reading
from . import Sighting
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from . import Radio

_TICK_MS = 250
# A second is given up as blank only once no packet can be dated in it. Some oximeters send every 4 s.
_BLANK_AFTER_MS = 2000
_PATIENCE_MS = 5000
_MAX_BLANK_MS = 60_000  # a longer gap is left empty, as no data


class BluetoothNode(Reporter):
    """`reader` is "bridge" or "computer". It reads the one oximeter that `bind` chose, and no other."""

    def __init__(
        self, radio: "Radio", reader: str, clock: Clock, settings: Settings, api: "ApiClient | None"
    ) -> None:
        self.radio = radio
        self.link = Link(radio, clock, self._found, self._packet)
        self.polls = 0
        self.own_battery: int | None = None
        self.latest = Reading()
        self.on_check: Callable[[int], None] | None = None  # given the deepest limit that a check is below
        self._reader = reader
        self._renamed = asyncio.Event()
        self._streams: dict[str, Stream] = {}
        self._battery: int | None = None
        self._last_at = clock.uptime()
        self._checked = False
        super().__init__(clock, settings, api)

    @property
    def oximeter(self) -> "dict[str, Any] | None":
        """The chosen one. A choice does not carry over to a new pairing, which may be another patient."""
        chosen: dict[str, Any] | None = self.settings.get("oximeter")
        access = self.settings.get("mqtt")
        return chosen if chosen and (not access or chosen["pairing"] == access["client_id"]) else None

    def bind(self, seen: Sighting) -> None:
        """Call it after `paired`. After an OSError, the choice holds but is not saved."""
        self._flush(None)
        self.framer.flush()
        chosen = {"address": seen.address, "name": seen.name, "kind": seen.kind}
        try:
            self.settings.update(
                oximeter=dict(chosen, pairing=self.settings.get("mqtt", {}).get("client_id"))
            )
        finally:
            self._restart()
            self._renamed.set()

    async def run(self) -> None:
        try:
            await first_of(self.link.keep(), self._count_seconds(), self._run_network())
        finally:
            self._flush(None)
            self.store()

    def _restart(self) -> None:
        self._streams, self._battery, self._checked = {}, None, False
        self.latest.clear(self.link.reason)
        self.link.aim((self.oximeter or {}).get("address"))

    def _report(self) -> "dict[str, Any]":
        self._renamed.clear()
        report = {"sensor": "bluetooth", "reader": self._reader}
        if chosen := self.oximeter:
            kind, name = chosen["kind"], chosen["name"]
            report["oximeter"] = kind if name in kind else "%s (%s)" % (kind, name)
        return report

    async def _until_check_in(self, uplink: Uplink, retry_ms: int) -> None:
        await first_of(super()._until_check_in(uplink, retry_ms), self._renamed.wait())

    def _found(self, entry: "dict[str, Any]", spot_only: bool) -> None:
        if chosen := self.oximeter:
            if chosen["kind"] != entry["name"]:
                self._renamed.set()
            self._save_settings(oximeter=dict(chosen, kind=entry["name"], spot_only=spot_only))

    def _packet(self, characteristic: str, packet: bytes) -> None:
        if characteristic not in self._streams:
            self._streams[characteristic] = Stream(characteristic)
        for measurement in self._streams[characteristic].add(self.clock.uptime(), packet):
            self._measured(measurement)

    def _flush(self, now: "int | None") -> None:
        for stream in self._streams.values():
            for measurement in stream.flush(now):
                self._measured(measurement)

    async def _count_seconds(self) -> None:
        while True:
            self.polls += 1
            now = self.clock.uptime()
            self._flush(now)
            levels = [level for level in (self._battery, self.own_battery) if level is not None]
            self.framer.battery = min(levels) if levels else None
            self._last_at = max(self._last_at, now - _MAX_BLANK_MS)
            while now - self._last_at >= 1000 + (_PATIENCE_MS if self.link.up else _BLANK_AFTER_MS):
                self.latest.clear(self.link.reason)
                self._note(self._last_at + 1000, False)
            if self.uplink and not self.polls % 20:
                self.uplink.wake.set()  # between spot checks no frame comes to keep its link alive
            await sleep_ms(_TICK_MS)

    def _measured(self, measurement: Measurement) -> None:
        reading = self.latest
        reading.clear(measurement.reason)
        reading.spo2, reading.pulse, reading.pi = measurement.spo2, measurement.pulse, measurement.pi
        if measurement.battery is not None:
            self._battery = measurement.battery
        self._note(measurement.at, measurement.spot)

    def _note(self, at: int, spot: bool) -> None:
        reading = self.latest
        reading.quality = None  # type: ignore[assignment]  # an oximeter gives none
        self._last_at = max(self._last_at, at)
        if spot:
            self.framer.flush()
            self._checked = True
            self._second(at, reading, reading.reason)
            self.framer.flush()
            self._checked = False
            if self.on_check and reading.spo2:
                self.on_check(self.framer.limits.depth(reading.spo2))
        elif not (self.oximeter or {}).get("spot_only"):
            self._second(at, reading, reading.reason)
        elif self.on_second:
            # Shown and not sent: the ward takes a blank second for a stream that has lost its signal.
            self.on_second(reading, reading.reason)

    def _deliver(self, batch: bytes, low: bool, falling: bool) -> None:
        if self._checked:
            batch = batch[:-1] + bytes([batch[-1] | records.SPOT])
        if self.uplink:
            # No later frame may come to push a check to flash, so it is kept as a fall is.
            self._spool(self.uplink, [batch], low, falling or self._checked)
