"""The cast's devices: the real firmware on generated fingers, publishing to the real broker."""

import asyncio
import math
import threading
from pathlib import Path
from typing import Any

import msgspec

from oxiward_core.base.settings import Settings
from oxiward_core.database import Database
from oxiward_core.operations import health
from oxiward_core.times import system_clock
from oxiward_lab.demo import bluetooth_phone
from oxiward_lab.demo.history import Staged
from oxiward_lab.demo.scenarios import CAST, Role
from oxiward_lab.node.simulated import run_simulated
from oxiward_lab.ppg import Finger

SAMPLE_RATE = 50


def staged_file(settings: Settings) -> Path:
    return settings.data_dir / "demo.json"


def load(settings: Settings) -> Staged:
    return msgspec.json.decode(staged_file(settings).read_bytes(), type=Staged)


def run(settings: Settings, stop: threading.Event) -> None:
    database = Database(settings.database)
    while not _is_ready(database) and not stop.wait(0.2):
        pass
    database.close()
    asyncio.run(_run_all(settings, stop))


def _is_ready(database: Database) -> bool:
    with database.read() as conn:
        return health.why_not_ready(conn, system_clock()) is None


async def _run_all(settings: Settings, stop: threading.Event) -> None:
    broker = {"host": settings.local_host, "port": settings.mqtt_port, "tls": settings.tls_cert is not None}
    worn = [role for role in CAST if role.has_device]
    async with asyncio.TaskGroup() as group:
        nodes = [
            group.create_task(
                bluetooth_phone.run(settings, device, role.vitals)
                if role.bluetooth
                else _run_one(role, device | broker, seed)
            )
            for seed, (role, device) in enumerate(zip(worn, load(settings).devices, strict=True))
            if role.silent_from == math.inf
        ]
        while not stop.is_set():
            await asyncio.sleep(0.2)
        for node in nodes:
            node.cancel()


async def _run_one(role: Role, device: dict[str, Any], seed: int) -> None:
    finger = Finger(rate=SAMPLE_RATE, seed=seed, irregular=role.irregular, resp=role.pulse / 5)

    def steer(seconds: float) -> None:
        finger.spo2, finger.pulse = role.vitals(seconds)

    steer(0)
    await run_simulated(device, finger, steer, role.battery, device["limits"], role.glitch)
