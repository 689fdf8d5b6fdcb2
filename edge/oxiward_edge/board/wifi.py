"""The Wi-Fi station: joins a network and stays on it."""

import asyncio
import binascii

import network

from ..net.background import Background
from ..runtime import log, sleep_ms
from ..settings import Settings

_JOIN_MS = 20_000
_MAX_LISTED = 15
# The driver's reasons. A wrong password usually shows as a handshake that timed out: 15 or 204.
# 210 and 211 are a network whose security is other than the password implies.
_WRONG_PASSWORD = (15, 202, 204, 210, 211)
_NOT_FOUND = (201, 212)
_RADIO_ERRORS = (OSError, RuntimeError)


class Wifi:
    def __init__(self, settings: Settings) -> None:
        self.retry_ms = 3000
        self._settings = settings
        self._radio = asyncio.Lock()
        self._station = network.WLAN(network.STA_IF)
        self._station.active(True)
        # While the driver still retries it says only "connecting", and by default it never stops.
        self._station.config(reconnects=3)

    def connected(self) -> bool:
        return bool(self._station.isconnected())

    def saved(self) -> "tuple[bytes, str] | None":
        saved = self._settings.get("wifi")
        return (binascii.unhexlify(saved["name_hex"]), saved["password"]) if saved else None

    def save(self, name: bytes, password: str) -> None:
        """A network's name is any bytes, and need not be text."""
        self._settings.update(wifi={"name_hex": binascii.hexlify(name).decode(), "password": password})

    async def keep(self) -> None:
        down = False
        while True:
            saved = self.saved()
            if saved and not self.connected() and not self._radio.locked():
                cause = await self.join(*saved)
                if bool(cause) != down:
                    log("no Wi-Fi: " + cause if cause else "Wi-Fi is back")
                down = bool(cause)
            await sleep_ms(self.retry_ms)

    async def join(self, name: bytes, password: str) -> "str | None":
        """None on success, or the cause."""
        async with self._radio:
            try:
                self._leave()
                self._station.connect(name, password)  # type: ignore[arg-type]  # it takes bytes too
                for _ in range(_JOIN_MS // 250):
                    await sleep_ms(250)
                    if self.connected():
                        return None
                status = self._station.status()  # an earlier one may be left from another attempt
            except _RADIO_ERRORS as error:
                return "the radio failed (%s)" % error
            self._leave()
        if status in _WRONG_PASSWORD:
            return "the password is wrong"
        if status in _NOT_FOUND:
            return "it was not found. Move nearer to the router; only 2.4 GHz networks work"
        return "it did not let the device in. Check the password, or restart the router"

    async def scan(self) -> "list[bytes]":
        """Names in range, strongest first. Takes about two seconds."""
        async with self._radio:
            try:
                found = await Background(self._station.scan).wait() or ()
            except OSError:  # no memory for a thread
                return []
        names: list[bytes] = []
        for entry in sorted(found, key=lambda entry: -entry[3]):
            if entry[0] and entry[0] not in names:
                names.append(entry[0])
        return names[:_MAX_LISTED]

    def _leave(self) -> None:
        try:
            self._station.disconnect()
        except _RADIO_ERRORS:
            pass  # it had not joined
