"""The ESP32's `socket`, over real loopback sockets. Calls take as long as on the board, in virtual time."""

import errno
import io
import select
import socket as real
from socket import AF_INET, SO_REUSEADDR, SOCK_DGRAM, SOCK_STREAM, SOL_SOCKET  # noqa: F401

import board_network
import board_time

_SILENT_SERVER_MS = 7000
_CONNECT_MS = 18_000
_POLL, _CLOSE, _FILENO = 3, 4, 10
_TLS_HANDSHAKE = 0x16
_poller = select.poll()

silent_dns_servers = 0  # of lwIP's three
internet = True  # without it, connections are never answered
handshake_ms = 2000
names = {"ward.test": "127.0.0.1", "localhost": "127.0.0.1"}
look_ups = connects = handshakes = 0


def getaddrinfo(host, port, *options):
    global look_ups
    if not host.startswith("127."):
        look_ups += 1
        board_time.wait(silent_dns_servers * _SILENT_SERVER_MS)
        if silent_dns_servers == 3 or host not in names:
            raise OSError(-202)
        host = names[host]
    return real.getaddrinfo(host, port, *options)


def socket(family=AF_INET, kind=SOCK_STREAM, protocol=0):
    return _Stream(family) if kind == SOCK_STREAM else real.socket(family, kind, protocol)


class _Stream(io.IOBase):
    _blocking, _tls, _writes, _fails_at = True, False, 0, None

    def __init__(self, family):
        self._real = real.socket(family)

    def __getattr__(self, name):
        return getattr(self._real, name)

    def setblocking(self, blocking):
        self._blocking = blocking
        self._real.setblocking(blocking)

    def connect(self, address):
        global connects
        connects += 1
        if internet and not board_network.hotspot_hides_home():
            return self._real.connect(address)
        if self._blocking:
            board_time.wait(_CONNECT_MS)
            raise OSError(errno.ECONNABORTED)
        self._fails_at = board_time.now_us + _CONNECT_MS * 1000
        raise OSError(errno.EINPROGRESS)

    def write(self, data):
        global handshakes
        if self._fails_at:
            if board_time.now_us < self._fails_at:
                return None
            raise OSError(errno.ECONNABORTED)
        sent = self._real.write(data)
        if sent:
            self._writes += 1
            self._tls = data[0] == _TLS_HANDSHAKE if self._writes == 1 else self._tls
            if self._tls and self._writes == 2:
                # mbedTLS has checked the certificate and made its key, and never let go of the lock.
                handshakes += 1
                board_time.block(handshake_ms)
        return sent

    def ioctl(self, request, events):
        if request == _CLOSE:
            self._real.close()
            return 0
        if request == _FILENO and not self._fails_at:
            return self._real.fileno()
        if request != _POLL:
            return -errno.EINVAL
        if self._fails_at:
            return events if board_time.now_us >= self._fails_at else 0
        _poller.register(self._real, events)
        ready = _poller.poll(0)
        _poller.unregister(self._real)
        return ready[0][1] if ready else 0
