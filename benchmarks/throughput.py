"""Peak stored readings a second: Oxiward with every rule on, Node-RED, and a bare loop.

    python -m benchmarks.throughput [--devices 1000] [--frames 100] [--rounds 5] [--kind plain|firmware]
                                    [--release DIR] [--postgres] [--only NAME ...]

Each device publishes its frames as fast as the broker acks them. The clock runs from the first publish
until the last reading is stored. Exits 1 if a target is missed. --release adds an earlier Oxiward to the
rounds: a checkout with its own .venv. With --postgres, the others are one and two workers on PostgreSQL.
"""

import argparse
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.load import rivals, streams, ward, workers
from benchmarks.load.fleet import Fleet, allow_open_files
from oxiward_core.times import system_clock

RIVALS = ("Node-RED", "bare loop")
WORKERS = {"1 worker": 1, "2 workers": 2}
TARGET = 1.4  # times Node-RED
TIMEOUT_S = 600
FRAME_MS = 1000 * streams.PER_FRAME


class Burst(NamedTuple):
    readings_a_second: float
    cpu_us: dict
    """For each frame, by process."""


def burst(system, frames, kind, start=None):
    start = start or system_clock() - frames * FRAME_MS
    last_time = start + frames * FRAME_MS - 1000

    def publish_next(device):
        if device.sent < frames:
            fleet.publish(
                device, streams.frame(device.number, device.sent, start + device.sent * FRAME_MS, kind)
            )

    with Fleet(system.mqtt_port) as fleet:
        fleet.add(system.credentials)
        fleet.wait_until_up()
        fleet.on_ack = publish_next
        total, before, cpu = frames * len(fleet.devices), system.stored(), ward.cpu_s(system)
        began, own_cpu = time.monotonic(), time.process_time()
        for device in fleet.devices:
            publish_next(device)
        while fleet.acked < total or not system.has_stored(before + total * streams.PER_FRAME, last_time):
            if time.monotonic() - began > TIMEOUT_S:
                raise SystemExit(
                    f"{fleet.acked:,} frames acked, {system.stored() - before:,} readings stored."
                )
            fleet.pump(0.05)
        took = time.monotonic() - began
        used = {
            name: (seconds - cpu.get(name, 0)) / total * 1e6 for name, seconds in ward.cpu_s(system).items()
        }
        used["load generator"] = (time.process_time() - own_cpu) / total * 1e6
    if (stored := system.stored() - before) != total * streams.PER_FRAME:
        raise SystemExit(f"{stored:,} readings were stored for {total:,} frames.")
    return Burst(stored / took, used)


@contextmanager
def started(name, devices):
    with tempfile.TemporaryDirectory(prefix="oxiward-throughput-") as temporary:
        folder = Path(temporary) / "run"
        if name == "Oxiward":
            database = ward.new_database(folder / "data")
            context = ward.running(folder, database, ward.enrol(database, devices))
        elif name in WORKERS:
            context = workers.running(folder, WORKERS[name], devices)
        else:
            context = rivals.running(name, folder, devices)
        with context as system:
            yield system


def measure(name, options):
    if name == "release":
        return _measure_release(options)
    with started(name, options.devices) as system:
        rate, cpu = burst(system, options.frames, options.kind)
    parts = ", ".join(f"{part} {each:.0f}" for part, each in cpu.items() if each >= 1)
    print(
        f"{name:<10} {rate:>7,.0f} readings/s   CPU a frame: {sum(cpu.values()):.0f} µs ({parts})", flush=True
    )
    return rate


def _measure_release(options):
    """It runs its own copy of this benchmark."""
    folder = options.release.resolve()
    asked = [f"--{name}={getattr(options, name)}" for name in ("devices", "frames", "kind")]
    command = [
        folder / ".venv/bin/python",
        "-m",
        "benchmarks.throughput",
        "--only=Oxiward",
        "--rounds=1",
        *asked,
    ]
    line = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(line.replace("Oxiward", "release", 1), end="", flush=True)
    return float(line.split()[1].replace(",", ""))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--frames", type=int, default=100, help="from each device")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--kind", choices=streams.FIELDS, default="plain")
    parser.add_argument("--only", nargs="+", choices=["Oxiward", *RIVALS, *WORKERS])
    parser.add_argument("--release", type=Path)
    parser.add_argument("--postgres", action="store_true")
    options = parser.parse_args()
    allow_open_files()
    streams.records()
    names = options.only or ["Oxiward", *(WORKERS if options.postgres else RIVALS)]
    rates = {name: [] for name in [*names, *(["release"] if options.release else [])]}
    for _ in range(options.rounds):
        for name, found in rates.items():
            found.append(measure(name, options))
    medians = {name: statistics.median(found) for name, found in rates.items()}
    print("Medians:", ", ".join(f"{name} {rate:,.0f}" for name, rate in medians.items()))
    if (ours := rates.pop("Oxiward", None)) is None:
        return
    is_missed = False
    for name, theirs in rates.items():
        ratio, rounds = medians["Oxiward"] / medians[name], [a / b for a, b in zip(ours, theirs, strict=True)]
        print(f"Oxiward / {name}: {ratio:.2f}; by round:", *(f"{each:.2f}" for each in rounds))
        is_missed |= name == "Node-RED" and (ratio < TARGET or min(rounds) <= 1)
    raise SystemExit(f"Missed: {TARGET} times Node-RED, and ahead in each round." if is_missed else 0)


if __name__ == "__main__":
    main()
