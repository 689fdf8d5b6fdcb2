"""A computer as the reader of a Bluetooth oximeter. Its folder holds what a board's flash would."""

import asyncio
import fcntl
import hashlib
import os
import secrets
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from oxiward_core.errors import Invalid, Refused
from oxiward_edge.alarm import Alarm, judge_check
from oxiward_edge.bridge import Sighting
from oxiward_edge.bridge.node import BluetoothNode
from oxiward_edge.clock import Clock
from oxiward_edge.net.api_client import ApiClient, HttpError
from oxiward_edge.runtime import NETWORK_ERRORS, describe, first_of
from oxiward_edge.settings import Settings
from oxiward_edge.signal.reading import Reading
from oxiward_lab.firmware import server_access
from oxiward_lab.node import oximeter_choice

if TYPE_CHECKING:
    from oxiward_edge.bridge import Radio

ADVICE = {
    "no_finger": "Put a finger in the oximeter",
    "moving": "Keep the hand still",
    "weak": "Weak signal: warm the hand",
    "settling": "Measuring",
    "no_sensor": "Plug the oximeter's probe in",
    "no_link": "Switch the oximeter on, and bring it near",
    "no_bluetooth": "Switch this computer's Bluetooth on",
    "not_live": "Not a live value: switch the oximeter off and on",
    "fault": "The oximeter reports a fault",
}


class WakefulClock(Clock):
    """Counts the time that the computer sleeps, or readings after it would be dated before it."""

    _SOURCE = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)

    def __init__(self) -> None:
        super().__init__()
        self._started = time.clock_gettime_ns(self._SOURCE)

    def uptime(self) -> int:
        return (time.clock_gettime_ns(self._SOURCE) - self._started) // 1_000_000


def default_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "oxiward" / "node"


def read(
    radio: "Radio", folder: Path, server: str | None, code: str | None, ca: Path | None, address: str | None
) -> None:
    """Runs until it is stopped or unpaired. What is not given is as it was last time."""
    with _alone_in(folder):
        settings = Settings(str(folder))
        if not (server or settings.get("server")):
            raise Invalid("The first time, give --server and --code.")
        authorities = server_access.read_authorities(ca) if ca else settings.authorities()
        api = ApiClient(
            server_access.server_address(server) if server else settings.get("server"), authorities
        )
        node = BluetoothNode(radio, "computer", WakefulClock(), settings, api)
        if code and node.uplink and _digest(code) == settings.get("code_digest"):
            code = None  # the same command again, as when a service restarts
        if not (code or node.uplink):
            raise Invalid("This computer is not paired: give --code, from the patient's page.")
        known = None if code else node.oximeter
        is_known = known and (address or known["address"]).strip().lower() == known["address"].lower()
        # The oximeter comes first, so that no code is spent if it cannot be found.
        chosen = None if is_known else oximeter_choice.choose(radio, address)
        asyncio.run(_run(node, api, authorities, code, chosen))


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    mask = os.umask(0o077)  # its files hold a credential and a patient's readings
    try:
        with (folder / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Refused(f"Another reader is using {folder}. Give each its own --state-dir.") from None
            yield
    finally:
        os.umask(mask)


def _digest(code: str) -> str:
    return hashlib.sha256(code.upper().replace("-", "").strip().encode(errors="replace")).hexdigest()


async def _pair(node: BluetoothNode, api: ApiClient, code: str) -> None:
    if not node.settings.get("hardware_id"):
        node.settings.update(hardware_id=f"computer-{secrets.token_hex(6)}")
    try:
        reply = await api.pair(code, node.settings.get("hardware_id"))
    except NETWORK_ERRORS as error:
        verb = "refused the pairing code" if isinstance(error, HttpError) else "cannot be reached"
        raise Refused(f"{api.server['host']} {verb}: {describe(error)}") from None
    node.paired(reply)
    node.settings.update(code_digest=_digest(code))


def _remember_server(settings: Settings, api: ApiClient, authorities: list[bytes]) -> None:
    files = {f"ca{index}.der": each for index, each in enumerate(authorities)}
    if authorities != settings.authorities():
        for name, authority in files.items():
            Path(settings.folder, name).write_bytes(authority)
    settings.update(server=api.server, authorities=list(files))


async def _run(
    node: BluetoothNode, api: ApiClient, authorities: list[bytes], code: str | None, chosen: Sighting | None
) -> None:
    if code:
        await _pair(node, api, code)
    _remember_server(node.settings, api, authorities)  # only now, so that a failed try spoils nothing
    if chosen:
        node.bind(chosen)
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    oximeter = node.oximeter or {}
    print(
        f"Reading {oximeter['name'] or oximeter['kind']} at {oximeter['address']}. Ctrl-C stops it.",
        flush=True,
    )
    if sys.stdout.isatty():
        _show_on_terminal(node)
    await first_of(node.run(), stop.wait(), _until_unpaired(node))
    if not node.uplink:
        raise Refused("This computer was unpaired, so it has stopped reading. Start it with a new --code.")
    waiting = node.uplink.spool.waiting
    print("\nStopped." + (f" Readings that will be sent at the next start: {waiting}." if waiting else ""))


async def _until_unpaired(node: BluetoothNode) -> None:
    while node.uplink:
        await asyncio.sleep(0.25)


def _show_on_terminal(node: BluetoothNode) -> None:
    """One line, written over each second. The terminal's bell stands for a board's buzzer."""
    alarm = Alarm()

    def show(reading: Reading | None, reason: str | None) -> None:
        spo2, pulse = (reading.spo2, reading.pulse) if reading else (None, None)
        alarm.second(None if spo2 is None else node.framer.limits.depth(spo2))
        values = f"SpO2 {spo2 // 10 if spo2 else '--'}  pulse {(pulse + 5) // 10 if pulse else '--'}"
        online = node.uplink and node.uplink.online and node.clock.offset is not None
        parts = [values, alarm.level and "LOW\a", ADVICE.get(reason or ""), "online" if online else "OFFLINE"]
        print("\r" + "  ".join(part for part in parts if part) + "\x1b[K", end="", flush=True)

    node.on_second = show
    node.on_check = lambda depth: judge_check(alarm, depth)
