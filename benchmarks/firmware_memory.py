"""The firmware's live heap on the 64-bit unix port of MicroPython, with its code in ROMFS and in files.

Run from the repository's root: python -m benchmarks.firmware_memory
"""

import json
import tempfile
from pathlib import Path

from oxiward_lab.firmware import bundler
from tests.edge import bench, servers
from tests.support.server import free_port

HEAP = 200 * 1024


def measure(folder, rom):
    broker = servers.Broker(folder).start(listen=False)
    with servers.CheckIns(1_797_724_800_000) as check_ins:
        ports = [free_port(), free_port()]
        address = bundler.server_address(check_ins.url)
        bundler.build(folder / "bundle", {"server": address, "swapped": False, "portal_ports": ports}, [])
        bench.compile_all(folder / "compiled")
        wifi = {"name_hex": bench.HOME[0].encode().hex(), "password": bench.HOME[1]}
        settings = json.dumps({"version": 1, "wifi": wifi, "mqtt": broker.access}).encode()
        board = bench.Board(folder, folder / "bundle", folder / "compiled", ports)
        try:
            board.power_on(f"save('settings.json', {settings!r})", HEAP, rom).run_until("node.uplink.online")
            board.run(60)
            used = [HEAP - board.ask("heap(), gc.mem_free()")[1]]
            board.press(6)
            board.run(5)
            return [*used, HEAP - board.ask("heap(), gc.mem_free()")[1]]
        finally:
            board.cut_power()
            broker.stop()
            check_ins.shutdown()


if __name__ == "__main__":
    print("code in   monitoring   with set-up open   (KB, the interpreter and asyncio included)")
    for name, rom in ("ROMFS", True), ("files", False):
        with tempfile.TemporaryDirectory() as temporary:
            monitoring, setting_up = measure(Path(temporary), rom)
        print(f"{name:9} {monitoring / 1024:10.0f} {setting_up / 1024:18.0f}")
