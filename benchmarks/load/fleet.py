"""Many MQTT 3.1.1 devices on one thread, each with a connection of its own. Loopback only.

It speaks just CONNECT, PUBLISH at QoS 1 and their acks, to leave the cores to what is measured.
"""

import random
import resource
import select
import socket
import struct
import time
from collections import deque
from heapq import heappop, heappush
from typing import NamedTuple

MAX_DEVICES = 50_000
FIRST_RETRY_S, LAST_RETRY_S = 1, 30
_KEEP_ALIVE_S = 600
_CONNACK, _PUBACK = 0x20, 0x40


class Credential(NamedTuple):
    client_id: str
    username: str
    password: str
    topic: str


def allow_open_files():
    """Returns the limit, which children inherit."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    return most


def _text(text):
    return struct.pack("!H", len(text)) + text.encode()


def _packet(first, body):
    size, head = len(body), bytearray([first])
    while size > 127:
        head.append(size & 127 | 128)
        size >>= 7
    return bytes([*head, size]) + body


class Device:
    def __init__(self, number, credential):
        self.number = number
        self.topic = _text(credential.topic)
        login = b"".join(map(_text, credential[:3]))
        self.hello = _packet(0x10, b"\x00\x04MQTT\x04\xc2" + struct.pack("!H", _KEEP_ALIVE_S) + login)
        self.socket = None
        self.is_up = False
        self.unacked = deque()
        self.sent = self.failures = 0
        self.partial = b""


class Fleet:
    """Like the firmware, a device backs off between tries, and sends again what was not acked."""

    def __init__(self, port):
        self.port = port
        self.devices = []
        self.up = self.sent = self.acked = self.dropped = 0
        self.on_ack = lambda device: None
        self._poll = select.epoll()
        self._by_descriptor = {}
        self._retries = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for device in self.devices:
            self._close(device)
        self._poll.close()

    def add(self, credentials):
        if len(self.devices) + len(credentials) > MAX_DEVICES:
            raise ValueError(f"{MAX_DEVICES:,} devices at most")
        new = [Device(number, each) for number, each in enumerate(credentials, len(self.devices))]
        self.devices += new
        for device in new:
            heappush(self._retries, (0, device.number))

    def wait_until_up(self, timeout_s=180):
        deadline = time.monotonic() + timeout_s
        while self.up < len(self.devices):
            if time.monotonic() > deadline:
                raise SystemExit(f"Only {self.up:,} of {len(self.devices):,} devices connected.")
            self.pump(0.02)

    def cut_all(self):
        """As after a network failure: no goodbye, and every device tries again at once."""
        self._retries.clear()
        for device in self.devices:
            self._close(device)
            heappush(self._retries, (0, device.number))

    def publish(self, device, payload):
        device.sent += 1
        self.sent += 1
        device.unacked.append(
            _packet(0x32, device.topic + struct.pack("!H", device.sent % 65535 + 1) + payload)
        )
        if device.is_up and len(device.unacked) == 1:
            self._send(device, device.unacked[0])

    def pump(self, wait_s):
        now = time.monotonic()
        while self._retries and self._retries[0][0] <= now:
            self._connect(self.devices[heappop(self._retries)[1]])
        for descriptor, events in self._poll.poll(wait_s):
            device = self._by_descriptor[descriptor]
            if events == select.EPOLLOUT:
                self._poll.modify(descriptor, select.EPOLLIN)
                self._send(device, device.hello)
            else:
                self._read(device)

    def _connect(self, device):
        device.socket = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        # A source address for each thousand, so that the kernel need not search for a free port.
        device.socket.bind((f"127.0.0.{2 + device.number // 1000}", 0))
        device.socket.connect_ex(("127.0.0.1", self.port))
        self._by_descriptor[device.socket.fileno()] = device
        self._poll.register(device.socket, select.EPOLLOUT)

    def _read(self, device):
        try:
            more = device.socket.recv(256)
        except OSError:
            more = b""
        if not more:
            self._lose(device)
            return
        device.partial += more
        while len(device.partial) >= 4:
            (kind, _, _, refusal), device.partial = device.partial[:4], device.partial[4:]
            if kind == _PUBACK:
                device.unacked.popleft()
                self.acked += 1
            elif kind == _CONNACK and not refusal:
                device.is_up, device.failures = True, 0
                self.up += 1
            else:
                self._lose(device)
                return
            if device.unacked:
                self._send(device, device.unacked[0])
            else:
                self.on_ack(device)

    def _send(self, device, packet):
        try:
            device.socket.sendall(packet)
        except OSError:
            self._lose(device)

    def _lose(self, device):
        self.dropped += 1
        self._close(device)
        wait_s = min(FIRST_RETRY_S << device.failures, LAST_RETRY_S) * random.uniform(0.5, 1)
        heappush(self._retries, (time.monotonic() + wait_s, device.number))
        device.failures += 1

    def _close(self, device):
        if device.socket:
            del self._by_descriptor[device.socket.fileno()]
            device.socket.close()
        self.up -= device.is_up
        device.socket, device.is_up, device.partial = None, False, b""
