"""A simulated patient's phone. It forwards a simulated oximeter's packets by the route that real ones use."""

import asyncio
import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import httpx

from oxiward_core.base.settings import Settings
from oxiward_core.base.time_units import SECOND
from oxiward_core.times import system_clock

REPORT = {"reader": "phone", "oximeter": "Simulated Bluetooth oximeter"}
_CONTINUOUS = "2a5f"  # of the standard Pulse Oximeter Service
_HAS_PULSE_AMPLITUDE = 1 << 4
_TENTHS = 0xF000  # an SFLOAT's exponent of -1
_MOST_KEPT = 3600

Vitals = Callable[[float], tuple[float, float]]
"""SpO2 and pulse, by the seconds since the start."""


def packet(spo2: float, pulse: float, pi: float = 2.4) -> bytes:
    return struct.pack("<BHHH", _HAS_PULSE_AMPLITUDE, round(spo2), round(pulse), _TENTHS | round(pi * 10))


async def run(settings: Settings, credential: Mapping[str, Any], vitals: Vitals) -> None:
    """Until it is cancelled or unpaired. `credential` has the pairing's `username` and `password`."""
    scheme = "https" if settings.tls_cert else "http"
    url = httpx.URL(scheme=scheme, host=settings.local_host, port=settings.port, path="/api/v1/devices/")
    auth = credential["username"], credential["password"]
    began, has_checked_in = system_clock(), False
    unsent: list[dict[str, object]] = []
    # The certificate is for the ward's public name, and this never leaves the machine.
    async with httpx.AsyncClient(base_url=url, auth=auth, verify=False, trust_env=False) as client:
        while True:
            now = system_clock()
            unsent = [*unsent[-_MOST_KEPT:], {"t": now, "hex": packet(*vitals((now - began) / SECOND)).hex()}]
            with suppress(httpx.TransportError):
                has_checked_in = has_checked_in or (await client.post("check-in", json=REPORT)).is_success
                answer = await client.post("packets", json={"characteristic": _CONTINUOUS, "packets": unsent})
                if answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.GONE):
                    return
                if answer.is_success:
                    unsent = []
            await asyncio.sleep(1 - (system_clock() - began) % SECOND / SECOND)
