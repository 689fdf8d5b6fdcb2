"""The usual ward: 50 patients, a webhook and one open list. Its start, memory and processor time.

    python -m benchmarks.small_ward [--release CHECKOUT] [--seconds 60] [--starts 3]

Each device sends a reading a second, five to a frame. Before anything is measured, the main pages are served
and one patient falls. CHECKOUT is an earlier release with a `.venv` of its own, and is measured the same way.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from benchmarks.load import streams
from benchmarks.load.fleet import Credential, Fleet
from benchmarks.load.rivals import OUTSIDE
from benchmarks.soak import own_memory_mb
from tests.support.server import OXIWARD, Receiver, Server, environment, now_ms

PATIENTS = 50
MOST_MB = 200
MOST_PROCESSOR_RATIO = 0.5
MOST_START_RATIO = 1
_SETTLE_S = 10
_PAGES = ("/", "/alerts", "/patients/{}", "/api/v1/patients", "/api/v1/patients/{}/readings", "/metrics")


class Ward(Server):
    """A server of any release, which is asked whether it is ready often enough to time its start."""

    def __init__(self, folder, program):
        super().__init__(folder)
        self.command[0] = str(program)
        # An installed release has its bytecode, and a checkout may not.
        self.env |= {"PYTHONPYCACHEPREFIX": str(OUTSIDE / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}

    def wait_until_ready(self):
        began = time.monotonic()
        while time.monotonic() < began + 60 and self.process.poll() is None:
            with suppress(httpx.TransportError):
                if self.is_ready():
                    self.ready_s = time.monotonic() - began
                    return
            time.sleep(0.02)
        raise SystemExit(f"The ward did not start:\n{self.log}")

    def new_token(self, role):
        words = [self.command[0], "token", "create", "--name", "benchmark", "--role", role]
        return subprocess.check_output(words, env=environment(**self.env), text=True).strip()

    def processes(self):
        found = [psutil.Process(self.process.pid), *self.descendants()]
        return {"supervisor" if each.pid == self.process.pid else each.name(): each for each in found}


class Cost(NamedTuple):
    memory_mb: dict
    cores: dict
    peak_mb: float


def processor_s(process):
    """With that of its children that have ended. Its own is the scheduler's count, not in steps of 10 ms."""
    own = time.clock_gettime((~process.pid << 3) | 2)  # what clock_getcpuclockid(3) returns on Linux
    return own + sum(process.cpu_times()[2:4])


def memory_mb(processes):
    """Proportional set size, as if no other program on the machine shared their libraries."""
    found, files = {}, {}
    for name, process in processes.items():
        with suppress(psutil.NoSuchProcess, OSError, TypeError):  # it has just ended
            found[name] = own_memory_mb(process) * 2**20 / 1e6
            for each in process.memory_maps(grouped=True):
                if each.path.startswith("/"):
                    files[each.path] = max(files.get(each.path, 0), each.rss - each.anonymous)
    return found | {"their files": sum(files.values()) / 1e6}


def watch_for_peaks(ward, usual, peaks, done):
    """Background maintenance has a process only while it works, for a moment each minute."""
    while not done.wait(0.05):
        with suppress(psutil.NoSuchProcess):
            if len(now := ward.processes()) > len(usual):
                peaks.append(sum(memory_mb(now).values()))


def watch_the_list(ward):
    with suppress(httpx.HTTPError, RuntimeError):
        while True:
            with ward.client.stream("GET", "/live/ward") as stream:
                for _ in stream.iter_bytes():
                    pass


def stream(fleet, first_time, turns):
    """Devices take turns, so that their frames come evenly."""
    for turn in turns:
        due = first_time + turn * streams.PER_FRAME * 1000 // PATIENTS
        while (wait_ms := due - now_ms()) > 0:
            fleet.pump(wait_ms / 1000)
        device, first = fleet.devices[turn % PATIENTS], due - (streams.PER_FRAME - 1) * 1000
        frame = streams.frame(device.number, turn // PATIENTS, first, "firmware")
        fleet.publish(device, streams.fall(first) if turn == 1 else frame)


def running_cost(ward, seconds):
    with Receiver() as hook, Fleet(ward.mqtt_port) as fleet:
        ward.add_webhook(hook)
        devices = [ward.pair() for _ in range(PATIENTS)]
        fleet.add([Credential(*(each.mqtt[name] for name in Credential._fields)) for each in devices])
        fleet.wait_until_up()
        threading.Thread(target=watch_the_list, args=(ward,), daemon=True).start()

        first_time, a_second = now_ms(), PATIENTS // streams.PER_FRAME
        turns = range((_SETTLE_S + seconds) * a_second)
        stream(fleet, first_time, turns[:PATIENTS])
        hook.wait_for("alert.opened", patient_id=devices[1].patient_id)
        for page in _PAGES:
            ward.client.get(page.format(devices[1].patient_id)).raise_for_status()
        stream(fleet, first_time, turns[PATIENTS : _SETTLE_S * a_second])

        processes, began = ward.processes(), time.monotonic()
        before = {name: processor_s(each) for name, each in processes.items()}
        peaks, done = [], threading.Event()
        threading.Thread(target=watch_for_peaks, args=(ward, processes, peaks, done), daemon=True).start()
        stream(fleet, first_time, turns[_SETTLE_S * a_second :])
        done.set()
        took_s = time.monotonic() - began
        cores = {name: (processor_s(each) - before[name]) / took_s for name, each in processes.items()}
        memory = memory_mb(processes)
        for device in devices:
            ward.wait_for_readings(device.patient_id, len(turns) // PATIENTS * streams.PER_FRAME)
    return Cost(memory, cores, max([sum(memory.values()), *peaks]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, metavar="CHECKOUT")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--starts", type=int, default=3)
    options = parser.parse_args()
    if not 5 <= options.seconds <= 600 or not 1 <= options.starts <= 50:
        parser.error("Give 5 to 600 seconds and 1 to 50 starts.")
    programs = {"this code": Path(OXIWARD)}
    if options.release:
        programs["release"] = options.release.resolve() / ".venv/bin/oxiward"
    streams.records()

    with tempfile.TemporaryDirectory(prefix="oxiward-small-") as folder:
        wards = {name: Ward(Path(folder) / name, program) for name, program in programs.items()}
        costs, first_s, again_s = {}, {}, {name: [] for name in wards}
        try:
            for name, ward in wards.items():
                with Ward(Path(folder) / f"{name}, to compile it", programs[name]) as compiling:
                    compiling.client.get("/")
                first_s[name] = ward.start().ready_s
                costs[name] = running_cost(ward, options.seconds)
                ward.stop()
            for _ in range(options.starts):
                for name, ward in wards.items():
                    again_s[name].append(ward.start().ready_s)
                    ward.stop()
        finally:
            for ward in wards.values():
                ward.close()
    report(costs, first_s, {name: statistics.median(each) for name, each in again_s.items()})


def report(costs, first_s, ready_s):
    for name, (memory, cores, peak_mb) in costs.items():
        print(f"{name}: ready in {ready_s[name]:.2f} s, or {first_s[name]:.2f} s in an empty folder")
        for part, mb, share in [
            *((part, memory[part], cores.get(part, 0)) for part in memory),
            ("in all", sum(memory.values()), sum(cores.values())),
        ]:
            print(f"  {part:14}{mb:6.1f} MB {share:7.2%} of a core")
        print(f"  {'at its peak':14}{peak_mb:6.1f} MB")
    figures = [("Memory, MB", sum(costs["this code"].memory_mb.values()), MOST_MB)]
    if "release" in costs:
        ours, theirs = (sum(each.cores.values()) for each in costs.values())
        figures += [
            ("Processor time, to the release's", ours / theirs, MOST_PROCESSOR_RATIO),
            (
                "Time to be ready, to the release's",
                ready_s["this code"] / ready_s["release"],
                MOST_START_RATIO,
            ),
        ]
    for what, figure, most in figures:
        print(f"{what}: {figure:.2f} (target: at most {most}){'' if figure <= most else ' MISSED'}")
    sys.exit(any(figure > most for _, figure, most in figures))


if __name__ == "__main__":
    main()
