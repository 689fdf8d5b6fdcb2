"""aioble as a central, on the bench's clock, with the oximeters that are in its range.

Checked against `__init__`, `core`, `device`, `central`, `client` and `security` of aioble in micropython-lib,
and against the UUID of MicroPython's `modbluetooth.c`. It keeps what would trip a caller there:

- A characteristic holds only its newest packet, and none until it is subscribed to.
- Discovery has no deadline, gives its results last first, and never ends if the link drops.
- A Device whose attempt timed out returns that dead connection from then on.
- The default scan is passive and listens under 1% of the time. Its results come again as they fill in.
- Connecting ends a scan, and a scan cannot begin during an attempt to connect.
- A UUID is 2 or 16 little-endian bytes, and a short one does not equal its long form.
"""

import asyncio
import binascii
from collections import deque

WRITE_NO_RESPONSE, WRITE, NOTIFY, INDICATE = 4, 8, 16, 32
_CONTROLLER_LOOKS_MS = 2000
_ROUND_TRIP_MS = 30
_SIG = "-0000-1000-8000-00805f9b34fb"

in_range = []
broken = False
_scanner = None
_connecting = False


class GattError(Exception):
    pass


class DeviceDisconnectedError(Exception):
    pass


def _uuid(text):
    digits = text[4:8] if text.endswith(_SIG) else text.replace("-", "")
    return bytes(reversed(binascii.unhexlify(digits)))


def _ensure_active():
    if broken:
        raise OSError(12)


def config(name):
    _ensure_active()
    return {"mac": (0, bytes(6))}[name]


def stop():
    for oximeter in in_range:
        oximeter.hang_up()


class Oximeter:
    """The far end. Each `period_ms`, or when asked, it sends the next of `script`, in pieces of 20 bytes."""

    def __init__(self, address, name, service, characteristics, **more):
        """`characteristics` gives each UUID's properties. It sends on the first."""
        self.address, self.name, self.service, self.characteristics = address, name, service, characteristics
        self.advertises_service, self.manufacturer, self.rssi = True, None, -50
        self.starts_on = self.answers = None
        self.on, self.wants_encryption, self.drops_in_discovery = True, False, False
        self.script, self.period_ms = [], 1000
        self.link, self.links, self.sent = None, 0, 0
        for key, value in more.items():
            setattr(self, key, value)
        in_range.append(self)

    def switch(self, on):
        self.on = on
        self.hang_up()

    def hang_up(self):
        link, self.link = self.link, None
        if link:
            link._conn_handle = link.device._connection = None

    def send(self, packet):
        uuid = next(uuid for uuid, properties in self.characteristics if properties & (NOTIFY | INDICATE))
        if self.link and uuid in self.link._subscribed:
            self.sent += 1
            for at in range(0, len(packet), 20):  # all in one connection event
                self.link._characteristics[uuid]._arrive(packet[at : at + 20])

    def _next(self):
        if self.script:
            self.send(self.script[self.sent % len(self.script)])

    async def _stream(self, link):
        while self.link is link:
            if not self.answers and (not self.starts_on or link._started):
                self._next()
            await asyncio.sleep_ms(self.period_ms)


class _Result:
    def __init__(self, oximeter):
        self.device, self.rssi = Device(0, oximeter.address), oximeter.rssi
        self._oximeter, self._responded = oximeter, False

    def name(self):
        name = self._oximeter.name if self._responded else None
        return str(name, "utf-8") if isinstance(name, bytes) else name

    def services(self):
        if self._oximeter.advertises_service:
            yield _uuid(self._oximeter.service)

    def manufacturer(self):
        if self._oximeter.manufacturer:
            yield self._oximeter.manufacturer, b"\0"


class scan:  # noqa: N801
    def __init__(self, duration_ms, interval_us=None, window_us=None, active=False):
        hears = (window_us or 11_250) * 10 >= (interval_us or 1_280_000)
        self._duration_ms, self._active, self._hears = duration_ms, active, hears

    async def __aenter__(self):
        global _scanner
        _ensure_active()
        if _connecting:
            raise OSError(16)
        _scanner = self
        self._left = [_Result(each) for each in in_range if self._hears and each.on and not each.link]
        self._last = None
        return self

    async def __aexit__(self, *_):
        global _scanner
        _scanner = None

    def __aiter__(self):
        return self

    async def __anext__(self):
        await asyncio.sleep_ms(10)
        if _scanner is self:
            if self._active and self._last and not self._last._responded:
                self._last._responded = True
                return self._last
            if self._left:
                self._last = self._left.pop()
                return self._last
            await asyncio.sleep_ms(self._duration_ms)
        raise StopAsyncIteration


class Device:
    def __init__(self, addr_type, addr):
        self.addr_type, self.addr = addr_type, binascii.unhexlify(addr.replace(":", ""))
        self._connection = None

    def addr_hex(self):
        return binascii.hexlify(self.addr, ":").decode()

    async def connect(self, timeout_ms=10_000):
        global _scanner, _connecting
        if self._connection:
            return self._connection
        link = self._connection = _Connection(self)
        _ensure_active()
        _scanner, _connecting = None, True
        try:
            for _ in range(_CONTROLLER_LOOKS_MS // 250):
                await asyncio.sleep_ms(250)
                for each in in_range:
                    if (0, each.address) == (self.addr_type, self.addr_hex()) and each.on and not each.link:
                        link._conn_handle, link._oximeter, each.link = 1, each, link
                        each.links += 1
                        return link
        finally:
            _connecting = False
        await asyncio.sleep_ms(timeout_ms - _CONTROLLER_LOOKS_MS)
        raise asyncio.TimeoutError  # noqa: UP041


class _Connection:
    def __init__(self, device):
        self.device, self.encrypted = device, False
        self._conn_handle = self._discover = self._oximeter = None
        self._characteristics, self._subscribed, self._started = {}, [], False

    def is_connected(self):
        return self._conn_handle is not None

    def services(self):
        access = _Service(self, "00001800" + _SIG, ())
        return _Discovery(
            self, [access, _Service(self, self._oximeter.service, self._oximeter.characteristics)]
        )

    async def pair(self, bond=True):
        await self._exchange()
        self.encrypted = True

    async def disconnect(self):
        if self.is_connected():
            await asyncio.sleep_ms(_ROUND_TRIP_MS)
            self._oximeter.hang_up()

    def _check(self):
        if not self.is_connected():
            raise TypeError("can't convert NoneType to int")

    async def _exchange(self):
        self._check()
        await asyncio.sleep_ms(_ROUND_TRIP_MS)
        if not self.is_connected():
            raise DeviceDisconnectedError


class _Discovery:
    def __init__(self, link, results):
        self._link, self._results = link, results

    def __aiter__(self):
        return self

    async def __anext__(self):
        link = self._link
        if link._discover is not self:
            if link._discover:
                raise ValueError("Discovery in progress")
            link._discover = self
            link._check()
            await asyncio.sleep_ms(_ROUND_TRIP_MS)
            if link._oximeter.drops_in_discovery:
                link._oximeter.hang_up()
            if not link.is_connected():
                await asyncio.Event().wait()
        if self._results:
            return self._results.pop()
        link._discover = None
        raise StopAsyncIteration


class _Service:
    def __init__(self, link, uuid, characteristics):
        self.uuid, self._link, self._offered = _uuid(uuid), link, characteristics

    def characteristics(self):
        return _Discovery(self._link, [_Characteristic(self._link, *each) for each in self._offered])


class _Characteristic:
    def __init__(self, link, uuid, properties):
        self.uuid, self.properties = _uuid(uuid), properties
        self._link, self._text = link, uuid
        if properties & NOTIFY:
            self._notify_queue = deque((), 1)
        if properties & INDICATE:
            self._indicate_queue = deque((), 1)

    async def subscribe(self, notify=True, indicate=False):
        link = self._link
        link._characteristics[self._text] = self
        await link._exchange()
        if link._oximeter.wants_encryption and not link.encrypted:
            raise GattError(0x105)
        if self.properties & (NOTIFY * notify | INDICATE * indicate):
            if not link._subscribed:
                asyncio.create_task(link._oximeter._stream(link))
            link._subscribed.append(self._text)

    async def write(self, data, response=None):
        if not self.properties & (WRITE | WRITE_NO_RESPONSE):
            raise ValueError("Unsupported")
        link, allowed = self._link, self.properties & (WRITE if response else WRITE_NO_RESPONSE)
        link._check()
        if response:
            await link._exchange()
            if not allowed:
                raise GattError(0x103)
        if allowed:
            link._started = link._started or data == link._oximeter.starts_on
            if data == link._oximeter.answers:
                link._oximeter._next()

    def _arrive(self, packet):
        (self._notify_queue if self.properties & NOTIFY else self._indicate_queue).append(packet)
