"""Set-up from a phone: Wi-Fi, the pairing code, and which channel is red or, on a bridge, which oximeter."""

import asyncio
import binascii

import machine

from ..net.api_client import ApiClient, CertificateRefused, HttpError
from ..runtime import NETWORK_ERRORS, describe, first_of, sleep_ms
from . import BRIDGE, hotspot, page
from .wifi import Wifi

if BRIDGE:
    from .chooser import Chooser

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator

_IDLE_MS = 10 * 60_000
_LINGER_MS = 60_000
_REJECTIONS = {
    404: "That pairing code is not known. Check it and try again.",
    410: "That pairing code has expired, or another device used it. Ask your care team for a new one.",
    429: "There were too many wrong codes. Wait a few minutes and try again.",
}


class Portal:
    """Monitoring goes on meanwhile. A device that needs nothing closes it after ten idle minutes."""

    def __init__(self, node: "Any", api: ApiClient, wifi: Wifi) -> None:
        """`node` is a Node or, on a bridge, a BluetoothNode."""
        self.node, self.wifi, self._api = node, wifi, api
        self._state = page.PageState((wifi.saved() or (b"",))[0], node.settings.get("swapped") is None)
        self._told = False
        if BRIDGE:
            self._state.chooser, self._state.may_test = Chooser(node), False
        else:
            self._sensor = node.sampler.sensor
            self._swapped = self._sensor.swapped
        self._form: dict[str, bytes] = {}
        self._submitted = asyncio.Event()
        self._used_at = node.clock.uptime()

    @property
    def testing(self) -> bool:
        return False if BRIDGE else self._sensor.swapped is None

    async def run(self, name: str) -> None:
        settings = self.node.settings
        self._state.networks = await self.wifi.scan()
        if BRIDGE:
            self._state.problem = await self._state.chooser.scan() or ""
        ports = settings.get("portal_ports", [80, 53])
        serving = hotspot.serve(name, settings.get("hotspot_password"), ports, self._page, self._submit)
        if BRIDGE:
            await first_of(serving, self._work(), self._until_finished())
        else:
            try:
                await first_of(serving, self._work(), self._blink(), self._until_finished())
            finally:
                self._sensor.swapped = self._swapped

    def _page(self) -> "Iterator[str]":
        self._told = self._state.done
        return page.render(self._state, bool(self.wifi.saved()), bool(self.node.uplink), self.testing)

    def _submit(self, form: "dict[str, bytes]") -> None:
        if not self._state.doing and not self._state.done:
            self._form, self._state.doing = form, "Working"
            self._submitted.set()

    async def _until_finished(self) -> None:
        while not self._told:
            await sleep_ms(500)
            # Only a form counts as use: a phone that stays joined fetches the page again and again.
            idle = self.node.clock.uptime() - self._used_at
            undecided = not self.node.oximeter if BRIDGE else self._swapped is None
            needed = undecided or not self.node.uplink or not self.wifi.saved()
            if idle > (_LINGER_MS if self._state.done else _IDLE_MS) and not (needed or self._state.doing):
                break
        await sleep_ms(3000)

    async def _work(self) -> None:
        while True:
            await self._submitted.wait()
            self._submitted.clear()
            await sleep_ms(200)  # the reply goes out before the radio is disturbed
            try:
                self._state.problem = await self._attempt(self._form) or ""
            except ValueError:
                self._state.problem = "The form could not be read. Try again."
            except OSError as error:
                self._state.problem = "The device cannot save its settings (%s)." % error
            self._state.doing, self._form, self._used_at = "", {}, self.node.clock.uptime()

    async def _attempt(self, form: "dict[str, bytes]") -> "str | None":
        """None, or what went wrong in a patient's words."""
        state = self._state
        if "again" in form:
            if form["again"] == b"scan":
                state.networks = await self.wifi.scan()
            elif BRIDGE:
                return await state.chooser.scan()
            elif state.may_test:
                self._sensor.swapped = None
                self.node.sampler.restart()
            return None
        state.code = "".join(form.get("code", b"").decode().split())[:16]
        state.network = (form.get("other") or binascii.unhexlify(form.get("network", b"")))[:32]
        if state.network and state.network not in state.networks:
            state.networks = [state.network] + state.networks[:15]
        if BRIDGE:
            if not state.chooser.choose(form.get("oximeter", b"")):
                return "Choose your oximeter."
        elif self.testing and not self._note_light(form.get("light")):
            return "The sensor gives no light. Check that it is plugged in, then look again."
        if not state.network:
            return "Choose your Wi-Fi network."
        if not state.code and not self.node.uplink:
            return "Type the pairing code."
        problem = await self._join(form.get("password", b"").decode()) or (state.code and await self._pair())
        if BRIDGE:  # noqa: SIM102
            if not problem:
                state.code, state.doing = "", "Connecting to your oximeter"
                problem = await state.chooser.connect()
        state.done = not problem
        return problem

    def _note_light(self, answer: "bytes | None") -> bool:
        if answer not in (b"blinking", b"steady"):
            return False
        swapped = answer == b"steady"
        self.node.settings.update(**{"swapped_" + self._sensor.name: swapped})
        self._sensor.swapped = self._swapped = swapped
        return True

    async def _join(self, password: str) -> "str | None":
        saved = self.wifi.saved()
        if saved and saved[0] == self._state.network:
            password = password or saved[1]
        if saved != (self._state.network, password) or not self.wifi.connected():
            self._state.doing = "Joining your Wi-Fi"
            if cause := await self.wifi.join(self._state.network, password):
                return "The device could not join %s: %s." % (page.text_of(self._state.network), cause)
            self.wifi.save(self._state.network, password)
        return None

    async def _pair(self) -> "str | None":
        self._state.doing = "Wi-Fi works. Pairing"
        try:
            reply = await self._api.pair(self._state.code, binascii.hexlify(machine.unique_id()).decode())
        except HttpError as error:
            return _REJECTIONS.get(error.status) or "The ward's server said: %s" % error
        except CertificateRefused:
            return (
                "Wi-Fi works, but the server's certificate is not one that this device trusts, so nothing "
                "was sent. Networks with a sign-in page do this. Try another, or tell your care team."
            )
        except NETWORK_ERRORS as error:
            return "Wi-Fi works, but the ward's server cannot be reached (%s)." % describe(error)
        self.node.paired(reply)
        return None

    async def _blink(self) -> None:
        """The first channel blinks and the second stays on. The eye sees only the red one."""
        started = on = False
        while True:
            on = not on
            try:
                if self.testing and not started:
                    self._sensor.start()
                started = self.testing
                if started:
                    self._sensor.light(on, True)
            except OSError:
                started = False
            await sleep_ms(500)
