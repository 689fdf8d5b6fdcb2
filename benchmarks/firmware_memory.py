"""The firmware's live heap on the 64-bit unix port of MicroPython, wired and as a bridge.

Run from the repository's root: python -m benchmarks.firmware_memory
"""

import tempfile
from pathlib import Path

from oxiward_lab.firmware import bundler, server_access
from tests.edge import bench, servers
from tests.edge.bridge_bench import already_set_up, oximeter
from tests.support.oximeters import berrymed
from tests.support.server import free_port

HEAP = 200 * 1024


def measure(folder, rom, bridge=False):
    broker = servers.Broker(folder).start(listen=False)
    with servers.CheckIns(1_797_724_800_000) as check_ins:
        ports = [free_port(), free_port()]
        address = server_access.server_address(check_ins.url)
        config = {"server": address, "swapped": False, "portal_ports": ports}
        bundler.build(folder / "bundle", config | ({"sensor": "bluetooth"} if bridge else {}), [])
        bench.compile_all(folder / "compiled")
        prelude = bench.already_set_up(broker.access)
        if bridge:  # a BerryMed sends the most
            prelude = oximeter("berrymed", [berrymed(97, 72) * 4], period_ms=40) + already_set_up(
                broker.access
            )
        board = bench.Board(folder, folder / "bundle", folder / "compiled", ports)
        try:
            board.power_on(prelude, HEAP, rom).run_until("node.uplink.online")
            board.run(60)
            used = [HEAP - board.ask("heap(), gc.mem_free()")[1]]
            board.press(6)
            board.run(10 if bridge else 5)
            return [*used, HEAP - board.ask("heap(), gc.mem_free()")[1]]
        finally:
            board.cut_power()
            broker.stop()
            check_ins.shutdown()


if __name__ == "__main__":
    print("board    code in   monitoring   with set-up open   (KB, the interpreter and asyncio included)")
    for kind, bridge in ("wired", False), ("bridge", True):
        for name, rom in ("ROMFS", True), ("files", False):
            with tempfile.TemporaryDirectory() as temporary:
                monitoring, setting_up = measure(Path(temporary), rom, bridge)
            print(f"{kind:8} {name:9} {monitoring / 1024:10.1f} {setting_up / 1024:18.1f}")
