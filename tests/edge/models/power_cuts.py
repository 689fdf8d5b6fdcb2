"""Cuts the power at random points while the spool is written, then drains it to a broker.

Prints the time of each batch that had reached flash before its power went.
"""

import asyncio
import json
import os
import random

import flash

from oxiward_edge.frames import encoding, records
from oxiward_edge.frames.framer import Framer
from oxiward_edge.net.mqtt import Publisher
from oxiward_edge.signal.reading import Reading
from oxiward_edge.storage.spool import Spool

START = 1_797_724_800_000
plan = json.loads(os.getenv("PLAN"))
image = open(plan["image"], "r+b")


async def send(spool, publisher, device, most):
    for _ in range(most):
        frame = spool.peek()
        if device.dead or not frame:
            return
        await publisher.publish(lambda: encoding.encode(frame))  # noqa: B023
        spool.ack()


async def live(second, publisher):
    """One run of the device, from power on to the cut. Returns the second at which it ended."""
    device = flash.mount(image)
    device.cut_after, device.cut_at = random.randint(0, 120), random.randint(0, 8)
    spool = Spool("/flash/spool", "pairing")
    spool.set_clock(START)
    added, reading = [], Reading()

    def deliver(batch, low, falling):
        spool.add([batch])
        added.append(START + records.time_of(batch))
        if random.getrandbits(1):
            spool.store()
            if not device.dead:
                print(*added)
                added.clear()

    framer = Framer(deliver)
    while not device.dead:
        reading.spo2, reading.pulse = 950 + second % 50, 600 + second % 997
        framer.add(second * 1000, reading, None)
        second += 1
        if plan["while_draining"] and not random.getrandbits(5):
            await send(spool, publisher, device, 2)
    os.umount("/flash")
    return second


async def main():
    random.seed(1)
    publisher = Publisher(plan["access"])
    await publisher.connect()
    second = 0
    for _ in range(plan["cuts"]):
        second = await live(second, publisher)
    device = flash.mount(image)
    spool = Spool("/flash/spool", "pairing")
    spool.set_clock(START)
    await send(spool, publisher, device, 10_000)
    if spool.waiting or spool.dropped:  # the compiler leaves asserts out
        raise RuntimeError((spool.waiting, spool.dropped))


asyncio.run(main())
