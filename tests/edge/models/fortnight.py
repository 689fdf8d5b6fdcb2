"""Publishes a frame every 17 virtual seconds for over two weeks, and prints what came of it."""

import asyncio
import gc
import json
import os

import board_time

board_time.install()

from oxiward_edge.clock import Clock
from oxiward_edge.frames.framer import Framer
from oxiward_edge.net.mqtt import Publisher
from oxiward_edge.net.uplink import Uplink
from oxiward_edge.signal.reading import Reading
from oxiward_edge.storage.spool import Spool

plan = json.loads(os.getenv("PLAN"))


class Acknowledged(Spool):
    def ack(self, second):
        super().ack(second)
        acknowledged.set()


acknowledged = asyncio.Event()


async def main():
    clock, reading, heap = Clock(), Reading(), []
    spool = Acknowledged(plan["spool"], "pairing")
    spool.set_clock(plan["start"])
    uplink = Uplink(Publisher(plan["access"]), spool)
    framer = Framer(lambda batch, low, falling: spool.add([batch]))
    reading.spo2 = 970
    asyncio.create_task(uplink.run())
    for published in range(1, plan["publishes"] + 1):
        board_time.block(17_000)
        framer.add(clock.uptime(), reading, None)
        framer.flush()
        acknowledged.clear()
        uplink.wake.set()
        await acknowledged.wait()
        if published % 10_000 == 1000:
            gc.collect()
            heap.append(gc.mem_alloc())
    print(json.dumps({"acked": uplink.acked, "heap": heap, "uptime": clock.uptime()}))


asyncio.run(main())
