"""Runs `oxiward` with real bleak over a backend of our own, whose radio and oximeters are played by bumble.

    python -m tests.cli.bumble_radio FOLDER node --bluetooth ...

FOLDER/air.json says what is in the air, and may change: `radio` is whether this computer's is on, and
`oximeters` maps addresses to `protocol`, `on` and `spo2`. One that is `held` is as if the system had kept
its link: no scan hears it. Each packet has the next pulse, from 60 to 99 and round again, and is noted in
FOLDER/sent.jsonl.
"""

import asyncio
import json
import sys
from functools import cache
from pathlib import Path

import bleak
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError
from bleak.uuids import normalize_uuid_str
from bumble import gatt
from bumble.controller import Controller
from bumble.core import UUID, AdvertisingData
from bumble.device import Device, Peer
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from oxiward.main import app
from oxiward_lab.node import bleak_radio
from tests.support.oximeters import PROTOCOLS

Can = gatt.Characteristic.Properties
Field = AdvertisingData.Type
PROPERTIES = {Can.NOTIFY: "notify", Can.WRITE: "write", Can.WRITE_WITHOUT_RESPONSE: "write-without-response"}


def air():
    return json.loads((folder / "air.json").read_text())


def text_of(uuid):
    return normalize_uuid_str(uuid.to_hex_str("-"))


def device_on(link, address):
    controller = Controller(address, link=link)
    return Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))


class Oximeter:
    def __init__(self, link, address, protocol):
        self.address, self.kind, self.device = address, PROTOCOLS[protocol], device_on(link, address)
        self.subscribed, self.sent = False, 0
        self.source = gatt.Characteristic(self.kind.characteristic, Can.NOTIFY, gatt.Attribute.READABLE, b"")
        self.source.on("subscription", lambda _, notify, __: setattr(self, "subscribed", notify))
        characteristics = [self.source]
        if self.kind.answers:
            target = gatt.Characteristic(
                self.kind.commands_to, Can.WRITE_WITHOUT_RESPONSE, gatt.Attribute.WRITEABLE, b""
            )
            target.on("write", self.asked)
            characteristics.append(target)
        self.device.add_service(gatt.Service(self.kind.service, characteristics))
        fields = [(Field.COMPLETE_LOCAL_NAME, self.kind.name.encode())]
        if self.kind.advertises_service and self.kind.service.startswith("0000"):
            fields.append(
                (Field.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, bytes(UUID(self.kind.service[4:8])))
            )
        self.device.advertising_data = bytes(AdvertisingData(fields))

    async def asked(self, _, command):
        if command == self.kind.answers:
            await self.send()

    async def send(self):
        spo2, pulse = air()["oximeters"][self.address]["spo2"], 60 + self.sent % 40
        if self.subscribed and self.device.connections:
            self.sent += 1
            packet = self.kind.packet(spo2, pulse)
            for at in range(0, len(packet), 20):
                await self.device.notify_subscribers(self.source, packet[at : at + 20])
            with (folder / "sent.jsonl").open("a") as log:
                print(json.dumps([self.address, spo2, pulse]), file=log)

    async def live(self):
        await self.device.power_on()
        due = 0
        while True:
            now = asyncio.get_running_loop().time()
            if not air()["oximeters"][self.address]["on"]:
                await self.device.stop_advertising()
                for connection in list(self.device.connections.values()):
                    await connection.disconnect()
            elif not self.device.connections:
                self.subscribed = False
                if not self.device.is_advertising:
                    await self.device.start_advertising(
                        advertising_interval_min=50, advertising_interval_max=50
                    )
            elif now >= due and not self.kind.answers:
                due = now + 1
                await self.send()
            await asyncio.sleep(0.1)


@cache
def _world(loop):
    async def start():
        link = LocalLink()
        central = device_on(link, "F0:00:00:00:00:FF")
        oximeters = [
            Oximeter(link, address, each["protocol"]) for address, each in air()["oximeters"].items()
        ]
        await central.power_on()
        return central, [loop.create_task(each.live()) for each in oximeters]

    return loop.create_task(start())


async def central():
    if not air()["radio"]:
        raise BleakError("No powered Bluetooth adapters found.")
    return (await _world(asyncio.get_running_loop()))[0]


class Adapter:
    @classmethod
    async def get(cls, **_):
        await central()
        return cls()

    async def get_connected_devices(self, service_uuids):
        return [
            BLEDevice(address, None, None)
            for address, each in air()["oximeters"].items()
            if each.get("held") and PROTOCOLS[each["protocol"]].service in service_uuids
        ]


class Scanner(BaseBleakScanner):
    def __init__(self, detection_callback, service_uuids, scanning_mode, **_):
        super().__init__(detection_callback, service_uuids)

    async def start(self):
        self._central = await central()
        self._central.on("advertisement", self._heard)
        await self._central.start_scanning()

    async def stop(self):
        self._central.remove_listener("advertisement", self._heard)
        await self._central.stop_scanning()

    def _heard(self, heard):
        name, address = heard.data.get(Field.COMPLETE_LOCAL_NAME), heard.address.to_string(False)
        if air()["oximeters"][address].get("held"):
            return
        services = heard.data.get(Field.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS) or []
        said = AdvertisementData(name, {}, {}, [text_of(each) for each in services], None, heard.rssi, ())
        self.call_detection_callbacks(self.create_or_update_device(address, address, name, None, said), said)


class Client(BaseBleakClient):
    mtu_size = 23
    is_connected = False
    pair = unpair = read_gatt_char = read_gatt_descriptor = write_gatt_descriptor = stop_notify = None

    async def connect(self, pair, **_):
        self._connection = await (await central()).connect(self.address, timeout=30)
        self._connection.on("disconnection", lambda _: setattr(self, "is_connected", False))
        self.is_connected, self.services = True, BleakGATTServiceCollection()
        for found in await Peer(self._connection).discover_services():
            self.services.add_service(service := BleakGATTService(found, found.handle, text_of(found.uuid)))
            for each in await found.discover_characteristics():
                properties = [name for flag, name in PROPERTIES.items() if each.properties & flag]
                self.services.add_characteristic(
                    BleakGATTCharacteristic(
                        each, each.handle, text_of(each.uuid), properties, lambda: 20, service
                    )
                )

    async def disconnect(self):
        if self.is_connected:
            await self._connection.disconnect()

    async def start_notify(self, characteristic, callback, **_):
        await characteristic.obj.subscribe(lambda value: callback(bytearray(value)))

    async def write_gatt_char(self, characteristic, data, response):
        await characteristic.obj.write_value(bytes(data), response)


if __name__ == "__main__":
    folder = Path(sys.argv.pop(1))
    bleak.get_platform_scanner_backend_type = lambda: (Scanner, "bumble")
    bleak.get_platform_client_backend_type = lambda: (Client, "bumble")
    bleak.get_platform_adapter_backend_type = lambda: (Adapter, "bumble")
    bleak_radio.SCAN_S, bleak_radio._FIND_S = 1.5, 3
    app()
