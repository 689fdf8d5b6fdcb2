"""The ESP32's `network`. Its hotspot's address is loopback."""

import board_time

STA_IF, AP_IF = 0, 1
AUTH_OPEN, AUTH_WPA2_PSK = 0, 3

in_range = {}  # names and their passwords
hotspot = {}


class WLAN:
    def __init__(self, interface):
        self._interface, self._name, self._password, self._since = interface, None, None, 0

    def active(self, on):
        if self._interface == AP_IF:
            hotspot["on"] = on

    def config(self, **values):
        hotspot.update(values)

    def ifconfig(self):
        return ("127.0.0.1",) * 4

    def scan(self):
        board_time.block(2000)
        return [(name, b"", 1, -50, 3, False) for name in in_range]

    def connect(self, name, password):
        self._name, self._password, self._since = name, password, board_time.now_us

    def disconnect(self):
        self._name = None

    def isconnected(self):
        return self.status() == 1010

    def status(self):
        if self._name is None:
            return 1000
        if board_time.now_us - self._since < 1_000_000:
            return 1001
        if self._name not in in_range:
            return 201
        return 1010 if in_range[self._name] == self._password else 15
