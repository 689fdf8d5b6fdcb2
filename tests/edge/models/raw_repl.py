"""The board's side of the serial protocol that mpremote speaks, with a folder as its file system."""

import json
import os
import sys
import time

import board_os

folder, rom, board_os.uname.machine = json.loads(os.getenv("PLAN"))
os.chdir(folder)
sys.path[:] = [".frozen", folder + "/lib"]
write = sys.stdout.buffer.write
PROMPT = b"raw REPL; CTRL-B to exit\r\n>"


class Partition:
    def ioctl(self, request, block):
        return {4: 64, 5: 4096}.get(request, 0)

    def writeblocks(self, block, data, offset):
        with open(rom, "r+b") as file:
            file.seek(block * 4096 + offset)
            file.write(data)


class Vfs:
    def rom_ioctl(self, request, *_):
        return Partition() if request == 2 else 1 if rom else 0


class Machine:
    def reset(self):
        time.sleep(0.2)
        sys.exit(3)


sys.modules["vfs"], sys.modules["machine"], sys.modules["os"] = Vfs(), Machine(), board_os
if "ESP32S2" not in board_os.uname.machine:
    sys.modules["bluetooth"] = Machine()
names, code = {}, bytearray()
while byte := sys.stdin.buffer.read(1):
    if byte == b"\x05":
        sys.stdin.buffer.read(2)
        write(b"R\0")  # no raw-paste mode
    elif byte in b"\x01\x02\x03":
        code = bytearray()
        write(PROMPT if byte == b"\x01" else b"")
    elif byte != b"\x04":
        code.extend(byte)
    elif not code:
        names = {}
        for name in [name for name in sys.modules if name.startswith("aioble")]:
            del sys.modules[name]
        write(b"OK\r\nMPY: soft reboot\r\n" + PROMPT)
    else:
        write(b"OK")
        try:
            exec(code.decode(), names)
            write(b"\x04")
        except Exception as error:
            write(b"\x04")
            sys.print_exception(error, sys.stdout)
        code = bytearray()
        write(b"\x04>")
