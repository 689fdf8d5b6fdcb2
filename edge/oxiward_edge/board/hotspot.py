"""A Wi-Fi hotspot on which every name and every address leads to one page."""

import asyncio
import binascii
import socket

import network

from ..runtime import NETWORK_ERRORS, sleep_ms, with_timeout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator

# No network may use this range (RFC 5737). One that a home's router shared would hide the router.
_ADDRESS = "203.0.113.1"
_MAX_HEAD = 2048
_MAX_FORM = 768
_MAX_CLIENTS = 6
_DEADLINE_S = 5


async def serve(
    name: str,
    password: "str | None",
    ports: "list[int]",
    page: "Callable[[], Iterator[str]]",
    submit: "Callable[[dict[str, bytes]], None]",
) -> None:
    """Runs until cancelled. `ports` are those of HTTP and DNS."""
    hotspot = network.WLAN(network.AP_IF)
    hotspot.active(True)
    if password:
        hotspot.config(ssid=name, security=network.AUTH_WPA2_PSK, key=password)
    else:
        hotspot.config(ssid=name, security=network.AUTH_OPEN)
    hotspot.ifconfig((_ADDRESS, "255.255.255.0", _ADDRESS, _ADDRESS))
    # Listen on the hotspot's address alone, so that the home network is not offered the page.
    address = hotspot.ifconfig()[0]
    home = "http://%s%s/" % (address, "" if ports[0] == 80 else ":%d" % ports[0])
    clients = [0]

    async def answer(stream: "Any", _: object) -> None:
        clients[0] += 1
        try:
            if clients[0] <= _MAX_CLIENTS:
                await with_timeout(_DEADLINE_S, _answer(stream, home, page, submit))
        except NETWORK_ERRORS:
            pass
        finally:
            clients[0] -= 1
            await stream.wait_closed()

    dns = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server = None
    try:
        dns.setblocking(False)
        dns.bind(socket.getaddrinfo(address, ports[1])[0][-1])
        server = await asyncio.start_server(answer, address, ports[0])
        while True:
            try:
                query, asker = dns.recvfrom(320)
                if reply := _resolve(query, address):
                    dns.sendto(reply, asker)
                await sleep_ms(0)
            except OSError:
                await sleep_ms(50)
    finally:
        dns.close()
        if server:
            server.close()
        hotspot.active(False)


def _resolve(query: bytes, address: str) -> "bytes | None":
    end = 12
    while end < len(query) and query[end]:
        end += query[end] + 1
    end += 5
    if end > len(query) or query[2] & 0xF8:
        return None
    wanted = query[end - 4 : end - 2] == b"\0\1"  # any other type gets an empty answer
    reply = query[:2] + b"\x85\x80\0\1\0" + bytes([wanted]) + b"\0\0\0\0" + query[12:end]
    if wanted:
        # A lifetime of zero, so that the phone forgets it once it is back on the real network.
        reply += b"\xc0\x0c\0\1\0\1\0\0\0\0\0\4" + bytes(int(part) for part in address.split("."))
    return reply


async def _answer(
    stream: "Any",
    home: str,
    page: "Callable[[], Iterator[str]]",
    submit: "Callable[[dict[str, bytes]], None]",
) -> None:
    first, rest, length, size = b"", b"", 0, 0
    while True:
        # Line by line, keeping little: phones open several connections at once.
        while b"\n" not in rest:
            more = await stream.read(128)
            size += len(more)
            if not more or size > _MAX_HEAD:
                return
            rest += more
        line, rest = rest.split(b"\n", 1)
        if not line.strip():
            break
        first = first or line
        if line.lower().startswith(b"content-length:"):
            length = int(line[15:].decode())
    if first.startswith(b"GET / "):
        stream.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/html; charset=utf-8\r\n")
        stream.write(b"Cache-Control: no-store\r\n\r\n")
        for part in page():
            stream.write(part)  # MicroPython takes text as it is, with no copy
            await stream.drain()
        return
    if length > _MAX_FORM:
        # Closing with some of it unread would reset the connection, and the phone would show nothing.
        while length > len(rest) and (more := await stream.read(128)):
            length -= len(more)
        stream.write(b"HTTP/1.0 413 Too Large\r\n\r\nWhat was typed is too long. Go back and shorten it.")
    else:
        if first.startswith(b"POST / "):
            submit(_form(rest + await stream.readexactly(max(length - len(rest), 0))))
        stream.write(("HTTP/1.0 302 Found\r\nLocation: %s\r\nContent-Length: 0\r\n\r\n" % home).encode())
    await stream.drain()


def _form(body: bytes) -> "dict[str, bytes]":
    fields = {}
    for field in body.split(b"&"):
        name, value = (field + b"=").split(b"=")[:2]
        parts = value.replace(b"+", b" ").split(b"%")
        fields[name.decode()] = parts[0] + b"".join(
            binascii.unhexlify(part[:2]) + part[2:] for part in parts[1:]
        )
    return fields
