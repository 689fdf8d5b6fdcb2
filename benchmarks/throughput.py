"""Peak stored readings a second: Oxiward with every rule on, Node-RED, and a bare loop.

    python -m benchmarks.throughput [--devices 1000] [--frames 100] [--rounds 3] [--kind plain|firmware]
    python -m benchmarks.throughput --release DIR

Each device publishes its frames as fast as the broker acks them. The clock runs from the first publish
until the last reading is stored. Exits 1 if a target is missed. With --release, the one rival is an earlier
Oxiward: a checkout with its own .venv.
"""

import argparse
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.load import rivals, streams, ward
from benchmarks.load.fleet import Fleet, allow_open_files
from oxiward_core.times import system_clock

TARGETS = {"Node-RED": 1.0, "bare loop": 0.7}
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
        began = time.monotonic()
        for device in fleet.devices:
            publish_next(device)
        while fleet.acked < total or not system.has_stored(before + total * streams.PER_FRAME, last_time):
            if time.monotonic() - began > TIMEOUT_S:
                raise SystemExit(
                    f"{fleet.acked:,} frames acked, {system.stored() - before:,} readings stored."
                )
            fleet.pump(0.05)
        took = time.monotonic() - began
        used = {name: (seconds - cpu[name]) / total * 1e6 for name, seconds in ward.cpu_s(system).items()}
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
        else:
            context = rivals.running(name, folder, devices)
        with context as system:
            yield system


def against_release(options):
    """Each side runs its own copy of this benchmark, in turn."""
    asked = [f"--{name}={getattr(options, name)}" for name in ("devices", "frames", "kind")]
    rates = {Path.cwd(): [], options.release.resolve(): []}
    for _ in range(options.rounds):
        for folder, found in rates.items():
            command = [
                folder / ".venv/bin/python",
                "-m",
                "benchmarks.throughput",
                "--only=Oxiward",
                "--rounds=1",
            ]
            line = subprocess.run(
                [*command, *asked], cwd=folder, check=True, stdout=subprocess.PIPE, text=True
            ).stdout
            print(folder.name, line, end="", flush=True)
            found.append(float(line.split()[1].replace(",", "")))
    ours, theirs = map(statistics.median, rates.values())
    print(f"Medians: {ours:,.0f} and {theirs:,.0f}. This / the release: {ours / theirs:.2f} (target 0.9)")
    raise SystemExit(ours < 0.9 * theirs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--frames", type=int, default=100, help="from each device")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--kind", choices=streams.FIELDS, default="plain")
    parser.add_argument("--only", choices=["Oxiward", *TARGETS])
    parser.add_argument("--release", type=Path)
    options = parser.parse_args()
    if options.release:
        against_release(options)
    allow_open_files()
    streams.records()
    rates = {name: [] for name in ("Oxiward", *TARGETS) if options.only in (None, name)}
    for _ in range(options.rounds):
        for name, found in rates.items():
            with started(name, options.devices) as system:
                rate, cpu = burst(system, options.frames, options.kind)
            found.append(rate)
            print(
                f"{name:<10} {rate:>7,.0f} readings/s   CPU a frame: consumer {cpu['ingest']:.0f} µs, "
                f"broker {cpu['broker']:.0f} µs, all {sum(cpu.values()):.0f} µs",
                flush=True,
            )
    if options.only:
        return
    medians = {name: statistics.median(found) for name, found in rates.items()}
    print("Medians:", ", ".join(f"{name} {rate:,.0f}" for name, rate in medians.items()))
    for name, target in TARGETS.items():
        print(f"Oxiward / {name}: {medians['Oxiward'] / medians[name]:.2f} (target {target})")
    raise SystemExit(any(medians["Oxiward"] < target * medians[name] for name, target in TARGETS.items()))


if __name__ == "__main__":
    main()
