"""This computer's Bluetooth, by bleak."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.device import BLEDevice

from oxiward_edge.bridge import NoBluetooth, Sighting
from oxiward_edge.oximeters.table import OXIMETERS, by_advertisement
from oxiward_edge.runtime import describe

SCAN_S = 5.0
_FIND_S = 20
_STEP_S = 30


class BleakRadio:
    """An address is what the system gives: on macOS a UUID, which holds for that computer alone."""

    async def scan(self) -> list[Sighting]:
        async with _step(NoBluetooth):
            heard = await BleakScanner.discover(SCAN_S, return_adv=True)
        seen = []
        for device, said in heard.values():
            name = said.local_name or device.name or ""
            if oximeter := by_advertisement(name, said.service_uuids, said.manufacturer_data):
                seen.append(Sighting(device.address, name, oximeter["name"], said.rssi))
        return sorted(seen, key=lambda each: -each.strength)

    async def connect(self, address: str) -> "BleakPeer":
        # Looking for it first tells a radio that is off from an oximeter that is.
        async with _step(NoBluetooth):
            device = await _still_connected(address) or await BleakScanner.find_device_by_address(
                address, _FIND_S
            )
        if device is None:
            raise OSError("it is switched off, out of range, or connected to something else")
        client = BleakClient(device, timeout=_FIND_S)
        peer = BleakPeer(client)
        try:
            async with _step():
                await client.connect()
        except BaseException:
            await peer.close()  # a link that is half made keeps the oximeter from advertising
            raise
        return peer


class BleakPeer:
    def __init__(self, client: BleakClient) -> None:
        self._client = client
        self._characteristics: dict[str, BleakGATTCharacteristic] = {}

    def connected(self) -> bool:
        return self._client.is_connected

    async def characteristics(self, service: str) -> list[str]:
        async with _step():
            found = [each for each in self._client.services if each.uuid == service]
        self._characteristics = {each.uuid: each for one in found for each in one.characteristics}
        return list(self._characteristics)

    async def subscribe(self, uuid: str, on_packet: Callable[[bytes], None]) -> None:
        async with _step():
            await self._client.start_notify(
                self._characteristics[uuid], lambda _, data: on_packet(bytes(data))
            )

    async def write(self, uuid: str, data: bytes) -> None:
        if (target := self._characteristics.get(uuid)) is None:
            raise OSError("it takes no commands")
        async with _step():
            await self._client.write_gatt_char(
                target, data, "write-without-response" not in target.properties
            )

    async def close(self) -> None:
        with suppress(OSError):
            async with _step():
                await self._client.disconnect()


async def _still_connected(address: str) -> BLEDevice | None:
    """BlueZ keeps a link open after its program is killed, and the oximeter then never advertises."""
    with suppress(NotImplementedError):
        adapter = await BleakAdapter.get()
        for device in await adapter.get_connected_devices([entry["service"] for entry in OXIMETERS]):
            if device.address.lower() == address.lower():
                return device
    return None


@asynccontextmanager
async def _step(failure: type[OSError] = OSError) -> AsyncIterator[None]:
    """Each system's backend raises errors of its own beside bleak's, and none may end the reader."""
    try:
        async with asyncio.timeout(_STEP_S):
            yield
    except Exception as error:
        raise failure(describe(error)) from error
    finally:
        # A backend that is cancelled may raise something else as it tidies up, and the reader would go on.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
