"""An oximeter for Chromium's Bluetooth emulation. The chooser, GATT and disconnections are the browser's own.

The emulation cannot notify. A read that it answers fires the same event, so `send` has the page read.
"""

from base64 import b64decode, b64encode
from contextlib import suppress

from playwright.sync_api import Error

from tests.support.oximeters import PROTOCOLS, sig_uuid

FLAGS = ("--enable-features=WebBluetooth",)
ADDRESS = "09:09:09:09:09:09"
_NO_ANSWER = 0x02  # an HCI error code
_NOTE_SUBSCRIPTIONS = """
  const start = BluetoothRemoteGATTCharacteristic.prototype.startNotifications;
  BluetoothRemoteGATTCharacteristic.prototype.startNotifications = async function () {
    return (window.subscribed = await start.call(this));
  };
"""


class Oximeter:
    """Make it before the page is opened. It picks itself in the chooser.

    Each needs a browser of its own: disabling the emulation can crash Chromium.
    """

    def __init__(self, page, kind):
        self.page = page
        self.protocol = protocol = PROTOCOLS[kind]
        self.is_on, self.written, self._packet, self._answered = True, [], b"", set()
        self.page.add_init_script(f"if (navigator.bluetooth) {{ {_NOTE_SUBSCRIPTIONS} }}")
        self._radio = self.page.context.browser.new_browser_cdp_session()
        self._ask("enable", state="powered-on", leSupported=True)
        self._radio.on("BluetoothEmulation.gattOperationReceived", self._answer_gatt)
        self._radio.on("BluetoothEmulation.characteristicOperationReceived", self._answer_characteristic)
        maker = [{"key": protocol.manufacturer, "data": "AA=="}] if protocol.manufacturer else []
        advertised = [protocol.service] if protocol.advertises_service else []
        self._ask(
            "simulatePreconnectedPeripheral",
            address=ADDRESS,
            name=protocol.name,
            manufacturerData=maker,
            knownServiceUuids=advertised,
        )
        self._add_service()
        self._chooser = self.page.context.new_cdp_session(self.page)
        self._chooser.send("DeviceAccess.enable")
        self._chooser.on("DeviceAccess.deviceRequestPrompted", self._choose)

    def send(self, spo2, pulse=72):
        self.page.wait_for_function("() => window.subscribed?.service.device.gatt.connected")
        self._packet = self.protocol.packet(spo2, spo2 and pulse)
        self.page.evaluate("async () => { await window.subscribed.readValue(); }")

    def outlast_a_reload(self):
        """Chromium drops the emulated radio with the last page that has used it."""
        other = self.page.context.new_page()
        other.goto("/healthz")
        assert other.evaluate("navigator.bluetooth.getAvailability()")
        self.page.bring_to_front()

    def switch_off(self):
        self.is_on = False
        self.page.evaluate("window.subscribed = undefined")
        self._ask("simulateGATTDisconnection", address=ADDRESS)

    def switch_on(self):
        self._add_service()  # the emulation forgets it at a disconnection
        self.is_on = True

    def _add_service(self):
        protocol = self.protocol
        service = self._ask("addService", address=ADDRESS, serviceUuid=protocol.service)["serviceId"]
        for uuid in filter(None, {protocol.characteristic, protocol.commands_to}):
            notifies = uuid == protocol.characteristic
            can = {"read": notifies, "notify": notifies, "write": uuid == protocol.commands_to}
            made = self._ask("addCharacteristic", serviceId=service, characteristicUuid=uuid, properties=can)
            if notifies:
                self._ask("addDescriptor", **made, descriptorUuid=sig_uuid(0x2902))

    def _ask(self, command, **given):
        return self._radio.send(f"BluetoothEmulation.{command}", given)

    def _choose(self, prompt):
        # The list is told again at each change, and a second answer crashes Chromium.
        if prompt["devices"] and prompt["id"] not in self._answered:
            self._answered.add(prompt["id"])
            choice = {"id": prompt["id"], "deviceId": prompt["devices"][0]["id"]}
            self._chooser.send("DeviceAccess.selectPrompt", choice)

    def _answer_gatt(self, asked):
        with suppress(Error):  # the test is over
            self._ask("simulateGATTOperationResponse", **asked, code=0 if self.is_on else _NO_ANSWER)

    def _answer_characteristic(self, asked):
        if asked["type"] == "write":
            self.written.append(b64decode(asked["data"]))
        data = {"data": b64encode(self._packet).decode()} if asked["type"] == "read" else {}
        which = {name: asked[name] for name in ("characteristicId", "type")}
        with suppress(Error):
            self._ask("simulateCharacteristicOperationResponse", **which, code=0, **data)
