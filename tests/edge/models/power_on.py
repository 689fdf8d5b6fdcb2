"""Runs a bundle's main.py on the models. Each line of input is run, and answered with a line of JSON."""

import asyncio
import gc
import json
import os
import sys

import board_machine as machine
import board_network as network
import board_os
import board_socket
import board_thread  # noqa: F401
import board_time
import chips
import flash
import tls
import vfs

board_time.install()
sys.modules["machine"], sys.modules["network"] = machine, network
sys.modules["socket"], sys.modules["os"] = board_socket, board_os


class DatedContext:
    """On the board, TLS judges a certificate's dates by the RTC; here it would use this computer's clock."""

    valid_from = 0

    def __init__(self, protocol):
        self._real = tls.SSLContext(protocol)
        self.load_verify_locations = self._real.load_verify_locations

    def wrap_socket(self, socket, **options):
        self._real.verify_mode = self.verify_mode
        if self.verify_mode and board_time.time() + 946_684_800 < self.valid_from:
            raise ValueError("\nThe certificate validity starts in the future\n")
        return self._real.wrap_socket(socket, **options)


class BoardTls:
    PROTOCOL_TLS_CLIENT, CERT_NONE, CERT_REQUIRED = tls.PROTOCOL_TLS_CLIENT, tls.CERT_NONE, tls.CERT_REQUIRED
    SSLContext = DatedContext


sys.modules["tls"] = BoardTls


def heap():
    gc.collect()
    return gc.mem_alloc() - not_the_firmware


def save(name, data, mode="wb"):
    with open(name, mode) as file:
        file.write(data)


def load(name):
    with open(name) as file:
        return json.load(file)


def compiled(line):
    """The compiler wants a large block. The bench keeps one of its own, for when the firmware leaves none."""
    source, mode = (line[1:], "exec") if line[0] == "!" else (line, "eval")
    try:
        return compile(source, "bench", mode)
    except MemoryError:
        spare.pop()
        return compile(source, "bench", mode)
    finally:
        if not spare:
            try:
                spare.append(bytearray(2048))
            except MemoryError:
                pass


async def obey():
    commands = asyncio.StreamReader(sys.stdin.buffer)
    last = code = None
    try:
        while line := (await commands.readline()).decode().strip():
            if line.isdigit():
                reply = await board_time.run(int(line))
            else:
                last, code = line, code if line == last else compiled(line)
                reply = eval(code, globals())
            print("=" + json.dumps(reply))
    except Exception as error:
        sys.print_exception(error)
    sys.exit(0)


bundle, image, screen, prelude, free, rom = json.loads(os.getenv("PLAN"))
finger, chip = chips.finger, chips.Max30102()
machine.devices.update({0x57: chip, 0x3C: chips.Ssd1306(screen)})
disk = flash.mount(open(image, "r+b"))
for name in os.listdir(bundle):
    if name.endswith(".json") or name.endswith(".der"):
        with open(bundle + "/" + name, "rb") as source:
            save("/flash/" + name, source.read())
os.chdir("/flash")
if rom:
    with open(bundle + "/code.romfs", "rb") as source:
        code = bytearray(os.stat(bundle + "/code.romfs")[6])
        source.readinto(code)
    vfs.mount(vfs.VfsRom(code), "/rom")
    sys.path.insert(0, "/rom")
exec(prelude)
spare = [bytearray(3072)]
asyncio.create_task(obey())

# The models and the ROM are not the firmware's memory. It is left just what a bare heap would have free.
_ = asyncio.Event, asyncio.Lock, asyncio.gather, asyncio.StreamReader
# Each table of names is twice the last, so the models' names would decide what the firmware's cost. Room is
# made for them here, and the firmware is charged for a table of 320, the largest that it needs.
for number in range(410):
    hasattr(gc, str(number))
gc.collect()
ballast = bytearray(gc.mem_free() - free)
not_the_firmware = gc.mem_alloc()
name_table = bytearray(320 * 11)

import oxiward


def _remember(self, run=oxiward.Board.run):
    global node
    node = self.node
    return run(self)


oxiward.Board.run = _remember
__import__("main")
