"""A node whose sensor is a generated finger, for running many in one event loop."""

import tempfile
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from oxiward_edge.clock import Clock
from oxiward_edge.net.connection import tls_context
from oxiward_edge.net.mqtt import Publisher
from oxiward_edge.net.uplink import Uplink
from oxiward_edge.node import Node
from oxiward_edge.sensors import Sensor
from oxiward_edge.settings import Settings
from oxiward_edge.signal.reading import Reading
from oxiward_lab.ppg import Finger

if TYPE_CHECKING:
    from oxiward_edge.sensors import SampleSink


class _FingerSensor(Sensor):
    name = "simulated"
    poll_ms = 250

    def __init__(self, finger: Finger, clock: Clock, steer: Callable[[float], None] | None) -> None:
        self.rate, self.full_scale = finger.rate, finger.full_scale
        self._finger, self._clock, self._steer = finger, clock, steer
        self._taken = 0

    def read(self, sink: "SampleSink") -> None:
        seconds = self._clock.uptime() / 1000
        if self._steer:
            self._steer(seconds)
        due = int(seconds * self.rate) - self._taken
        self._taken += due
        if due > 10 * self.rate:  # the computer slept
            sink.gap(due)
            return
        for red, ir in self._finger.samples(due):
            sink.sample(red, ir)


async def run_simulated(
    access: dict[str, Any],
    finger: Finger,
    steer: Callable[[float], None] | None = None,
    battery: int | None = None,
    limits: dict[str, float] | None = None,
    glitch: Callable[[float], float] | None = None,
) -> None:
    """Runs the firmware in real time until cancelled.

    `access` is the `mqtt` part of a pairing, on this machine. `steer` is called four times a second with
    the seconds since the start, and may change the finger. `glitch` gives the points that a faulty device
    adds to its SpO2 at that second.
    """
    with tempfile.TemporaryDirectory(prefix="oxiward-node-") as folder:
        clock = Clock()
        node = Node(_FingerSensor(finger, clock, steer), clock, Settings(folder), None)

        def spoil(reading: Reading | None, _: str | None) -> None:
            if glitch and reading and reading.spo2 is not None:
                reading.spo2 += round(10 * glitch(clock.uptime() / 1000))

        node.on_second = spoil
        node.framer.battery = battery
        node.paired({"mqtt": access, "server_time_ms": time.time_ns() // 1_000_000, "limits": limits})
        if access["tls"] and node.uplink:  # unchecked: the certificate names the public host, not loopback
            node.uplink = Uplink(Publisher(access, tls_context(None)), node.uplink.spool)
        await node.run()
