"""Keeps the link to one oximeter: connects, finds out its kind, starts it, and tries again for ever."""

import binascii

from ..clock import Clock
from ..oximeters.table import OXIMETERS, SPOT_CHECK
from ..runtime import describe, log, sleep_ms
from . import NoBluetooth

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from . import Peer, Radio

NO_LINK = "no_link"
NO_BLUETOOTH = "no_bluetooth"

_RETRY_MS = 500
_RETRY_RADIO_MS = 5000
_MUTE_MS = 30_000


class Link:
    """Calls `on_found` with the table's entry and whether it gives only spot checks, then `on_packet`."""

    def __init__(
        self,
        radio: "Radio",
        clock: Clock,
        on_found: "Callable[[dict[str, Any], bool], None]",
        on_packet: "Callable[[str, bytes], None]",
    ) -> None:
        self.up = False
        self.reason = NO_LINK  # why nothing comes, when nothing does
        self._radio, self._clock = radio, clock
        self._on_found, self._on_packet = on_found, on_packet
        self._heard_at = 0
        self._trouble = ""
        self._address: str | None = None
        self._moved = False

    def aim(self, address: "str | None") -> None:
        """The link in hand goes unheard, and is left to close: a cancelled attempt could leave it open."""
        self._address, self._moved, self.up = address, True, False

    async def keep(self) -> None:
        while True:
            self._moved = False
            try:
                if self._address:
                    await self._connect(self._address)
            except (OSError, MemoryError) as error:
                self.reason = NO_BLUETOOTH if isinstance(error, NoBluetooth) else NO_LINK
                if self._trouble != self.reason:
                    log("no link to the oximeter: " + describe(error))
                self._trouble = self.reason
            await sleep_ms(_RETRY_RADIO_MS if self.reason == NO_BLUETOOTH else _RETRY_MS)

    async def _connect(self, address: str) -> None:
        peer = await self._radio.connect(address)
        self.reason = NO_LINK
        try:
            oximeter, sources = await _identify(peer)
            if not self._moved:
                await self._read(peer, oximeter, sources)
        finally:
            self.up = False
            await peer.close()

    async def _read(self, peer: "Peer", oximeter: "dict[str, Any]", sources: "list[str]") -> None:
        spot_only = sources == [SPOT_CHECK]
        self._on_found(oximeter, spot_only)
        for uuid in sources:
            await peer.subscribe(uuid, self._listener(uuid))
        for command in oximeter["start"]:
            await peer.write(oximeter["write"], binascii.unhexlify(command))
        self._heard_at = due = self._clock.uptime()
        while not self._moved:
            if not peer.connected():
                raise OSError("it was switched off, or is out of range")
            self.up = True
            # An oximeter can stay connected and stop sending. A new connection starts it again.
            if not spot_only and self._clock.uptime() - self._heard_at > _MUTE_MS:
                raise OSError("it sends nothing")
            if oximeter["poll"]:
                await peer.write(oximeter["write"], binascii.unhexlify(oximeter["poll"]))
            now = self._clock.uptime()
            due = max(due + oximeter["poll_ms"], now)
            await sleep_ms(due - now)

    def _listener(self, uuid: str) -> "Callable[[bytes], None]":
        def hear(packet: bytes) -> None:
            if self._moved:
                return
            self._heard_at = self._clock.uptime()
            if self._trouble:
                log("the link to the oximeter is up")
                self._trouble = ""
            self._on_packet(uuid, packet)

        return hear


async def _identify(peer: "Peer") -> "tuple[dict[str, Any], list[str]]":
    """Its entry in the table, and those of the entry's characteristics that it has."""
    for oximeter in OXIMETERS:
        offered = await peer.characteristics(oximeter["service"])
        if sources := [uuid for uuid in oximeter["notify"] if uuid in offered]:
            return oximeter, sources
    raise OSError("it speaks no protocol that Oxiward knows")
