"""The ESP32's `network`. Whatever address its hotspot is given is played by loopback."""

import board_time

STA_IF, AP_IF = 0, 1
AUTH_OPEN, AUTH_WPA2_PSK = 0, 3

in_range = {}  # names and their passwords
hotspot = {}
broken = False
hotspot_address = "192.168.4.1"
home_range = "192.168.1."


def hotspot_hides_home():
    """lwIP sends by the first interface whose range fits, so nothing then reaches the router."""
    return hotspot.get("on") and hotspot_address.startswith(home_range)


class WLAN:
    def __init__(self, interface):
        self._interface, self._name, self._password, self._since = interface, None, None, 0
        self._tries = -1

    def active(self, on):
        if self._interface == AP_IF:
            hotspot["on"] = on

    def config(self, **values):
        if self._interface == AP_IF:
            hotspot.update(values)
        else:
            self._tries = values["reconnects"]

    def ifconfig(self, settings=None):
        global hotspot_address
        if settings and self._interface == AP_IF:
            hotspot_address = settings[0]
        return ("127.0.0.1",) * 4

    def scan(self):
        board_time.wait(2000)
        return [(name, b"", 1, -50, 3, False) for name in in_range]

    def connect(self, name, password):
        if broken:
            raise RuntimeError("Wifi Unknown Error 0x0101")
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
        if in_range[self._name] == self._password:
            return 1010
        return 15 if 0 <= self._tries * 3_000_000 < board_time.now_us - self._since else 1001
