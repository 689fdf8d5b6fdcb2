"""The board's Bluetooth, by aioble."""

import asyncio
import binascii
from collections import deque

import aioble

from ..bridge import NoBluetooth, Sighting
from ..oximeters.table import by_advertisement, full_uuid
from ..runtime import sleep_ms, with_timeout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Awaitable, Callable

_SCAN_MS = 4000
# aioble's default listens for under 1% of the time. Half leaves Wi-Fi, which shares the radio, the rest.
_SCAN_INTERVAL_US, _SCAN_WINDOW_US = 60_000, 30_000
_MAX_SIGHTINGS = 12
# The controller gives up after 2 s. If aioble gave up first, held up by a handshake, a link could be left
# open with no owner.
_CONNECT_MS = 7000
_LISTEN_MS = 50
_STEP_S = 10
_PAIR_S = 25
_QUEUED_PACKETS = 96  # a BerryMed's, over a handshake of 3 s
_WRITE_WITHOUT_RESPONSE, _NOTIFY = 0x04, 0x10


class AiobleRadio:
    """An address is its type, a slash and its bytes, such as 0/a4:c1:38:00:00:01."""

    def __init__(self) -> None:
        self._busy = asyncio.Lock()  # the controller cannot scan while it connects

    async def scan(self) -> "list[Sighting]":
        seen: dict[str, Sighting] = {}
        async with self._busy:
            _switch_on()
            async with aioble.scan(_SCAN_MS, _SCAN_INTERVAL_US, _SCAN_WINDOW_US, True) as results:
                async for result in results:
                    if sighting := _sighting(result):
                        seen[sighting.address] = sighting
        return sorted(seen.values(), key=lambda each: -each.strength)[:_MAX_SIGHTINGS]

    async def connect(self, address: str) -> "AioblePeer":
        kind, octets = address.split("/")
        async with self._busy:
            _switch_on()
            # A new Device each time: one whose attempt timed out hands back that dead connection ever after.
            return AioblePeer(await _step(aioble.Device(int(kind), octets).connect(_CONNECT_MS)))


class AioblePeer:
    def __init__(self, connection: "Any") -> None:
        self._connection = connection
        self._services: dict[str, Any] = {}
        self._characteristics: dict[str, Any] = {}
        self._listeners: list[Any] = []
        self._deaf = False

    def connected(self) -> bool:
        return not self._deaf and self._connection.is_connected()

    async def characteristics(self, service: str) -> "list[str]":
        if not self._services:
            self._services = await _step(_by_uuid(self._connection.services()))
        if service not in self._services:
            return []
        self._characteristics = await _step(_by_uuid(self._services[service].characteristics()))
        return list(self._characteristics)

    async def subscribe(self, uuid: str, on_packet: "Callable[[bytes], None]") -> None:
        source = self._characteristics[uuid]
        notifies = bool(source.properties & _NOTIFY)
        # aioble keeps only the newest packet, and has no setting for more. Two that come together, as the
        # halves of a Viatom's every answer do, would lose the first. So it is given a longer queue, which is
        # read here: its `notified` would wait for ever once two were in it.
        queue: Any = deque((), _QUEUED_PACKETS)  # noqa: RUF037  # MicroPython's takes no keywords
        name = "_notify_queue" if notifies else "_indicate_queue"
        if not hasattr(source, name):
            raise OSError("it cannot notify, or this aioble keeps its packets elsewhere")
        setattr(source, name, queue)
        self._listeners.append(asyncio.create_task(self._listen(queue, on_packet)))
        await _step(self._subscribe(source, notifies), _PAIR_S)

    async def write(self, uuid: str, data: bytes) -> None:
        if uuid not in self._characteristics:
            raise OSError("it takes no commands")
        target = self._characteristics[uuid]
        await _step(target.write(data, not target.properties & _WRITE_WITHOUT_RESPONSE))

    async def close(self) -> None:
        try:
            await sleep_ms(2 * _LISTEN_MS)  # a spot check may be the last thing that it sent
            await _step(self._connection.disconnect())
        except OSError:
            aioble.stop()  # or the oximeter would stay taken; the next attempt starts the radio again
        finally:
            for listener in self._listeners:
                listener.cancel()

    async def _subscribe(self, source: "Any", notifies: bool) -> None:
        try:
            await source.subscribe(notifies, not notifies)
        except aioble.GattError:
            # It may want the link encrypted. No key is kept, so none can go stale.
            await self._connection.pair(bond=False)
            await source.subscribe(notifies, not notifies)

    async def _listen(self, queue: "Any", on_packet: "Callable[[bytes], None]") -> None:
        try:
            while True:
                await sleep_ms(_LISTEN_MS)
                while queue:
                    on_packet(queue.popleft())
        except MemoryError:
            self._deaf = True  # the link starts afresh


def _switch_on() -> None:
    try:
        aioble.config("mac")
    except OSError as error:
        raise NoBluetooth("Bluetooth does not start: %s" % error) from None


async def _step(work: "Awaitable[Any]", seconds: int = _STEP_S) -> "Any":
    """aioble's discovery has no deadline, and waits for ever if the link drops."""
    try:
        return await with_timeout(seconds, work)
    except asyncio.TimeoutError:
        raise OSError("it does not answer") from None
    except (aioble.GattError, aioble.DeviceDisconnectedError, ValueError, TypeError) as error:
        raise OSError(repr(error)) from None  # TypeError is from a call that finds the link already gone


async def _by_uuid(discovery: "Any") -> "dict[str, Any]":
    found = {}
    async for each in discovery:
        found[_text(each.uuid)] = each
    return found


def _text(uuid: "Any") -> str:
    """As text, since MicroPython holds a short UUID to differ from its long form."""
    return full_uuid(binascii.hexlify(bytes(reversed(bytes(uuid)))).decode())


def _sighting(result: "Any") -> "Sighting | None":
    try:
        name = result.name() or ""
        services = [_text(uuid) for uuid in result.services()]
    except ValueError:
        return None  # some gadget's malformed advertisement
    oximeter = by_advertisement(name, services, [maker for maker, _ in result.manufacturer()])
    address = "%d/%s" % (result.device.addr_type, result.device.addr_hex())
    return Sighting(address, name, oximeter["name"], result.rssi) if oximeter else None
