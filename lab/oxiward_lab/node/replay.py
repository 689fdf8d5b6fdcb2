"""A node whose sensor is a recording. Runs on CPython, and on MicroPython.

Its folder holds the firmware's config.json, with a `replay` entry, and samples.bin.
"""
# ruff: noqa: PTH123, SIM105

import asyncio
import struct
import sys

from oxiward_edge.clock import Clock
from oxiward_edge.net.api_client import ApiClient, HttpError
from oxiward_edge.node import Node
from oxiward_edge.runtime import NETWORK_ERRORS, collect_often, describe, first_of, sleep_ms
from oxiward_edge.sensors import Sensor
from oxiward_edge.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, BinaryIO

    from oxiward_edge.sensors import SampleSink

PAIR = "<II"
GAP = 0xFFFFFFFF  # in place of red; the second number is then how many samples were lost
GIVE_UP_S = 300
_SAY_SO_S = 15
_BURST = 250
_MAX_BACKLOG = 3600


class Failed(Exception):
    """The message names the cause."""


class Replay(Sensor):
    name = "replay"

    def __init__(self, file: "BinaryIO", plan: "dict[str, Any]") -> None:
        self.rate, self._speed = plan["rate"], plan["speed"]
        self.played = 0
        self.ended = self.paused = False
        self._file = file
        self._real: Clock | None = None

    def read(self, sink: "SampleSink") -> None:
        self._real = self._real or Clock()
        due = int(self._real.uptime() * self._speed * self.rate / 1000)
        self.poll_ms = Sensor.poll_ms
        for _ in range(0 if self.paused else _BURST):
            pair = self._file.read(8)
            if not pair:
                self.ended = True
                return
            red, ir = struct.unpack(PAIR, pair)
            length = ir if red == GAP else 1
            if self.played + length > due:
                self._file.seek(-8, 1)
                return
            self.played += length
            if red == GAP:
                sink.gap(length)
            else:
                sink.sample(red, ir)
            self.poll_ms = Sensor.poll_ms if self.played == due else 0


class ReplayClock(Clock):
    """Runs as the recording does. Only the first time that it is given counts."""

    def __init__(self, sensor: Replay, set_back_ms: int) -> None:
        super().__init__()
        self._sensor = sensor
        self._set_back_ms = set_back_ms

    def uptime(self) -> int:
        return int(self._sensor.played * 1000 / self._sensor.rate)

    def set(self, unix_ms: int) -> None:
        if self.offset is None:
            self.offset = unix_ms - self._set_back_ms


async def _until_acked(node: Node, sensor: Replay) -> None:
    real, acked, acked_at, said = Clock(), 0, 0, False
    while uplink := node.uplink:
        if sensor.ended:
            node.framer.flush()
            if not uplink.spool.waiting:
                return
        sensor.paused = uplink.spool.waiting > _MAX_BACKLOG
        if uplink.acked != acked or not uplink.spool.waiting:
            acked, acked_at = uplink.acked, real.uptime()
        elif real.uptime() - acked_at > GIVE_UP_S * 1000:
            cause = uplink.trouble or "no answer"
            raise Failed(f"nothing was acknowledged for {GIVE_UP_S} s: {cause}")
        elif uplink.trouble and not said and real.uptime() - acked_at > _SAY_SO_S * 1000:
            said = True
            sys.stderr.write(f"Still trying the broker: {uplink.trouble}\n")
        uplink.wake.set()  # a gap in the recording brings no frames, and the link must be kept alive
        await sleep_ms(20)


async def _replay(settings: Settings, file: "BinaryIO") -> str:
    plan = settings.get("replay")
    sensor = Replay(file, plan)
    try:
        api = ApiClient(settings.get("server"), settings.authorities())
        reply = await api.pair(plan["code"], plan["hardware_id"])
    except NETWORK_ERRORS as error:
        verb = "refused the pairing code" if isinstance(error, HttpError) else "cannot be reached"
        raise Failed(f"{plan['url']} {verb}: {describe(error)}") from None
    node = Node(sensor, ReplayClock(sensor, plan["set_back_ms"]), settings, api)
    node.paired(reply)
    await first_of(node.run(), _until_acked(node, sensor))
    try:
        # A broker acknowledges even what an unpaired device sends: only the server can say.
        await node.check_in()
    except NETWORK_ERRORS:
        pass
    if not node.uplink:
        raise Failed("the device was unpaired, so its later readings were not kept")
    if node.uplink.spool.dropped:
        raise Failed(f"{node.uplink.spool.dropped} readings were dropped from the spool")
    return f"Sent {node.uplink.acked} readings; all were acknowledged."


def main(folder: str) -> int:
    collect_often()
    try:
        with open(folder + "/samples.bin", "rb") as file:
            outcome = asyncio.run(_replay(Settings(folder), file))
    except Failed as failure:
        sys.stderr.write(f"oxiward: {failure}\n")
        return 1
    print(outcome)
    return 0
